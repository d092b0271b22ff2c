/** Results on their way to the site's record systems, and those that need a person. */

import { button, link } from "../components/buttons.js";
import { ask } from "../components/dialog.js";
import { hint, note, tag } from "../components/pieces.js";
import { get, post } from "../core/api.js";
import { div, h, span } from "../core/dom.js";
import { dotted, moment } from "../core/format.js";
import { address, refresh } from "../core/navigation.js";
import { may } from "../core/service.js";
import { named, phrase, t } from "../core/text.js";

/** @type {Record<string, import("../components/pieces.js").Tone>} */
const TONES = { held: "warn", refused: "bad", waiting: "info", sent: "good", cancelled: "none" };

/** @param {string} title @param {string} words @param {() => unknown} action */
async function askThenRefresh(title, words, action) {
  if (await ask({ title, body: hint(words), confirm: title, danger: true, action })) refresh();
}

/** @param {Api.OutboxItem} item @param {string | undefined} destination */
function row(item, destination) {
  const { id, test_id, state, purpose, not_before } = item;
  const path = `/outbox/items/${id}`;
  const isMismatch = state === "held" && !item.erased_id;
  const mayRetry = ["waiting", "refused"].includes(state);
  const giveUp = () =>
    askThenRefresh(t("outbox.give_up"), t("outbox.give_up_hint"), () => post(`${path}/cancel`));
  const isPaused = state === "waiting" && not_before;
  const pause = isPaused && t("outbox.paused", { until: moment(not_before) });
  return div(
    "row wrap",
    div(
      "grow",
      div(
        "wrap",
        tag(TONES[state], named("delivery", state)),
        dotted(named("sending", purpose), destination, moment(item.queued_at)),
      ),
      div("muted", dotted(item.detail && phrase(item.detail), pause)),
    ),
    test_id &&
      link(t("result.title"), address("result", { test: test_id }), {
        icon: "page",
        iconOnly: true,
      }),
    isMismatch && link(t("outbox.settle"), address("mismatch", { item: id })),
    mayRetry && button(t("try_again"), () => post(`${path}/retry`).then(refresh)),
    (mayRetry || isMismatch) &&
      may("audiologist") &&
      button(t("outbox.give_up"), giveUp, { icon: "close", iconOnly: true }),
  );
}

/** @param {number} count */
function erased(count) {
  const choices = ["withdraw", "keep"].map((sent) => {
    const title = named("erased", sent);
    const action = () => post("/outbox/erasures", { sent });
    return button(title, () => askThenRefresh(title, named("erased_hint", sent), action));
  });
  return div(
    "card stack",
    note("warn", t("outbox.erased", { count })),
    may("admin") && div("wrap", choices),
  );
}

/** @type {Page} */
export async function outbox() {
  const { has_destination, counts, items, destinations, erased_held } = await get("/outbox");
  const settings = has_destination
    ? link(t("destination.all"), address("destinations"), { icon: "sliders" })
    : link(t("destination.title"), address("destination"), { icon: "sliders" });
  return {
    title: t("outbox.title"),
    back: address("menu"),
    body: div(
      "rows",
      !has_destination && note("info", t("outbox.no_destination")),
      div(
        "numbers",
        ["held", "refused", "waiting", "sent"].map((state) =>
          div("card", span("muted", named("delivery", state)), h("strong", {}, counts[state])),
        ),
      ),
      erased_held > 0 && erased(erased_held),
      items.map((/** @type {Api.OutboxItem} */ item) => row(item, destinations[item.destination])),
    ),
    actions: [button(t("refresh"), refresh, { icon: "again" }), may("admin") && settings],
    live: true,
  };
}
