/** The controls beside a stack of traces. */

import { div, h, span } from "../core/dom.js";
import { dotted, measure, number } from "../core/format.js";
import { latencyOf, soundName } from "../core/sounds.js";
import { named, phrase, t } from "../core/text.js";
import { levelName, runName } from "../figures/stack.js";
import { button } from "./buttons.js";
import { ask, closeDialog } from "./dialog.js";
import { textField } from "./fields.js";
import { soundGrid } from "./sound-grid.js";

/** @typedef {import("../core/stack-state.js").StackState} StackState
 * @typedef {(name: string, action: () => unknown, look?: {text?: string, icon?: import("./icons.js").IconName, on?: boolean, kind?: string}) => HTMLElement} Control */

export const RESPONSES = ["present", "absent", "inconclusive"];

/** @param {Child[]} children */
const row = (...children) => div("tool-row", children);

/** @param {Child} main @param {Child} [detail] */
const reading = (main, detail) =>
  div("reading", h("strong", {}, main), detail && div("hint", detail));

/** @template T @param {T[]} values @param {T} value */
const after = (values, value) => values[(values.indexOf(value) + 1) % values.length];

/** @param {StackState} state @param {Control} control */
function soundRow(state, control) {
  const [{ condition }] = state.stack.traces;
  const name = dotted(condition.ear && named("value", condition.ear), soundName(condition));
  const choose = () => {
    const grid = soundGrid(state.stacks, (place, attributes, content) => {
      const onclick = () => {
        state.choose(place);
        closeDialog();
      };
      return h(
        "button",
        { ...attributes, onclick, "aria-current": place === state.place && "true" },
        content,
      );
    });
    return ask({ title: t("review.sound"), body: grid });
  };
  const text = name || phrase(state.stack.title);
  return row(
    control(t("stack.previous"), () => state.choose(state.place - 1), { icon: "back" }),
    control(`${t("review.sound")}: ${text}`, choose, { text, kind: `sound ${condition.ear}` }),
    control(t("stack.next"), () => state.choose(state.place + 1), { icon: "next" }),
  );
}

/** @param {StackState} state @param {Control} control */
function levelRow(state, control) {
  const { sweeps, residual_noise_nv } = state.trace.condition;
  const noise = residual_noise_nv != null && `${number(residual_noise_nv, 0)} nV`;
  return row(
    control(t("stack.louder"), () => state.select(state.row - 1), { icon: "back", kind: "turned" }),
    reading(
      dotted(levelName(state.trace), runName(state.trace)),
      dotted(t("stack.sweeps", { sweeps }), noise),
    ),
    control(t("stack.softer"), () => state.select(state.row + 1), { icon: "next", kind: "turned" }),
  );
}

/** @param {StackState} state @param {Control} control @param {Child} middle @param {Child} [last] */
const nudgeRow = (state, control, middle, last) =>
  row(
    control(t("peaks.earlier"), () => state.nudge(-1), { icon: "back" }),
    middle,
    control(t("peaks.later"), () => state.nudge(1), { icon: "next" }),
    last,
  );

/** @param {StackState} state @param {Control} control @param {boolean} mayCall */
function markRows(state, control, mayCall) {
  const { condition, automatic } = state.trace;
  const [ms, automaticMs] = [state.peaksOf(state.trace), automatic.peaks_ms].map(
    (peaks) => peaks[state.wave],
  );
  /** @param {string} response */
  const call = (response) =>
    response !== condition.response &&
    state.save({ kind: "level", event: condition.event, response });
  const addWave = async () => {
    const name = textField("peak", "", {
      required: true,
      input: { maxlength: 16, autocapitalize: "characters" },
    });
    const question = { title: t("peaks.add"), body: name.element, confirm: t("continue") };
    if (await ask({ ...question, action: name.read })) state.wave = name.read();
  };
  return [
    levelRow(state, control),
    mayCall &&
      row(
        RESPONSES.map((each) =>
          control(named("call", each), () => call(each), { on: each === condition.response }),
        ),
      ),
    row(
      state.waves.map((name) =>
        control(t("stack.wave", { name }), () => (state.wave = name), {
          text: name,
          on: name === state.wave,
        }),
      ),
      control(t("peaks.add"), addWave, { icon: "add" }),
    ),
    nudgeRow(
      state,
      control,
      reading(
        `${state.wave}: ${latencyOf(ms)}`,
        ms !== automaticMs && t("stack.was", { value: latencyOf(automaticMs) }),
      ),
      control(t("peaks.remove"), () => state.put(null), { icon: "erase" }),
    ),
    state.marks.size
      ? row(
          control(t("stack.discard"), () => state.marks.clear()),
          control(t("save"), () => state.save(), { kind: "primary" }),
        )
      : row(span("hint", t("peaks.hint"))),
  ];
}

/** @param {StackState} state @param {Control} control */
function viewRows(state, control) {
  const { look, kind, stack } = state;
  const hasPolarities = stack.traces.some((each) => each.polarity_difference_nv.length);
  const hasReplicates = stack.traces.some((each) => each.replicates_nv.length);
  const offered = {
    replicates: hasReplicates,
    mean: true,
    polarities: hasPolarities,
    difference: hasPolarities,
  };
  const shown = offered[look.showing] ? look.showing : "mean";
  /** @param {import("../core/waveforms.js").Showing[]} names */
  const showings = (names) =>
    names.map(
      (name) =>
        offered[name] &&
        control(named("showing", name), () => (look.showing = name), { on: name === shown }),
    );
  /** @param {number} hz */
  const cut = (hz) => (hz ? `${hz}\u00a0Hz` : t("stack.off"));
  return [
    row(
      control(t("stack.smaller"), () => state.amplify(-1), { text: "−", kind: "square" }),
      reading(t("stack.gain"), t("stack.bar", { size: number(state.barNv / 1000, 3) })),
      control(t("stack.larger"), () => state.amplify(1), { text: "+", kind: "square" }),
    ),
    row(
      control(t("stack.window_earlier"), () => state.frame(1, -0.25), { icon: "back" }),
      control(t("stack.zoom_out"), () => state.frame(1.5), { text: "−", kind: "square" }),
      reading(span("hint", t("stack.time"))),
      control(t("stack.zoom_in"), () => state.frame(1 / 1.5), { text: "+", kind: "square" }),
      control(t("stack.window_later"), () => state.frame(1, 0.25), { icon: "next" }),
    ),
    row(
      control(
        t("stack.low_cut", { cut: cut(look.lowCutHz) }),
        () => (look.lowCutHz = after(kind.lowCutsHz, look.lowCutHz)),
        { kind: "half" },
      ),
      control(
        t("stack.high_cut", { cut: cut(look.highCutHz) }),
        () => (look.highCutHz = after(kind.highCutsHz, look.highCutHz)),
        { kind: "half" },
      ),
    ),
    row(showings(["replicates", "mean"])),
    row(
      hasPolarities
        ? showings(["polarities", "difference"])
        : span("hint", t("stack.no_polarities")),
    ),
  ];
}

/** @param {StackState} state @param {Control} control */
function cursorRows(state, control) {
  const [a, b] = state.cursorsMs.map((ms) => [ms, state.heightNv(ms)]);
  /** @param {number[]} point */
  const text = ([ms, nv]) => `${latencyOf(ms)}, ${measure(Math.round(nv) / 1000)} µV`;
  return [
    levelRow(state, control),
    [a, b].map((point, index) =>
      row(
        control(`${"AB"[index]}: ${text(point)}`, () => (state.cursor = index), {
          on: index === state.cursor,
        }),
      ),
    ),
    nudgeRow(state, control, reading(t("stack.cursor", { name: "AB"[state.cursor] }))),
    row(reading(`B − A: ${text([b[0] - a[0], b[1] - a[1]])}`)),
  ];
}

/** @param {StackState} state @param {() => void} changed @param {{mayMark: boolean, mayCall: boolean}} rights */
export function stackTools(state, changed, { mayMark, mayCall }) {
  /** @type {Control} */
  const control = (name, action, { text, icon, on, kind } = {}) => {
    const act = async () => {
      try {
        await action();
      } finally {
        changed();
      }
    };
    const element = button(text ?? name, act, { icon, iconOnly: Boolean(icon), kind });
    element.ariaLabel = name;
    if (on != null) element.ariaPressed = String(on);
    return element;
  };
  const tools = /** @type {const} */ (["mark", "view", "cursors"]).slice(mayMark ? 0 : 1);
  return [
    soundRow(state, control),
    row(
      tools.map((name) =>
        control(named("tool", name), () => (state.tool = name), {
          on: name === state.tool,
          kind: "tab",
        }),
      ),
    ),
    state.tool === "mark" && markRows(state, control, mayCall),
    state.tool === "cursors" && cursorRows(state, control),
    div(`view-tools ${state.tool === "view" ? "" : "if-room"}`, viewRows(state, control)),
  ];
}
