/** Every finding of a test. An audiologist's changes stand beside the automatic result. */

import { button, link } from "../components/buttons.js";
import { conclusionLines, conclusionNote } from "../components/conclusion.js";
import { ask } from "../components/dialog.js";
import { eraseButton } from "../components/erase.js";
import { choiceField, coded, textField } from "../components/fields.js";
import { hearingCards } from "../components/hearing.js";
import { facts, hint, note, section, titled } from "../components/pieces.js";
import { soundGrid } from "../components/sound-grid.js";
import { RESPONSES } from "../components/stack-tools.js";
import { outcomeTags } from "../components/standing.js";
import { foldingTable, thresholdTable } from "../components/threshold-table.js";
import { get, post } from "../core/api.js";
import { div, h } from "../core/dom.js";
import { NOTHING, dotted, duration, measure, moment, number } from "../core/format.js";
import { address, redirect, refresh } from "../core/navigation.js";
import { protocolTitles } from "../core/protocols.js";
import { may } from "../core/service.js";
import { conditionName, latencyOf, levelOf, placeOf } from "../core/sounds.js";
import { hasUnsavedMarks } from "../core/stack-state.js";
import { named, phrase, t, useWordsOf } from "../core/text.js";
import { thresholdsOf } from "../core/thresholds.js";
import { audiograms } from "../figures/audiogram.js";
import { figureCard } from "../figures/figure.js";

/** With more stacks than this, they are only listed, and the tables of every level are folded away. */
const MOST_STACKS_DRAWN = 2;

/** @param {string} testId @param {string} title @param {Child} body @param {() => object} change */
async function askToChange(testId, title, body, change) {
  const action = () => post(`/tests/${testId}/reviews`, change());
  if (await ask({ title, body, confirm: t("save"), action })) refresh();
}

/** For a level that has no trace in a stack, as where only its spectrum is shown.
 * @param {string} testId @param {Api.Condition} condition */
function callButton(testId, condition) {
  const call = () => {
    const field = choiceField("response", condition.response, coded("call", RESPONSES), {
      label: t("review.response"),
    });
    const change = () => ({ kind: "level", event: condition.event, response: field.read() });
    return askToChange(testId, conditionName(condition), field.element, change);
  };
  return button(t("review.call", { place: conditionName(condition) }), call, {
    icon: "edit",
    iconOnly: true,
  });
}

/** @param {string} testId @param {Api.Result} result @param {Api.Condition[]} current @param {Api.Stack[]} stacks */
function conditionTable(testId, result, current, stacks) {
  const traces = new Map(
    stacks.flatMap((stack) => stack.traces.map((each) => [each.condition.event, each])),
  );
  const mayCall = may("audiologist") && !result.ears.length;
  /** @param {Api.Condition} condition */
  const peaks = ({ peaks_ms }) =>
    dotted(...Object.entries(peaks_ms).map(([name, ms]) => `${name}\u00a0${number(ms, 2)}`)) ||
    NOTHING;
  const rows = current.map((each, index) => {
    const trace = traces.get(each.event);
    /** @param {(condition: Api.Condition) => string} text */
    const beside = (text) => {
      const [now, before] = [each, result.conditions[index]].map(text);
      return now === before ? now : titled(now, `${t("review.automatic")}: ${before}`);
    };
    return [
      dotted(
        conditionName(each),
        trace?.clamped ? t("stack.clamped") : trace?.masked && t("review.masked"),
      ),
      beside(({ response }) => named("state", response)),
      each.sweeps,
      measure(each.residual_noise_nv),
      beside(peaks),
      mayCall && !trace && callButton(testId, each),
    ];
  });
  const columns = [
    t("review.sound"),
    t("review.response"),
    t("review.sweeps"),
    t("review.noise"),
    t("review.peaks"),
    "",
  ];
  return section(t("review.conditions"), foldingTable(columns, rows));
}

/** @param {Api.Table} given */
function ownTable({ title, columns, rows, caption }) {
  const cells = rows.map((row) =>
    row.map((cell) => (typeof cell === "string" ? phrase(cell) : measure(cell))),
  );
  return section(
    phrase(title),
    foldingTable(columns.map(phrase), cells),
    caption && hint(phrase(caption)),
  );
}

/** @param {Api.Values} change @param {Api.Result} result @param {Api.Threshold[]} thresholds As reviewed. */
function describe(change, result, thresholds) {
  const condition = result.conditions.find((each) => each.event === change.event);
  if (condition) {
    const latency = change.latency_ms == null ? t("peaks.removed") : latencyOf(change.latency_ms);
    const found =
      change.kind === "peak"
        ? `${change.peak}: ${latency}`
        : named("call", change.response ?? condition.response);
    return dotted(conditionName(condition), found, change.reason);
  }
  if (change.conclusion) return dotted(...conclusionLines(change.conclusion));
  if (change.kind !== "threshold") return change.text ?? change.reason;
  const [old, now] = [thresholdsOf(result)[change.index], thresholds[change.index]];
  const set = levelOf({ ...now, ...change, finished: true, may_be_crossed: false });
  return dotted(placeOf(now), `${old ? levelOf(old) : NOTHING} → ${set}`, change.reason);
}

/** @param {Api.TestView} view @param {Api.Result} result */
function about({ test, patient, reviewed }, result) {
  return section(
    t("review.about"),
    facts([
      [
        t("review.automatic"),
        [
          result.summary,
          ...result.ears.map(
            (ear) => ear.reason && `${named("ear", ear.ear)}: ${phrase(ear.reason)}`,
          ),
          result.ended_because,
        ]
          .flatMap((text) => (text ? phrase(text) : []))
          .join("\n"),
      ],
      [t("review.warnings"), (reviewed ?? result).warnings.map(phrase).join("\n")],
      [t("review.method"), phrase(result.method)],
      [
        t("review.quality"),
        Object.entries(result.quality)
          .map(([name, value]) => `${named("quality", name)}: ${measure(value)}`)
          .join("\n"),
      ],
      [t("review.duration"), duration(test.duration_s)],
      [t("calibration.title"), result.calibration],
      [t("review.id"), test.id],
      [t("device.version"), result.software_version],
    ]),
    may("admin") &&
      eraseButton(t("erase.test"), `/tests/${test.id}`, patient, t("erase.test_warning")),
  );
}

/** @type {Page} */
export async function review(query, signal) {
  /** @type {[Api.TestView, (id: string) => string]} */
  const [view, titleOf] = await Promise.all([get(`/tests/${query.test}`), protocolTitles()]);
  const { test, patient, result, reviewed, reviews } = view;
  if (!result) return signal.aborted ? undefined : redirect("live", query);
  /** @type {Api.Stack[]} */
  const stacks = await get(`/tests/${test.id}/traces`);
  const current = reviewed ?? result;
  useWordsOf(current);
  const isLong = stacks.length > MOST_STACKS_DRAWN;
  const figures = current.figures
    .filter(({ id }) => !(isLong && stacks.some((each) => each.figure_id === id)))
    .map((figure) => {
      const automatic = result.figures.find(({ id }) => id === figure.id)?.markers;
      return figureCard(figure, { beside: current.figures, automatic });
    });
  const comment = () => {
    const text = textField("text", "", { required: true });
    return askToChange(test.id, t("review.comment"), text.element, () => ({
      kind: "comment",
      text: text.read(),
    }));
  };
  const thresholds = reviewed?.thresholds ?? thresholdsOf(result);
  const hasThresholds = thresholds.length > 0;
  const tables = [
    current.conditions.length > 0 && conditionTable(test.id, result, current.conditions, stacks),
    // A protocol's own table of thresholds would repeat the one above, without a reviewer's changes.
    current.tables.filter((each) => !(hasThresholds && each.title === "Thresholds")).map(ownTable),
  ];
  const history = reviews.map(({ at, operator, change }) =>
    div(
      "",
      titled(
        dotted(named("change", change.kind), describe(change, result, thresholds)),
        dotted(operator, moment(at)),
      ),
    ),
  );
  const traces = (/** @type {number} */ place) =>
    address("peaks", { test: test.id, figure: stacks[place].figure_id });
  const firstMeasured = Math.max(
    0,
    stacks.findIndex((each) => each.threshold),
  );
  return {
    title: t("review.title"),
    patient,
    back: address("result", { test: test.id }),
    body: div(
      "stack tight",
      div(
        "wrap review-title",
        titled(titleOf(test.protocol), dotted(moment(test.started_at), test.operator)),
        outcomeTags(test),
      ),
      hasUnsavedMarks(test.id) && note("warn", t("stack.unsaved")),
      conclusionNote(view),
      hearingCards(current.hearing, result.hearing),
      current.warnings.map((each) => !result.warnings.includes(each) && note("warn", phrase(each))),
      isLong &&
        section(
          t("peaks.title"),
          soundGrid(stacks, (place, attributes, content) =>
            h("a", { ...attributes, href: traces(place) }, content),
          ),
        ),
      div("figures", audiograms(thresholds)),
      hasThresholds && thresholdTable(test.id, thresholdsOf(result), thresholds),
      div("figures", figures),
      history.length > 0 && section(t("review.history"), history),
      isLong
        ? h(
            "details",
            { class: "more" },
            h("summary", {}, t("review.every_level")),
            div("stack tight", tables),
          )
        : tables,
      about(view, result),
    ),
    actions: [
      stacks.length > 0 && link(t("peaks.title"), traces(firstMeasured), { icon: "wave" }),
      may("audiologist") && [
        button(t("review.comment"), comment, { icon: "edit" }),
        link(t("move.title"), address("move", { test: test.id }), { icon: "person" }),
        link(t("review.sign"), address("sign", { test: test.id }), {
          kind: "primary",
          icon: "tick",
        }),
      ],
    ],
    live: true,
  };
}
