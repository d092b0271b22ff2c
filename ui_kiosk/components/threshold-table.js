/** A test's thresholds beside the automatic ones, each with a way to overrule it. */

import { post } from "../core/api.js";
import { h } from "../core/dom.js";
import { NOTHING } from "../core/format.js";
import { refresh } from "../core/navigation.js";
import { may } from "../core/service.js";
import { estimateOf, intervalOf, levelOf, placeOf } from "../core/sounds.js";
import { t } from "../core/text.js";
import { claimOf } from "../core/thresholds.js";
import { button } from "./buttons.js";
import { ask } from "./dialog.js";
import { choiceField, coded, form, numberField, textField } from "./fields.js";
import { hint, section, table } from "./pieces.js";

/** On a phone each row becomes a block, whose cells carry their column's name.
 * @param {string[]} columns @param {Child[][]} rows */
export function foldingTable(columns, rows) {
  const element = table(columns, rows);
  element.classList.add("folding");
  for (const cell of element.querySelectorAll("td")) {
    if (cell.cellIndex && cell.textContent) cell.dataset.column = columns[cell.cellIndex];
    cell.classList.toggle("blank", cell.textContent === NOTHING);
  }
  return element;
}

/** @param {string} testId @param {number} index @param {Api.Threshold} threshold @param {string} automatic */
async function overrule(testId, index, threshold, automatic) {
  const bounds = coded("bound", ["exact", "at_most", "above"]);
  const label = `${t("field.level_db")} ${threshold.scale}`;
  const fields = form([
    numberField("level_db", threshold.level_db, { required: true, min: -30, max: 140, label }),
    textField("reason", "", { hint: t("review.reason_hint") }),
    // For an unfinished search none is chosen, so "no response" cannot be saved by oversight.
    choiceField("bound", threshold.finished ? threshold.bound : claimOf(threshold), bounds, {
      required: true,
    }),
  ]);
  const body = [
    hint(`${t("review.automatic")}: ${automatic}`),
    fields.element,
    threshold.interval_db_hl && hint(t("review.withdraws")),
  ];
  const action = () =>
    post(`/tests/${testId}/reviews`, { kind: "threshold", index, ...fields.read() });
  if (await ask({ title: placeOf(threshold), body, confirm: t("save"), action })) refresh();
}

/** @param {string} testId @param {Api.Threshold[]} automatic @param {Api.Threshold[]} current */
export function thresholdTable(testId, automatic, current) {
  const hasIntervals = current.some((each) => each.interval_db_hl);
  const rows = current.map((threshold, index) => {
    const before = automatic[index] ? levelOf(automatic[index]) : NOTHING;
    const isChanged = JSON.stringify(threshold) !== JSON.stringify(automatic[index]);
    const estimate = estimateOf(threshold);
    return [
      placeOf(threshold),
      before,
      isChanged ? h("strong", {}, levelOf(threshold)) : NOTHING,
      estimate + (threshold.provisional && estimate !== NOTHING ? "\u00a0*" : ""),
      ...(hasIntervals ? [intervalOf(threshold)] : []),
      may("audiologist") &&
        button(
          t("review.overrule", { place: placeOf(threshold) }),
          () => overrule(testId, index, threshold, before),
          { icon: "edit", iconOnly: true },
        ),
    ];
  });
  const columns = [
    t("review.sound"),
    t("review.automatic"),
    t("review.reviewed"),
    t("review.estimate"),
  ];
  return section(
    t("review.thresholds"),
    foldingTable([...columns, ...(hasIntervals ? [t("review.interval")] : []), ""], rows),
    current.some((each) => each.may_be_crossed) && hint(t("arrow.at_least")),
    current.some((each) => each.provisional) && hint(`* ${t("audiogram.provisional")}`),
  );
}
