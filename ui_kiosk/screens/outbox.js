/** Results on their way to the site's record system, and those that it refused. */

import { button, link } from "../components/buttons.js";
import { ask } from "../components/dialog.js";
import { hint, note, tag } from "../components/pieces.js";
import { get, post } from "../core/api.js";
import { div, h, span } from "../core/dom.js";
import { moment } from "../core/format.js";
import { address, refresh } from "../core/navigation.js";
import { may } from "../core/service.js";
import { named, phrase, t } from "../core/text.js";

/** @type {Record<string, import("../components/pieces.js").Tone>} */
const TONES = { refused: "bad", waiting: "info", sent: "good", cancelled: "none" };

/** @param {Api.OutboxItem} item */
function row({ id, test_id, state, queued_at, detail }) {
  const isOpen = ["waiting", "refused"].includes(state);
  const giveUp = async () => {
    const action = () => post(`/outbox/items/${id}/cancel`);
    if (
      await ask({
        title: t("outbox.give_up"),
        body: hint(t("outbox.give_up_hint")),
        confirm: t("outbox.give_up"),
        danger: true,
        action,
      })
    )
      refresh();
  };
  return div(
    "row",
    div(
      "grow",
      div("inline", tag(TONES[state], named("delivery", state)), moment(queued_at)),
      div("muted", phrase(detail)),
    ),
    test_id &&
      link(t("result.title"), address("result", { test: test_id }), {
        icon: "page",
        iconOnly: true,
      }),
    isOpen && button(t("try_again"), () => post(`/outbox/items/${id}/retry`).then(refresh)),
    isOpen &&
      may("audiologist") &&
      button(t("outbox.give_up"), giveUp, { icon: "close", iconOnly: true }),
  );
}

/** @type {Page} */
export async function outbox() {
  const { has_destination, counts, items } = await get("/outbox");
  return {
    title: t("outbox.title"),
    back: address("menu"),
    body: div(
      "rows",
      !has_destination && note("info", t("outbox.no_destination")),
      div(
        "numbers",
        Object.keys(TONES).map((state) =>
          div("card", span("muted", named("delivery", state)), h("strong", {}, counts[state])),
        ),
      ),
      items.map(row),
    ),
    actions: [
      button(t("refresh"), refresh, { icon: "again" }),
      may("admin") && link(t("destination.title"), address("destination"), { icon: "sliders" }),
    ],
    live: true,
  };
}
