/** A patient's audiogram over every test, with where each point comes from and how it has changed. */

import { conclusionLines, earText } from "../components/conclusion.js";
import { empty, hint, note, rowLink, section, tag, titled } from "../components/pieces.js";
import { foldingTable } from "../components/threshold-table.js";
import { get } from "../core/api.js";
import { div, h } from "../core/dom.js";
import { NOTHING, day, dotted, moment, number } from "../core/format.js";
import { address } from "../core/navigation.js";
import { estimateOf, levelOf, placeOf } from "../core/sounds.js";
import { named, phrase, t } from "../core/text.js";
import { to5dB } from "../core/thresholds.js";
import { hearingLevels } from "../figures/audiogram.js";

const SIDES = /** @type {const} */ (["right", "left"]);

/** As measured, where there is no hearing level. @param {Api.Threshold} each */
const valueOf = (each) => (estimateOf(each) === NOTHING ? levelOf(each) : estimateOf(each));

/** @param {Api.DatedThreshold} each */
const dateOf = (each) => day(each.tested_on) + (each.date_trusted ? "" : " (?)");

/** @param {Api.CombinedThreshold} point */
function changeOf({ trend, change_db, estimated_db_hl, compared_with: before }) {
  if (!trend || !before) return NOTHING;
  const shown_db = to5dB(estimated_db_hl ?? 0) - to5dB(before.estimated_db_hl ?? 0);
  const by = trend !== "unchanged" && change_db != null && `${number(Math.abs(shown_db))} dB`;
  const tone = trend === "worse" ? "warn" : trend === "better" ? "good" : "none";
  return [
    tag(tone, dotted(named("trend", trend), by)),
    div("hint", t("combined.before", { level: valueOf(before), date: dateOf(before) })),
  ];
}

/** One ear's levels by air at each test.
 * @param {Api.CombinedAudiogram} audiogram @param {Api.Ear} ear @returns {Child} */
function overTime({ thresholds, tests }, ear) {
  const own = thresholds.filter(
    (each) => each.ear === ear && each.conduction === "air" && each.frequency_hz,
  );
  const used = tests.filter(({ test_id }) =>
    own.some(({ history }) => history.some((each) => each.test_id === test_id)),
  );
  if (used.length < 2) return null;
  const rows = used.map(({ test_id, tested_at }) => [
    day(tested_at),
    ...own.map(({ history }) => {
      const found = history.find((each) => each.test_id === test_id);
      return found ? estimateOf(found).replace(" dB HL", "") : NOTHING;
    }),
  ]);
  const columns = [t("combined.date"), ...own.map((each) => `${number(each.frequency_hz)} Hz`)];
  return section(t("combined.over_time", { ear: named("ear", ear) }), foldingTable(columns, rows));
}

/** @type {Page} */
export async function audiogram(query) {
  /** @type {[Api.PatientView, Api.CombinedAudiogram]} */
  const [{ patient }, combined] = await Promise.all([
    get(`/patients/${query.patient}`),
    get(`/patients/${query.patient}/audiogram`),
  ]);
  const { thresholds, tests } = combined;
  const frame = {
    title: t("combined.title"),
    patient,
    back: address("patient", { patient: patient.id }),
    live: true,
  };
  if (!tests.length) return { ...frame, body: empty(t("combined.none")) };
  const doubts = thresholds.flatMap(({ doubted_by: later }) =>
    later ? div("", dotted(placeOf(later), valueOf(later), dateOf(later))) : [],
  );
  // No threshold rules neuropathy out, so only a later conclusion takes the warning away.
  const neuropathic = SIDES.filter(
    (ear) =>
      tests
        .flatMap(({ hearing, conclusion }) => [
          ...hearing.filter((each) => each.type === "neuropathy"),
          ...(conclusion?.ears ?? []),
        ])
        .findLast((each) => each.ear === ear && each.type !== "undetermined")?.type ===
      "neuropathy",
  );
  const rows = thresholds.map((each) => [
    placeOf(each),
    h("strong", {}, valueOf(each)),
    dotted(phrase(each.method), each.reviewed && t("review.reviewed").toLowerCase()),
    dateOf(each),
    changeOf(each),
  ]);
  const columns = [
    t("review.sound"),
    t("combined.level"),
    t("review.method"),
    t("combined.date"),
    t("combined.change"),
  ];
  const sources = tests
    .toReversed()
    .map(({ test_id, method, tested_at, hearing, conclusion, signed_by }) =>
      rowLink(
        address("review", { test: test_id }),
        titled(phrase(method), [
          div(
            "",
            dotted(
              moment(tested_at),
              signed_by ? t("review.signed_by", { name: signed_by }) : t("tests.unsigned"),
            ),
          ),
          (conclusion ? conclusionLines(conclusion) : hearing.map(earText)).map((line) =>
            div("", line),
          ),
        ]),
      ),
    );
  return {
    ...frame,
    body: div(
      "stack tight",
      neuropathic.map((ear) => note("warn", t("combined.neuropathy", { ear: named("ear", ear) }))),
      doubts.length > 0 && note("warn", t("combined.doubted"), doubts),
      div(
        "figures",
        hearingLevels(
          thresholds.filter((each) => each.estimated_db_hl != null || each.interval_db_hl),
          t("combined.heading"),
        ),
        section(t("combined.tests"), div("rows", sources)),
      ),
      section(
        t("review.thresholds"),
        foldingTable(columns, rows),
        hint(t("combined.rule")),
        thresholds.some((each) => !each.date_trusted) && hint(t("combined.date_doubted")),
      ),
      /** @type {const} */ (["right", "left", "both"]).map((ear) => overTime(combined, ear)),
    ),
  };
}
