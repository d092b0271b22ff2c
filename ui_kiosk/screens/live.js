/** A running test. It goes on without this page, which only follows it. */

import { button, link } from "../components/buttons.js";
import { closeDialog } from "../components/dialog.js";
import { icon } from "../components/icons.js";
import { bar, note, tag } from "../components/pieces.js";
import { doneButton, promptCard } from "../components/prompt.js";
import { responseButton } from "../components/response-button.js";
import { SearchMonitor } from "../components/search-monitor.js";
import { earName, toneOf, verdicts } from "../components/standing.js";
import {
  advice,
  causesOf,
  clockLine,
  eegStrip,
  noiseMeter,
  noiseSteps,
  roomLine,
} from "../components/watching.js";
import { API, get, post } from "../core/api.js";
import { div, fill, h, redrawing, span } from "../core/dom.js";
import { dotted, number } from "../core/format.js";
import { address, redirect, refresh } from "../core/navigation.js";
import { protocolTitles } from "../core/protocols.js";
import { changes, lock, may, pause, poll, service } from "../core/service.js";
import { named, phrase, t } from "../core/text.js";
import { audiograms } from "../figures/audiogram.js";
import { figureCards } from "../figures/figure.js";

const RECONNECT_MS = 3000;
const OPEN_STATES = ["testing", "waiting", "paused"];

/** @param {Api.Track} track */
function trackState({ state }) {
  return OPEN_STATES.includes(state)
    ? span("muted", named("state", state))
    : tag(toneOf(state), named("state", state));
}

/** @param {Api.Track} track */
function earCard(track) {
  const { ear, state, fraction } = track;
  const isOpen = OPEN_STATES.includes(state);
  return h(
    "div",
    { class: `verdict ${isOpen ? "open" : toneOf(state)} ${ear}`, "data-ear": ear },
    h("h2", {}, earName(ear ?? "both")),
    div(
      "outcome",
      icon(state === "testing" ? "sound" : isOpen ? "pause" : toneOf(state)),
      h("strong", {}, named("state", state)),
    ),
    bar(phrase(track.label), fraction),
  );
}

/** @param {Api.Track} track */
function trackRow(track) {
  const label = dotted(
    phrase(track.label),
    track.level_db != null && `${number(track.level_db)} dB`,
  );
  return div(
    `track ${track.ear ?? ""}`,
    div("inline", span("grow", label), trackState(track)),
    bar(label, track.fraction),
  );
}

/** Everything that an operator watches. @param {Api.Test} test @param {Api.Patient | null} patient @param {string} title */
function monitor(test, patient, title) {
  const [clock, tracks, noise, room, audiogram, figures] = [
    span("muted"),
    div(""),
    div("grow"),
    span("muted"),
    div("figures"),
    div("figures"),
  ];
  const news = h("div", { role: "status" });
  const drawTracks = redrawing(tracks, (/** @type {Api.Status["progress"]} */ progress) => {
    if (!progress.tracks.length) return bar(title, progress.fraction);
    return test.screening
      ? div("pair", progress.tracks.map(earCard))
      : div("tracks", progress.tracks.map(trackRow));
  });
  const eeg = div("eeg");
  const drawNoise = redrawing(noise, noiseMeter);
  const drawEeg = redrawing(eeg, eegStrip);
  const drawAdvice = redrawing(
    news,
    (/** @type {ReturnType<typeof causesOf>} */ causes) =>
      advice(causes) || (test.screening && note("plain", t("live.going_well"))),
  );
  const drawAudiogram = redrawing(audiogram, audiograms);
  const hasTraces = may("audiologist");
  return {
    element: div(
      "stack tight",
      div("inline", h("h2", { class: "grow" }, title), clock),
      test.screening
        ? [tracks, div("room-and-noise", noise, room), news]
        : [news, div("room-and-noise", noise, room), eeg, tracks],
      audiogram,
      figures,
    ),
    /** @param {Api.Status} status */
    show(status) {
      const { progress, paused_for } = status;
      clock.textContent = clockLine(status);
      room.textContent = roomLine(status);
      const shown = progress.tracks.map((track) =>
        paused_for && track.state === "testing" ? { ...track, state: "paused" } : track,
      );
      drawTracks({ ...progress, tracks: shown });
      drawNoise(noiseSteps(status));
      drawEeg(status.eeg);
      drawAdvice(causesOf(status, patient));
      drawAudiogram(progress.thresholds ?? []);
    },
    /** @param {Api.Figure[]} latest */
    showFigures: (latest) => hasTraces && fill(figures, figureCards(latest)),
  };
}

/** @type {Page} */
export async function live(query, signal) {
  const id = query.test;
  if (!id) {
    // With its id in the address, a test that ends behind the lock still leads to its result.
    const current = await get("/tests/current");
    if (!signal.aborted) redirect(current ? "live" : "patients", { test: current?.test.id });
    return;
  }
  /** @type {[Api.TestView, (id: string) => string, void]} */
  const [{ test, patient }, titleOf] = await Promise.all([
    get(`/tests/${id}`),
    protocolTitles(),
    poll(),
  ]);
  if (signal.aborted) return;
  if (test.finished_at) return redirect("result", { test: id });

  /** @type {ReturnType<typeof monitor> | SearchMonitor | undefined} */
  let watched;
  const body = div("live", note("plain", t("live.starting")));
  const controls = div("contents");
  const drawBody = redrawing(body, (/** @type {Api.Values} */ { prompt, forPatient }) =>
    prompt ? promptCard(prompt) : forPatient ? responseButton() : watched?.element,
  );
  const drawControls = redrawing(
    controls,
    (/** @type {Api.Values} */ { prompt, isPaused, forPatient }) => [
      button(t("menu.lock"), () => lock().then(poll), {
        icon: "lock",
        kind: forPatient ? "" : "quiet",
        iconOnly: watched instanceof SearchMonitor,
      }),
      !prompt && watched instanceof SearchMonitor && watched.controls,
      prompt
        ? doneButton()
        : isPaused
          ? button(t("live.resume"), () => post("/station/resume"), {
              icon: "play",
              kind: "primary",
            })
          : button(t("live.pause"), () => post("/station/pause"), { icon: "pause" }),
    ],
  );
  let usesButton = false;

  const events = new EventSource(`${API}/tests/${id}/events`);
  signal.addEventListener("abort", () => events.close());
  changes.addEventListener("change", () => body.classList.toggle("stale", !service.reachable), {
    signal,
  });
  events.addEventListener("status", ({ data }) => {
    /** @type {Api.Status} */
    const status = JSON.parse(data);
    usesButton ||= status.uses_button;
    if (status.state === "starting" && !usesButton) return;
    const { prompt } = status;
    watched ??=
      status.progress.steering && may("audiologist")
        ? new SearchMonitor(status, patient)
        : monitor(test, patient, titleOf(test.protocol));
    if (prompt) closeDialog();
    drawBody({ prompt, forPatient: usesButton });
    drawControls({
      prompt,
      isPaused: status.paused_for === "operator_pause",
      forPatient: usesButton,
    });
    if (!usesButton) watched.show(status);
  });
  events.addEventListener(
    "figures",
    ({ data }) => usesButton || watched?.showFigures(JSON.parse(data)),
  );
  events.addEventListener("locked", () => {
    events.close();
    poll();
  });
  events.addEventListener("error", async () => {
    await pause(RECONNECT_MS);
    if (!signal.aborted && service.reachable && events.readyState === EventSource.CLOSED) refresh();
  });
  events.addEventListener("finished", async ({ data }) => {
    events.close();
    const { problem, test: finished } = JSON.parse(data);
    await poll();
    if (signal.aborted) return;
    if (problem) {
      fill(
        body,
        div(
          "stack",
          note("bad", t("live.not_stored"), phrase(problem)),
          finished.ears.length > 0 && verdicts(finished.ears),
        ),
      );
      fill(controls, link(t("done"), address("patients")));
    } else if (usesButton) {
      // The patient may still be pressing, and must not press something else.
      fill(body, div("response", t("live.hand_back")));
      fill(
        controls,
        link(t("live.show_result"), address("result", { test: id }), { kind: "primary" }),
      );
    } else redirect("result", { test: id });
  });
  return { title: t("live.title"), patient, body, actions: controls, confined: true, live: true };
}
