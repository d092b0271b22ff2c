/** Prints a test's or a visit's report, the parents' letter, or both. */

import { Refusal, get, post } from "../core/api.js";
import { LANGUAGES, t } from "../core/text.js";
import { button } from "./buttons.js";
import { ask } from "./dialog.js";
import { choiceField, coded } from "./fields.js";
import { say } from "./message.js";

/** @param {string} id @param {boolean} hasLetter */
async function print(id, hasLetter) {
  /** @type {{name: string, is_stopped: boolean}[]} */
  const printers = await get("/printers");
  if (!printers.length) throw new Refusal(t("print.none"));
  const what = choiceField(
    "format",
    "pdf",
    [...coded("format", ["pdf", "letter"]), ["both", t("print.both")]],
    { label: t("print.what") },
  );
  const language = choiceField("language", null, [
    [null, t("automatic")],
    ...Object.entries(LANGUAGES),
  ]);
  const printer = choiceField(
    "printer",
    printers[0].name,
    printers.map(({ name, is_stopped }) => [
      name,
      is_stopped ? t("print.stopped", { name }) : name,
    ]),
    { label: t("print.printer") },
  );
  const send = async () => {
    for (const format of what.read() === "both" ? ["pdf", "letter"] : [what.read()])
      await post("/prints", { id, format, language: language.read(), printer: printer.read() });
  };
  const body = [
    hasLetter && what.element,
    language.element,
    printers.length > 1 && printer.element,
  ];
  if (await ask({ title: t("print.title"), body, confirm: t("print.title"), action: send }))
    say(t("print.sent", { printer: printer.read() }));
}

/** @param {string} id Of a test or a visit. @param {boolean} hasLetter */
export const printButton = (id, hasLetter) => button(t("print.title"), () => print(id, hasLetter));
