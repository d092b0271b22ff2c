/** A threshold search on one screen: the audiogram so far, and the chosen sound's traces. */

import { div, h, redrawing, span } from "../core/dom.js";
import { NOTHING, dotted, measure, number } from "../core/format.js";
import { named, t } from "../core/text.js";
import { compactAudiogram } from "../figures/audiogram.js";
import { Fitted } from "../figures/figure.js";
import { drawPlot } from "../figures/plot.js";
import { attempt } from "./buttons.js";
import { icon } from "./icons.js";
import { empty, tag } from "./pieces.js";
import { toneOf } from "./standing.js";
import { isSame, pointName, soundName, steeringButtons, testNext } from "./steering.js";
import {
  advice,
  causesOf,
  clockLine,
  eegStrip,
  noiseMeter,
  noiseSteps,
  roomLine,
} from "./watching.js";

const UNDER_THE_PLOT_PX = 42;
const MOST_ODDS = 1000;
/** @type {Record<string, import("./icons.js").IconName>} */
const STATE_ICONS = { testing: "sound", done: "tick", skipped: "close" };

/** @param {number | null} logOdds */
function odds(logOdds) {
  if (logOdds == null) return NOTHING;
  const times = Math.exp(Math.abs(logOdds));
  const shown = times > MOST_ODDS ? `>${MOST_ODDS}` : number(times, times < 10 ? 1 : 0);
  return t(logOdds >= 0 ? "steer.odds_for" : "steer.odds_against", { odds: shown });
}

/** @param {Api.Point} point */
function levelsOf({ state, latest, heard_db, unheard_db }) {
  if (state === "testing" && latest) return number(latest.level_db);
  if (heard_db != null) return `≤${number(heard_db)}`;
  return unheard_db == null ? "" : `>${number(unheard_db)}`;
}

/** @param {{point: Api.Point, scale: string}} chosen */
function heading({ point, scale }) {
  const { latest } = point;
  const name = dotted(
    pointName(point),
    latest?.level_db != null && `${number(latest.level_db)} dB ${scale}`,
    latest?.masked && t("steer.masked"),
    latest?.clamped && t("steer.clamped"),
  );
  const response = latest?.response ?? "inconclusive";
  return [
    h("h2", { class: `grow ${point.ear}` }, name),
    response !== "inconclusive" && tag(toneOf(response), named("state", response)),
  ];
}

/** @param {Api.Glimpse | null} latest */
function readings(latest) {
  const noise = latest?.residual_noise_nv;
  return [
    [t("steer.sweeps"), latest ? number(latest.sweeps) : NOTHING],
    [t("steer.residual_noise"), noise == null ? NOTHING : `${measure(Math.round(noise))} nV`],
    [t("steer.evidence"), odds(latest?.log_bayes_factor ?? null)],
  ].map(([name, value]) => div("", h("dt", {}, name), h("dd", {}, value)));
}

/** One level needs no row of its own. @param {Api.Figure} figure */
const withoutRows = (figure) => ({
  ...figure,
  series: figure.series.map((each) => ({ ...each, row: null })),
  markers: figure.markers.map((each) => ({ ...each, row: null })),
});

export class SearchMonitor {
  /** @type {Api.Status} */
  #status;
  /** @type {Api.Figure[]} */
  #figures = [];
  /** The sound on show. It follows the search until the audiologist picks one. @type {Api.Point} */
  #chosen;
  #isPicked = false;
  /** @type {Api.Figure | undefined} */
  #figure;
  #drawnThresholds = "";

  #audiogram = new Fitted((width, height) => this.#drawAudiogram(width, height), true);
  #traces = new Fitted((width, height) => this.#drawTraces(width, height), true);
  #points = h("div", { class: "points", role: "group", "aria-label": t("steer.sounds") });
  #heading = div("inline");
  #readings = h("dl", { class: "readings" });
  #news = h("div", { role: "status" });
  #eeg = div("eeg");
  #noise = div("");
  #mode = h("strong", {});
  #clock = span("muted");
  #room = span("muted");

  element = div(
    "searching",
    div("side", div("chart", this.#audiogram), this.#points),
    div(
      "side",
      this.#heading,
      div("chart", this.#traces, this.#news),
      this.#readings,
      div("signal", this.#eeg, this.#noise),
    ),
    div("times", this.#mode, this.#clock, this.#room),
  );
  controls = div("contents");

  #drawPoints = redrawing(this.#points, () => this.#pointButtons());
  #drawHeading = redrawing(this.#heading, heading);
  #drawReadings = redrawing(this.#readings, readings);
  #drawNews = redrawing(this.#news, advice);
  #drawEeg = redrawing(this.#eeg, eegStrip);
  #drawNoise = redrawing(this.#noise, noiseMeter);
  #drawControls = redrawing(this.controls, () =>
    steeringButtons(
      () => ({ steering: this.#steering, point: this.#chosen }),
      (point) => this.#pick(point),
    ),
  );

  /** @param {Api.Status} status It must hold `progress.steering`. @param {Api.Patient | null} patient */
  constructor(status, patient) {
    this.patient = patient;
    this.#status = status;
    this.#chosen = this.#steering.points[0];
  }

  get #steering() {
    return /** @type {Api.Steering} */ (this.#status.progress.steering);
  }

  /** @param {Api.Status} status */
  show(status) {
    if (!status.progress.steering) return;
    this.#status = status;
    const { points, order, scale } = this.#steering;
    const before = points.find((each) => isSame(each, this.#chosen)) ?? points[0];
    const stays = this.#isPicked || before.state === "testing";
    const point = stays ? before : (points.find((each) => each.state === "testing") ?? before);
    this.#chosen = point;
    const sounds = [point.ear, point.frequency_hz, point.conduction];
    this.#drawPoints([sounds, points.map((each) => [each.state, levelsOf(each)])]);
    this.#drawControls([point.conduction, !point.range_db, !point.latest]);
    this.#drawHeading({ point, scale });
    this.#drawReadings(point.latest);
    this.#drawNews(causesOf(status, this.patient));
    this.#drawEeg(status.eeg);
    this.#drawNoise(noiseSteps(status));
    this.#mode.textContent = order
      ? `${named("order", order.action)}: ${pointName(order)}`
      : t("steer.automatic");
    this.#clock.textContent = clockLine(status);
    this.#room.textContent = roomLine(status);
    const thresholds = JSON.stringify(this.#thresholds);
    if (thresholds !== this.#drawnThresholds) this.#audiogram.redraw();
    this.#drawnThresholds = thresholds;
    this.showFigures(this.#figures);
  }

  /** @param {Api.Figure[]} figures */
  showFigures(figures) {
    this.#figures = figures;
    const figure = figures.find((each) => each.id === this.#chosen.latest?.event);
    if (figure === this.#figure) return;
    this.#figure = figure;
    this.#traces.redraw();
  }

  /** @param {Api.Point | null} point Null follows the search again. */
  #pick(point) {
    [this.#chosen, this.#isPicked] = [point ?? this.#chosen, point != null];
    this.show(this.#status);
  }

  /** One that is playing or finished is only shown, so that looking costs no sleep.
   * @param {Api.Point} tapped @param {HTMLElement} control */
  #tap(tapped, control) {
    const point = this.#steering.points.find((each) => isSame(each, tapped)) ?? tapped;
    this.#pick(point);
    if (point.range_db && !["testing", "done"].includes(point.state))
      attempt(control, () => testNext(point));
  }

  /** Those of the chosen sound's conduction, which take orders. */
  get #offered() {
    const { points } = this.#steering;
    const own = points.filter((each) => each.conduction === this.#chosen.conduction);
    return own.some((each) => each.range_db) ? own.filter((each) => each.range_db) : own;
  }

  /** Those found, and for the rest an interval with no symbol. @returns {Api.Threshold[]} */
  get #thresholds() {
    const found = this.#status.progress.thresholds ?? [];
    const open = this.#steering.points
      .filter((point) => point.interval_db_hl && !found.some((each) => isSame(each, point)))
      .map(({ ear, frequency_hz, conduction, interval_db_hl }) => {
        const unknown = { bound: "above", finished: false, estimated_db_hl: null };
        return { ear, frequency_hz, conduction, interval_db_hl, ...unknown };
      });
    return [...found, .../** @type {Api.Threshold[]} */ (open)];
  }

  #pointButtons() {
    const ears = [...new Set(this.#offered.map((each) => each.ear))];
    return ears.map((ear) =>
      div(
        ear,
        ear !== "both" &&
          h("span", { class: "ear-mark", "aria-hidden": "true" }, named("ear_letter", ear)),
        this.#offered.filter((each) => each.ear === ear).map((each) => this.#pointButton(each)),
      ),
    );
  }

  /** @param {Api.Point} point */
  #pointButton(point) {
    return h(
      "button",
      {
        type: "button",
        class: `point ${point.state}`,
        "aria-pressed": String(isSame(point, this.#chosen)),
        onclick: ({ currentTarget }) => this.#tap(point, currentTarget),
      },
      span("unseen", `${named("ear", point.ear)} `),
      h("strong", {}, soundName(point)),
      span("unseen", ` ${named("point", point.state)} `),
      span("", point.state in STATE_ICONS && icon(STATE_ICONS[point.state]), levelsOf(point)),
    );
  }

  /** @param {number} width @param {number} height */
  #drawAudiogram(width, height) {
    const thresholds = this.#thresholds;
    const measured = thresholds.length > 0 && thresholds.every((each) => !each.interval_db_hl);
    const sounds = this.#offered;
    const { element, x, y } = compactAudiogram(thresholds, width, height, { sounds, measured });
    element.addEventListener("click", ({ offsetX, offsetY }) => {
      /** A sound with no threshold yet is at its ear's side of the line. @param {Api.Point} point */
      const distance = (point) => {
        const found = thresholds.find((each) => isSame(each, point));
        const level = found && (measured ? found.level_db : found.estimated_db_hl);
        const across = x(point.frequency_hz) + (point.ear === "right" ? -4 : 4) - offsetX;
        return Math.hypot(
          3 * across,
          level == null ? 20 : Math.min(30, Math.abs(y(level) - offsetY)),
        );
      };
      const [nearest] = this.#offered.toSorted((a, b) => distance(a) - distance(b));
      this.#tap(nearest, this.#audiogram);
    });
    const unit = measured ? this.#steering.scale : "HL";
    return [element, span("muted unit", `dB ${unit}`)];
  }

  /** @param {number} width @param {number} height */
  #drawTraces(width, height) {
    if (!this.#figure) return empty(t("steer.no_trace"));
    const setting = { height: height - UNDER_THE_PLOT_PX };
    return drawPlot(withoutRows(this.#figure), width, setting).element;
  }
}
