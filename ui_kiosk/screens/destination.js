/** Where the outbox sends results. */

import { button, primary } from "../components/buttons.js";
import { ask } from "../components/dialog.js";
import { dateField, form, secretField, switchField, textField } from "../components/fields.js";
import { hint } from "../components/pieces.js";
import { get, put, queryString, remove } from "../core/api.js";
import { div } from "../core/dom.js";
import { address, go } from "../core/navigation.js";
import { service } from "../core/service.js";
import { t } from "../core/text.js";

/** @type {Page} */
export async function destination() {
  const { destination: old, has_token } = await get("/outbox/destination");
  const fields = form([
    textField("url", old?.url, { required: true, wide: true, hint: t("destination.url_hint") }),
    switchField("for_testing", old?.for_testing ?? service.session?.simulated),
    secretField("token", {
      required: false,
      hint: has_token ? t("destination.token_kept") : t("optional"),
    }),
    textField("record_system", old?.record_system, { hint: t("optional") }),
    textField("receiving_application", old?.receiving_application, { hint: t("optional") }),
    textField("receiving_facility", old?.receiving_facility, { hint: t("optional") }),
    dateField("first_day", null, { label: t("destination.since") }),
  ]);
  const save = async () => {
    const { first_day, token, record_system, ...rest } = fields.read();
    await put(`/outbox/destination${queryString({ first_day })}`, {
      ...rest,
      token: token || undefined,
      record_system: record_system || null,
    });
    go("outbox");
  };
  const stopSending = async () => {
    const action = () => remove("/outbox/destination");
    if (
      await ask({
        title: t("destination.remove"),
        body: hint(t("destination.remove_hint")),
        confirm: t("destination.remove"),
        danger: true,
        action,
      })
    )
      go("outbox");
  };
  return {
    title: t("destination.title"),
    back: address("outbox"),
    body: div("card", fields.element),
    actions: [
      old && button(t("destination.remove"), stopSending),
      primary(t("save"), save, "tick"),
    ],
  };
}
