/** Our patient beside the server's patient of the same record number, for a person to settle. */

import { button, link } from "../components/buttons.js";
import { ask } from "../components/dialog.js";
import { empty, facts, hint, note, section } from "../components/pieces.js";
import { get, post } from "../core/api.js";
import { div, span } from "../core/dom.js";
import { NOTHING, day, fullName } from "../core/format.js";
import { address, redirect } from "../core/navigation.js";
import { may } from "../core/service.js";
import { named, t } from "../core/text.js";

/** A server may know only a year. @param {string | null} date */
const born = (date) => (date && Date.parse(date) && date.length === 10 ? day(date) : date);

/** @param {Api.Patient} ours @param {Api.Mismatch} mismatch @param {string} server */
function comparison(ours, { theirs, doubts }, server) {
  /** @param {string} title @param {string} name @param {Api.Patient | typeof theirs} details */
  const side = (title, name, { birth_date, sex, birth_order }) => {
    /** @param {string} field @param {unknown} value @param {string[]} about @returns {[string, Child]} */
    const fact = (field, value, ...about) => [
      named("mismatch", field),
      span(about.some((doubt) => doubts.includes(doubt)) ? "overdue" : "", `${value || NOTHING}`),
    ];
    const pairs = [
      fact("name", name, "family_name", "given_name"),
      fact("born", born(birth_date), "birth_date", "no_birth_date", "too_old"),
      fact("sex", named("sex", sex), "sex"),
      fact("order", birth_order, "birth_order", "twin"),
    ];
    return section(title, facts(pairs));
  };
  return div(
    "form",
    side(t("mismatch.here"), fullName(ours), ours),
    side(server, theirs.name, theirs),
  );
}

/** @type {Page} */
export async function mismatch({ item }) {
  const path = `/outbox/items/${encodeURIComponent(item ?? "")}`;
  /** @type {{patient?: Api.Patient, mismatch?: Api.Mismatch, destination: string}} */
  const { patient, mismatch: found, destination } = item ? await get(path) : {};
  const frame = { title: t("mismatch.title"), back: address("outbox"), live: true };
  if (!patient || !found) return { ...frame, body: empty(t("mismatch.settled")) };
  const confirm = async () => {
    const isConfirmed = await ask({
      title: t("mismatch.same"),
      body: hint(t("mismatch.same_hint", { name: found.theirs.name })),
      confirm: t("mismatch.file"),
      danger: true,
      action: () => post(`${path}/confirm`, { pair: found.pair }),
    });
    if (isConfirmed) redirect("outbox");
  };
  const mayConfirm = found.may_confirm && may("audiologist");
  const advice = !found.may_confirm
    ? t("mismatch.advice_never")
    : mayConfirm
      ? t("mismatch.advice")
      : t("mismatch.advice_screener");
  return {
    ...frame,
    patient,
    body: div(
      "stack",
      note("warn", found.doubts.map((doubt) => named("doubt", doubt)).join(" "), advice),
      comparison(patient, found, destination),
    ),
    actions: [
      button(t("try_again"), () => post(`${path}/retry`).then(() => redirect("outbox"))),
      mayConfirm && button(t("mismatch.same"), confirm),
      link(t("mismatch.correct"), address("patient-form", { patient: patient.id }), {
        kind: "primary",
      }),
    ],
  };
}
