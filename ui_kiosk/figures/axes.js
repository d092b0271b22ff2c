/** Scales, ticks and the marks that every figure is made of. */

import { svg } from "../core/dom.js";

/** About the width of a letter of a figure's text. */
export const LETTER_PX = 7.2;

/** @typedef {((value: number) => number) & {low: number, high: number, from: number, to: number}} Axis */

/** @param {number} low @param {number} high @param {number} from In pixels. @param {number} to @returns {Axis} */
export function axis(low, high, from, to) {
  return Object.assign(
    (/** @type {number} */ value) => from + ((value - low) / (high - low)) * (to - from),
    { low, high, from, to },
  );
}

/** Never empty, whatever the values. @param {(number | null)[]} values @returns {[number, number]} */
export function extent(values, margin = 0) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) {
    if (value != null) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  if (low > high) return [0, 1];
  const room = low === high ? Math.abs(low) / 2 || 1 : margin * (high - low);
  return [low - room, high + room];
}

/** The largest of 1, 2 or 5 times a power of ten that fits. @param {number} size */
export function roundStep(size) {
  const power = 10 ** Math.floor(Math.log10(size));
  return power * ([5, 2].find((factor) => factor * power <= size) ?? 1);
}

/** @param {Axis} scale @param {number} spacingPx The most that they should be apart. */
export function ticks({ low, high, from, to }, spacingPx) {
  const step = roundStep(((high - low) * spacingPx) / Math.abs(to - from));
  const first = Math.ceil(low / step);
  return Array.from(
    { length: Math.floor(high / step) - first + 1 },
    (_, index) => (first + index) * step,
  );
}

/** @param {string} kind @param {number} x1 @param {number} y1 @param {number} x2 @param {number} y2 */
export const line = (kind, x1, y1, x2, y2) => svg("line", { class: kind, x1, y1, x2, y2 });

/** @param {string} text @param {number} x @param {number} y @param {string} kind `start`, `end` or `strong`. */
export function label(text, x, y, kind = "", turnDegrees = 0) {
  return svg(
    "text",
    { class: kind, x, y, transform: turnDegrees ? `rotate(${turnDegrees} ${x} ${y})` : null },
    text,
  );
}

/** @param {string[]} names */
export const widthOf = (names) => LETTER_PX * Math.max(0, ...names.map((name) => name.length));

/** Names under columns, slanted and thinned where they would collide. Gives the height they take.
 * @param {string[]} names @param {Axis} x @param {number} top */
export function columnNames(names, x, top) {
  const roomPx = x(1) - x(0);
  const isCrowded = widthOf(names) > roomPx;
  const every = Math.ceil(15 / roomPx);
  const marks = names.map(
    (name, index) =>
      index % every === 0 &&
      (isCrowded ? label(name, x(index), top + 8, "end", -60) : label(name, x(index), top + 12)),
  );
  return { marks, height: isCrowded ? 16 + 0.87 * widthOf(names) : 22 };
}

/** @param {number} width @param {number} height @param {string} name @param {Child[]} marks */
export function canvas(width, height, name, ...marks) {
  return svg(
    "svg",
    { class: "plot", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": name },
    marks,
  );
}
