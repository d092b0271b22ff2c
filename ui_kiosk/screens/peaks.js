/** One ear's traces of one sound, drawn large, where waves are marked and levels are called. */

import { attempt } from "../components/buttons.js";
import { stackPlot } from "../components/stack-plot.js";
import { stackTools } from "../components/stack-tools.js";
import { Refusal, get } from "../core/api.js";
import { div, fill, h, redrawing, span } from "../core/dom.js";
import { NOTHING, dotted } from "../core/format.js";
import { address } from "../core/navigation.js";
import { may } from "../core/service.js";
import { estimateOf, briefLevelOf } from "../core/sounds.js";
import { StackState } from "../core/stack-state.js";
import { phrase, t, useWordsOf } from "../core/text.js";

/** @param {Api.Stack} stack */
function thresholdText({ title, threshold, automatic_threshold, traces }) {
  if (!threshold) return [phrase(title)];
  const [level, estimate] = [briefLevelOf(threshold), estimateOf(threshold)];
  const before = automatic_threshold ? briefLevelOf(automatic_threshold) : NOTHING;
  const isLeftOut = traces.some(
    ({ condition, automatic, clamped }) =>
      !clamped &&
      condition.response === "present" &&
      automatic.response !== "present" &&
      (threshold.bound === "above" || Number(condition.level_db) < threshold.level_db),
  );
  return [
    t("stack.threshold", { level: dotted(level, estimate !== NOTHING && estimate) }),
    dotted(
      before !== level && `${t("review.automatic")}: ${before}`,
      threshold.may_be_crossed && t("stack.crossed"),
      isLeftOut && t("stack.left_out"),
    ),
  ];
}

/** @type {Page} */
export async function peaks(query, signal) {
  /** @type {[Api.TestView, Api.Stack[]]} */
  const [{ test, patient, result }, stacks] = await Promise.all([
    get(`/tests/${query.test}`),
    get(`/tests/${query.test}/traces`),
  ]);
  if (!result || !stacks.length) throw new Refusal(t("peaks.none"));
  useWordsOf(result);
  const asked = stacks.findIndex((each) => each.figure_id === query.figure);
  const state = new StackState(test.id, stacks, Math.max(0, asked));
  const mayMark = may("audiologist");
  if (mayMark) state.tool = "mark";

  const status = h("div", { class: "stack-status", role: "status" });
  const showStatus = redrawing(status, (/** @type {string[]} */ [main, detail]) => [
    h("strong", {}, main),
    span("hint", detail),
  ]);
  const tools = div("stack-tools");
  const changed = () => {
    if (signal.aborted) return;
    const controls = () => [...tools.querySelectorAll("button")];
    const focused = controls().findIndex((each) => each === document.activeElement);
    fill(tools, stackTools(state, changed, { mayMark, mayCall: !result.ears.length }));
    if (focused >= 0) (controls()[focused] ?? plot.element).focus({ preventScroll: true });
    showStatus(thresholdText(state.stack));
    plot.redraw();
    const here = address("peaks", { test: test.id, figure: state.stack.figure_id });
    // So that the same stack comes back after the idle lock.
    if (tools.isConnected && location.hash !== here) history.replaceState(null, "", here);
  };
  const plot = stackPlot(state, changed, () => attempt(tools, () => state.save().finally(changed)));
  changed();
  return {
    title: t("peaks.title"),
    patient,
    back: address("review", { test: test.id }),
    body: div("stack-screen", div("stack-card", status, plot.element), tools),
  };
}
