/** Signing a diagnostic test, with a conclusion for each ear and a next step. */

import { primary } from "../components/buttons.js";
import { conclusionLines, earText } from "../components/conclusion.js";
import { ask } from "../components/dialog.js";
import {
  choiceField,
  coded,
  dateField,
  form,
  switchField,
  textField,
} from "../components/fields.js";
import { hint, note } from "../components/pieces.js";
import { earName } from "../components/standing.js";
import { Refusal, get, post } from "../core/api.js";
import { div, h } from "../core/dom.js";
import { address, redirect } from "../core/navigation.js";
import { may, service } from "../core/service.js";
import { hasUnsavedMarks } from "../core/stack-state.js";
import { inWords, named, phrase, t, useWordsOf } from "../core/text.js";

const DEGREES = ["normal", "mild", "moderate", "severe", "profound", "undetermined"];
const TYPES = ["normal", "conductive", "sensorineural", "mixed", "neuropathy", "undetermined"];
const STEPS = ["discharge", "retest", "monitor", "medical", "intervention"];

/** @param {Api.EarConclusion} start @param {Api.Hearing} [found] */
function earForm(start, found) {
  /** @param {"degree" | "type"} name @param {string} group @param {string[]} codes */
  const choice = (name, group, codes) => {
    const label = named("sign", name);
    const field = choiceField(
      name,
      start[name],
      codes.map((code) => [code, inWords(named(group, code))]),
      { label },
    );
    field.element.ariaLabel = `${named("ear", start.ear)}: ${label}`;
    /** @param {string} code */
    const set = (code) =>
      (field.element.querySelectorAll("input")[codes.indexOf(code)].checked = true);
    return { ...field, set };
  };
  const [degree, type] = [choice("degree", "degree", DEGREES), choice("type", "loss", TYPES)];
  // An ear is normal in both or in neither.
  for (const [one, other] of [
    [degree, type],
    [type, degree],
  ])
    one.element.addEventListener("change", () => {
      if (one.read() === "normal") other.set("normal");
      else if (other.read() === "normal") other.set("undetermined");
    });
  const orWorse =
    (start.or_worse || found?.or_worse) &&
    switchField("or_worse", start.or_worse, { label: t("sign.or_worse") });
  /** @returns {Api.EarConclusion} */
  const read = () => ({
    ear: start.ear,
    degree: degree.read(),
    type: type.read(),
    or_worse:
      Boolean(orWorse && orWorse.read()) && !["normal", "undetermined"].includes(degree.read()),
  });
  const element = h(
    "section",
    { class: "card stack tight concluding" },
    h("h2", {}, earName(start.ear)),
    degree.element,
    orWorse && orWorse.element,
    type.element,
    hint(found ? phrase(found.note ?? "") : t("sign.no_finding")),
  );
  return { read, element };
}

/** The service refuses the same, but only in English. @param {Api.Conclusion} conclusion @param {Api.Conclusion} proposed */
function check({ ears, next_step, due_on, note: text }, proposed) {
  const isNormal = (/** @type {Api.EarConclusion} */ { degree }) => degree === "normal";
  const hasLoss = ears.some(
    (each) => !isNormal(each) && [each.degree, each.type].some((code) => code !== "undetermined"),
  );
  if (next_step === "discharge" && !ears.every(isNormal))
    throw new Refusal(t("sign.not_normal"), "invalid", "next_step");
  if (next_step === "discharge" && due_on)
    throw new Refusal(t("sign.nothing_due"), "invalid", "due_on");
  if (next_step === "intervention" && !hasLoss)
    throw new Refusal(t("sign.no_loss"), "invalid", "next_step");
  if (!text && ears.some((each, index) => isNormal(each) && !isNormal(proposed.ears[index])))
    throw new Refusal(t("sign.why_normal"), "invalid", "note");
}

/** @type {Page} */
export async function sign(query) {
  /** @type {Api.TestView} */
  const view = await get(`/tests/${query.test}`);
  const { test, patient, proposed_conclusion: proposed } = view;
  const current = view.reviewed ?? view.result;
  if (!may("audiologist") || !current) throw new Refusal(t("sign.not_now"));
  useWordsOf(current);
  const signing = hint(t("review.sign_hint", { name: service.session?.name ?? "" }));
  const unsaved = hasUnsavedMarks(test.id) && note("warn", t("stack.unsaved"));
  /** @param {Api.Conclusion | null} conclusion */
  const send = (conclusion) => post(`/tests/${test.id}/reviews`, { kind: "sign", conclusion });
  const leave = () => redirect("review", { test: test.id });
  const frame = { title: t("review.sign"), patient, back: address("review", { test: test.id }) };
  if (!proposed)
    return {
      ...frame,
      body: div("stack", unsaved, note("info", t("sign.screen")), signing),
      actions: primary(t("review.sign"), () => send(null).then(leave), "tick"),
    };

  const start = view.conclusion ?? proposed;
  const ears = proposed.ears.map((each) =>
    earForm(
      start.ears.find(({ ear }) => ear === each.ear) ?? each,
      current.hearing.find(({ ear }) => ear === each.ear),
    ),
  );
  const fields = form([
    choiceField("next_step", start.next_step, coded("conclude", STEPS), {
      label: t("next_step"),
      wide: true,
    }),
    dateField("due_on", start.due_on, { label: t("sign.due_on"), hint: t("sign.due_hint") }),
    textField("note", start.note, { hint: t("optional") }),
  ]);
  const confirm = async () => {
    const conclusion = /** @type {Api.Conclusion} */ ({
      ears: ears.map((each) => each.read()),
      ...fields.read(),
    });
    check(conclusion, proposed);
    const differing = proposed.ears.filter(
      (each, index) => earText(each) !== earText(conclusion.ears[index]),
    );
    const body = [
      div(
        "",
        conclusionLines(conclusion).map((line) => div("", line)),
      ),
      differing.length > 0 &&
        note(
          "warn",
          t("sign.differs"),
          differing.map((each) => div("", earText(each))),
        ),
      signing,
    ];
    if (
      await ask({
        title: t("sign.question"),
        body,
        confirm: t("review.sign"),
        action: () => send(conclusion),
      })
    )
      leave();
  };
  return {
    ...frame,
    body: div(
      "stack tight",
      unsaved,
      !patient && note("warn", t("result.unidentified")),
      div(
        "pair",
        ears.map((each) => each.element),
      ),
      div("card", fields.element),
      current.warnings.map((each) => note("plain", phrase(each))),
    ),
    actions: [
      hint(view.conclusion ? t("sign.as_signed") : t("sign.proposed")),
      primary(t("review.sign"), confirm, "tick"),
    ],
  };
}
