/** What a threshold may be said to show. */

export const SIGNS = { exact: "", at_most: "≤ ", above: "> ", at_least: "≥ " };

/** A hearing level as people are told it. A half goes to the worse side. @param {number} level */
export const to5dB = (level) => 5 * Math.floor(level / 5 + 0.5);

/** An unfinished search shows a response at its level, or else nothing. What the other ear may
 * have given shows only that this one is no better.
 * @param {Api.Threshold} threshold @returns {keyof typeof SIGNS | "unfinished"} */
export function claimOf({ bound, finished, may_be_crossed }) {
  if (may_be_crossed && bound !== "above") return "at_least";
  if (finished) return bound;
  return bound === "above" ? "unfinished" : "at_most";
}

/** What the estimate shows, if anything. A fitted one is a point, even if the level is not.
 * @param {Api.Threshold} threshold */
export function estimateClaimOf(threshold) {
  const claim = claimOf(threshold);
  if (threshold.estimated_db_hl == null || claim === "unfinished") return null;
  return threshold.interval_db_hl && claim === "at_most" ? "exact" : claim;
}

const NOT_MASKED = "Not masked, so the other ear may have given the response: ";

/** An automatic result's. Version 1 of a search said only that it was cut short, so any `above` may
 * be no more than how far it had come, and only a warning named what the other ear may have given.
 * The service has already allowed for both in a reviewed result. @param {Api.Result} result */
export function thresholdsOf({ thresholds, carry_on, protocol_version, warnings }) {
  if (protocol_version > 1) return thresholds;
  const unmasked = warnings.filter((each) => each.startsWith(NOT_MASKED)).join();
  return thresholds.map((each) => {
    if (each.bound === "above")
      return carry_on == null ? each : { ...each, finished: false, estimated_db_hl: null };
    const label = `${each.ear} ${each.frequency_hz ?? "broadband"}`;
    return new RegExp(`${label}\\b`).test(unmasked) ? { ...each, may_be_crossed: true } : each;
  });
}
