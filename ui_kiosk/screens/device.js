/** What an operator should know about the device: its notices, clock and disk. */

import { button, link, primary } from "../components/buttons.js";
import { ask } from "../components/dialog.js";
import { dateField, form, timeField } from "../components/fields.js";
import { facts, hint, note } from "../components/pieces.js";
import { get, put, remove } from "../core/api.js";
import { div } from "../core/dom.js";
import { isoDay, moment } from "../core/format.js";
import { address, refresh } from "../core/navigation.js";
import { may } from "../core/service.js";
import { named, phrase, t } from "../core/text.js";
import { lastBackup } from "./backup.js";
import { size } from "./space.js";

const DAY_MS = 86_400_000;

/** What confirming a jump would mean. @param {Api.Clock} clock */
function jumpNote({ now, doubt, expected }) {
  if (doubt !== "jumped_ahead" || !expected) return null;
  const days = Math.round((Date.parse(now) - Date.parse(expected)) / DAY_MS);
  return note("warn", t("device.jump", { days, expected: moment(expected) }));
}

/** @param {Api.Clock} clock */
async function setClock(clock) {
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
      body: [hint(t("device.clock_hint", { zone })), fields.element, jumpNote(clock)],
      confirm: t("save"),
      action,
    })
  )
    refresh();
}

/** @type {Page} */
export async function device() {
  /** @type {[Api.Device & {clock: Api.Clock}, {version: string}, Api.Backups | false]} */
  const [{ notices, clock, free_bytes }, { version }, backups] = await Promise.all([
    get("/device"),
    get("/health"),
    may("admin") && get("/device/backups"),
  ]);
  /** @type {Record<string, Child>} */
  const remedies = {
    disk_low: link(t("space.title"), address("space")),
    database_recovered: button(t("device.dismiss"), () => remove("/device/recovery").then(refresh)),
    no_rig: link(t("setup.title"), address("rig-setup")),
  };
  /** @param {Api.Device["notices"][number]} notice */
  const shown = ({ code, message }) =>
    note(
      "warn",
      named("notice", code),
      div(
        "stack tight",
        phrase(message),
        may("admin") && code in remedies && div("wrap", remedies[code]),
      ),
    );
  return {
    title: t("device.title"),
    back: address("menu"),
    body: div(
      "stack tight",
      notices.length ? notices.map(shown) : note("good", t("device.no_notices")),
      div(
        "card",
        facts([
          [t("device.clock"), moment(clock.now)],
          [t("device.disk"), size(free_bytes)],
          [t("backup.last"), backups && lastBackup(backups.last)],
          [t("device.version"), version],
        ]),
      ),
      hint(t("device.not_certified")),
    ),
    actions: may("admin") && [
      link(t("backup.title"), address("backup"), { icon: "usb" }),
      primary(t("device.set_clock"), () => setClock(clock), "clock"),
    ],
    live: true,
  };
}
