/** A test's, a visit's or a period's report or data, as a download or onto a USB stick. */

import { button, primary } from "../components/buttons.js";
import { ask } from "../components/dialog.js";
import { choiceField, coded, dateField, form, switchField } from "../components/fields.js";
import { say } from "../components/message.js";
import { printButton } from "../components/printing.js";
import { section } from "../components/pieces.js";
import { Refusal, download, get, post } from "../core/api.js";
import { isoDay, number } from "../core/format.js";
import { address } from "../core/navigation.js";
import { may } from "../core/service.js";
import { LANGUAGES, t } from "../core/text.js";

/** @param {Api.Values} request */
async function writeToStick(request) {
  /** @type {{id: string, label: string, free_bytes: number}[]} */
  const drives = await get("/drives");
  if (!drives.length) throw new Refusal(t("export.no_stick"));
  const drive = choiceField(
    "drive",
    drives[0].id,
    drives.map(({ id, label, free_bytes }) => [id, `${label} (${number(free_bytes / 1e9)} GB)`]),
  );
  if (
    drives.length > 1 &&
    !(await ask({ title: t("export.stick"), body: drive.element, confirm: t("save") }))
  )
    return;
  say(t("export.writing"), "warn");
  say(
    t("export.written", await post(`/drives/${encodeURIComponent(drive.read())}/exports`, request)),
  );
}

/** @param {string} path @param {string | undefined} id @param {() => Api.Values} read */
function actions(path, id, read) {
  return [
    button(t("export.stick"), () => writeToStick({ id, format: "csv", ...read() }), {
      icon: "usb",
    }),
    primary(
      t("export.download"),
      async () => say(t("export.downloaded", { name: await download(path, read()) })),
      "download",
    ),
  ];
}

/** @param {Query} query @returns {View} */
function period(query) {
  const fields = form([
    dateField("first_day", query.first_day ?? isoDay(29), { required: true }),
    dateField("last_day", query.last_day ?? isoDay(), { required: true }),
    switchField("deidentify", false),
  ]);
  return {
    title: t("export.period"),
    back: address("menu"),
    body: section(t("format.csv"), fields.element),
    actions: actions("/exports/period", undefined, fields.read),
  };
}

/** @type {Page} */
export async function exporting(query) {
  const id = query.test ?? query.visit;
  if (!id) return period(query);
  const path = query.test ? `/tests/${id}` : `/visits/${id}`;
  const [subject, site] = await Promise.all([get(path), get("/settings/site")]);
  const { patient } = query.test ? subject : await get(`/patients/${subject.visit.patient_id}`);
  const formats = [
    "pdf",
    patient && "letter",
    "fhir",
    "hl7",
    "csv",
    subject.has_recording && may("audiologist") && "raw",
  ].filter(Boolean);
  const format = choiceField("format", "pdf", coded("format", formats));
  /** @type {[Field, string[]][]} Each with the formats that it applies to. */
  const extras = [
    [choiceField("paper", site.paper, coded("paper", ["a4", "letter"])), ["pdf", "letter"]],
    [
      choiceField("language", null, [[null, t("automatic")], ...Object.entries(LANGUAGES)]),
      ["pdf", "letter"],
    ],
    [switchField("deidentify", false), ["csv", "raw"]],
  ];
  const showExtras = () =>
    extras.forEach(([field, applies]) => (field.element.hidden = !applies.includes(format.read())));
  format.element.addEventListener("change", showExtras);
  showExtras();
  const fields = [format, ...extras.map(([field]) => field)];
  const read = () =>
    Object.fromEntries(
      fields.filter((field) => !field.element.hidden).map((field) => [field.name, field.read()]),
    );
  return {
    title: t("export.title"),
    patient,
    back: query.test ? address("result", query) : address("patient", { patient: patient.id }),
    body: section(query.test ? t("export.test") : t("export.visit"), form(fields).element),
    actions: [printButton(id, Boolean(patient)), ...actions(`${path}/export`, id, read)],
  };
}
