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

/** Version 1 of a search did not say which thresholds it finished, only that it was cut short.
 * Any of its `above` bounds may then be no more than how far it had come.
 * @param {Api.Result} result @param {Api.TestView["reviews"]} reviews Those applied to it. */
export function thresholdsOf({ thresholds, carry_on, protocol_version }, reviews = []) {
  if (carry_on == null || protocol_version > 1) return thresholds;
  const overruled = reviews.map(({ change }) => change.kind === "threshold" && change.index);
  return thresholds.map((each, index) =>
    each.bound === "above" && !overruled.includes(index)
      ? { ...each, finished: false, estimated_db_hl: null }
      : each,
  );
}
