/** The tokens with which other programs use the API. */

import { button, primary } from "../components/buttons.js";
import { ask } from "../components/dialog.js";
import { form, textField } from "../components/fields.js";
import { empty, hint, note, tag, titled } from "../components/pieces.js";
import { get, post, remove } from "../core/api.js";
import { div, h } from "../core/dom.js";
import { day, dotted } from "../core/format.js";
import { address, refresh } from "../core/navigation.js";
import { named, t } from "../core/text.js";
import { roleField } from "./operators.js";

async function add() {
  const fields = form([
    textField("name", "", { required: true, wide: true }),
    roleField("screener"),
  ]);
  let secret = "";
  const action = async () => ({ secret } = await post("/tokens", fields.read()));
  if (!(await ask({ title: t("tokens.add"), body: fields.element, confirm: t("save"), action })))
    return;
  await ask({
    title: t("tokens.new"),
    body: [note("warn", t("tokens.once")), h("code", { class: "secret" }, secret)],
  });
  refresh();
}

/** @param {Api.Token} token */
async function revoke({ id, name }) {
  if (
    await ask({
      title: name,
      body: hint(t("tokens.revoke_hint")),
      confirm: t("tokens.revoke"),
      danger: true,
      action: () => remove(`/tokens/${id}`),
    })
  )
    refresh();
}

/** @type {Page} */
export async function tokens() {
  /** @type {Api.Token[]} */
  const all = await get("/tokens");
  const rows = all.map((token) =>
    div(
      "row",
      titled(token.name, dotted(named("role", token.role), day(token.created_at))),
      token.revoked_at
        ? tag("none", t("tokens.revoked"))
        : button(t("tokens.revoke"), () => revoke(token)),
    ),
  );
  return {
    title: t("tokens.title"),
    back: address("menu"),
    body: div("rows", rows.length ? rows : empty(t("tokens.none"))),
    actions: primary(t("tokens.add"), add, "add"),
  };
}
