/** Refer and incomplete rates and test time, by period and by operator. */

import { button, link, tabs } from "../components/buttons.js";
import { ask } from "../components/dialog.js";
import { dateField, form } from "../components/fields.js";
import { empty, facts, hint, section, table } from "../components/pieces.js";
import { get } from "../core/api.js";
import { div, h, span } from "../core/dom.js";
import { day, duration, percent } from "../core/format.js";
import { address, go } from "../core/navigation.js";
import { named, t } from "../core/text.js";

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

/** @param {string} title @param {Api.Tally[]} tallies */
const breakdown = (title, tallies) =>
  section(
    title,
    table(
      ["", ...headings()],
      tallies.map((tally) => [tally.label, ...measures(tally)]),
    ),
  );

/** @type {Page} */
export async function programme(query) {
  const { period = "week" } = query;
  const { first_day, last_day, total, by_period, by_operator, not_performed } = await get(
    "/programme/figures",
    query,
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
      go("programme", { period, ...days.read() });
  };
  const periods = tabs(
    t("programme.by_period"),
    ["day", "week", "month", "year"].map((name) => [
      named("period", name),
      address("programme", { ...query, period: name }),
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
        "stack tight",
        div(
          "numbers",
          measures(total).map((value, index) =>
            div("card", span("muted", headings()[index]), h("strong", {}, value)),
          ),
        ),
        total.screens
          ? [
              breakdown(t("programme.by_period"), by_period),
              breakdown(t("programme.by_operator"), by_operator),
              hint(t("programme.definitions")),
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
