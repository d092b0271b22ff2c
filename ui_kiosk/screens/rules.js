/** The screening programme's rules. */

import { primary } from "../components/buttons.js";
import { choiceField, coded, form, numberField, switchField } from "../components/fields.js";
import { say } from "../components/message.js";
import { note, section } from "../components/pieces.js";
import { schemaFields } from "../components/schema-fields.js";
import { get, put } from "../core/api.js";
import { div } from "../core/dom.js";
import { address, refresh } from "../core/navigation.js";
import { findProtocol } from "../core/protocols.js";
import { named, phrase, t } from "../core/text.js";

/** @type {Page} */
export async function rules() {
  const [old, device, screen] = await Promise.all([
    get("/settings/programme"),
    get("/device"),
    findProtocol(),
  ]);
  /** @param {string} name */
  const hintFor = (name) => (device.provisional_rules.includes(name) ? t("provisional_rule") : "");
  /** @param {string} name */
  const amount = (name, required = true) =>
    numberField(name, old[name], { required, hint: hintFor(name) });
  /** @param {string} name */
  const toggle = (name) => switchField(name, old[name], { hint: hintFor(name) });
  const perRisk = form(
    Object.entries(old.risk_within_days).map(([risk, days]) =>
      numberField(risk, days, {
        label: t("rules.risk_days", { risk: named("risk", risk) }),
        required: true,
        hint: hintFor("risk_within_days"),
      }),
    ),
  );
  perRisk.element.className = "contents";
  const parts = {
    [t("rules.rescreens")]: form([
      amount("inpatient_screens"),
      amount("outpatient_rescreens"),
      toggle("intensive_care_refers_at_once"),
      toggle("both_ears_in_one_sitting"),
      toggle("rescreen_both_ears"),
      amount("sitting_hours"),
      amount("outpatient_after_hours"),
      amount("incomplete_screens"),
      choiceField(
        "usual_setting",
        old.usual_setting,
        coded("setting", ["inpatient", "outpatient"]),
      ),
    ]),
    [t("rules.follow_up")]: form([
      amount("screen_by_days"),
      amount("diagnose_by_days"),
      amount("intervene_by_days"),
      amount("conclude_within_days"),
      amount("retest_within_days"),
      amount("medical_within_days"),
      amount("monitor_within_days"),
      amount("cmv_test_by_days", false),
      amount("lost_after_days"),
      amount("work_list_days"),
    ]),
    [t("field.risk_factors")]: form([
      amount("risk_follow_up_by_days", false),
      amount("risk_test_from_days"),
      { name: "risk_within_days", ...perRisk },
    ]),
    [t("rules.who")]: form([
      amount("youngest_hours"),
      amount("youngest_postmenstrual_weeks"),
      amount("oldest_days"),
      toggle("consent_required"),
    ]),
  };
  const sound = form(
    schemaFields(screen.options_schema, screen.default_options).filter(
      (field) => field.name !== "ear",
    ),
  );
  const confirmed = switchField("confirmed", old.confirmed);
  const save = async () => {
    const values = Object.assign({}, old, ...Object.values(parts).map((part) => part.read()));
    await put("/settings/programme", {
      ...values,
      confirmed: confirmed.read(),
      screening_options: { ...old.screening_options, ...sound.read() },
    });
    refresh();
    say(t("saved"));
  };
  return {
    title: t("rules.title"),
    back: address("menu"),
    body: div(
      "stack",
      !old.confirmed && note("warn", t("rules.provisional")),
      Object.entries(parts).map(([title, part]) => section(title, part.element)),
      section(phrase(screen.title), sound.element),
      div("card", confirmed.element),
    ),
    actions: primary(t("save"), save, "tick"),
  };
}
