/** Who viewed, changed, exported or erased what. */

import { link, primary } from "../components/buttons.js";
import { say } from "../components/message.js";
import { table } from "../components/pieces.js";
import { get } from "../core/api.js";
import { div } from "../core/dom.js";
import { dotted, moment } from "../core/format.js";
import { address } from "../core/navigation.js";
import { phrase, t } from "../core/text.js";

const PAGE = 100;

async function verify() {
  const { ok, entries, problems } = await get("/audit/verification");
  if (ok) say(t("audit.whole", { count: entries }));
  else say([t("audit.broken"), ...problems.slice(0, 2).map(phrase)].join(" "), "bad");
}

/** @type {Page} */
export async function audit({ before }) {
  /** @type {Api.AuditEntry[]} */
  const entries = await get("/audit", { before, limit: PAGE });
  const rows = entries.map(({ at, actor, action, subject, detail }) => [
    moment(at),
    actor,
    action,
    dotted(subject, detail),
  ]);
  return {
    title: t("audit.title"),
    back: address("menu"),
    body: div(
      "card",
      table([t("audit.when"), t("audit.who"), t("audit.what"), t("result.details")], rows),
    ),
    actions: [
      entries.length === PAGE &&
        link(t("older"), address("audit", { before: entries[PAGE - 1].sequence })),
      primary(t("audit.verify"), verify, "tick"),
    ],
  };
}
