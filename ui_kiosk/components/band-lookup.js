/** Fetches a baby's details from the hospital's server, by the number on their band. */

import { post } from "../core/api.js";
import { ageDays } from "../core/format.js";
import { named, t } from "../core/text.js";
import { ask } from "./dialog.js";
import { identity } from "./identity.js";
import { clearMessage, say } from "./message.js";
import { hint, note } from "./pieces.js";

const MAY_BE_A_PARENT_DAYS = 13 * 365;

/** Gives the details once the operator has checked them, or else null.
 * @param {string} number @returns {Promise<Api.Values | null>} */
export async function lookUpBand(number) {
  say(t("lookup.asking"), "warn");
  const { details, source } = await post("/outbox/patient-lookup", { record_number: number });
  clearMessage();
  const isChecked = await ask({
    title: t("lookup.found", { source }),
    body: [
      identity(details, details.sex === "unknown" ? "" : named("sex", details.sex)),
      (ageDays(details) ?? 0) > MAY_BE_A_PARENT_DAYS
        ? note("warn", t("lookup.not_a_baby"))
        : hint(t("lookup.check")),
    ],
    confirm: t("lookup.add"),
  });
  return isChecked ? details : null;
}
