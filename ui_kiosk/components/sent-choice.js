/** Before an erasure: what is to become of the results that were sent. */

import { get } from "../core/api.js";
import { t } from "../core/text.js";
import { choiceField, coded } from "./fields.js";

/** Null if none was sent. Nothing is chosen beforehand, since either mistake does harm.
 * @param {string} recordId Of a test or a patient. */
export async function sentChoice(recordId) {
  /** @type {string[]} */
  const names = await get(`/outbox/receivers/${recordId}`);
  if (!names.length) return null;
  return choiceField("sent", null, coded("on_erasure", ["withdraw", "keep"]), {
    label: t("on_erasure.label", { names: names.join(", ") }),
    required: true,
    wide: true,
  });
}
