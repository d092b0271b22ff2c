/** Placing the electrodes and earphones, with live contact lights, and starting the test. */

import { button, link, primary } from "../components/buttons.js";
import { ask } from "../components/dialog.js";
import { textField } from "../components/fields.js";
import { head, isBabyAge, isOnFace, placingAdvice, siteName } from "../components/head.js";
import { icon } from "../components/icons.js";
import { identity } from "../components/identity.js";
import { say } from "../components/message.js";
import { hint, note } from "../components/pieces.js";
import { Refusal, get, isRefusal, post, remove } from "../core/api.js";
import { div, h, redrawing, span } from "../core/dom.js";
import { dotted, number } from "../core/format.js";
import { address, redirect, refresh } from "../core/navigation.js";
import { isLoggedIn, may, pause, sounding } from "../core/service.js";
import { named, phrase, t } from "../core/text.js";
import { ageOf, ageWarning, loadOrder } from "./options.js";
import { isSameNumber } from "./patients.js";

const READ_EVERY_MS = 800;
const TONES = /** @type {const} */ ({ good: "good", fair: "warn", poor: "bad" });

/** One screen's check must have ended before the next one's begins. @type {Promise<unknown>} */
let lastCheck = Promise.resolve();

/** @param {object} request @param {(contact: Api.Contact) => void} show @param {AbortSignal} signal @param {() => boolean} isStarting */
async function watchContact(request, show, signal, isStarting) {
  if (signal.aborted) return;
  const left = new Promise((resolve) => signal.addEventListener("abort", resolve));
  try {
    /** @type {Api.Contact} */
    let contact = await post("/station/electrodes", request);
    while (!signal.aborted) {
      if (!isStarting()) show(contact);
      if (!contact.running && !isStarting()) return;
      await Promise.race([pause(READ_EVERY_MS), left]);
      if (!signal.aborted) contact = await get("/station/electrodes");
    }
    if (isLoggedIn()) await remove("/station/electrodes");
  } catch (error) {
    show({
      running: false,
      check: null,
      problem: error instanceof Refusal ? error.message : t("error.fault"),
    });
  }
}

/** @param {Api.ElectrodeCheck} check @param {boolean} onFace */
function contactList({ electrodes }, onFace) {
  const isBrief = electrodes.length > 3;
  return h(
    "ul",
    { class: isBrief ? "contacts brief" : "contacts" },
    electrodes.map(({ name, contact, impedance_kohm }) => {
      const state = named("contact", contact);
      const detail = dotted(
        siteName(name, onFace) && name,
        impedance_kohm != null && `${number(impedance_kohm)} kΩ`,
      );
      return h(
        "li",
        { class: TONES[contact] },
        icon(TONES[contact]),
        isBrief
          ? [name, span("unseen", state)]
          : [
              span("grow", siteName(name, onFace) || name, " ", span("hint", detail)),
              h("strong", {}, state),
            ],
      );
    }),
  );
}

/** @param {{contact: Api.Contact | null, onFace: boolean}} state */
function contactAdvice({ contact, onFace }) {
  if (contact && !contact.running) {
    return [
      note(
        contact.problem ? "bad" : "none",
        contact.problem ? phrase(contact.problem) : t("prepare.ended"),
      ),
      button(t("prepare.check_again"), refresh, { icon: "again" }),
    ];
  }
  const check = contact?.check;
  if (!check) return note("plain", t("prepare.checking"));
  const worst =
    check.electrodes.find((each) => each.contact === "poor") ??
    check.electrodes.find((each) => each.problem);
  return [
    worst
      ? note(
          TONES[worst.contact],
          siteName(worst.name, onFace) || worst.name,
          named("problem", worst.problem ?? "", worst.advice ?? ""),
        )
      : note(
          "good",
          h("strong", {}, check.basis === "none" ? t("prepare.no_electrodes") : t("prepare.ready")),
        ),
    contactList(check, onFace),
    check.basis === "signal" && hint(t("prepare.by_signal")),
  ];
}

/** Starts the test. Past the programme's limit, an audiologist may give a reason to go on.
 * @param {Api.Values} request */
async function begin(request) {
  /** @param {Api.Values} more */
  const start = (more = {}) =>
    sounding(
      post("/tests", { ...request, ...more }).then(({ test }) =>
        redirect("live", { test: test.id }),
      ),
    );
  try {
    await start();
  } catch (error) {
    if (!isRefusal(error, "rescreen_limit") || !may("audiologist")) throw error;
    const reason = textField("reason", "", { required: true });
    await ask({
      title: t("prepare.override"),
      body: [note("warn", error.message), reason.element],
      confirm: t("prepare.start_anyway"),
      danger: true,
      action: () => start({ override_reason: reason.read() }),
    });
  }
}

/** @type {Page} */
export async function prepare(query, signal) {
  const { record, protocol, order } = await loadOrder(query);
  const patient = record?.patient ?? null;
  const subject = {
    protocol: protocol.id,
    patient_id: patient?.id,
    options: order.options,
    simulation: order.simulation,
  };

  const ear = order.options.ear ?? protocol.default_options.ear ?? "both";
  const isBaby = isBabyAge(ageOf(patient, order) ?? protocol.youngest_days);
  const unsuited = () => ageWarning(protocol, ageOf(patient, order));
  const afterDischarge =
    protocol.screening && record?.standing.step === "outpatient_rescreen" && !order.setting;
  let doubtsBand = Boolean(patient?.birth_order || record?.alike.length);
  /** @type {Api.Contact | null} */
  let contact = null;

  const start = primary(
    protocol.screening ? t("prepare.start_screen") : t("prepare.start_test"),
    async () => {
      // Every doubt goes in one question, which keeps a screen within three taps of the list.
      const doubts = [
        doubtsBand && note("warn", t("prepare.check_band"), identity(patient)),
        unsuited(),
        afterDischarge && note("warn", t("prepare.after_discharge")),
        contact?.check?.electrodes.some((each) => each.contact === "poor") &&
          note("bad", t("prepare.poor_contact")),
        order.loud && note("bad", t("loud.title"), t("loud.warning")),
      ].filter(Boolean);
      const confirm = order.loud ? t("loud.confirm") : t("prepare.confirm");
      if (
        doubts.length &&
        !(await ask({ title: t("prepare.before"), body: doubts, confirm, danger: order.loud }))
      )
        return;
      await begin({
        ...subject,
        setting: afterDischarge ? "outpatient" : order.setting,
        age_days: order.age_days,
        gestational_age_weeks: order.gestational_age_weeks,
        loud_confirmed: order.loud === true,
      });
    },
    "play",
  );

  const picture = div("picture");
  const advice = h("div", { class: "stack tight" });
  const [heading, placing] = [h("h2"), hint("")];
  const drawPicture = redrawing(picture, head);
  const drawAdvice = redrawing(advice, contactAdvice);
  /** @param {Api.Contact | null} latest */
  const show = (latest) => {
    contact = latest;
    start.disabled = !latest;
    const loudspeaker = latest?.running ? Boolean(latest.loudspeaker) : protocol.loudspeaker;
    heading.textContent = dotted(
      phrase(protocol.title),
      loudspeaker ? t("transducer.loudspeaker") : named("ear", ear),
    );
    const check = latest?.check ?? null;
    placing.textContent = [
      loudspeaker ? t("prepare.loudspeaker") : t("prepare.earphones"),
      ...placingAdvice(check, isBaby),
    ].join(" ");
    drawPicture({ check, isBaby, loudspeaker });
    drawAdvice({ contact: latest, onFace: isOnFace(check, isBaby) });
  };
  show(null);
  lastCheck = lastCheck.then(() =>
    watchContact(subject, show, signal, () => Boolean(start.ariaBusy)),
  );

  const cautions = protocol.screening ? (record?.standing.cautions ?? []) : [];
  const here = { patient: patient?.id, protocol: protocol.id, order: query.order };
  return {
    title: t("prepare.title"),
    patient,
    back: protocol.screening && patient ? address("patients") : address("options", here),
    body: div(
      "prepare",
      picture,
      div(
        "stack tight",
        heading,
        unsuited(),
        advice,
        cautions.map((code) => note("warn", named("caution", code))),
        placing,
      ),
    ),
    actions: [
      patient &&
        link(t("prepare.record"), address("patient", { patient: patient.id }), { icon: "person" }),
      link(t("options.title"), address("options", here), { icon: "sliders" }),
      start,
    ],
    live: true,
    onScan: (code) => {
      doubtsBand = !isSameNumber(patient?.record_number ?? null, code);
      if (!doubtsBand) say(t("prepare.band_matches"));
      else
        ask({
          title: t("prepare.wrong_band"),
          body: note("bad", t("prepare.band_differs", { code }), identity(patient)),
        });
    },
  };
}
