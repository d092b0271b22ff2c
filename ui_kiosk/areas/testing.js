import { live } from "../screens/live.js";
import { menu } from "../screens/menu.js";
import { options } from "../screens/options.js";
import { display } from "../screens/display.js";
import { prepare } from "../screens/prepare.js";
import { protocols } from "../screens/protocols.js";

/** @type {Record<string, Page>} */
export const testingPages = { live, menu, options, display, prepare, protocols };
