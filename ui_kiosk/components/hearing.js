/** Each ear's degree and type of loss. */

import { div, h } from "../core/dom.js";
import { number } from "../core/format.js";
import { named, phrase, t } from "../core/text.js";
import { to5dB } from "../core/thresholds.js";
import { icon } from "./icons.js";
import { earName } from "./standing.js";

/** A normal mean alone is not enough, for one frequency may be raised.
 * @param {Api.Hearing | Api.EarConclusion} hearing */
const isNormal = ({ degree, type }) => degree === "normal" && type === "normal";

/** @param {Api.Hearing} hearing @returns {import("./pieces.js").Tone} */
function toneOf(hearing) {
  if (isNormal(hearing)) return "good";
  return hearing.degree === "undetermined" && hearing.type === "undetermined" ? "unknown" : "warn";
}

/** @param {Api.Hearing | Api.EarConclusion} hearing */
export function hearingLines(hearing) {
  if (isNormal(hearing)) return [t("hearing.normal")];
  const degree = named("degree", hearing.degree);
  return [
    t("hearing.degree", { degree: hearing.or_worse ? t("hearing.or_worse", { degree }) : degree }),
    t("hearing.type", { type: named("loss", hearing.type) }),
  ];
}

/** @param {Api.Ear} ear @param {Api.Hearing} [found] @param {Api.Hearing} [automatic] */
function card(ear, found, automatic) {
  const tone = found ? toneOf(found) : "none";
  const lines = found ? hearingLines(found) : [named("state", "untested")];
  const before = automatic ? hearingLines(automatic).join(", ") : "";
  const remarks = [
    found?.mean_db_hl != null &&
      t("hearing.mean", { level: (found.or_worse ? "≥ " : "") + number(to5dB(found.mean_db_hl)) }),
    found?.note && phrase(found.note),
    before && before !== lines.join(", ") && t("hearing.before", { found: before.toLowerCase() }),
  ];
  return h(
    "div",
    { class: `verdict hearing ${tone}`, "data-ear": ear },
    h("h2", {}, earName(ear)),
    div(
      "outcome",
      icon(tone),
      h(
        "strong",
        {},
        lines.map((line) => div("", line)),
      ),
    ),
    div("", remarks.filter(Boolean).join(" ")),
  );
}

/** Both ears always, so that one ear's result is never read as the patient's.
 * @param {Api.Hearing[]} current As reviewed. @param {Api.Hearing[]} automatic */
export function hearingCards(current, automatic) {
  if (!current.length) return null;
  /** @type {Api.Ear[]} */
  const sides = current.some((each) => each.ear === "both")
    ? current.map((each) => each.ear)
    : ["right", "left"];
  return div(
    "pair",
    sides.map((ear) =>
      card(ear, ...[current, automatic].map((all) => all.find((each) => each.ear === ear))),
    ),
  );
}
