import { importing } from "../screens/import.js";

/** @type {Record<string, Page>} */
export const worklistsPages = { import: importing };
