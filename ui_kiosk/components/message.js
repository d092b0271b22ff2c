/** One line of news above the actions. It stays until something else is done. */

import { Refusal } from "../core/api.js";
import { div, fill, h, span } from "../core/dom.js";
import { t } from "../core/text.js";
import { icon } from "./icons.js";

export const messageArea = h("div", { class: "message-area", role: "status" });

export const clearMessage = () => fill(messageArea);

addEventListener("input", clearMessage);

/** @param {string} text @param {"good" | "warn" | "bad"} tone */
export function say(text, tone = "good") {
  const close = h(
    "button",
    { class: "button quiet square", "aria-label": t("close"), onclick: clearMessage },
    icon("close"),
  );
  fill(messageArea, div(`message ${tone}`, icon(tone), span("grow", text), close));
}

/** Shows a refusal, at its field if it has one. Anything else is a fault of ours.
 * @param {unknown} error */
export function complain(error) {
  if (!(error instanceof Refusal)) {
    say(t("error.fault"), "bad");
    reportError(error);
    return;
  }
  say(error.message, "bad");
  const name = CSS.escape(error.field?.split(".").at(-1) ?? "");
  const field = [...document.querySelectorAll(`[data-field="${name}"]`)].at(-1);
  field?.classList.add("wrong");
  field?.scrollIntoView({ block: "nearest" });
}
