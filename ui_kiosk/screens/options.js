/** A test's options, built from the protocol's own schema. */

import { primary } from "../components/buttons.js";
import { choiceField, coded, form, numberField, switchField } from "../components/fields.js";
import { hint, note, section } from "../components/pieces.js";
import { schemaFields } from "../components/schema-fields.js";
import { earsDue } from "../components/standing.js";
import { Refusal, get } from "../core/api.js";
import { div } from "../core/dom.js";
import { ageDays, number } from "../core/format.js";
import { address, go } from "../core/navigation.js";
import { findProtocol } from "../core/protocols.js";
import { may } from "../core/service.js";
import { phrase, t } from "../core/text.js";

/**
 * What was chosen for one test. It travels in the address, so it never outlasts its patient.
 * @typedef {{options: Api.Values, setting?: string, age_days?: number, gestational_age_weeks?: number, loud?: boolean, simulation?: Api.Values}} Order
 */

/** Each level, and the switch that overrides it while on (`SearchOptions` in the service). */
const OVERRIDDEN_BY = { start_db: "start_at_normal", lowest_db: "stop_at_normal" };

/** The form sends every option, so typing a level turns its switch off here, in sight. @param {Field[]} fields */
function letTypedLevelsCount(fields) {
  /** @param {string} name */
  const inputOf = (name) =>
    fields.find((field) => field.name === name)?.element.querySelector("input");
  for (const [level, flag] of Object.entries(OVERRIDDEN_BY)) {
    const lever = inputOf(flag);
    if (lever) inputOf(level)?.addEventListener("input", () => (lever.checked = false));
  }
}

/** An option may declare another default for the kiosk than for scripts. @param {Api.Protocol} protocol */
function kioskDefaults({ options_schema }) {
  return Object.fromEntries(
    Object.entries(options_schema.properties ?? {})
      .filter(([, option]) => "kiosk_default" in option)
      .map(([name, option]) => [name, option.kiosk_default]),
  );
}

/** @param {Query} query */
export async function loadOrder(query) {
  /** @type {[Api.PatientView | null, Api.Protocol]} */
  const [record, protocol] = await Promise.all([
    query.patient ? get(`/patients/${query.patient}`) : null,
    findProtocol(query.protocol),
  ]);
  const byProgramme = record && protocol.screening && "ear" in protocol.default_options;
  /** @type {Order} */
  const order = {
    options: { ...kioskDefaults(protocol), ...(byProgramme && { ear: earsDue(record.standing) }) },
    ...JSON.parse(query.order ?? "{}"),
  };
  return { record, protocol, order };
}

/** @param {Api.Patient | null | undefined} patient @param {Order} order */
export const ageOf = (patient, order) => ageDays(patient ?? null) ?? order.age_days ?? null;

/** @param {number} days */
function inYearsOrMonths(days) {
  const years = days / 365.25;
  return years >= 2
    ? t("options.years", { count: number(years) })
    : t("options.months", { count: number(12 * years) });
}

/** For a patient outside the ages that the protocol declares. @param {Api.Protocol} protocol @param {number | null} days */
export function ageWarning({ youngest_days, oldest_days }, days) {
  if (days == null) return null;
  if (youngest_days != null && days < youngest_days)
    return note(
      "warn",
      t("options.too_young"),
      t("options.from_age", { age: inYearsOrMonths(youngest_days) }),
    );
  if (oldest_days != null && days > oldest_days)
    return note(
      "warn",
      t("options.too_old"),
      t("options.up_to_age", { age: inYearsOrMonths(oldest_days) }),
    );
  return null;
}

/** @param {string[]} presets @param {Api.Values} chosen */
function simulationForm(presets, chosen) {
  /** @type {import("../components/fields.js").Options} */
  const patients = presets.map((name) => [name, name]);
  return form([
    numberField("speed", chosen.speed, { min: 1, max: 1000 }),
    numberField("electrode_off_s", chosen.electrode_off_s, { min: 0, max: 100_000 }),
    choiceField("patient", chosen.patient ?? null, [[null, t("automatic")], ...patients], {
      label: t("options.virtual_patient"),
    }),
  ]);
}

/** @type {Page} */
export async function options(query) {
  const [{ record, protocol, order }, device] = await Promise.all([
    loadOrder(query),
    get("/device"),
  ]);
  const all = schemaFields(protocol.options_schema, {
    ...protocol.default_options,
    ...order.options,
  });
  letTypedLevelsCount(all);
  const own = form(all.filter((field) => may("audiologist") || field.name === "ear"));
  const visit = form([
    record &&
      choiceField("setting", order.setting ?? null, [
        [null, t("automatic")],
        ...coded("setting", ["inpatient", "outpatient"]),
      ]),
    !record?.patient.birth_date &&
      numberField("age_days", order.age_days, { min: 0, max: 44_000, hint: t("options.age_hint") }),
    !record?.patient.birth_date &&
      record?.patient.gestational_age_weeks == null &&
      numberField("gestational_age_weeks", order.gestational_age_weeks, {
        min: 20,
        max: 45,
        hint: t("options.gestation_hint"),
      }),
    !protocol.screening && switchField("loud", order.loud, { hint: t("loud.hint") }),
  ]);
  const simulation = device.virtual_patients.length
    ? simulationForm(device.virtual_patients, order.simulation ?? {})
    : null;
  const here = { patient: query.patient, protocol: protocol.id };
  const proceed = () => {
    /** @type {Order} */
    const chosen = { options: own.read(), ...visit.read(), simulation: simulation?.read() };
    if (chosen.gestational_age_weeks != null && chosen.age_days == null)
      throw new Refusal(t("options.gestation_needs_age"), "invalid", "age_days");
    go("prepare", { ...here, order: JSON.stringify(chosen) });
  };
  return {
    title: t("options.title"),
    patient: record?.patient ?? null,
    back:
      protocol.screening && record
        ? address("prepare", { ...here, order: query.order })
        : address("protocols", { patient: query.patient }),
    body: div(
      "stack",
      ageWarning(protocol, ageOf(record?.patient, order)),
      section(phrase(protocol.title), hint(phrase(protocol.summary)), own.element, visit.element),
      simulation && section(t("options.simulation"), simulation.element),
    ),
    actions: primary(t("continue"), proceed, "next"),
  };
}
