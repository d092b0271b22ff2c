/** Outcomes and next steps, in words and shape as well as colour. */

import { div, h, span } from "../core/dom.js";
import { day, dotted, duration } from "../core/format.js";
import { named, phrase, t } from "../core/text.js";
import { icon } from "./icons.js";
import { tag } from "./pieces.js";

/** @type {Record<string, import("./pieces.js").Tone>} */
const TONES = {
  pass: "good",
  present: "good",
  refer: "warn",
  absent: "warn",
  rescreen: "warn",
  outpatient_rescreen: "warn",
  audiology: "warn",
  incomplete: "unknown",
  inconclusive: "unknown",
  screen: "info",
  risk_follow_up: "info",
  retest: "warn",
  medical: "warn",
  intervention: "warn",
  monitor: "info",
  in_intervention: "info",
  done: "good",
  discharged: "good",
};

/** @param {string} code An outcome, a response or a track's state. */
export const toneOf = (code) => TONES[code] ?? "none";

/** @param {Api.Standing} standing */
export const stepTone = ({ step }) => toneOf(step);

/** The step in a word or two. @param {Api.Standing} standing */
export const stepName = ({ step, reason }) =>
  reason ? named("ground_short", reason, named("step", step)) : named("step", step);

/** @param {Api.Standing} standing */
export const needsScreen = (standing) =>
  ["screen", "rescreen", "outpatient_rescreen"].includes(standing.step);

/** @param {Api.Standing} standing @returns {Api.Ear} */
export const earsDue = ({ ears }) => (ears.length === 1 ? ears[0] : "both");

/** @param {Api.Standing} standing */
export function dueText({ due_on, overdue }) {
  if (!due_on) return "";
  return overdue ? t("due.overdue", { date: day(due_on) }) : t("due.by", { date: day(due_on) });
}

/** @param {Api.Standing} standing */
export function nextStep(standing) {
  const { step, reason, text, risks, cmv_test_by } = standing;
  const words = (reason ? named("ground", reason, text) : named("next", step, text)).replace(
    "{ears}",
    named("ears", earsDue(standing)),
  );
  return div(
    `next-step ${stepTone(standing)}`,
    h("h2", {}, t("next_step")),
    h("strong", {}, words),
    div("muted", dotted(dueText(standing), standing.provisional && t("provisional_rule"))),
    risks.map(({ risk, due_on }) =>
      div("", t("due.risk", { risk: named("risk", risk), date: day(due_on) })),
    ),
    cmv_test_by && div("", h("b", {}, t("due.cmv", { date: day(cmv_test_by) }))),
  );
}

/** @param {Api.Ear} ear */
export const earName = (ear) =>
  span(
    "ear-name",
    ear !== "both" &&
      h("span", { class: `ear-mark ${ear}`, "aria-hidden": "true" }, named("ear_letter", ear)),
    named("ear", ear),
  );

/** Both ears always, so that one ear's pass is never read as the baby's. @param {Api.EarResult[]} ears */
export function verdicts(ears) {
  /** @type {Api.Ear[]} */
  const sides = ears.some((each) => each.ear === "both")
    ? ears.map((each) => each.ear)
    : ["right", "left"];
  return div(
    "pair",
    sides.map((side) => {
      const result = ears.find((each) => each.ear === side);
      const outcome = result?.outcome ?? "untested";
      const time = result?.decided_after_s != null && duration(result.decided_after_s);
      const detail =
        outcome === "incomplete" && result?.cause
          ? named("cause", result.cause, phrase(result.reason ?? ""))
          : dotted(named("meaning", outcome), time);
      return h(
        "div",
        { class: `verdict ${toneOf(outcome)}`, "data-ear": side },
        h("h2", {}, earName(side)),
        div("outcome", icon(toneOf(outcome)), h("strong", {}, named("state", outcome))),
        div("", detail),
      );
    }),
  );
}

/** A test's result, small enough for a row. @param {Api.Test} test */
export function outcomeTags(test) {
  const ears = test.ears.map(({ ear, outcome }) =>
    tag(toneOf(outcome), `${named("value", ear)}: ${named("state", outcome)}`),
  );
  return div(
    "tags",
    ears,
    !ears.length && test.ended_by && tag("unknown", named("state", "incomplete")),
    test.signed_by && tag("info", t("review.signed")),
  );
}
