/** A patient, named the same way everywhere: name, place in a multiple birth, number, birth. */

import { div, h, span } from "../core/dom.js";
import { day, dotted, fullName } from "../core/format.js";
import { t } from "../core/text.js";

/** @param {Api.Patient | null} patient @param {string} [more] */
export function identity(patient, more) {
  const order = patient?.birth_order;
  const twin = order
    ? span("twin", order > 2 ? t("patient.multiple", { order }) : t("patient.twin", { order }))
    : null;
  const born = patient?.birth_date && t("patient.born", { date: day(patient.birth_date) });
  return div(
    "identity",
    div("identity-line", h("bdi", { class: "name" }, fullName(patient)), twin),
    patient &&
      div(
        "identity-line",
        h("bdi", { class: "record" }, patient.record_number ?? t("patient.no_number")),
        span("about", dotted(born, more)),
      ),
  );
}
