/** Importing a work list: choose the file, see what it would do, then import. */

import { attempt, button, link, primary } from "../components/buttons.js";
import { ask } from "../components/dialog.js";
import { choiceField, coded, form, textField } from "../components/fields.js";
import { icon } from "../components/icons.js";
import { empty, hint, note, section, table } from "../components/pieces.js";
import { isRefusal, post, queryString } from "../core/api.js";
import { div, fill, h, span } from "../core/dom.js";
import { NOTHING, day, dotted, fullName } from "../core/format.js";
import { address } from "../core/navigation.js";
import { named, phrase, t } from "../core/text.js";

const DATE_ORDERS = ["day-first", "month-first"];

/** @param {Api.ImportSummary} summary */
function counts({ added, updated, unchanged, error_count }) {
  return div(
    "numbers",
    Object.entries({ add: added, update: updated, unchanged, errors: error_count }).map(
      ([name, count]) => div("card", span("muted", named("action", name)), h("strong", {}, count)),
    ),
  );
}

/** @param {Api.ImportSummary} summary */
function preview(summary) {
  const { errors, warnings, rows, added, updated, unchanged } = summary;
  const lines = rows.map(({ row, action, patient, changed }) => [
    row,
    patient.record_number,
    fullName(patient),
    patient.birth_date ? day(patient.birth_date) : NOTHING,
    dotted(named("action", action), ...changed.map((name) => named("field", name))),
  ]);
  return [
    counts(summary),
    warnings.map((text) => note("warn", phrase(text))),
    errors.length > 0 &&
      section(
        t("import.errors"),
        errors.map(({ row, message }) =>
          note("bad", `${t("import.row")} ${row}: ${phrase(message)}`),
        ),
      ),
    rows.length > 0 &&
      section(
        t("import.preview"),
        table(
          [t("import.row"), t("field.record_number"), t("field.name"), t("field.birth_date"), ""],
          lines,
        ),
        rows.length < added + updated + unchanged &&
          hint(t("import.first_rows", { count: rows.length })),
      ),
  ];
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
    let summary;
    try {
      summary = await post(`/worklists/preview${queryString(reading)}`, file);
    } catch (error) {
      fill(body, name);
      if (
        reading.date_order ||
        !isRefusal(error, "refused") ||
        !error.message.includes("ambiguous")
      )
        throw error;
      fill(
        body,
        name,
        note("warn", t("import.ambiguous")),
        div(
          "wrap",
          DATE_ORDERS.map((order) =>
            button(named("date_order", order), () => show(file, { ...reading, date_order: order })),
          ),
        ),
      );
      return;
    }
    const skip_errors = summary.error_count > 0;
    const carryOut = async () => {
      const done = await post(`/worklists/import${queryString({ ...reading, skip_errors })}`, file);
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
