/** Importing a work list: choose the file, see what it would do, then import. */

import { attempt, button, link, primary } from "../components/buttons.js";
import { ask } from "../components/dialog.js";
import { choiceField, coded, form, textField } from "../components/fields.js";
import { icon } from "../components/icons.js";
import { empty, facts, hint, note, section, table, titled } from "../components/pieces.js";
import { post, queryString } from "../core/api.js";
import { div, fill, h, span } from "../core/dom.js";
import { NOTHING, day, dotted } from "../core/format.js";
import { address } from "../core/navigation.js";
import { named, phrase, t } from "../core/text.js";

const DATE_ORDERS = ["day-first", "month-first"];
const QUOTED = /(?<!\w)(['"]).*?\1(?!\w|, ['"])/g;

/** What is quoted from the file stays as it is. In the glossary, … stands for it.
 * @param {string} english */
function translated(english) {
  const quoted = english.match(QUOTED) ?? [];
  return phrase(english.replace(QUOTED, "…")).replaceAll("…", () => quoted.shift() ?? "…");
}

/** @param {Api.ImportSummary} summary */
function counts({ added, updated, unchanged, error_count }) {
  return div(
    "numbers",
    Object.entries({ add: added, update: updated, unchanged, errors: error_count }).map(
      ([name, count]) => div("card", span("muted", named("action", name)), h("strong", {}, count)),
    ),
  );
}

/** With the name as it was split, and all that decides the baby's follow-up.
 * @param {Api.ImportSummary["rows"][number]} entry */
function line({ row, patient, changed }) {
  const { family_name, given_name, birth_date, birth_time, intensive_care } = patient;
  const risks = patient.risk_factors.map((risk) => named("risk", risk));
  return [
    row,
    patient.record_number,
    [
      div("", h("strong", {}, family_name), " ", given_name),
      div("muted", dotted(intensive_care && t("field.intensive_care"), ...risks)),
      changed.length > 0 &&
        div("muted", t("import.changes", { fields: changed.map(fieldName).join(", ") })),
    ],
    [div("", birth_date ? day(birth_date) : NOTHING), div("muted", birth_time?.slice(0, 5))],
  ];
}

/** @param {Api.ImportSummary} summary */
function preview(summary) {
  const { errors, warnings, rows, added, updated, unchanged } = summary;
  const titles = [
    t("import.row"),
    t("field.record_number"),
    t("field.name"),
    t("field.birth_date"),
  ];
  const groups = ["update", "add", "unchanged"].map((action) => {
    const lines = rows.filter((row) => row.action === action).map(line);
    return lines.length > 0 && section(named("action", action), table(titles, lines));
  });
  return [
    counts(summary),
    warnings.map((text) => note("warn", translated(text))),
    errors.length > 0 &&
      section(
        t("import.errors"),
        errors.map(({ row, message }) =>
          note("bad", `${t("import.row")} ${row}: ${translated(message)}`),
        ),
      ),
    groups,
    rows.length < added + updated + unchanged &&
      hint(t("import.first_rows", { count: rows.length })),
    section(
      t("import.columns"),
      facts(Object.entries(summary.columns).map(([name, title]) => [fieldName(name), title])),
    ),
  ];
}

/** @param {string} name */
const fieldName = (name) => named("import.field", name, named("field", name));

/** @param {Api.ImportQuestion} question @param {(value: string) => unknown} answer */
function asking({ option, field, choices }, answer) {
  if (option !== "column")
    return [
      note("warn", option === "sex_m" ? t("import.which_sex") : t("import.ambiguous")),
      div(
        "wrap",
        choices.map(({ value }) => button(named(option, value), () => answer(value))),
      ),
    ];
  const rows = choices.map(({ value, label, examples }) => {
    const title = value.endsWith("=none") ? t("import.no_column") : label;
    const row = h("button", { class: "row", type: "button" }, titled(title, dotted(...examples)));
    row.append(icon("next"));
    row.addEventListener("click", () => attempt(row, () => answer(value)));
    return row;
  });
  return [note("warn", t("import.which_column"), fieldName(field)), div("rows", rows)];
}

/** @param {Api.Values} reading Its `column` is a list, which a query gives by repeating it. */
function query({ column = [], ...rest }) {
  const parts = new URLSearchParams(queryString(rest));
  for (const each of column) parts.append("column", each);
  return `?${parts}`;
}

/** @param {Api.Values} old */
async function askHowToRead(old) {
  const fields = form([
    choiceField("date_order", old.date_order ?? null, [
      [null, t("automatic")],
      ...coded("date_order", DATE_ORDERS),
    ]),
    textField("sheet", old.sheet, { hint: t("optional") }),
    textField("encoding", old.encoding, { hint: t("import.encoding_hint") }),
  ]);
  return (
    (await ask({ title: t("options.title"), body: fields.element, confirm: t("continue") })) &&
    fields.read()
  );
}

/** @type {Page} */
export async function importing() {
  const body = div("stack tight", empty(t("import.hint")));
  const next = div("contents");

  /** @param {File} file @param {Api.Values} reading Answers to what the file leaves open. */
  const show = async (file, reading = {}) => {
    const reread = async () => {
      const answers = await askHowToRead(reading);
      if (answers) await show(file, answers);
    };
    const name = div(
      "inline",
      h("h2", { class: "grow" }, file.name),
      button(t("options.title"), reread, { icon: "sliders" }),
    );
    fill(body, name, note("plain", t("import.reading")));
    fill(next);
    /** @type {Api.ImportSummary} */
    const summary = await post(
      `/worklists/preview${query({ ...reading, ask: true })}`,
      file,
    ).finally(() => fill(body, name));
    if (summary.question) {
      const { option } = summary.question;
      /** @param {string} value */
      const answer = (value) =>
        show(file, {
          ...reading,
          [option]: option === "column" ? [...(reading.column ?? []), value] : value,
        });
      fill(body, name, asking(summary.question, answer));
      return;
    }
    const skip_errors = summary.error_count > 0;
    const carryOut = async () => {
      const done = await post(`/worklists/import${query({ ...reading, skip_errors })}`, file);
      fill(body, name, note("good", t("import.done")), counts(done));
      fill(next, link(t("list.title"), address("patients"), { kind: "primary" }));
    };
    const hasNews = summary.added + summary.updated > 0;
    fill(body, name, !hasNews && note("info", t("import.nothing_new")), preview(summary));
    fill(
      next,
      hasNews &&
        primary(skip_errors ? t("import.good_rows") : t("import.confirm"), carryOut, "upload"),
    );
  };

  const input = h("input", { type: "file", accept: ".csv,.tsv,.txt,.xlsx" });
  const chooser = h("label", { class: "button file" }, input, icon("page"), t("import.choose"));
  input.addEventListener("change", () =>
    attempt(chooser, async () => {
      const [chosen] = input.files ?? [];
      // A copy, so that what is imported is what was previewed even if the stick is pulled out.
      const file = chosen && new File([await chosen.arrayBuffer()], chosen.name);
      input.value = "";
      if (file) await show(file);
    }),
  );
  return { title: t("import.title"), back: address("menu"), body, actions: [chooser, next] };
}
