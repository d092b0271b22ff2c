/** What every running test shows: the noise, the EEG, the time, and why it waits. */

import { div, h, span, svg } from "../core/dom.js";
import { dotted, duration, number } from "../core/format.js";
import { named, t } from "../core/text.js";
import { electrodeName } from "./head.js";
import { note } from "./pieces.js";

const NOISE_STEPS = 12;

/** @param {Api.Status} status @returns {number | null} Steps up to the noise that pauses the test. */
export const noiseSteps = ({ noise_fraction }) =>
  noise_fraction == null
    ? null
    : Math.min(NOISE_STEPS, Math.max(1, Math.floor(noise_fraction * NOISE_STEPS)));

/** @param {number | null} lit */
export function noiseMeter(lit) {
  if (lit == null) return null;
  const level = lit >= NOISE_STEPS ? "bad" : lit > 0.6 * NOISE_STEPS ? "warn" : "good";
  const steps = Array.from({ length: NOISE_STEPS }, (_, index) => span(index < lit ? "lit" : ""));
  const words = named("noise", level);
  return div(
    `noise ${level}`,
    span("muted", t("live.noise")),
    h(
      "div",
      {
        class: "steps",
        role: "meter",
        "aria-label": t("live.noise"),
        "aria-valuemin": 0,
        "aria-valuemax": NOISE_STEPS,
        "aria-valuenow": lit,
        "aria-valuetext": words,
      },
      steps,
    ),
    h("strong", {}, words),
  );
}

/** On a fixed scale, so that a quiet patient looks quiet. @param {Api.Strip | null} strip */
export function eegStrip(strip) {
  if (!strip?.low_uv.length) return null;
  const reach = strip.limit_uv;
  /** @param {number} uv @param {number} index */
  const at = (uv, index) => `${index},${-Math.max(-reach, Math.min(reach, uv))}`;
  const scale = t("live.eeg_scale", { seconds: strip.seconds, reach: number(reach, 0) });
  return [
    svg(
      "svg",
      {
        viewBox: `0 ${-reach} ${Math.max(1, strip.low_uv.length - 1)} ${2 * reach}`,
        preserveAspectRatio: "none",
        role: "img",
        "aria-label": t("live.eeg"),
      },
      svg("polygon", {
        points: [...strip.high_uv.map(at), ...strip.low_uv.map(at).reverse()].join(" "),
      }),
    ),
    span("muted", dotted(t("live.eeg"), scale)),
  ];
}

/** A forecast is rough, so it is said roughly. @param {number | null | undefined} seconds */
export function timeLeft(seconds) {
  if (seconds == null) return "";
  const minutes = seconds < 600 ? Math.ceil(seconds / 60) : 5 * Math.round(seconds / 300);
  return t("live.left", { minutes: Math.max(1, minutes) });
}

/** @param {Api.Status} status */
export const clockLine = ({ elapsed_s, progress }) =>
  dotted(duration(elapsed_s), timeLeft(progress.remaining_s));

/** @param {Api.Status} status */
export const roomLine = ({ room_level_dba }) =>
  room_level_dba == null ? "" : t("live.room", { level: number(room_level_dba, 0) });

/** @param {string} cause @param {string[]} electrodes */
export function pauseLine(cause, electrodes) {
  if (cause === "operator_pause") return t("live.paused");
  const names = electrodes.join("; ");
  const why = names && cause === "noise" ? t("live.noisy_electrode") : named("cause", cause);
  return `${t("live.paused")}: ${why}${names && ` (${names})`}`;
}

/** @param {Api.Status} status @param {Api.Patient | null} patient */
export const causesOf = ({ paused_for, progress, electrodes_at_fault }, patient) => ({
  paused: paused_for,
  slowed: progress.advice,
  electrodes: electrodes_at_fault.map((each) =>
    [...new Set([electrodeName(each, patient), each])].join(", "),
  ),
});

/** @param {ReturnType<typeof causesOf>} causes */
export function advice({ paused, slowed, electrodes }) {
  if (paused === "operator_pause") return note("info", t("live.paused"), t("live.resume_hint"));
  if (paused) {
    const what = electrodes.length ? t("live.press_electrode") : named("advice", paused, "");
    return note("warn", pauseLine(paused, electrodes), `${what} ${t("live.resumes")}`);
  }
  return slowed && note("warn", named("cause", slowed), named("advice", slowed, ""));
}
