/** An audiologist's signed conclusion. */

import { div } from "../core/dom.js";
import { day, dotted } from "../core/format.js";
import { named, t } from "../core/text.js";
import { hearingLines } from "./hearing.js";
import { note } from "./pieces.js";

/** @param {Api.EarConclusion | Api.Hearing} ear */
export const earText = (ear) =>
  `${named("ear", ear.ear)}: ${hearingLines(ear).join(", ").replaceAll(":", "").toLowerCase()}`;

/** @param {Api.Conclusion} conclusion */
export const conclusionLines = ({ ears, next_step, due_on, note: text }) =>
  [
    ...ears.map(earText),
    dotted(
      `${t("next_step")}: ${named("conclude", next_step).toLowerCase()}`,
      due_on && day(due_on),
    ),
    text,
  ].filter(Boolean);

/** Nothing unless a signature with a conclusion stands. @param {Api.TestView} view */
export const conclusionNote = ({ conclusion, test }) =>
  conclusion &&
  note(
    "info",
    t("sign.concluded_by", { name: test.signed_by ?? "" }),
    conclusionLines(conclusion).map((line) => div("", line)),
  );
