/** What a reviewer is looking at in one test's stacks, and the marks that are not yet saved. */

import { get, post } from "./api.js";
import { endOf, inBand, valueAt } from "./waveforms.js";

/** The usual waves and display filters, and the step by which a mark moves. */
const BRAINSTEM = {
  waves: ["I", "III", "V"],
  lowCutsHz: [0, 150, 300],
  highCutsHz: [1500, 1000, 500, 0],
  stepMs: 0.05,
};
const CORTEX = {
  waves: ["P1", "N1", "P2"],
  lowCutsHz: [0, 2, 4],
  highCutsHz: [0, 15, 10],
  stepMs: 2,
};
const LONGEST_BRAINSTEM_MS = 60;
const SIZES_NV = [10, 100, 1000, 10_000, 100_000].flatMap((power) =>
  [1, 1.5, 2, 3, 5, 7].map((factor) => factor * power),
);
const FEWEST_STEPS = 40;

/** @typedef {{event: string, peak: string, latency_ms: number | null}} Mark */

/** By test, so that leaving the screen loses none. @type {Map<string, Map<string, Mark>>} */
const unsaved = new Map();

/** @param {string} testId */
export const hasUnsavedMarks = (testId) => Boolean(unsaved.get(testId)?.size);

/** @param {number} value @param {number} low @param {number} high */
const within = (value, low, high) => Math.min(Math.max(value, low), high);

/** @param {number[]} values */
const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

export class StackState {
  /** @type {"mark" | "view" | "cursors"} */
  tool = "view";
  row = 0;
  cursor = 0;
  gainSteps = 0;
  #place = 0;
  #saving = Promise.resolve();

  /** @param {string} testId @param {Api.Stack[]} stacks @param {number} place */
  constructor(testId, stacks, place) {
    this.testId = testId;
    this.stacks = stacks;
    this.marks = unsaved.get(testId) ?? new Map();
    unsaved.set(testId, this.marks);
    const [from, to] = stacks[place].window_ms;
    this.kind = to - from > LONGEST_BRAINSTEM_MS ? CORTEX : BRAINSTEM;
    this.wave = this.kind === CORTEX ? "P1" : "V";
    /** @type {import("./waveforms.js").Look} */
    this.look = { showing: "replicates", lowCutHz: 0, highCutHz: this.kind.highCutsHz[0] };
    this.windowMs = [from, to];
    this.cursorsMs = [1, 2].map((thirds) => this.#rounded(from + (thirds * (to - from)) / 3));
    this.choose(place);
  }

  get place() {
    return this.#place;
  }

  get stack() {
    return this.stacks[this.#place];
  }

  get trace() {
    return this.stack.traces[this.row];
  }

  get waves() {
    const marked = this.stack.traces.flatMap((each) => Object.keys(this.peaksOf(each)));
    return [...new Set([...this.kind.waves, ...marked, this.wave])];
  }

  /** What the scale bar stands for. The test's usual size is the least, or else a stack of
   * noise alone would be blown up to look like a response. */
  get barNv() {
    const { traces } = this.stack;
    const noises = traces.map((each) => each.automatic.residual_noise_nv ?? 0);
    const quiet = traces.filter((_, index) => noises[index] <= 1.3 * median(noises));
    /** @param {Api.StackedTrace} trace */
    const size = ({ start_ms, step_ms, mean_nv }) => {
      const late = mean_nv.filter((_, index) => start_ms + index * step_ms > 2);
      return late.length ? Math.max(...late) - Math.min(...late) : 0;
    };
    const usual = median(this.stacks.flatMap((each) => each.traces.map(size)));
    const fitting = SIZES_NV.filter((each) => each < Math.max(usual, ...quiet.map(size))).length;
    return SIZES_NV[within(fitting - this.gainSteps, 0, SIZES_NV.length - 1)];
  }

  /** It starts at the threshold's level. @param {number} place */
  choose(place) {
    this.#place = (place + this.stacks.length) % this.stacks.length;
    const { traces, threshold, window_ms } = this.stack;
    this.row = Math.max(
      0,
      traces.findIndex((each) => each.condition.level_db === threshold?.level_db),
    );
    this.windowMs = [...window_ms];
  }

  /** @param {number} row */
  select(row) {
    this.row = within(row, 0, this.stack.traces.length - 1);
  }

  /** @param {number} steps */
  amplify(steps) {
    this.gainSteps = within(this.gainSteps + steps, -8, 8);
  }

  /** @param {number} factor Of the window's length. @param {number} shift In windows. */
  frame(factor, shift = 0) {
    const { traces } = this.stack;
    const [first, last] = [
      Math.min(...traces.map((each) => each.start_ms)),
      Math.max(...traces.map(endOf)),
    ];
    const [from, to] = this.windowMs;
    const length = Math.min(
      Math.max(factor * (to - from), FEWEST_STEPS * this.kind.stepMs),
      last - first,
    );
    const start = within((from + to - length) / 2 + shift * length, first, last - length);
    this.windowMs = [start, start + length];
  }

  /** With the marks that are not yet saved. @param {Api.StackedTrace} trace @returns {Record<string, number>} */
  peaksOf({ condition }) {
    const peaks = new Map(Object.entries(condition.peaks_ms));
    for (const { event, peak, latency_ms } of this.marks.values()) {
      if (event !== condition.event) continue;
      if (latency_ms == null) peaks.delete(peak);
      else peaks.set(peak, latency_ms);
    }
    return Object.fromEntries(peaks);
  }

  /** Of the mean, as filtered. @param {number} ms */
  heightNv(ms, trace = this.trace) {
    return valueAt(trace, inBand(trace, trace.mean_nv, this.look), ms);
  }

  /** Puts the chosen wave or cursor here. Null removes the wave. @param {number | null} ms */
  put(ms) {
    const [from, to] = this.windowMs;
    const at = ms == null ? null : this.#rounded(within(ms, from, to));
    if (this.tool === "cursors" && at != null) this.cursorsMs[this.cursor] = at;
    if (this.tool !== "mark") return;
    const { event, peaks_ms } = this.trace.condition;
    const [key, latency_ms] = [JSON.stringify([event, this.wave]), at && Math.max(0, at)];
    if (latency_ms === (peaks_ms[this.wave] ?? null)) this.marks.delete(key);
    else this.marks.set(key, { event, peak: this.wave, latency_ms });
  }

  /** A wave that is not yet marked starts where it is on the nearest level that has it.
   * @param {number} steps */
  nudge(steps) {
    if (this.tool === "view") return this.frame(1, steps / 4);
    const known = this.stack.traces
      .map((each, row) => [Math.abs(row - this.row), this.peaksOf(each)[this.wave]])
      .filter(([, ms]) => ms != null)
      .sort(([a], [b]) => a - b);
    const [from, to] = this.windowMs;
    const now = this.tool === "cursors" ? this.cursorsMs[this.cursor] : known[0]?.[1];
    this.put((now ?? (from + to) / 2) + steps * this.kind.stepMs);
  }

  /** Saves the marks, and then any further change, in the order asked. @param {object} [change] */
  save(change) {
    const path = `/tests/${this.testId}`;
    const send = async () => {
      for (const [key, mark] of [...this.marks]) {
        await post(`${path}/reviews`, { kind: "peak", ...mark });
        if (this.marks.get(key) === mark) this.marks.delete(key);
      }
      if (change) await post(`${path}/reviews`, change);
      this.stacks = await get(`${path}/traces`);
    };
    return (this.#saving = this.#saving.then(send, send));
  }

  /** @param {number} ms */
  #rounded(ms) {
    return Number((this.kind.stepMs * Math.round(ms / this.kind.stepMs)).toFixed(2));
  }
}
