/** One system that the outbox sends results to. */

import { button, primary } from "../components/buttons.js";
import { ask } from "../components/dialog.js";
import { dateField, form, secretField, switchField, textField } from "../components/fields.js";
import { pemField } from "../components/pem-field.js";
import { hint, section } from "../components/pieces.js";
import { get, post, put, queryString, remove } from "../core/api.js";
import { div, fill, h } from "../core/dom.js";
import { address, go, redirect } from "../core/navigation.js";
import { service } from "../core/service.js";
import { t } from "../core/text.js";

const NULL_IF_EMPTY = ["record_system", "client_id", "token_url", "key_id"];

/** @param {Api.DestinationView | undefined} view */
function forms(view) {
  const old = view?.destination ?? {};
  /** @param {string} name */
  const optional = (name, advice = t("optional"), wide = false) =>
    textField(name, old[name], { hint: advice, wide });
  const url = textField("url", old.url, {
    required: true,
    wide: true,
    hint: t("destination.url_hint"),
  });
  return {
    url: url.input,
    general: form([
      url,
      optional("name", t("destination.name_hint")),
      optional("assigning_authority", t("destination.authority_hint")),
      switchField("for_testing", old.for_testing ?? service.session?.simulated),
      dateField("first_day", null, { label: t("destination.since") }),
    ]),
    fhir: form([
      optional("record_system", t("destination.system_hint"), true),
      secretField("token", {
        required: false,
        wide: true,
        hint: view?.has_token ? t("destination.token_kept") : t("destination.token_hint"),
      }),
    ]),
    smart: form([
      optional("client_id"),
      optional("key_id"),
      optional("token_url", t("destination.token_url_hint"), true),
      optional("scope", t("destination.scope_hint"), true),
      pemField("signing_key", Boolean(view?.public_keys), t("destination.signing_key_hint")),
    ]),
    hl7: form([
      optional("receiving_application"),
      optional("receiving_facility"),
      switchField("application_ack", old.application_ack, { hint: t("destination.ack_hint") }),
    ]),
    tls: form([
      pemField("ca_certificate", Boolean(old.ca_certificate), t("destination.ca_hint")),
      pemField("client_certificate", Boolean(old.client_certificate), t("optional")),
      pemField("client_key", Boolean(view?.has_client_key), t("destination.key_hint")),
    ]),
  };
}

/** @param {object} keys */
function publicKeys(keys) {
  const file = URL.createObjectURL(new Blob([JSON.stringify(keys, null, 1)]));
  return h(
    "a",
    { class: "button", href: file, download: "wavefive-jwks.json" },
    t("destination.public_key"),
  );
}

/** @param {string} path */
async function stopSending(path) {
  const isRemoved = await ask({
    title: t("destination.remove"),
    body: hint(t("destination.remove_hint")),
    confirm: t("destination.remove"),
    danger: true,
    action: () => remove(path),
  });
  if (isRemoved) go("outbox");
}

/** @type {Page} */
export async function destination({ id }) {
  /** @type {Api.DestinationView[]} */
  const views = await get("/outbox/destinations");
  const view = views.find((each) => each.id === id);
  const path = view ? `/outbox/destinations/${view.id}` : "/outbox/destinations";
  const { url, general, fhir, smart, hl7, tls } = forms(view);
  const isHl7 = () => /^\s*mllp/i.test(url.value);
  const forFhir = [
    section("FHIR", fhir.element),
    section(
      "SMART Backend Services",
      smart.element,
      view?.public_keys && div("wrap", publicKeys(view.public_keys)),
    ),
  ];
  const forHl7 = section("HL7", hl7.element);
  const particular = div("stack");
  const showParticular = () => fill(particular, isHl7() ? forHl7 : forFhir);
  url.addEventListener("input", showParticular);
  showParticular();

  const save = async () => {
    const parts = [general, tls, ...(isHl7() ? [hl7] : [fhir, smart])];
    const { first_day, ...values } = Object.assign({}, ...parts.map((part) => part.read()));
    for (const name of NULL_IF_EMPTY) values[name] ||= null;
    for (const name of ["token", "scope"]) values[name] ||= undefined;
    /** @type {Api.DestinationView} */
    const saved = await (view ? put : post)(path + queryString({ first_day }), values);
    const isKeyNew = JSON.stringify(saved.public_keys) !== JSON.stringify(view?.public_keys);
    if (saved.public_keys && isKeyNew)
      await ask({
        title: t("destination.register"),
        body: [hint(t("destination.register_hint")), publicKeys(saved.public_keys)],
      });
    redirect("outbox");
  };
  return {
    title: t("destination.title"),
    back: address(views.length ? "destinations" : "outbox"),
    body: div(
      "stack",
      div("card", general.element),
      particular,
      section(t("destination.certificates"), tls.element),
    ),
    actions: [
      view && button(t("destination.remove"), () => stopSending(path)),
      primary(t("save"), save, "tick"),
    ],
  };
}
