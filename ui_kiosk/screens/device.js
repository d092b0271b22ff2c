/** What an operator should know about the device: its notices, clock and disk. */

import { button, link, primary } from "../components/buttons.js";
import { ask } from "../components/dialog.js";
import { dateField, form, timeField } from "../components/fields.js";
import { facts, hint, note } from "../components/pieces.js";
import { get, put, remove } from "../core/api.js";
import { div } from "../core/dom.js";
import { isoDay, moment, number } from "../core/format.js";
import { address, refresh } from "../core/navigation.js";
import { may } from "../core/service.js";
import { named, phrase, t } from "../core/text.js";

async function setClock() {
  const fields = form([
    dateField("date", isoDay(), { required: true }),
    timeField("time", new Date().toTimeString(), { required: true }),
  ]);
  const action = () => {
    const { date, time } = fields.read();
    return put("/device/clock", { now: new Date(`${date}T${time}`).toISOString() });
  };
  const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
  if (
    await ask({
      title: t("device.set_clock"),
      body: [hint(t("device.clock_hint", { zone })), fields.element],
      confirm: t("save"),
      action,
    })
  )
    refresh();
}

/** @type {Page} */
export async function device() {
  /** @type {[Api.Device, {version: string}]} */
  const [{ notices, clock, free_bytes }, { version }] = await Promise.all([
    get("/device"),
    get("/health"),
  ]);
  const codes = notices.map((notice) => notice.code);
  return {
    title: t("device.title"),
    back: address("menu"),
    body: div(
      "stack tight",
      notices.length
        ? notices.map(({ code, message }) => note("warn", named("notice", code), phrase(message)))
        : note("good", t("device.no_notices")),
      div(
        "card",
        facts([
          [t("device.clock"), moment(clock.now)],
          [t("device.disk"), `${number(free_bytes / 1e9)} GB`],
          [t("device.version"), version],
        ]),
      ),
      hint(t("device.not_certified")),
    ),
    actions: may("admin") && [
      codes.includes("database_recovered") &&
        button(t("device.dismiss"), () => remove("/device/recovery").then(refresh)),
      codes.includes("no_rig") && link(t("setup.title"), address("rig-setup")),
      primary(t("device.set_clock"), setClock, "clock"),
    ],
    live: true,
  };
}
