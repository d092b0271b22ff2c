/** Choosing a test. */

import { rowLink, titled } from "../components/pieces.js";
import { get } from "../core/api.js";
import { div } from "../core/dom.js";
import { address } from "../core/navigation.js";
import { listProtocols } from "../core/protocols.js";
import { may } from "../core/service.js";
import { phrase, t } from "../core/text.js";

/** @type {Page} */
export async function protocols({ patient }) {
  const [all, record] = await Promise.all([
    listProtocols(),
    patient ? get(`/patients/${patient}`) : null,
  ]);
  return {
    title: t("protocols.title"),
    patient: record?.patient ?? null,
    back: patient ? address("patient", { patient }) : address("menu"),
    body: div(
      "rows",
      all
        .filter(({ role }) => may(role))
        .map(({ id, title, summary }) =>
          rowLink(
            address("options", { patient, protocol: id }),
            titled(phrase(title), phrase(summary)),
          ),
        ),
    ),
  };
}
