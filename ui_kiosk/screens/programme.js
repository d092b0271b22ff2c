/** The programme's figures for a period, by babies and by screens. */

import { button, link, tabs } from "../components/buttons.js";
import { ask } from "../components/dialog.js";
import { dateField, form } from "../components/fields.js";
import { empty, facts, hint, section, table } from "../components/pieces.js";
import { get } from "../core/api.js";
import { div, h, span } from "../core/dom.js";
import { day, duration, isoDay, percent } from "../core/format.js";
import { address, go } from "../core/navigation.js";
import { named, t } from "../core/text.js";

/** @type {Record<string, number>} */
const DAYS_IN = { day: 1, week: 7, month: 30, year: 365 };
const DAY_MS = 86_400_000;
const SHARES = [
  ...["coverage", "referred", "lost_to_follow_up"],
  ...["screened_by_1_month", "diagnosed_by_3_months", "in_intervention_by_6_months"],
];

const headings = () => [
  t("programme.screens"),
  t("programme.refer_rate"),
  t("programme.incomplete_rate"),
  t("programme.time"),
];

/** @param {Api.Tally} tally */
const measures = (tally) => [
  tally.screens,
  percent(tally.refer_rate),
  percent(tally.incomplete_rate),
  duration(tally.median_duration_s),
];

/** @param {string} label A day, or a week, month or year as the service names it. */
const labelled = (label) => (/^\d{4}-\d\d-\d\d$/.test(label) ? day(label) : label);

/** @param {string} title @param {Api.Tally[]} tallies */
const breakdown = (title, tallies) =>
  section(
    title,
    table(
      ["", ...headings()],
      tallies.map((tally) => [labelled(tally.label), ...measures(tally)]),
    ),
  );

/** @param {string} name @param {Child} value @param {Child} [detail] */
const card = (name, value, detail) =>
  div("card", span("muted", name), h("strong", {}, value), detail && span("muted", detail));

/** @param {string} name @param {Api.Share} share */
const shareCard = (name, { count, of, rate }) =>
  card(named("share", name), percent(rate), t("programme.of", { count, of }));

/** @param {Api.Values[]} cohorts */
function babiesByPeriod(cohorts) {
  const names = SHARES.slice(0, 3);
  return section(
    t("programme.by_birth"),
    table(
      ["", t("programme.born"), ...names.map((name) => named("share", name))],
      cohorts.map((each) => [
        labelled(each.label),
        each.born,
        ...names.map((name) => percent(each[name].rate)),
      ]),
    ),
  );
}

/** The unit that gives the tables a few dozen rows at most. @param {string} first @param {string} last */
function unitFor(first, last) {
  const days = (Date.parse(last) - Date.parse(first)) / DAY_MS;
  return days < 14 ? "day" : days < 120 ? "week" : days < 1100 ? "month" : "year";
}

/** @type {Page} */
export async function programme(query) {
  const asked = query.period ?? "month";
  const period = !query.first_day && (Object.hasOwn(DAYS_IN, asked) ? asked : "month");
  const first_day = query.first_day || isoDay(DAYS_IN[period || "month"] - 1);
  const last_day = (!period && query.last_day) || isoDay();
  const { total, by_period, by_operator, not_performed, babies, babies_by_period } = await get(
    "/programme/figures",
    { first_day, last_day, period: unitFor(first_day, last_day) },
  );
  const chooseDays = async () => {
    const days = form([
      dateField("first_day", first_day, { required: true }),
      dateField("last_day", last_day, { required: true }),
    ]);
    if (
      await ask({
        title: t("programme.days"),
        body: days.element,
        confirm: t("continue"),
        action: days.read,
      })
    )
      go("programme", days.read());
  };
  const periods = tabs(
    t("programme.days"),
    Object.keys(DAYS_IN).map((name) => [
      named("period", name),
      address("programme", { period: name }),
      name === period,
    ]),
  );
  const missed = Object.entries(not_performed).filter(([, count]) => count);
  return {
    title: t("programme.title"),
    back: address("menu"),
    body: [
      div(
        "toolbar",
        periods,
        span("grow"),
        button(`${day(first_day)} – ${day(last_day)}`, chooseDays, { icon: "clock" }),
      ),
      div(
        "stack tight figures-page",
        h("h2", { class: "group" }, t("programme.babies", { count: babies.born })),
        div(
          "numbers shares",
          SHARES.map((name) => shareCard(name, babies[name])),
        ),
        hint(t("programme.baby_definitions")),
        babies_by_period.length > 1 && babiesByPeriod(babies_by_period),
        h("h2", { class: "group" }, t("programme.screens_made")),
        total.screens
          ? [
              div(
                "numbers",
                measures(total).map((value, index) => card(headings()[index], value)),
              ),
              hint(t("programme.definitions")),
              breakdown(t("programme.by_period"), by_period),
              breakdown(t("programme.by_operator"), by_operator),
            ]
          : empty(t("programme.none")),
        missed.length > 0 &&
          section(
            t("patient.not_performed"),
            facts(missed.map(([reason, count]) => [named("not_performed", reason), count])),
          ),
      ),
    ],
    actions: link(t("export.period"), address("export", { first_day, last_day }), {
      icon: "download",
    }),
    live: true,
  };
}
