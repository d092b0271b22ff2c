/** One patient's record: the next step, tests and visits, and details. */

import { button, link } from "../components/buttons.js";
import { ask } from "../components/dialog.js";
import { eraseButton } from "../components/erase.js";
import { choiceField, coded, form, textField } from "../components/fields.js";
import { identity } from "../components/identity.js";
import { facts, hint, rowLink, section, tag, titled } from "../components/pieces.js";
import { milestones } from "../components/milestones.js";
import { needsScreen, nextStep, outcomeTags } from "../components/standing.js";
import { get, post } from "../core/api.js";
import { div } from "../core/dom.js";
import { day, dotted, moment, number } from "../core/format.js";
import { address, refresh } from "../core/navigation.js";
import { protocolTitles } from "../core/protocols.js";
import { may } from "../core/service.js";
import { named, t } from "../core/text.js";

const TO_CONCLUDE = ["abnormal_test", "unfinished_test", "awaiting_conclusion"];
const HINDERED = ["incomplete_screens", "cannot_be_screened"];
const REASONS = [
  "unsettled",
  "parental_refusal",
  "medical_exclusion",
  "technical_fail",
  "discharged",
  "transferred",
  "did_not_attend",
  "other",
];

/** @param {Api.PatientView} record */
async function recordNotPerformed({ patient, visits }) {
  const usual = visits.at(-1)?.setting ?? (await get("/settings/programme")).usual_setting;
  const fields = form([
    choiceField("not_performed", null, coded("not_performed", REASONS), { required: true }),
    choiceField("setting", usual, coded("setting", ["inpatient", "outpatient"])),
    textField("note", ""),
  ]);
  const action = () => post(`/patients/${patient.id}/visits`, fields.read());
  if (
    await ask({
      title: t("patient.not_performed"),
      body: fields.element,
      confirm: t("save"),
      action,
    })
  )
    refresh();
}

/** @param {Api.Patient} patient */
function details(patient) {
  /** @param {"intensive_care_from" | "intensive_care_until" | "cmv_tested_on"} name @returns {[string, Child]} */
  const dated = (name) => [named("field", name), patient[name] && day(patient[name])];
  const risks = patient.risk_factors.map((code) =>
    dotted(named("risk", code), patient.risk_dates[code] && day(patient.risk_dates[code])),
  );
  return facts([
    [
      t("field.birth_date"),
      patient.birth_date && dotted(day(patient.birth_date), patient.birth_time?.slice(0, 5)),
    ],
    [t("field.sex"), patient.sex !== "unknown" && named("sex", patient.sex)],
    [
      t("field.gestational_age_weeks"),
      patient.gestational_age_weeks != null && number(patient.gestational_age_weeks),
    ],
    [t("field.ward"), patient.ward],
    [t("field.intensive_care"), patient.intensive_care && t("yes")],
    dated("intensive_care_from"),
    dated("intensive_care_until"),
    [t("field.consent"), named("consent", patient.consent)],
    [t("field.risk_factors"), risks.join("\n")],
    [
      t("field.unscreenable_ears"),
      dotted(...patient.unscreenable_ears.map((ear) => named("ear", ear))),
    ],
    dated("cmv_tested_on"),
    [
      t("patient.guardian"),
      [
        patient.guardian_name,
        patient.guardian_phone,
        patient.guardian_email,
        patient.guardian_address,
      ]
        .filter(Boolean)
        .join("\n"),
    ],
    [t("field.notes"), patient.notes],
    [t("field.closed"), patient.closed && named("closure", patient.closed)],
  ]);
}

/** @param {Api.Match} match */
export const matchRow = ({ patient, likeness }) =>
  rowLink(
    address("patient", { patient: patient.id }),
    identity(patient),
    tag(likeness === "twin" ? "info" : "warn", named("likeness", likeness)),
  );

/** @type {Page} */
export async function patientRecord(query) {
  /** @type {[Api.PatientView, (id: string) => string]} */
  const [record, titleOf] = await Promise.all([
    get(`/patients/${query.patient}`),
    protocolTitles(),
  ]);
  const { patient, standing, tests, visits, alike } = record;
  const here = { patient: patient.id };
  // A family that declined may change its mind, and a baby may settle after all.
  const isUnscreened = standing.step === "risk_follow_up" && !record.milestones.screened_on;
  const isScreenNext = needsScreen(standing) || standing.step === "declined" || isUnscreened;
  const mayScreen = isScreenNext || HINDERED.includes(standing.reason ?? "");
  const toConclude =
    TO_CONCLUDE.includes(standing.reason ?? "") && tests.findLast((each) => !each.screening);
  const history = visits.toReversed().map((visit) =>
    div(
      "rows",
      div(
        "inline",
        titled(
          moment(visit.started_at),
          dotted(named("setting", visit.setting), visit.operator, visit.note),
        ),
        visit.not_performed &&
          tag(
            "unknown",
            `${t("patient.not_performed")}: ${named("not_performed", visit.not_performed)}`,
          ),
        link(t("export.visit"), address("export", { visit: visit.id }), {
          icon: "send",
          iconOnly: true,
        }),
      ),
      tests
        .filter((test) => test.visit_id === visit.id)
        .toReversed()
        .map((test) =>
          rowLink(
            address("result", { test: test.id }),
            titled(titleOf(test.protocol), moment(test.started_at)),
            outcomeTags(test),
          ),
        ),
    ),
  );
  return {
    title: t("prepare.record"),
    patient,
    back: address("patients"),
    body: div(
      "stack tight",
      nextStep(standing),
      div(
        "wrap",
        toConclude &&
          may("audiologist") &&
          link(t("patient.conclude"), address("review", { test: toConclude.id }), { icon: "edit" }),
        tests.some((each) => !each.screening) &&
          link(t("combined.title"), address("audiogram", here), { icon: "chart" }),
      ),
      alike.map(matchRow),
      section(t("patient.visits"), history.length ? history : hint(t("patient.no_visits"))),
      milestones(record),
      section(
        t("patient.details"),
        details(patient),
        may("admin") &&
          link(t("audit.title"), address("audit", { patient_id: patient.id }), { icon: "list" }),
        may("admin") &&
          eraseButton(
            t("erase.patient"),
            `/patients/${patient.id}`,
            patient,
            t("erase.patient_warning"),
          ),
      ),
    ),
    actions: [
      link(t("edit"), address("patient-form", here), { icon: "edit" }),
      button(t("patient.not_performed"), () => recordNotPerformed(record)),
      may("audiologist") &&
        link(t("patient.other_test"), address("protocols", here), {
          icon: "wave",
          kind: isScreenNext ? "" : "primary",
        }),
      mayScreen &&
        link(
          standing.step.endsWith("rescreen") ? named("step", standing.step) : t("patient.screen"),
          address("prepare", here),
          { kind: isScreenNext ? "primary" : "", icon: "play" },
        ),
    ],
    live: true,
  };
}
