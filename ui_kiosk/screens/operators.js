/** Who may log in. An operator is switched off and never removed, since records name them. */

import { button, primary } from "../components/buttons.js";
import { ask } from "../components/dialog.js";
import {
  choiceField,
  coded,
  form,
  secretField,
  switchField,
  textField,
} from "../components/fields.js";
import { tag, titled } from "../components/pieces.js";
import { get, patch, post } from "../core/api.js";
import { div } from "../core/dom.js";
import { address, refresh } from "../core/navigation.js";
import { named, t } from "../core/text.js";
import { newSecretFields } from "./login.js";

/** @param {Api.Role} role */
export const roleField = (role) =>
  choiceField("role", role, coded("role", ["screener", "audiologist", "admin"]), { wide: true });

async function add() {
  const fields = form([
    textField("name", "", { required: true, wide: true, input: { autocapitalize: "words" } }),
    roleField("screener"),
    newSecretFields("secret"),
  ]);
  if (
    await ask({
      title: t("operators.add"),
      body: fields.element,
      confirm: t("save"),
      action: () => post("/operators", fields.read()),
    })
  )
    refresh();
}

/** @param {Api.Operator} operator */
async function change({ id, name, role, active }) {
  const fields = form([
    roleField(role),
    switchField("active", active),
    secretField("new_secret", { required: false, hint: t("operators.keep_pin") }),
  ]);
  const action = () => {
    const { new_secret, ...rest } = fields.read();
    return patch(`/operators/${id}`, { ...rest, secret: new_secret || null });
  };
  if (await ask({ title: name, body: fields.element, confirm: t("save"), action })) refresh();
}

/** @type {Page} */
export async function operators() {
  /** @type {Api.Operator[]} */
  const all = await get("/operators");
  return {
    title: t("operators.title"),
    back: address("menu"),
    body: div(
      "rows",
      all.map((each) =>
        div(
          "row",
          titled(each.name, named("role", each.role)),
          !each.active && tag("none", t("operators.off")),
          button(t("edit"), () => change(each), { icon: "edit" }),
        ),
      ),
    ),
    actions: primary(t("operators.add"), add, "add"),
  };
}
