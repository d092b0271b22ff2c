/** This screen's language, theme and keyboard, and the operator's own PIN. */

import { button } from "../components/buttons.js";
import { ask } from "../components/dialog.js";
import { choiceField, coded, form, secretField } from "../components/fields.js";
import { say } from "../components/message.js";
import { put } from "../core/api.js";
import { div } from "../core/dom.js";
import { address, refresh } from "../core/navigation.js";
import { prefer, preferences } from "../core/preferences.js";
import { LANGUAGES, language, t } from "../core/text.js";
import { newSecretFields } from "./login.js";

async function changeSecret() {
  const fields = form([secretField("old_secret", { wide: true }), newSecretFields("new_secret")]);
  const action = () => put("/session/secret", fields.read());
  if (
    await ask({ title: t("display.change_pin"), body: fields.element, confirm: t("save"), action })
  )
    say(t("saved"));
}

/** @type {Page} */
export async function display() {
  const fields = [
    choiceField("language", language, Object.entries(LANGUAGES)),
    choiceField("theme", preferences.theme, coded("theme", ["dark", "light"])),
    choiceField(
      "keyboard",
      preferences.keyboard,
      coded("keyboard_use", ["auto", "always", "never"]),
      { wide: true },
    ),
  ];
  for (const field of fields) {
    field.element.addEventListener("change", () => {
      prefer({ [field.name]: field.read() });
      refresh();
    });
  }
  return {
    title: t("display.title"),
    back: address("menu"),
    body: div("card", form(fields).element),
    actions: button(t("display.change_pin"), changeSecret, { icon: "key" }),
  };
}
