import { exporting } from "../screens/export.js";
import { result } from "../screens/result.js";

/** @type {Record<string, Page>} */
export const reportsPages = { export: exporting, result };
