/** The standard audiogram: level downwards, and one octave as long as 20 dB. */

import { div, h, span, svg } from "../core/dom.js";
import { number } from "../core/format.js";
import { inWords, named, t } from "../core/text.js";
import { claimOf, estimateClaimOf, to5dB } from "../core/thresholds.js";
import { axis, canvas, label, line } from "./axes.js";
import { Fitted } from "./figure.js";

const DB_PER_OCTAVE = 20;
const CLEAR_PX = 8;
const OUTWARD = { right: -1, left: 1, both: 0 };
/** Bone symbols stand beside the frequency's line: the right ear's on its left. */
const BONE_ASIDE_PX = 12;
const SYMBOLS = {
  right: "M-6 0a6 6 0 1 0 12 0a6 6 0 1 0-12 0",
  left: "M-6-6L6 6M6-6L-6 6",
  right_masked: "M0-7L7 6H-7z",
  left_masked: "M-6-6H6V6H-6z",
  sound_field: "M5-5C-1-10-9-3 0 0S1 10-5 5",
  both: "M-4-7V7H1a3.5 3.5 0 0 0 0-7H-4H0a3.5 3.5 0 0 0 0-7z",
  right_bone: "M3-6L-4 0L3 6",
  left_bone: "M-3-6L4 0L-3 6",
  right_bone_masked: "M3-6H-2V6H3",
  left_bone_masked: "M-3-6H2V6H-3",
  both_bone: "M-6 3L0-4L6 3",
};

/** @typedef {{frequency_hz: number | null, stimulus?: string | null}} Sound */

/** A threshold at the level that one chart shows. With no claim, it has no symbol.
 * @typedef {Api.Threshold & {claim: ReturnType<typeof claimOf> | null}} Point */

/** @param {Api.Threshold} threshold @returns {keyof typeof SYMBOLS} */
function symbolOf({ ear, masked, sound_field, conduction }) {
  if (conduction === "bone") return masked && ear !== "both" ? `${ear}_bone_masked` : `${ear}_bone`;
  if (sound_field) return "sound_field";
  return masked && ear !== "both" ? `${ear}_masked` : ear;
}

/** @param {Api.Ear} ear */
const inkOf = (ear) => (ear === "both" ? "ink-plain-0" : `ink-${ear}-0`);

/** No response has an arrow down and outward; heard at the lowest level tried, an arrow up.
 * A lower limit has "≥" under it. An unfinished search has a question mark on its ear's side, and a symbol only if it had a response.
 * @param {Point} point @param {number} x @param {number} y */
function mark(point, x, y) {
  const { claim, ear } = point;
  const hasSymbol = claim != null && claim !== "unfinished";
  const turn = claim === "above" ? -45 * OUTWARD[ear] : 180;
  const besidePx = point.conduction === "bone" ? 9 : 13;
  const asidePx = (hasSymbol ? besidePx : point.interval_db_hl ? 8 : 5) * (OUTWARD[ear] || 1);
  return svg(
    "g",
    { class: `symbol ${point.conduction} ${inkOf(ear)}`, transform: `translate(${x} ${y})` },
    hasSymbol && svg("path", { d: SYMBOLS[symbolOf(point)] }),
    !point.finished && label("?", asidePx, 0, "query"),
    claim === "at_least" && label("≥", 0, 15, "limit"),
    (claim === "above" || claim === "at_most") &&
      svg("path", { class: "bound", d: "M0 8V19M-3 15L0 19L3 15", transform: `rotate(${turn})` }),
  );
}

/** @param {Point} point */
const hasWhisker = ({ interval_db_hl, claim }) => interval_db_hl != null && claim !== "above";

/** It leaves the symbol clear, and the ears' stand apart. Off the chart, it has no cap.
 * @param {Point} point @param {number} x @param {ReturnType<typeof axis>} y */
function whisker({ ear, claim, level_db, interval_db_hl }, x, y) {
  const across = x + 1.5 * OUTWARD[ear];
  const halves = (interval_db_hl ?? []).map((level, index) => {
    const downward = index ? 1 : -1;
    const start = y(level_db) + downward * (claim ? CLEAR_PX : 0);
    const end = Math.min(Math.max(y(level), y.from), y.to);
    const stem = (end - start) * downward > 0 ? `M${across} ${start}V${end}` : "";
    return end === y(level) ? `${stem}M${across - 3} ${end}h6` : stem;
  });
  return svg("path", { class: `whisker ${inkOf(ear)}`, d: halves.join("") });
}

/** With a height, it fills that box, and gives up the standard shape and the axis's name.
 * @param {Point[]} thresholds @param {string} title @param {number} width
 * @param {{height: number, sounds: Sound[]}} [box] */
function draw(thresholds, title, width, box) {
  const sounds = [...thresholds, ...(box?.sounds ?? [])];
  const octaves = sounds.flatMap(({ frequency_hz }) =>
    frequency_hz ? Math.log2(frequency_hz / 1000) : [],
  );
  const broadband = sounds.find((each) => !each.frequency_hz);
  const levels = thresholds.map((each) => each.level_db);
  const [first, last] = [
    Math.floor(Math.min(box ? -1 : -2, ...octaves)) - 0.5,
    Math.ceil(Math.max(box ? 2 : 3, ...octaves)) + (broadband ? 1.5 : 0.5),
  ];
  const [top, bottom] = [
    10 * Math.floor(Math.min(-5, ...levels) / 10 - 0.5),
    10 * Math.ceil(Math.max(105, ...levels) / 10 + 0.5),
  ];
  const octavePx = Math.min(box ? Infinity : width > 420 ? 56 : 40, (width - 40) / (last - first));
  const left = (width + 28 - octavePx * (last - first)) / 2;
  const x = axis(first, last, left, left + octavePx * (last - first));
  const y = axis(
    top,
    bottom,
    20,
    box ? box.height - 8 : 20 + (octavePx * (bottom - top)) / DB_PER_OCTAVE,
  );
  /** @param {number | null} frequency_hz */
  const across = (frequency_hz) => x(frequency_hz ? Math.log2(frequency_hz / 1000) : last - 0.5);
  /** @param {Api.Threshold} each @returns {[number, number]} */
  const place = (each) => [
    across(each.frequency_hz) +
      (each.conduction === "bone" ? BONE_ASIDE_PX * OUTWARD[each.ear] : 0),
    y(each.level_db),
  ];
  /** @type {Child[]} */
  const grid = [];
  for (let level = top; level <= bottom; level += 10)
    grid.push(
      line(level ? "grid" : "rule", x.from, y(level), x.to, y(level)),
      (y(10) - y(0) >= 15 || level % 20 === 0) && label(number(level), x.from - 5, y(level), "end"),
    );
  for (let octave = first + 0.5; octave < last; octave += 1) {
    const stimulus = broadband && octave + 1 > last && (broadband.stimulus ?? "click");
    const name = stimulus
      ? named("value", stimulus, inWords(stimulus))
      : octave < 0
        ? number(1000 * 2 ** octave)
        : `${2 ** octave}k`;
    grid.push(line("grid", x(octave), y.from, x(octave), y.to), label(name, x(octave), 9));
  }
  const curves = /** @type {const} */ (["right", "left", "both"]).map((ear) => {
    const own = thresholds.filter((each) => each.ear === ear);
    const tones = own
      .filter((each) => each.frequency_hz && each.conduction !== "bone")
      .sort((a, b) => place(a)[0] - place(b)[0]);
    const joins = tones
      .slice(1)
      .map(
        (each, index) =>
          [each, tones[index]].every(
            ({ claim, finished }) => finished && claim && !["above", "at_least"].includes(claim),
          ) && line(`join ${ear} ${inkOf(ear)}`, ...place(tones[index]), ...place(each)),
      );
    const whiskers = own.filter(hasWhisker).map((each) => whisker(each, place(each)[0], y));
    return [whiskers, joins, own.map((each) => mark(each, ...place(each)))];
  });
  const element = canvas(
    width,
    box?.height ?? y.to + 26,
    title,
    grid,
    svg("rect", {
      class: "rule",
      x: x.from,
      y: y.from,
      width: x.to - x.from,
      height: y.to - y.from,
    }),
    curves,
    !box && label(t("audiogram.frequency"), (x.from + x.to) / 2, y.to + 15),
  );
  return { element, x: across, y };
}

/** @param {Point[]} thresholds @param {string} title @param {string} [caption] */
function card(thresholds, title, caption) {
  const keys = [...new Map(thresholds.map((each) => [symbolOf(each), each]))].map(
    ([symbol, each]) =>
      span(
        "",
        svg(
          "svg",
          { viewBox: "-11 -8 22 16", "aria-hidden": "true" },
          mark({ ...each, claim: "exact", finished: true }, 0, 0),
        ),
        named("symbol", symbol),
      ),
  );
  const fitted = thresholds.filter((each) => each.interval_db_hl);
  const plain = thresholds.filter(
    (each) => !each.interval_db_hl || each.claim === "above" || each.claim === "at_least",
  );
  const sentences = [
    ...new Set(plain.map(({ claim }) => named("arrow", claim ?? "", ""))),
    plain.some((each) => !each.finished && each.bound !== "above") && t("audiogram.queried"),
    fitted.some(hasWhisker) && t("audiogram.whisker"),
    fitted.some((each) => !each.finished) && t("audiogram.unfinished"),
    caption,
  ];
  return h(
    "figure",
    { class: "card audiogram" },
    h("h2", {}, title),
    new Fitted((width) => draw(thresholds, title, width).element),
    div("legend", keys),
    h("figcaption", {}, sentences.filter(Boolean).join(" ")),
  );
}

/** An interval with no estimate is marked at its middle. @param {Api.Threshold} each @returns {Point[]} */
function asEstimated(each) {
  const claim = estimateClaimOf(each);
  if (claim && each.estimated_db_hl != null)
    return [{ ...each, claim, level_db: to5dB(each.estimated_db_hl) }];
  if (!each.interval_db_hl) return [];
  const [low, high] = each.interval_db_hl;
  return [{ ...each, claim, level_db: (low + high) / 2 }];
}

/** @param {Api.Threshold} each @returns {Point} */
const asMeasured = (each) => ({ ...each, claim: claimOf(each), interval_db_hl: null });

/** Both ears on one chart of this size, with no card or legend. It is in dB HL, with intervals,
 * unless `measured`. Each of `sounds` has its column even before it has a threshold.
 * `x(frequency_hz)` and `y(level)` give places in the element, in pixels.
 * @param {Api.Threshold[]} thresholds @param {number} width @param {number} height
 * @param {{sounds?: Sound[], measured?: boolean}} settings */
export function compactAudiogram(thresholds, width, height, { sounds = [], measured } = {}) {
  const points = measured ? thresholds.map(asMeasured) : thresholds.flatMap(asEstimated);
  const title = measured ? t("review.thresholds") : t("audiogram.estimated");
  return draw(points, title, width, { height, sounds });
}

/** One card, of thresholds that all have a hearing level. @param {Api.Threshold[]} thresholds @param {string} title */
export function hearingLevels(thresholds, title) {
  const caveat = thresholds.some((each) => each.provisional) ? t("audiogram.provisional") : "";
  return card(thresholds.flatMap(asEstimated), title, caveat);
}

/** As measured, and beside it the hearing levels estimated from that. @param {Api.Threshold[]} thresholds */
export function audiograms(thresholds) {
  if (!thresholds.length) return [];
  const scale = [...new Set(thresholds.map((each) => each.scale))].join("/");
  const differs = thresholds.some(
    (each) =>
      each.interval_db_hl ||
      (each.estimated_db_hl != null &&
        (each.estimated_db_hl !== each.level_db || each.scale !== "HL")),
  );
  return [
    card(thresholds.map(asMeasured), t("audiogram.measured", { scale })),
    differs && hearingLevels(thresholds, t("audiogram.estimated")),
  ];
}
