/** Making room on the disk. It works when the disk is full. */

import { button, link } from "../components/buttons.js";
import { ask } from "../components/dialog.js";
import { choiceField } from "../components/fields.js";
import { say } from "../components/message.js";
import { facts, hint, note, titled } from "../components/pieces.js";
import { get, post } from "../core/api.js";
import { div, fill } from "../core/dom.js";
import { dotted, number } from "../core/format.js";
import { address } from "../core/navigation.js";
import { named, t } from "../core/text.js";

/** @param {number} bytes */
export const size = (bytes) =>
  bytes < 1e9 ? `${number(bytes / 1e6, bytes < 1e7 ? 1 : 0)} MB` : `${number(bytes / 1e9)} GB`;

/** Resolves to what was removed, if anything was. @param {Api.Removable} removable */
async function askToRemove({ kind, size_bytes }) {
  const share = choiceField(
    "share",
    4,
    [4, 2, 1].map((parts) => [parts, named("space_share", String(parts))]),
    { label: t("space.how_much") },
  );
  const isAside = kind === "set_aside";
  /** @type {Api.Removable | undefined} */
  let removed;
  await ask({
    title: named("removable", kind),
    body: [note("warn", t("space.for_good")), !isAside && share.element],
    confirm: t("space.remove_for_good"),
    danger: true,
    action: async () => {
      const isAll = isAside || share.read() === 1;
      const enough_bytes = isAll ? null : Math.ceil(size_bytes / share.read()) || null;
      removed = await post("/device/space", { kind, enough_bytes });
    },
  });
  return removed;
}

/** @type {Page} */
export async function space() {
  const body = div("stack tight");
  /** @param {Api.Removable} each */
  const row = (each) =>
    div(
      "card inline",
      titled(
        dotted(named("removable", each.kind), size(each.size_bytes)),
        named("removable_hint", each.kind),
      ),
      button(t("space.remove"), async () => {
        const removed = await askToRemove(each);
        if (!removed) return;
        await show();
        say(t("space.freed", { size: size(removed.size_bytes) }));
      }),
    );
  async function show() {
    /** @type {{free_bytes: number, removable: Api.Removable[]}} */
    const { free_bytes, removable } = await get("/device/space");
    const rows = removable.filter((each) => each.files).map(row);
    fill(
      body,
      div("card", facts([[t("device.disk"), size(free_bytes)]])),
      rows.length ? [rows, hint(t("space.results_kept"))] : note("info", t("space.nothing")),
    );
  }
  await show();
  return {
    title: t("space.title"),
    back: address("device"),
    body,
    actions: link(t("backup.title"), address("backup"), { icon: "usb" }),
  };
}
