/** Every part of the kiosk that the operator's role may use. */

import { button, link } from "../components/buttons.js";
import { div, h, span } from "../core/dom.js";
import { address } from "../core/navigation.js";
import { lock, logOut, may, poll, service } from "../core/service.js";
import { named, t } from "../core/text.js";

/** @type {Record<string, [screen: string, message: string, icon: import("../components/icons.js").IconName, role: Api.Role][]>} */
const GROUPS = {
  "menu.clinic": [
    ["tests", "tests.title", "list", "screener"],
    ["import", "import.title", "upload", "screener"],
    ["outbox", "outbox.title", "send", "screener"],
    ["protocols", "menu.unidentified", "play", "screener"],
    ["programme", "programme.title", "chart", "audiologist"],
    ["export", "export.period", "download", "audiologist"],
  ],
  "menu.device": [
    ["daily-check", "check.title", "good", "screener"],
    ["rig", "rig.title", "sound", "screener"],
    ["device", "device.title", "clock", "screener"],
    ["display", "display.title", "moon", "screener"],
  ],
  "menu.admin": [
    ["operators", "operators.title", "person", "admin"],
    ["tokens", "tokens.title", "key", "admin"],
    ["site", "site.title", "sliders", "admin"],
    ["rules", "rules.title", "page", "admin"],
    ["admissions", "admissions.title", "person", "admin"],
    ["backup", "backup.title", "usb", "admin"],
    ["space", "space.title", "erase", "admin"],
    ["audit", "audit.title", "search", "admin"],
  ],
};

/** @param {Promise<unknown>} ending */
async function leave(ending) {
  await ending;
  history.replaceState(null, "", address("patients"));
  await poll();
}

/** @type {Page} */
export async function menu() {
  const groups = Object.entries(GROUPS).map(([title, entries]) => {
    const tiles = entries
      .filter((entry) => may(entry[3]))
      .map(([screen, message, icon]) => link(t(message), address(screen), { kind: "tile", icon }));
    return tiles.length > 0 && [h("h2", { class: "group" }, t(title)), div("tiles", tiles)];
  });
  return {
    title: t("menu"),
    back: address("patients"),
    body: div("stack tight", groups),
    actions: [
      div(
        "grow",
        h("strong", {}, service.session?.name),
        " ",
        span("muted", named("role", service.session?.role ?? "")),
      ),
      button(t("menu.lock"), () => leave(lock()), { icon: "lock" }),
      button(t("menu.log_out"), () => leave(logOut()), { icon: "leave" }),
    ],
  };
}
