/** Today's work list, who is due, and search. */

import { lookUpBand } from "../components/band-lookup.js";
import { button, link, tabs } from "../components/buttons.js";
import { textInput } from "../components/fields.js";
import { icon } from "../components/icons.js";
import { identity } from "../components/identity.js";
import { complain } from "../components/message.js";
import { empty, hint, rowLink, tag } from "../components/pieces.js";
import { dueText, needsScreen, stepName, stepTone } from "../components/standing.js";
import { get } from "../core/api.js";
import { div, fill, h, span } from "../core/dom.js";
import { dotted } from "../core/format.js";
import { address, redirect } from "../core/navigation.js";
import { isTesting, poll } from "../core/service.js";
import { named, t } from "../core/text.js";
import { addPatient, suggestRecordNumber } from "./patient-form.js";

const MOST_LISTED = 200;
const TYPING_PAUSE_MS = 200;

/** @param {Api.Listed} listed */
const destination = ({ patient, standing }) =>
  address(needsScreen(standing) ? "prepare" : "patient", { patient: patient.id });

/** @param {Api.Listed[]} listed @param {Child} whenEmpty @param {number} [dueOffset] Only for the due list, which has dates and further pages. */
function rows(listed, whenEmpty, dueOffset) {
  const withDates = dueOffset !== undefined;
  if (!listed.length) return whenEmpty;
  return [
    listed.map((each) => {
      const { patient, standing } = each;
      const due =
        (withDates || standing.overdue) &&
        span(standing.overdue ? "overdue" : "muted", dueText(standing));
      const cmv = standing.cmv_test_by && span("muted", t("due.cmv_short"));
      return rowLink(
        destination(each),
        identity(patient, patient.ward),
        div("row-end", tag(stepTone(standing), stepName(standing)), due, cmv),
      );
    }),
    listed.length >= MOST_LISTED &&
      (withDates
        ? link(
            t("list.next_page"),
            address("patients", { list: "due", offset: dueOffset + MOST_LISTED }),
          )
        : hint(t("list.more", { count: MOST_LISTED }))),
  ];
}

/** A box that searches as it is typed in. Only the newest answer is shown.
 * @param {(found: Api.Listed[] | null, text: string) => unknown} show Given null once the box is empty. */
export function searchBox(show) {
  const input = textInput({
    type: "search",
    "aria-label": t("list.search"),
    placeholder: t("list.search"),
    maxlength: 200,
  });
  let timer = 0;
  const search = async () => {
    clearTimeout(timer);
    const text = input.value.trim();
    /** @type {Api.Listed[] | null} */
    const found = text ? await get("/patients", { q: text, limit: MOST_LISTED }) : null;
    if (text === input.value.trim()) show(found, text);
    return found ?? [];
  };
  input.addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(() => search().catch(complain), TYPING_PAUSE_MS);
  });
  return { input, search, element: div("search", icon("search"), input) };
}

/** @param {string | null} one @param {string} other */
export const isSameNumber = (one, other) => one?.toLowerCase() === other.toLowerCase();

/** @param {string} number */
async function fetchPatient(number) {
  const details = await lookUpBand(number);
  if (details) await addPatient(details);
}

/** @param {Api.Values} device @param {Api.Values} check @param {Api.Values} outbox */
function reminders(device, check, outbox) {
  /** @param {string} screen @param {string} text */
  const reminder = (screen, text) =>
    h(
      "a",
      { class: "reminder warn", href: address(screen) },
      icon("warn"),
      span("grow", text),
      icon("next"),
    );
  const notices = /** @type {Api.Device} */ (device).notices.map(({ code, message }) =>
    named("notice", code, message),
  );
  return div(
    "reminders",
    notices.length > 0 && reminder("device", dotted(...notices)),
    (check.due || check.last?.ok === false) &&
      reminder("daily-check", check.last?.ok === false ? t("check.failed") : t("check.due")),
    outbox.counts.refused > 0 &&
      reminder("outbox", t("outbox.refusals", { count: outbox.counts.refused })),
    outbox.counts.held > 0 && reminder("outbox", t("outbox.holds", { count: outbox.counts.held })),
  );
}

/** @type {Page} */
export async function patients({ list, offset }, signal) {
  const isDue = list === "due";
  const [listed, device, check, outbox] = await Promise.all([
    get(isDue ? "/programme/due" : "/programme/today", { limit: MOST_LISTED, offset }),
    get("/device"),
    get("/rig/check"),
    get("/outbox", { limit: 1 }),
    poll(),
  ]);
  if (isTesting() && !signal.aborted) return redirect("live");
  const usual = () => [
    reminders(device, check, outbox),
    rows(
      listed,
      empty(isDue ? t("list.none_due") : t("list.none_today")),
      isDue ? Number(offset ?? 0) : undefined,
    ),
  ];
  const results = div("rows", usual());
  /** @param {string} text */
  const mayLookUp = (text) => Boolean(outbox.can_look_up) && /\d/.test(text);
  /** @param {string} text */
  const noneFound = (text) => [
    empty(t("list.none_found", { text })),
    mayLookUp(text) && button(t("lookup.ask", { number: text }), () => fetchPatient(text)),
  ];
  const box = searchBox((found, text) =>
    fill(results, found ? rows(found, noneFound(text)) : usual()),
  );
  /** @param {string} code */
  const onScan = async (code) => {
    box.input.value = code;
    box.input.select(); // The next scan replaces this one.
    const exact = (await box.search()).filter(({ patient }) =>
      isSameNumber(patient.record_number, code),
    );
    if (exact.length === 1 && !signal.aborted) location.hash = destination(exact[0]);
    if (!exact.length && mayLookUp(code) && !signal.aborted) await fetchPatient(code);
  };
  box.input.addEventListener(
    "keydown",
    (event) => event.key === "Enter" && onScan(box.input.value.trim()).catch(complain),
  );
  const add = link(t("list.new"), address("patient-form"), { kind: "primary", icon: "add" });
  add.addEventListener("click", () =>
    suggestRecordNumber(
      /\d/.test(box.input.value) && results.querySelector(".empty") ? box.input.value.trim() : "",
    ),
  );
  const lists = tabs(t("list.title"), [
    [t("today"), address("patients"), !isDue],
    [t("list.due"), address("patients", { list: "due" }), isDue],
  ]);
  return {
    title: t("list.title"),
    body: [div("toolbar", lists, box.element, add), results],
    onScan,
    live: true,
  };
}
