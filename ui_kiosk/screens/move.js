/** Filing a test under another patient. The move stays in the test's history. */

import { attempt, button } from "../components/buttons.js";
import { ask } from "../components/dialog.js";
import { textField } from "../components/fields.js";
import { icon } from "../components/icons.js";
import { identity } from "../components/identity.js";
import { empty, note } from "../components/pieces.js";
import { get, post } from "../core/api.js";
import { div, fill, h } from "../core/dom.js";
import { address, redirect } from "../core/navigation.js";
import { t } from "../core/text.js";
import { searchBox } from "./patients.js";

/** @type {Page} */
export async function move(query) {
  /** @type {Api.TestView} */
  const { test, patient } = await get(`/tests/${query.test}`);
  /** @param {Api.Patient | null} target */
  const moveTo = async (target) => {
    const reason = textField("reason", "", { required: true });
    const body = [
      div(
        "pair",
        note("plain", t("move.from"), identity(patient)),
        note("info", t("move.to"), identity(target)),
      ),
      reason.element,
    ];
    const action = () =>
      post(`/tests/${test.id}/move`, { patient_id: target?.id ?? null, reason: reason.read() });
    if (await ask({ title: t("move.question"), body, confirm: t("move.confirm"), action }))
      redirect("review", query);
  };
  /** @param {Api.Listed} listed */
  const row = ({ patient: other }) => {
    /** @type {HTMLButtonElement} */
    const element = h(
      "button",
      { class: "row", onclick: () => attempt(element, () => moveTo(other)) },
      identity(other, other.ward),
      icon("next"),
    );
    return other.id !== patient?.id && element;
  };
  const results = div("rows", empty(t("move.hint")));
  const box = searchBox((found, text) =>
    fill(
      results,
      found?.length
        ? found.map(row)
        : empty(found ? t("list.none_found", { text }) : t("move.hint")),
    ),
  );
  return {
    title: t("move.title"),
    patient,
    back: address("review", query),
    body: [div("toolbar", box.element), results],
    actions: patient && button(t("move.nobody"), () => moveTo(null)),
    onScan: (code) => {
      box.input.value = code;
      return box.search();
    },
  };
}
