/** Choices that belong to this screen and not to the site. */

const KEY = "wavefive.preferences.1";

/** @type {{theme: string, keyboard: string, language?: string}} */
export const preferences = { theme: "dark", keyboard: "auto", ...stored() };

function stored() {
  try {
    return JSON.parse(localStorage.getItem(KEY) ?? "{}");
  } catch {
    return {};
  }
}

/** @param {Partial<typeof preferences>} changes */
export function prefer(changes) {
  Object.assign(preferences, changes);
  try {
    localStorage.setItem(KEY, JSON.stringify(preferences));
  } catch {
    // A browser that stores nothing keeps the choice until it closes.
  }
}
