/** The site's settings: reports, the lock, and how long recordings are kept. */

import { primary } from "../components/buttons.js";
import { choiceField, coded, form, numberField, textField } from "../components/fields.js";
import { say } from "../components/message.js";
import { get, put } from "../core/api.js";
import { div } from "../core/dom.js";
import { address } from "../core/navigation.js";
import { LANGUAGES, t } from "../core/text.js";

/** @type {Page} */
export async function site() {
  const old = await get("/settings/site");
  const days = { min: 1, max: 36_500, hint: t("site.for_ever") };
  const fields = form([
    textField("name", old.name, { label: t("site.name"), input: { autocapitalize: "words" } }),
    textField("contact", old.contact),
    choiceField("language", old.language, Object.entries(LANGUAGES)),
    choiceField("paper", old.paper, coded("paper", ["a4", "letter"])),
    numberField("keep_raw_days", old.keep_raw_days, days),
    numberField("keep_passed_raw_days", old.keep_passed_raw_days, days),
    numberField("idle_lock_s", old.idle_lock_s, { required: true, min: 5, max: 3600 }),
  ]);
  const save = async () => {
    const values = fields.read();
    await put("/settings/site", { ...old, ...values, language: values.language ?? old.language });
    say(t("saved"));
  };
  return {
    title: t("site.title"),
    back: address("menu"),
    body: div("card", fields.element),
    actions: primary(t("save"), save, "tick"),
  };
}
