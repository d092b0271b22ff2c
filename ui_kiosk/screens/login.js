/** The first admin, logging in, the lock, and the demonstration's one-tap entry. */

import { button, primary } from "../components/buttons.js";
import { choiceField, form, secretField, submitWith, textField } from "../components/fields.js";
import { icon } from "../components/icons.js";
import { hint, note } from "../components/pieces.js";
import { promptLine } from "../components/prompt.js";
import { responseButton } from "../components/response-button.js";
import { Refusal, post } from "../core/api.js";
import { div, fill, h, redrawing } from "../core/dom.js";
import { refresh } from "../core/navigation.js";
import { prefer } from "../core/preferences.js";
import { changes, isTesting, poll, service } from "../core/service.js";
import { LANGUAGES, language, named, t } from "../core/text.js";

/** @param {string} path @param {object} body */
const enter = (path, body) => post(path, body).then(poll);

function languageButtons() {
  return Object.entries(LANGUAGES)
    .filter(([code]) => code !== language)
    .map(([code, name]) =>
      button(
        name,
        () => {
          prefer({ language: code });
          refresh();
        },
        { kind: "quiet" },
      ),
    );
}

/** A new PIN, typed twice. @param {string} name */
export function newSecretFields(name) {
  const first = secretField(name, { hint: t("login.secret_hint") });
  const again = secretField("secret_again");
  const read = () => {
    if (first.read() !== again.read())
      throw new Refusal(t("login.mismatch"), "invalid", again.name);
    return first.read();
  };
  return { name, read, element: div("form wide", first.element, again.element) };
}

/** @returns {View} */
function firstAdmin() {
  const fields = form([
    textField("name", "", { required: true, wide: true, input: { autocapitalize: "words" } }),
    newSecretFields("secret"),
  ]);
  return {
    title: t("login.welcome"),
    body: div("stack", note("info", t("login.first_admin")), fields.element),
    actions: [
      languageButtons(),
      submitWith(
        fields,
        primary(t("login.make_admin"), () => enter("/session/setup", fields.read())),
      ),
    ],
  };
}

/** @param {Api.Session} session */
function pinEntry(session) {
  const names = session.operator_names;
  const usual = session.name ?? (names.length === 1 ? names[0] : "");
  const name = names.length
    ? choiceField(
        "name",
        usual,
        names.map((each) => [each, each]),
        { required: true, label: t("login.who") },
      )
    : textField("name", usual, { required: true });
  const secret = secretField("secret");
  secret.input.dataset.first = "true";
  const submit = button(
    t("login.log_in"),
    async () => {
      const given = { name: name.read(), secret: secret.read() };
      secret.input.value = "";
      await enter("/session", given);
    },
    { kind: "primary", icon: "tick", iconOnly: true },
  );
  /** @param {string} digit */
  const key = (digit) =>
    h("button", { class: "button", onclick: () => (secret.input.value += digit) }, digit);
  const erase = button(
    t("keyboard.erase"),
    () => (secret.input.value = secret.input.value.slice(0, -1)),
    { icon: "erase", iconOnly: true },
  );
  return [
    div(
      "stack",
      session.admin_lost
        ? note("warn", t("login.admin_lost"), t("login.admin_lost_remedy"))
        : h("h2", { class: "lead" }, t("login.enter_pin")),
      name.element,
    ),
    div(
      "stack pin",
      secret.element,
      div("pin-pad", [..."123456789"].map(key), erase, key("0"), submitWith(secret, submit)),
    ),
  ];
}

function demoEntry() {
  /** @type {[Api.Role, import("../components/icons.js").IconName][]} */
  const roles = [
    ["screener", "person"],
    ["audiologist", "wave"],
    ["admin", "sliders"],
  ];
  return div(
    "stack wide",
    h("h2", { class: "lead" }, t("login.demo")),
    hint(t("login.demo_hint")),
    div(
      "tiles roles",
      roles.map(([role, name]) => {
        const tile = button(named("role", role), () => enter("/session/demo", { role }), {
          kind: "tile",
          icon: name,
        });
        tile.append(h("small", {}, named("role_hint", role)));
        return tile;
      }),
    ),
  );
}

/** @type {Page} */
export async function login(_, signal) {
  const session = /** @type {Api.Session} */ (service.session);
  if (session.state === "setup_needed") return firstAdmin();
  const body = div("login");
  const isLocked = session.state === "locked";
  const forPatient = isLocked && service.station?.uses_button;
  const usePin = button(
    isLocked ? t("login.unlock") : t("login.use_pin"),
    () => {
      fill(body, session.demo && forPatient ? demoEntry() : pinEntry(session));
      usePin.hidden = true;
    },
    { icon: "lock" },
  );
  usePin.hidden = !(forPatient || session.demo);
  fill(body, forPatient ? responseButton() : session.demo ? demoEntry() : pinEntry(session));

  const running = div("grow");
  const draw = redrawing(running, (/** @type {Api.Values} */ { testing, cause, prompt }) => {
    if (prompt) return div("inline", icon("warn"), h("strong", {}, promptLine(prompt)));
    return (
      testing &&
      div(
        "inline",
        icon(cause ? "pause" : "wave"),
        cause ? `${t("live.paused")}: ${named("cause", cause)}` : t("login.test_goes_on"),
      )
    );
  });
  const follow = () =>
    draw({
      testing: isTesting() && !forPatient,
      cause: service.station?.paused_for,
      prompt: service.station?.prompt,
    });
  changes.addEventListener("change", follow, { signal });
  follow();
  return {
    title: isLocked ? t("login.locked") : "Wavefive",
    body,
    actions: [languageButtons(), running, usePin],
  };
}
