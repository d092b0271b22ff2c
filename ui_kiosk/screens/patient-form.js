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
import { Refusal, get, post, put } from "../core/api.js";
import { div } from "../core/dom.js";
import { address, redirect } from "../core/navigation.js";
import { LANGUAGES, t } from "../core/text.js";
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
const A_NAME = { input: { autocapitalize: "words" } };

let suggested = "";

/** A number that was scanned and not found starts the next new patient. @param {string} recordNumber */
export const suggestRecordNumber = (recordNumber) => (suggested = recordNumber);

/** @param {Partial<Api.Patient>} old */
function forms(old) {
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
    [t("patient.clinical")]: form([
      switchField("intensive_care", old.intensive_care),
      severalField("risk_factors", old.risk_factors ?? [], coded("risk", RISKS)),
      textField("notes", old.notes, { wide: true }),
      Boolean(old.id) &&
        choiceField("closed", old.closed ?? null, [
          [null, t("patient.followed")],
          ...coded("closure", CLOSURES),
        ]),
    ]),
  };
  return { recordNumber, parts };
}

/** Shows who on file may be the same child or a twin, before adding. @param {Api.Values} details */
async function add(details) {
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
export async function patientForm(query) {
  /** @type {Api.Patient | undefined} */
  const patient = query.patient ? (await get(`/patients/${query.patient}`)).patient : undefined;
  const { recordNumber, parts } = forms(patient ?? { record_number: suggested });
  suggested = "";
  const save = async () => {
    const details = Object.assign({}, ...Object.values(parts).map((part) => part.read()));
    if (!details.record_number && !details.family_name)
      throw new Refusal(t("patient.needs_name"), "invalid", "family_name");
    if (!patient) return add(details);
    await put(`/patients/${patient.id}`, details);
    redirect("patient", { patient: patient.id });
  };
  return {
    title: patient ? t("edit") : t("patient.new"),
    patient,
    back: patient ? address("patient", { patient: patient.id }) : address("patients"),
    body: div(
      "stack",
      Object.entries(parts).map(([title, part]) => section(title, part.element)),
    ),
    actions: primary(t("save"), save, "tick"),
    onScan: (code) => (recordNumber.input.value ||= code),
  };
}
