/** The stack of traces, worked by touch, mouse or keyboard. */

import { h } from "../core/dom.js";
import { t } from "../core/text.js";
import { Fitted } from "../figures/figure.js";
import { drawStack } from "../figures/stack.js";

const GRAB_PX = 18;
const DRAG_PX = 5;

/** `changed` is called after each change of the state.
 * @param {import("../core/stack-state.js").StackState} state @param {() => void} changed @param {() => void} save */
export function stackPlot(state, changed, save) {
  /** @type {ReturnType<typeof drawStack>} */
  let drawn;
  const plot = new Fitted(
    (width, height) => (drawn = drawStack(state, width, height)).element,
    true,
  );
  const element = h(
    "div",
    { class: "stack-plot", role: "application", tabindex: 0, "aria-label": t("stack.keys") },
    plot,
  );
  /** Where a press began, and whether it may put something down. @type {{x: number, puts: boolean, drags: boolean} | null} */
  let press = null;

  /** @param {PointerEvent} pointer */
  const acrossOf = ({ clientX }) => clientX - plot.getBoundingClientRect().left;

  /** @param {[string, number][]} things @param {number} across */
  const nearest = (things, across) =>
    things
      .map(([name, ms]) => ({ name, px: Math.abs(drawn.x(ms) - across) }))
      .sort((a, b) => a.px - b.px)
      .at(0);

  // A first touch on another trace only chooses it, so that no wave is moved by oversight.
  plot.addEventListener("pointerdown", (pointer) => {
    if (pointer.button) return;
    const [across, before] = [acrossOf(pointer), state.row];
    state.select(drawn.rowAt(pointer.clientY - plot.getBoundingClientRect().top));
    press = { x: across, puts: state.row === before && across >= drawn.x.from, drags: false };
    if (state.tool === "cursors") {
      const cursor = nearest(Object.entries(state.cursorsMs), across);
      state.cursor = Number(cursor?.name);
      press.drags = true;
    } else if (state.tool === "mark") {
      const wave = nearest(Object.entries(state.peaksOf(state.trace)), across);
      const isOnWave = wave && wave.px <= GRAB_PX;
      if (isOnWave && wave.name !== state.wave) [state.wave, press.puts] = [wave.name, false];
      press.drags = press.puts || Boolean(isOnWave);
    }
    plot.setPointerCapture(pointer.pointerId);
    changed();
  });
  plot.addEventListener("pointermove", (pointer) => {
    if (!press?.drags || Math.abs(acrossOf(pointer) - press.x) < DRAG_PX) return;
    press = { x: Infinity, puts: true, drags: true };
    state.put(drawn.msAt(acrossOf(pointer)));
    changed();
  });
  plot.addEventListener("pointerup", (pointer) => {
    if (press?.puts) state.put(drawn.msAt(acrossOf(pointer)));
    press = null;
    changed();
  });
  plot.addEventListener("pointercancel", () => (press = null));

  element.addEventListener("keydown", (event) => {
    const steps = event.shiftKey ? 10 : 1;
    /** @type {Record<string, (() => void) | undefined>} */
    const actions = {
      ArrowUp: () => state.select(state.row - 1),
      ArrowDown: () => state.select(state.row + 1),
      ArrowLeft: () => state.nudge(-steps),
      ArrowRight: () => state.nudge(steps),
      PageUp: () => state.choose(state.place - 1),
      PageDown: () => state.choose(state.place + 1),
      Delete: () => state.put(null),
      Enter: save,
    };
    const action = actions[event.key];
    if (!action || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    action();
    changed();
  });

  const redraw = () => {
    plot.redraw();
    const row = plot.querySelector(".chosen-row");
    if (!row || press) return;
    const [inner, outer] = [row, element].map((each) => each.getBoundingClientRect());
    element.scrollTop += Math.min(inner.top - outer.top, Math.max(0, inner.bottom - outer.bottom));
  };
  return { element, redraw };
}
