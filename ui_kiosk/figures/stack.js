/** One ear's averages of one sound, loudest at the top, all on one scale. */

import { svg } from "../core/dom.js";
import { number } from "../core/format.js";
import { named, phrase, t } from "../core/text.js";
import { linesOf } from "../core/waveforms.js";
import { axis, canvas, label, line, ticks } from "./axes.js";

const [LEFT_PX, RIGHT_PX, TOP_PX, BOTTOM_PX] = [78, 24, 24, 22];
const LEAST_ROW_PX = 34;
/** The scale bar is a row's height, but no more than this, or a lone trace would fill the screen. */
const LONGEST_BAR_PX = 110;
/** A noisy trace is cut off this many rows from its own, so that it hides no other. */
const REACH_ROWS = 1.5;
/** @type {Record<string, string>} */
const VERDICTS = {
  present: "M-5 0l3 4 7-8",
  absent: "M-5 0H5",
  inconclusive: "M-3-3a3 3 0 1 1 4 3q-1 .5-1 2M0 5.5v.1",
};

/** @typedef {import("../core/stack-state.js").StackState} StackState */

/** @param {Api.StackedTrace} trace */
export const levelName = ({ condition: { level_db, event } }) =>
  level_db == null ? event : `${number(level_db)} dB`;

/** @param {Api.StackedTrace} trace */
export const runName = ({ masked, clamped }) =>
  clamped ? t("stack.clamped") : masked ? t("stack.masked") : "";

/** @param {Api.StackedTrace} trace @param {number} y */
function heading(trace, y) {
  const [{ response }, run] = [trace.condition, runName(trace)];
  const tone = response === "present" ? "good" : response === "absent" ? "warn" : "unknown";
  return [
    svg(
      "path",
      { class: `call ${tone}`, d: VERDICTS[response], transform: `translate(12 ${y})` },
      svg("title", {}, named("call", response)),
    ),
    label(levelName(trace).slice(0, 8), LEFT_PX - 4, y - (run ? 7 : 0), "end strong"),
    run && label(run, LEFT_PX - 4, y + 8, "end"),
  ];
}

/** @param {StackState} state @param {number} width @param {number} leastHeight */
export function drawStack(state, width, leastHeight) {
  const { stack, look, barNv } = state;
  const pitch = Math.max(LEAST_ROW_PX, (leastHeight - TOP_PX - BOTTOM_PX) / stack.traces.length);
  const barPx = Math.min(pitch, LONGEST_BAR_PX);
  const bottom = TOP_PX + pitch * stack.traces.length;
  const x = axis(state.windowMs[0], state.windowMs[1], LEFT_PX, width - RIGHT_PX);
  const isShown = (/** @type {number} */ ms) => ms >= x.low - 1e-6 && ms <= x.high + 1e-6;
  const { ear } = stack.traces[0].condition;
  const inks = [`ink-${ear === "right" || ear === "left" ? ear : "plain"}-0`, "ink-second"];

  const rows = stack.traces.map((trace, row) => {
    const middle = TOP_PX + pitch * (row + 0.5);
    const [up, down] = [
      Math.max(TOP_PX - 6, middle - REACH_ROWS * pitch),
      Math.min(bottom, middle + REACH_ROWS * pitch),
    ];
    const y = (/** @type {number} */ nv) =>
      Math.min(Math.max(middle - (barPx * nv) / barNv, up), down);
    const lines = linesOf(trace, look).map((values, index) => {
      const points = values.flatMap((nv, sample) => {
        const ms = trace.start_ms + sample * trace.step_ms;
        return isShown(ms) ? `${x(ms).toFixed(1)},${y(nv).toFixed(1)}` : [];
      });
      return svg(
        "g",
        { class: `series line ${inks[index]}` },
        svg("polyline", { points: points.join(" ") }),
      );
    });
    const peaks = state.peaksOf(trace);
    /** @param {string} name @param {number} ms @param {string} kind */
    const marker = (name, ms, kind) => {
      const [across, tip] = [x(ms), Math.max(TOP_PX + 6, y(state.heightNv(ms, trace)) - 3)];
      return svg(
        "g",
        { class: `marker ${kind}`, "data-wave": name },
        svg("path", { d: `M${across} ${tip}l-5 -8h10z` }),
        kind !== "automatic" && label(name, across + 8, tip - 7, "start strong"),
      );
    };
    const isChosen = (/** @type {string} */ name) =>
      state.tool === "mark" && row === state.row && name === state.wave;
    return svg(
      "g",
      { class: `level ${row === state.row ? "chosen" : ""}`, "data-event": trace.condition.event },
      line("grid", x.from, middle, x.to, middle),
      heading(trace, middle),
      lines.reverse(),
      Object.entries(trace.automatic.peaks_ms).map(
        ([name, ms]) => isShown(ms) && peaks[name] !== ms && marker(name, ms, "automatic"),
      ),
      Object.entries(peaks).map(
        ([name, ms]) => isShown(ms) && marker(name, ms, isChosen(name) ? "held" : ""),
      ),
    );
  });

  const cursors = state.cursorsMs.map(
    (ms, index) =>
      state.tool === "cursors" &&
      isShown(ms) && [
        line(`cursor ${index === state.cursor ? "held" : ""}`, x(ms), TOP_PX - 4, x(ms), bottom),
        label("AB"[index], x(ms) + 4, TOP_PX + 4, "start strong"),
      ],
  );
  const isPair = stack.traces.some((each) => linesOf(each, look).length > 1);
  const names = (isPair ? named("lines", look.showing) : t("showing.mean")).split("|");
  const element = canvas(
    width,
    bottom + BOTTOM_PX,
    phrase(stack.title),
    svg("rect", {
      class: "chosen-row",
      x: 0,
      y: TOP_PX + pitch * state.row,
      width: x.to,
      height: pitch,
      rx: 8,
    }),
    ticks(x, 85).map((tick) => [
      line("grid", x(tick), TOP_PX, x(tick), bottom),
      label(number(tick, 2), x(tick), bottom + 11, "tick"),
    ]),
    label("ms", LEFT_PX - 22, bottom + 11, "end"),
    names.map((name, index) => {
      const left = LEFT_PX + (index * (x.to - x.from)) / 2;
      return [
        line(`join ${inks[index]}`, left, 9, left + 16, 9),
        label(name, left + 20, 9, "start"),
      ];
    }),
    line("rule", x.to + 5, bottom - barPx, x.to + 5, bottom),
    label(`${number(barNv / 1000, 3)} µV`, x.to + 16, bottom - Math.max(barPx / 2, 26), "", -90),
    rows,
    cursors,
  );
  return {
    element,
    x,
    rowAt: (/** @type {number} */ downPx) => Math.floor((downPx - TOP_PX) / pitch),
    msAt: (/** @type {number} */ acrossPx) =>
      x.low + ((acrossPx - x.from) * (x.high - x.low)) / (x.to - x.from),
  };
}
