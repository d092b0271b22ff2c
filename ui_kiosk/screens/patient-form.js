/** Adding or changing a patient. */

import { primary } from "../components/buttons.js";
import { ask } from "../components/dialog.js";
import {
  choiceField,
  coded,
  dateField,
  form,
  numberField,
  severalField,
  switchField,
  textField,
  timeField,
} from "../components/fields.js";
import { hint, section } from "../components/pieces.js";
import { guardUnsaved } from "../components/unsaved.js";
import { Refusal, get, post, put } from "../core/api.js";
import { div } from "../core/dom.js";
import { address, redirect } from "../core/navigation.js";
import { LANGUAGES, named, t } from "../core/text.js";
import { matchRow } from "./patient.js";

const RISKS = [
  "family_history",
  "intensive_care_over_5_days",
  "severe_jaundice",
  "aminoglycosides",
  "asphyxia",
  "ecmo",
  "congenital_infection",
  "craniofacial",
  "syndrome",
  "meningitis",
  "head_trauma",
  "chemotherapy",
  "caregiver_concern",
  "other",
];
const CLOSURES = ["seen_by_audiology", "moved_away", "declined", "lost_contact", "deceased"];
const EARS = ["right", "left"];
const A_NAME = { input: { autocapitalize: "words" } };

let suggested = "";

/** A number that was scanned and not found starts the next new patient. @param {string} recordNumber */
export const suggestRecordNumber = (recordNumber) => (suggested = recordNumber);

/** Shows `fields` only while `isNeeded` holds of what `leader` reads.
 * @param {Field} leader @param {(value: any) => boolean} isNeeded @param {Field[]} fields */
function following(leader, isNeeded, fields) {
  const show = () => fields.forEach(({ element }) => (element.hidden = !isNeeded(leader.read())));
  leader.element.addEventListener("change", show);
  show();
  return fields;
}

/** @param {Partial<Api.Patient>} old @param {string[]} datedRisks Those whose deadline counts from the event. */
function clinical(old, datedRisks) {
  const intensive = switchField("intensive_care", old.intensive_care);
  const hasStay = Boolean(old.intensive_care_from || old.intensive_care_until);
  const stay = following(intensive, (isOn) => isOn || hasStay, [
    dateField("intensive_care_from", old.intensive_care_from),
    dateField("intensive_care_until", old.intensive_care_until),
  ]);
  const risks = severalField("risk_factors", old.risk_factors ?? [], coded("risk", RISKS));
  const dates = datedRisks.flatMap((risk) =>
    following(risks, (chosen) => chosen.includes(risk), [
      dateField(risk, old.risk_dates?.[risk], {
        label: t("patient.risk_date", { risk: named("risk", risk) }),
        hint: t("patient.risk_date_hint"),
        recent: true,
      }),
    ]),
  );
  /** @type {Field} */
  const riskDates = {
    name: "risk_dates",
    element: div(
      "contents",
      dates.map(({ element }) => element),
    ),
    read: () => {
      const shown = dates.filter(({ element }) => !element.hidden);
      const all = {
        ...old.risk_dates,
        ...Object.fromEntries(shown.map((e) => [e.name, e.read()])),
      };
      return Object.fromEntries(Object.entries(all).filter(([, date]) => date));
    },
  };
  const ears = old.unscreenable_ears ?? [];
  return form([
    intensive,
    ...stay,
    risks,
    riskDates,
    severalField("unscreenable_ears", ears.includes("both") ? EARS : ears, coded("ear", EARS), {
      hint: t("patient.unscreenable_hint"),
    }),
    Boolean(old.id) && dateField("cmv_tested_on", old.cmv_tested_on, { recent: true }),
    textField("notes", old.notes, { wide: true }),
    Boolean(old.id) &&
      choiceField("closed", old.closed ?? null, [
        [null, t("patient.followed")],
        ...coded("closure", CLOSURES),
      ]),
  ]);
}

/** @param {Partial<Api.Patient>} old @param {string[]} datedRisks */
function forms(old, datedRisks) {
  const recordNumber = textField("record_number", old.record_number, {
    hint: t("patient.scan_hint"),
    input: { autocapitalize: "characters" },
  });
  /** @type {import("../components/fields.js").Options} */
  const languages = [["", t("automatic")], ...Object.entries(LANGUAGES)];
  if (old.language && !(old.language in LANGUAGES)) languages.push([old.language, old.language]);
  const parts = {
    [t("patient.who")]: form([
      textField("family_name", old.family_name, A_NAME),
      textField("given_name", old.given_name, A_NAME),
      recordNumber,
      textField("ward", old.ward, A_NAME),
      dateField("birth_date", old.birth_date, { recent: true }),
      timeField("birth_time", old.birth_time),
      numberField("gestational_age_weeks", old.gestational_age_weeks, { min: 20, max: 45 }),
      numberField("birth_order", old.birth_order, {
        min: 1,
        max: 9,
        hint: t("patient.order_hint"),
      }),
      choiceField(
        "sex",
        old.sex ?? "unknown",
        coded("sex", ["female", "male", "other", "unknown"]),
      ),
    ]),
    [t("patient.guardian")]: form([
      choiceField(
        "consent",
        old.consent ?? "not_recorded",
        coded("consent", ["given", "refused", "not_recorded"]),
      ),
      choiceField("language", old.language ?? "", languages, {
        label: t("patient.letter_language"),
      }),
      textField("guardian_name", old.guardian_name, A_NAME),
      textField("guardian_phone", old.guardian_phone, { input: { inputmode: "tel" } }),
      textField("guardian_email", old.guardian_email),
      textField("guardian_address", old.guardian_address, A_NAME),
    ]),
    [t("patient.clinical")]: clinical(old, datedRisks),
  };
  return { recordNumber, parts };
}

/** Shows who on file may be the same child or a twin, before adding. @param {Api.Values} details */
export async function addPatient(details) {
  /** @type {Api.Match[]} */
  const matches = await post("/patient-matches", details);
  if (matches.length) {
    const kinds = matches.map((match) => match.likeness);
    const isTaken = kinds.includes("same_record_number");
    const advice = isTaken
      ? t("patient.number_taken")
      : kinds.includes("likely_duplicate")
        ? t("patient.duplicate_hint")
        : t("patient.twin_hint");
    const confirm = isTaken ? undefined : t("patient.another_child");
    if (
      !(await ask({
        title: t("patient.alike"),
        body: [hint(advice), matches.map(matchRow)],
        confirm,
      }))
    )
      return;
  }
  const patient = await post(`/patients?distinct=${matches.length > 0}`, details);
  redirect("patient", { patient: patient.id });
}

/** @type {Page} */
export async function patientForm(query, signal) {
  /** @type {Api.Patient | undefined} */
  const patient = query.patient ? (await get(`/patients/${query.patient}`)).patient : undefined;
  const datedRisks = Object.keys((await get("/settings/programme")).risk_within_days);
  const { recordNumber, parts } = forms(patient ?? { record_number: suggested }, datedRisks);
  suggested = "";
  const save = async () => {
    const details = Object.assign({}, ...Object.values(parts).map((part) => part.read()));
    if (!details.record_number && !details.family_name)
      throw new Refusal(t("patient.needs_name"), "invalid", "family_name");
    if (!patient) return addPatient(details);
    await put(`/patients/${patient.id}`, details);
    redirect("patient", { patient: patient.id });
  };
  const body = div(
    "stack",
    Object.entries(parts).map(([title, part]) => section(title, part.element)),
  );
  guardUnsaved(body, signal);
  return {
    title: patient ? t("edit") : t("patient.new"),
    patient,
    back: patient ? address("patient", { patient: patient.id }) : address("patients"),
    body,
    actions: primary(t("save"), save, "tick"),
    onScan: (code) => (recordNumber.input.value ||= code),
  };
}
