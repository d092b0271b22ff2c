/** An encrypted backup, onto a USB stick or as a download. */

import { button, primary } from "../components/buttons.js";
import { ask } from "../components/dialog.js";
import { choiceField, form, secretField, switchField } from "../components/fields.js";
import { say } from "../components/message.js";
import { hint, note } from "../components/pieces.js";
import { API, Refusal, get, post } from "../core/api.js";
import { div, fill, h } from "../core/dom.js";
import { dotted, moment } from "../core/format.js";
import { address } from "../core/navigation.js";
import { named, t } from "../core/text.js";
import { size } from "./space.js";

const SHORTEST_PASSPHRASE = 12;

/** @param {Api.Backups["last"]} last */
export const lastBackup = (last) =>
  last
    ? dotted(
        moment(last.at),
        named("backup_way", last.way),
        !last.has_recordings && t("backup.bare"),
      )
    : t("backup.never");

/** Resolves to nothing if the choice is cancelled. */
async function chooseStick() {
  /** @type {{id: string, label: string, free_bytes: number}[]} */
  const drives = await get("/drives");
  if (!drives.length) throw new Refusal(t("export.no_stick"));
  const drive = choiceField(
    "drive",
    drives[0].id,
    drives.map(({ id, label, free_bytes }) => [id, `${label} (${size(free_bytes)})`]),
  );
  const question = { title: t("export.stick"), body: drive.element, confirm: t("save") };
  return drives.length === 1 || (await ask(question)) ? drive.read() : null;
}

/** @type {Page} */
export async function backup() {
  /** @type {Api.Backups} */
  const { last, size_bytes, recordings_bytes } = await get("/device/backups");
  const latest = div("contents");
  /** @param {Api.Backups["last"]} made */
  const showLatest = (made) =>
    fill(latest, note(made ? "good" : "warn", `${t("backup.last")}: ${lastBackup(made)}`));
  showLatest(last);
  const fields = form([
    secretField("passphrase", { label: t("backup.passphrase") }),
    secretField("secret_again"),
    switchField("recordings", true, {
      label: t("backup.recordings"),
      hint: t("backup.sizes", {
        with: size(size_bytes + recordings_bytes),
        bare: size(size_bytes),
      }),
    }),
  ]);
  const read = () => {
    const { passphrase, secret_again, recordings } = fields.read();
    if ([...passphrase].length < SHORTEST_PASSPHRASE)
      throw new Refusal(t("backup.short"), "invalid", "passphrase");
    if (passphrase !== secret_again)
      throw new Refusal(t("backup.mismatch"), "invalid", "secret_again");
    return { passphrase, recordings };
  };
  /** @param {ReturnType<typeof read>} request @param {string} [drive_id] */
  const make = async (request, drive_id) => {
    say(drive_id ? t("export.writing") : t("backup.making"), "warn");
    const made = await post("/device/backups", { ...request, drive_id });
    const way = drive_id ? "stick" : "download";
    showLatest({ at: new Date().toISOString(), way, has_recordings: request.recordings });
    return made;
  };
  const toStick = async () => {
    const [request, drive] = [read(), await chooseStick()];
    if (drive) say(t("export.written", await make(request, drive)));
  };
  // By a link, since a backup may be far too large to hold in the page's memory.
  const download = async () => {
    const { name } = await make(read());
    h("a", { href: `${API}/device/backups/${encodeURIComponent(name)}`, download: name }).click();
    say(t("backup.downloading", { name }));
  };
  return {
    title: t("backup.title"),
    back: address("menu"),
    body: div(
      "stack tight",
      latest,
      div("card stack tight", hint(t("backup.keep")), fields.element),
    ),
    actions: [
      button(t("export.download"), download, { icon: "download" }),
      primary(t("export.stick"), toStick, "usb"),
    ],
  };
}
