import { h, span } from "../core/dom.js";
import { icon } from "./icons.js";
import { clearMessage, complain } from "./message.js";

/** @typedef {{kind?: string, icon?: import("./icons.js").IconName, iconOnly?: boolean}} Look */

/** @param {string} label @param {Look} look */
function dress(label, look) {
  const classes = `button ${look.kind ?? ""} ${look.iconOnly ? "square" : ""}`;
  const attributes = { class: classes, "aria-label": look.iconOnly && label };
  return { attributes, content: [look.icon && icon(look.icon), !look.iconOnly && span("", label)] };
}

/** Runs an action once at a time, so that a double tap does nothing twice, and shows its refusal.
 * @param {HTMLElement} control @param {() => unknown} action */
export async function attempt(control, action) {
  if (control.ariaBusy) return;
  control.ariaBusy = "true";
  clearMessage();
  try {
    await action();
  } catch (error) {
    complain(error);
  } finally {
    control.ariaBusy = null;
  }
}

/** @param {string} label @param {() => unknown} action @param {Look} look */
export function button(label, action, look = {}) {
  const { attributes, content } = dress(label, look);
  const element = h("button", { ...attributes, type: "button" }, content);
  element.addEventListener("click", () => attempt(element, action));
  return element;
}

/** The one action that a screen leads to. @param {string} label @param {() => unknown} action @param {Look["icon"]} [name] */
export const primary = (label, action, name) =>
  button(label, action, { kind: "primary", icon: name });

/** @param {string} label @param {string} href @param {Look} look */
export function link(label, href, look = {}) {
  const { attributes, content } = dress(label, look);
  return h("a", { ...attributes, href }, content);
}

/** @param {string} label @param {[string, string, boolean][]} entries Label, address, is current. */
export function tabs(label, entries) {
  return h(
    "nav",
    { class: "tabs", "aria-label": label },
    entries.map(([text, href, current]) =>
      h("a", { href, "aria-current": current && "page" }, text),
    ),
  );
}
