/** Numbers, dates and names as people read them. */

import { language, t } from "./text.js";

const DAY_MS = 86_400_000;
export const NOTHING = "–";

// The month is always a word, and the day comes first, so that no date can be misread.
const locale = () => (language === "en" ? "en-GB" : language);

/** @param {number | null | undefined} value */
export function number(value, decimals = 1) {
  if (value == null) return NOTHING;
  const options = { maximumFractionDigits: decimals, useGrouping: false };
  return value.toLocaleString(locale(), options).replace(/^-0$/, "0").replace("-", "−");
}

/** To three figures, but whole numbers stay whole. @param {number | null} value */
export function measure(value) {
  return number(
    value,
    value ? Math.min(8, Math.max(0, 2 - Math.floor(Math.log10(Math.abs(value))))) : 0,
  );
}

/** @param {number | null} share */
export const percent = (share) => (share == null ? NOTHING : `${number(100 * share)}%`);

/** @param {number | null} seconds */
export function duration(seconds) {
  if (seconds == null) return NOTHING;
  const whole = Math.round(seconds);
  return whole < 60 ? `${whole} s` : `${Math.floor(whole / 60)} min ${whole % 60} s`;
}

/** @param {string} iso A date, or a date and time. */
export function day(iso) {
  const date = new Date(iso.includes("T") ? iso : `${iso}T00:00`);
  return date.toLocaleDateString(locale(), { day: "numeric", month: "short", year: "numeric" });
}

/** @param {string} iso */
export function moment(iso) {
  return `${day(iso)}, ${new Date(iso).toLocaleTimeString(locale(), { timeStyle: "short" })}`;
}

/** A local date as the API takes it. */
export function isoDay(daysAgo = 0) {
  const now = new Date();
  return new Date(Date.UTC(now.getFullYear(), now.getMonth(), now.getDate() - daysAgo))
    .toISOString()
    .slice(0, 10);
}

/** @param {Api.Patient | null} patient */
export function ageDays(patient) {
  if (!patient?.birth_date) return null;
  return (
    (Date.now() - Date.parse(`${patient.birth_date}T${patient.birth_time ?? "00:00"}`)) / DAY_MS
  );
}

/** @param {Api.Patient | null} patient */
export function fullName(patient) {
  if (!patient) return t("patient.unidentified");
  return (
    [patient.family_name, patient.given_name].filter(Boolean).join(", ") || t("patient.no_name")
  );
}

/** @param {unknown[]} parts */
export const dotted = (...parts) => parts.filter(Boolean).join(" · ");
