/** The frame round every screen: who the patient is, SIMULATED, Stop, and notices. */

import { Refusal, post } from "../core/api.js";
import { div, fill, h, redrawing, span } from "../core/dom.js";
import { dotted } from "../core/format.js";
import { address, here, refresh } from "../core/navigation.js";
import { preferences } from "../core/preferences.js";
import { listenForScans } from "../core/scanner.js";
import { changes, isLoggedIn, isTesting, maySound, poll, service } from "../core/service.js";
import { language, t, useLanguage } from "../core/text.js";
import { link, primary } from "./buttons.js";
import { closeDialog, dialogArea, isDialogOpen } from "./dialog.js";
import { icon } from "./icons.js";
import { identity } from "./identity.js";
import { Keyboard } from "./keyboard.js";
import { clearMessage, complain, messageArea } from "./message.js";
import { bar, note } from "./pieces.js";
import { pauseLine, timeLeft } from "./watching.js";

export class Shell extends HTMLElement {
  #heading = div("heading");
  #tools = div("tools");
  // Hidden until the service has said whether it is simulated, so that the mark is never late.
  #bar = h("div", { class: "bar", hidden: true }, this.#heading, this.#tools);
  #banner = h("div", { role: "alert" });
  #content = h("div", { class: "content", tabindex: 0 });
  #actions = div("actions");
  #sheet = h("div", { class: "sheet", hidden: true }, this.#content, messageArea, this.#actions);
  #keyboard = new Keyboard();
  #leaving = new AbortController();
  /** @type {View | undefined} */
  #view;
  #shownFor = "";
  #shownAt = "";
  #wasReachable = true;
  /** A test has run while nobody was logged in. */
  #missedTest = false;

  /** @param {Record<string, Page>} pages @param {Page} login Shown whenever nobody is logged in. */
  constructor(pages, login) {
    super();
    this.pages = pages;
    this.login = login;
  }

  connectedCallback() {
    fill(
      this,
      h("header", {}, this.#bar, this.#banner),
      h("main", {}, div("stage", this.#sheet, dialogArea), this.#keyboard),
    );
    addEventListener("hashchange", () => this.#show());
    // A gloved finger rests long enough to open the browser's own menu.
    this.addEventListener("contextmenu", (event) => {
      if (event.target instanceof Element && event.target.closest("a, button, .chip"))
        event.preventDefault();
    });
    changes.addEventListener("change", () => this.#follow());
    listenForScans(async (code) => {
      try {
        if (!isDialogOpen()) await this.#view?.onScan?.(code);
      } catch (error) {
        complain(error);
      }
    });
  }

  #follow() {
    const { session, station, reachable } = service;
    const lockedButton = !isLoggedIn() && station?.uses_button;
    const showingFor = JSON.stringify([session?.state, session?.name, session?.role, lockedButton]);
    const isBack = reachable && !this.#wasReachable && this.#view?.live;
    this.#wasReachable = reachable;
    this.#missedTest = !isLoggedIn() && (this.#missedTest || isTesting());
    if (session && (showingFor !== this.#shownFor || isBack)) {
      this.#shownFor = showingFor;
      this.#place({ title: "Wavefive", body: null, confined: true }); // At once: it may have locked.
      this.#show();
    }
    this.#drawFrame();
  }

  async #show() {
    if (!service.session) return;
    useLanguage(preferences.language ?? service.session.language);
    document.documentElement.dataset.theme = preferences.theme;
    this.#leaving.abort();
    const { signal } = (this.#leaving = new AbortController());
    closeDialog();
    this.#keyboard.close();
    this.#sheet.inert = true; // The last patient's buttons must not work while the next one loads.
    const { name, query } = here();
    const isAgain = this.#shownAt === location.hash;
    if (!isAgain || !isLoggedIn()) clearMessage();
    this.#shownAt = location.hash;
    const known = Object.hasOwn(this.pages, name) ? name : "patients";
    const view = await (isLoggedIn() ? this.pages[known] : this.login)(query, signal).catch(
      failure,
    );
    if (signal.aborted || !view) return;
    const scrolled = isAgain ? this.#content.scrollTop : 0;
    this.#place(view);
    this.dataset.screen = isLoggedIn() ? known : "login";
    this.#sheet.inert = false;
    this.#content.scrollTop = scrolled;
    const first = [...this.#content.querySelectorAll("input")].find((input) => input.dataset.first);
    (first ?? this.#content).focus({ preventScroll: true });
  }

  /** @param {View} view */
  #place(view) {
    this.#view = view;
    const back = view.back
      ? link(t("back"), view.back, { kind: "quiet", icon: "back", iconOnly: true })
      : h("img", { class: "logo", src: "icon.svg", alt: "" });
    const hasPatient = view.patient !== undefined;
    fill(
      this.#heading,
      back,
      h("h1", { class: hasPatient && "unseen" }, view.title),
      view.patient !== undefined && identity(view.patient),
    );
    fill(this.#content, view.body);
    fill(this.#actions, view.actions);
    document.title = `${view.title} · Wavefive`;
    this.#drawFrame();
  }

  #drawFrame() {
    const isFree = isLoggedIn() && !this.#view?.confined;
    this.#drawTools({
      language,
      simulated: Boolean(service.session?.simulated),
      stop: maySound(),
      menu: isFree,
    });
    this.#bar.hidden = this.#sheet.hidden = !service.session;
    this.#drawBanner({
      language,
      reachable: service.reachable,
      elsewhere: isFree && isTesting() && !service.sounding,
      unseen: this.#missedTest && unseenTest(service.station),
    });
  }

  #drawTools = redrawing(this.#tools, (/** @type {Api.Values} */ { simulated, stop, menu }) => [
    simulated && span("simulated", t("simulated")),
    menu && link(t("menu"), address("menu"), { kind: "quiet", icon: "menu", iconOnly: true }),
    // Every tap is sent, even while an earlier one is still unanswered.
    stop &&
      h(
        "button",
        { class: "button stop", onclick: () => post("/station/stop").then(poll, complain) },
        icon("stop"),
        t("stop"),
      ),
  ]);

  #drawBanner = redrawing(
    this.#banner,
    (/** @type {Api.Values} */ { reachable, elsewhere, unseen }) => {
      if (!reachable) return div("banner bad", icon("bad"), span("grow", t("offline")));
      if (unseen)
        return div(
          `banner slim ${unseen.tone}`,
          icon(unseen.tone),
          span("", unseen.text),
          // Outside the alert's reading, or each step of the bar would be announced.
          unseen.fraction != null &&
            h("div", { class: "grow", "aria-live": "off" }, bar(t("live.title"), unseen.fraction)),
        );
      return (
        elsewhere &&
        h(
          "a",
          { class: "banner info", href: address("live") },
          icon("wave"),
          span("grow", t("live.elsewhere")),
          icon("next"),
        )
      );
    },
  );
}

/** What a locked screen says of a test: how far it is, and nothing of the patient or the result.
 * @param {Api.Station | null} station */
function unseenTest(station) {
  if (!station || !isTesting()) return { tone: "good", text: t("live.ended") };
  if (station.uses_button) return null;
  const { paused_for, electrodes_at_fault, fraction, remaining_s } = station;
  return {
    tone: paused_for ? "warn" : "info",
    text:
      paused_for && electrodes_at_fault.length
        ? pauseLine(paused_for, electrodes_at_fault)
        : dotted(t("live.title"), timeLeft(remaining_s)),
    fraction: Math.round(20 * (fraction ?? 0)) / 20,
  };
}

/** @param {unknown} error @returns {View} */
function failure(error) {
  if (!(error instanceof Refusal)) reportError(error);
  return {
    title: t("error.title"),
    back: address("patients"),
    body: note("bad", error instanceof Refusal ? error.message : t("error.fault")),
    actions: primary(t("try_again"), refresh, "again"),
    live: true,
  };
}

customElements.define("wf-shell", Shell);
