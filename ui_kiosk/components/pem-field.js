/** A certificate or key, read from a file since nobody could type one. */

import { Refusal } from "../core/api.js";
import { div, fill, h, span } from "../core/dom.js";
import { named, t } from "../core/text.js";
import { attempt, button } from "./buttons.js";
import { icon } from "./icons.js";

const LARGEST_BYTES = 50_000;

/** Reads as undefined while what is stored is to stay, and as null once it is removed.
 * @param {string} name @param {boolean} isStored @param {string} hint @returns {Field} */
export function pemField(name, isStored, hint) {
  /** @type {string | null | undefined} */
  let value;
  const input = h("input", { type: "file" });
  const chooser = h("label", { class: "button file" }, input, icon("key"), t("pem.choose"));
  const state = div("wrap");
  /** @param {string | null | undefined} text @param {string} words */
  const show = (text, words) => {
    value = text;
    const clear = button(t("pem.remove"), () => show(null, ""), { icon: "close", iconOnly: true });
    fill(state, chooser, words ? [span("", words), clear] : span("muted", t("pem.none")));
  };
  show(undefined, isStored ? t("pem.stored") : "");
  input.addEventListener("change", () =>
    attempt(chooser, async () => {
      const [file] = input.files ?? [];
      if (!file) return;
      const text = file.size <= LARGEST_BYTES ? await file.text() : "";
      input.value = "";
      const blocks = text.match(/-----BEGIN [\s\S]*?-----END [A-Z0-9 ]+-----/g);
      if (!blocks) throw new Refusal(t("pem.not_pem"), "invalid", name);
      element.classList.remove("wrong");
      show(blocks.join("\n"), t("pem.chosen"));
    }),
  );
  const element = h(
    "fieldset",
    { class: "field wide", "data-field": name },
    h("legend", { class: "label" }, named("field", name)),
    state,
    span("hint", hint),
  );
  return { name, element, read: () => value };
}
