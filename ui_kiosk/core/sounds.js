/** The names of sounds, levels and thresholds. */

import { NOTHING, dotted, number } from "./format.js";
import { inWords, named, phrase, t } from "./text.js";
import { SIGNS, claimOf, estimateClaimOf, to5dB } from "./thresholds.js";

/** @param {string | null} stimulus */
const stimulusName = (stimulus) => stimulus && named("value", stimulus, phrase(inWords(stimulus)));

/** @param {Api.Threshold | Api.Condition} sound @param {boolean} withStimulus Beside a frequency too. */
export function soundName({ frequency_hz, stimulus, conduction }, withStimulus = false) {
  return dotted(
    (withStimulus || !frequency_hz) && stimulusName(stimulus),
    frequency_hz && `${number(frequency_hz)} Hz`,
    conduction === "bone" && t("review.bone"),
  );
}

/** Thresholds in dB SPL may be of several sounds at one frequency. @param {Api.Threshold} threshold */
export const placeOf = (threshold) =>
  dotted(
    threshold.sound_field ? t("symbol.sound_field") : named("value", threshold.ear),
    soundName({ ...threshold, stimulus: threshold.stimulus ?? "click" }, threshold.scale === "SPL"),
    threshold.masked && t("review.masked"),
  );

/** @param {Api.Condition} condition */
export function conditionName(condition) {
  const { ear, level_db, scale, event } = condition;
  const level = level_db != null && `${number(level_db)} dB ${scale ?? ""}`.trim();
  return dotted(ear && named("value", ear), soundName(condition, true), level) || event;
}

/** @param {Api.Threshold} threshold */
export function levelOf(threshold) {
  const claim = claimOf(threshold);
  const level = `${number(threshold.level_db)} dB ${threshold.scale}`;
  if (claim === "unfinished") return t("review.got_to", { level });
  if (threshold.finished || claim === "at_least") return SIGNS[claim] + level;
  return t("review.heard_at", { level });
}

/** As `levelOf`, where there is little room. @param {Api.Threshold} threshold */
export function briefLevelOf(threshold) {
  const claim = claimOf(threshold);
  if (claim === "unfinished") return t("stack.unfinished");
  const level = `${SIGNS[claim]}${number(threshold.level_db)} dB ${threshold.scale}`;
  return threshold.finished ? level : t("review.so_far", { level });
}

/** @param {Api.Threshold} threshold */
export function estimateOf(threshold) {
  const claim = estimateClaimOf(threshold);
  if (!claim || threshold.estimated_db_hl == null) return NOTHING;
  const level = `${SIGNS[claim]}${number(to5dB(threshold.estimated_db_hl))} dB HL`;
  return threshold.interval_db_hl && !threshold.finished ? t("review.so_far", { level }) : level;
}

/** Rounded outwards, so that it holds no less than before. @param {Api.Threshold} threshold */
export function intervalOf({ interval_db_hl }) {
  if (!interval_db_hl) return NOTHING;
  const [low, high] = interval_db_hl;
  return t("review.from_to", {
    low: number(5 * Math.floor(low / 5)),
    high: number(5 * Math.ceil(high / 5)),
  });
}

/** @param {number | null | undefined} ms */
export const latencyOf = (ms) => (ms == null ? NOTHING : `${number(ms, 2)} ms`);
