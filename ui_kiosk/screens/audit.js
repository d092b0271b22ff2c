/** Who viewed, changed, exported or erased what. */

import { button, link, primary } from "../components/buttons.js";
import { ask } from "../components/dialog.js";
import { choiceField, coded, dateField, form, textField } from "../components/fields.js";
import { say } from "../components/message.js";
import { empty, table } from "../components/pieces.js";
import { Refusal, get } from "../core/api.js";
import { div, h, span } from "../core/dom.js";
import { day, dotted, moment } from "../core/format.js";
import { address, go } from "../core/navigation.js";
import { named, phrase, t } from "../core/text.js";
import { isSameNumber } from "./patients.js";

const PAGE = 100;
const KINDS = ["view", "change", "sign", "export", "erase", "session"];

async function verify() {
  const { ok, entries, problems } = await get("/audit/verification");
  if (ok) say(t("audit.whole", { count: entries }));
  else say([t("audit.broken"), ...problems.slice(0, 2).map(phrase)].join(" "), "bad");
}

/** @param {string} action Such as `test.erase`. */
const inWords = (action) => dotted(...action.split(".").map((part) => named("deed", part)));

/** An address holds no record number. @param {string} recordNumber */
async function idOf(recordNumber) {
  /** @type {Api.Listed[]} */
  const [first] = await get("/patients", { q: recordNumber, limit: 1 });
  if (first && isSameNumber(first.patient.record_number, recordNumber)) return first.patient.id;
  throw new Refusal(t("list.none_found", { text: recordNumber }), "invalid", "record_number");
}

/** @param {Query} filters @param {Api.Patient | undefined} patient */
async function choose(filters, patient) {
  const fields = form([
    textField("operator", filters.operator, { label: t("audit.who") }),
    textField("record_number", patient?.record_number),
    choiceField(
      "action",
      filters.action ?? null,
      [[null, t("audit.all")], ...coded("deed", KINDS)],
      { label: t("audit.what") },
    ),
    dateField("first_day", filters.first_day),
    dateField("last_day", filters.last_day),
  ]);
  let chosen = {};
  const action = async () => {
    const { record_number, ...others } = fields.read();
    const isSame = record_number === (patient?.record_number ?? "");
    const patient_id = isSame ? patient?.id : record_number && (await idOf(record_number));
    chosen = { ...others, patient_id };
  };
  if (await ask({ title: t("audit.filter"), body: fields.element, confirm: t("continue"), action }))
    go("audit", chosen);
}

/** @type {Page} */
export async function audit({ before, ...filters }) {
  const { operator, action, first_day, last_day, patient_id } = filters;
  /** @type {[Api.AuditEntry[], Api.PatientView | undefined]} */
  const [entries, record] = await Promise.all([
    get("/audit", { ...filters, before, limit: PAGE }),
    patient_id ? get(`/patients/${patient_id}`) : undefined,
  ]);
  const rows = entries.map((entry) => [
    moment(entry.at),
    entry.actor,
    inWords(entry.action),
    [
      entry.subject_name ? h("strong", {}, entry.subject_name) : entry.subject,
      div("muted", entry.detail),
    ],
  ]);
  const applied = dotted(
    operator,
    action && inWords(action),
    first_day && t("audit.from", { date: day(first_day) }),
    last_day && t("audit.until", { date: day(last_day) }),
  );
  const columns = [t("audit.when"), t("audit.who"), t("audit.what"), t("result.details")];
  return {
    title: t("audit.title"),
    patient: record?.patient,
    back: address("menu"),
    body: [
      div(
        "toolbar",
        button(t("audit.filter"), () => choose(filters, record?.patient), { icon: "search" }),
        span("grow muted", applied),
        Boolean(applied || record) && link(t("audit.show_all"), address("audit")),
      ),
      rows.length ? div("card audit", table(columns, rows)) : empty(t("audit.none")),
    ],
    actions: [
      entries.length === PAGE &&
        link(t("older"), address("audit", { ...filters, before: entries[PAGE - 1].sequence })),
      primary(t("audit.verify"), verify, "tick"),
    ],
  };
}
