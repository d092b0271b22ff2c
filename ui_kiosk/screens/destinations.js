/** The systems that results are sent to. */

import { link } from "../components/buttons.js";
import { empty, rowLink, tag, titled } from "../components/pieces.js";
import { get } from "../core/api.js";
import { div } from "../core/dom.js";
import { address } from "../core/navigation.js";
import { t } from "../core/text.js";

/** @param {Api.DestinationView} view */
function row({ id, destination: { name, url } }) {
  const standard = /^mllp/i.test(url) ? "HL7" : "FHIR";
  return rowLink(
    address("destination", { id }),
    titled(name || standard, url),
    !/^(https|mllps):/i.test(url) && tag("warn", t("destination.not_encrypted")),
  );
}

/** @type {Page} */
export async function destinations() {
  /** @type {Api.DestinationView[]} */
  const views = await get("/outbox/destinations");
  return {
    title: t("destination.all"),
    back: address("outbox"),
    body: div("rows", views.length ? views.map(row) : empty(t("outbox.no_destination"))),
    actions: link(t("destination.add"), address("destination"), { kind: "primary", icon: "add" }),
    live: true,
  };
}
