/** The hospital's admissions feed: how it is doing, and its settings. */

import { button, link, primary } from "../components/buttons.js";
import { form, numberField, switchField, textField } from "../components/fields.js";
import { facts, hint, note, rowLink, section, titled } from "../components/pieces.js";
import { get, put } from "../core/api.js";
import { div } from "../core/dom.js";
import { moment, number } from "../core/format.js";
import { address, go, refresh } from "../core/navigation.js";
import { service } from "../core/service.js";
import { named, phrase, t } from "../core/text.js";

const PATH = "/worklists/admissions";

/** @param {Api.Feed} feed */
function state({ settings, listening_port, problem }) {
  if (problem) return note("bad", t("admissions.failed"), phrase(problem));
  if (listening_port === null) return note("info", t("admissions.off"), t("admissions.about"));
  return note(
    "good",
    t("admissions.listening", { host: settings.host, port: listening_port }),
    settings.certificate_file ? t("admissions.with_tls") : t("admissions.plain"),
  );
}

/** @param {Api.Feed["refusals"][number]} refusal */
function refusalRow({ at, detail, patient_id }) {
  const [, source = "", reason = detail] = detail.match(/^(.*?: )(.*)$/) ?? [];
  const text = titled(phrase(reason), source + moment(at));
  return patient_id ? rowLink(address("patient", { patient: patient_id }), text) : div("row", text);
}

/** @type {Page} */
export async function admissions() {
  /** @type {Api.Feed} */
  const feed = await get(PATH);
  const { last_message_at, counts, refusals } = feed;
  return {
    title: t("admissions.title"),
    back: address("menu"),
    body: div(
      "stack tight",
      state(feed),
      counts.other_authority > 0 && note("warn", t("admissions.check_authority")),
      refusals.length > 0 && section(t("admissions.refusals"), refusals.map(refusalRow)),
      feed.settings.enabled &&
        section(
          t("admissions.so_far"),
          facts([
            [
              t("admissions.last"),
              last_message_at ? moment(last_message_at) : t("admissions.none"),
            ],
            [t("admissions.connections"), number(feed.connections)],
            ...Object.entries(counts).map(
              ([effect, count]) =>
                /** @type {[string, Child]} */ ([named("effect", effect), count && number(count)]),
            ),
          ]),
        ),
    ),
    actions: [
      button(t("refresh"), refresh, { icon: "again" }),
      link(t("admissions.settings"), address("admissions-settings"), { icon: "sliders" }),
    ],
  };
}

/** @param {string} name */
const worded = (name) => ({
  label: named("feed", name),
  hint: named("feed_hint", name, "") || undefined,
});

/** @param {string} name @param {string[]} values @returns {Field} */
function listField(name, values) {
  const field = textField(name, values.join("; "), worded(name));
  const read = () =>
    field
      .read()
      .split(/[;,]/)
      .flatMap((each) => each.trim() || []);
  return { ...field, read };
}

/** @type {Page} */
export async function admissionsSettings() {
  /** @type {Api.Feed} */
  const { settings } = await get(PATH);
  /** @param {string} name */
  const text = (name) => textField(name, settings[name], worded(name));
  /** @param {string} name @param {number} min @param {number} max */
  const count = (name, min, max) =>
    numberField(name, settings[name], { ...worded(name), required: true, min, max });
  const parts = {
    connection: form([
      switchField("enabled", settings.enabled, worded("enabled")),
      text("host"),
      count("port", 0, 65535),
      ...["certificate_file", "key_file", "client_ca_file"].map(text),
      listField("client_names", settings.client_names),
    ]),
    patients: form([
      text("assigning_authority"),
      count("oldest_days", 1, 6600),
      ...["wards", "intensive_care_wards"].map((name) => listField(name, settings[name])),
    ]),
  };
  const save = async () => {
    await put(PATH, { ...settings, ...parts.connection.read(), ...parts.patients.read() });
    go("admissions");
  };
  return {
    title: t("admissions.settings_title"),
    back: address("admissions"),
    body: div(
      "stack tight",
      service.session?.simulated && hint(t("admissions.simulated")),
      section(t("admissions.connection"), parts.connection.element),
      section(t("admissions.patients"), parts.patients.element),
    ),
    actions: [primary(t("save"), save, "tick")],
  };
}
