import { admissions, admissionsSettings } from "../screens/admissions.js";
import { importing } from "../screens/import.js";

/** @type {Record<string, Page>} */
export const worklistsPages = {
  admissions,
  "admissions-settings": admissionsSettings,
  import: importing,
};
