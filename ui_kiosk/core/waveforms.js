/** The lines that a recorded average gives in each view. Filtering here changes nothing stored. */

/** @typedef {"replicates" | "mean" | "polarities" | "difference"} Showing
 * @typedef {{showing: Showing, lowCutHz: number, highCutHz: number}} Look A cut of 0 is off. */

/** A second-order Butterworth section, run forwards and backwards so that no wave is delayed.
 * Each end is mirrored about its last value, so that the filter has settled by the first one.
 * @param {number[]} values @param {number} share The cut, over the sampling rate. @param {boolean} keepsLow */
function filtered(values, share, keepsLow) {
  if (!share || share >= 0.45) return values;
  const k = Math.tan(Math.PI * share);
  const scale = 1 / (1 + Math.SQRT2 * k + k * k);
  const [a1, a2] = [2 * (k * k - 1) * scale, (1 - Math.SQRT2 * k + k * k) * scale];
  const b0 = keepsLow ? k * k * scale : scale;
  const b1 = keepsLow ? 2 * b0 : -2 * b0;
  /** @param {number[]} given */
  const pass = (given) => {
    let [x1, x2, y1, y2] = [given[0], given[0], +keepsLow * given[0], +keepsLow * given[0]];
    return given.map((x) => {
      const y = b0 * (x + x2) + b1 * x1 - a1 * y1 - a2 * y2;
      [x2, x1, y2, y1] = [x1, x, y1, y];
      return y;
    });
  };
  const mirrored = values.toReversed();
  const padded = [...mirrored, ...values, ...mirrored];
  return pass(pass(padded).reverse())
    .reverse()
    .slice(values.length, 2 * values.length);
}

/** @param {Api.StackedTrace} trace @param {number[]} values @param {Look} look */
export function inBand({ step_ms }, values, { lowCutHz, highCutHz }) {
  const low = filtered(values, (highCutHz * step_ms) / 1000, true);
  return filtered(low, (lowCutHz * step_ms) / 1000, false);
}

/** What was not stored gives way to the mean. @param {Api.StackedTrace} trace @param {Look} look */
export function linesOf(trace, look) {
  const { mean_nv, replicates_nv, polarity_difference_nv: difference } = trace;
  /** @param {number} sign */
  const polarity = (sign) => mean_nv.map((value, index) => value + sign * difference[index]);
  const lines = {
    replicates: replicates_nv,
    mean: [],
    polarities: difference.length ? [polarity(1), polarity(-1)] : [],
    difference: difference.length ? [mean_nv, difference] : [],
  }[look.showing];
  return (lines.length ? lines : [mean_nv]).map((values) => inBand(trace, values, look));
}

/** @param {Api.StackedTrace} trace @param {number[]} values @param {number} ms */
export function valueAt({ start_ms, step_ms }, values, ms) {
  const place = Math.min(Math.max((ms - start_ms) / step_ms, 0), values.length - 1);
  const [before, after] = [values[Math.floor(place)], values[Math.ceil(place)]];
  return before + (after - before) * (place % 1);
}

/** @param {Api.StackedTrace} trace */
export const endOf = ({ start_ms, step_ms, mean_nv }) => start_ms + step_ms * (mean_nv.length - 1);
