/** Asks before a form that has been typed in is left. */

import { t } from "../core/text.js";
import { ask, isDialogOpen } from "./dialog.js";
import { hint } from "./pieces.js";

const leaving = new EventTarget();

// Added while the modules load, and so heard before the shell replaces the screen.
addEventListener("hashchange", (event) => {
  const isRedirect = !(event instanceof HashChangeEvent);
  if (!isRedirect && !leaving.dispatchEvent(new Event("leave", { cancelable: true })))
    event.stopImmediatePropagation();
});

/** Covers every link and the browser's own Back. A `redirect`, as after saving, passes.
 * @param {HTMLElement} element Holds the inputs. @param {AbortSignal} signal The screen's. */
export function guardUnsaved(element, signal) {
  const typed = () =>
    JSON.stringify([...element.querySelectorAll("input")].map((e) => [e.value, e.checked]));
  const [atFirst, formHash] = [typed(), location.hash];
  let mayLeave = false;
  /** @param {Event} event */
  const intercept = async (event) => {
    // A link in a dialog, such as to the same child's record, is already an answer.
    if (mayLeave || isDialogOpen() || typed() === atFirst) return;
    event.preventDefault();
    const wanted = location.hash;
    history.pushState(null, "", formHash);
    mayLeave = await ask({
      title: t("unsaved.title"),
      body: hint(t("unsaved.hint")),
      confirm: t("unsaved.discard"),
      danger: true,
    });
    if (mayLeave) location.replace(wanted || "#/");
  };
  leaving.addEventListener("leave", intercept, { signal });
}
