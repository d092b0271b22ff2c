/** A patient's milestones: screened, diagnosed and in intervention. */

import { put } from "../core/api.js";
import { day, dotted } from "../core/format.js";
import { refresh } from "../core/navigation.js";
import { may } from "../core/service.js";
import { t } from "../core/text.js";
import { button } from "./buttons.js";
import { ask } from "./dialog.js";
import { dateField, form, switchField } from "./fields.js";
import { facts, hint, section } from "./pieces.js";

/** @param {Api.Patient} patient */
async function enter(patient) {
  const fields = form([
    dateField("intervention_on", patient.intervention_on, { recent: true }),
    dateField("diagnosed_on", patient.diagnosed_on, { recent: true }),
    switchField("lasting_loss", patient.lasting_loss),
  ]);
  const details = { ...patient, id: undefined, added_at: undefined };
  const saved = await ask({
    title: t("milestones.title"),
    body: [fields.element, hint(t("milestones.hint"))],
    confirm: t("save"),
    action: () => put(`/patients/${patient.id}`, { ...details, ...fields.read() }),
  });
  if (saved) refresh();
}

/** @param {Api.PatientView} record */
export function milestones({ patient, milestones: reached }) {
  const { screened_on, diagnosed_on, lasting_loss, intervention_on } = reached;
  /** @param {string | null} iso */
  const when = (iso) => (iso ? day(iso) : t("milestones.not_yet"));
  return section(
    t("milestones.title"),
    facts([
      [t("milestones.screened"), when(screened_on)],
      [
        t("milestones.diagnosed"),
        (diagnosed_on || lasting_loss) &&
          dotted(diagnosed_on && day(diagnosed_on), lasting_loss && t("milestones.lasting_loss")),
      ],
      [t("field.intervention_on"), (lasting_loss || intervention_on) && when(intervention_on)],
    ]),
    may("audiologist") && button(t("milestones.enter"), () => enter(patient), { icon: "edit" }),
  );
}
