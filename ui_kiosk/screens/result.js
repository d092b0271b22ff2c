/** What a test found, and what to do next. */

import { button, link } from "../components/buttons.js";
import { hearingCards } from "../components/hearing.js";
import { say } from "../components/message.js";
import { hint, note, section } from "../components/pieces.js";
import { printButton } from "../components/printing.js";
import { needsScreen, nextStep, verdicts } from "../components/standing.js";
import { download, get } from "../core/api.js";
import { div, h } from "../core/dom.js";
import { dotted, moment } from "../core/format.js";
import { address, redirect } from "../core/navigation.js";
import { protocolTitles } from "../core/protocols.js";
import { may } from "../core/service.js";
import { language, named, phrase, t, useWordsOf } from "../core/text.js";
import { thresholdsOf } from "../core/thresholds.js";
import { audiograms } from "../figures/audiogram.js";
import { figureCards } from "../figures/figure.js";

/** Why there is no answer, and what to do about it. @param {Api.Result} result */
function remedies({ ears, ended_by, ended_because }) {
  const causes = new Map(
    ears.filter((ear) => ear.outcome === "incomplete").map((ear) => [ear.cause ?? "", ear.reason]),
  );
  if (ended_by && (!ears.length || causes.size)) causes.set(ended_by, ended_because);
  return [...causes].map(([cause, reason]) => {
    const own = phrase(reason ?? "");
    // These two have no general remedy: the service's own words say what happened.
    const remedy =
      ["level_refused", "fault"].includes(cause) && own ? own : named("advice", cause, own);
    return ears.length
      ? note("unknown", remedy)
      : note("unknown", `${named("state", "incomplete")}: ${named("cause", cause)}`, remedy);
  });
}

/** An interval may show a loss before its search ends. @param {Api.Threshold[]} thresholds */
function unfinishedNote(thresholds) {
  const open = thresholds.filter((each) => !each.finished);
  const isFitted = open.some((each) => each.interval_db_hl);
  return (
    open.length > 0 &&
    note("unknown", isFitted ? t("result.unfinished_fit") : t("result.unfinished"))
  );
}

/** @type {Page} */
export async function result(query, signal) {
  /** @type {[Api.TestView, (id: string) => string]} */
  const [view, titleOf] = await Promise.all([get(`/tests/${query.test}`), protocolTitles()]);
  const { test, patient, standing } = view;
  const found = view.reviewed ?? view.result;
  if (!found) return signal.aborted ? undefined : redirect("live", query);
  useWordsOf(found);
  const canRepeat =
    patient && test.screening && ["screen", "rescreen"].includes(standing?.step ?? "");
  const savePdf = async () =>
    say(
      t("export.downloaded", {
        name: await download(`/tests/${test.id}/export`, { format: "pdf", language }),
      }),
    );
  const thresholds = view.reviewed?.thresholds ?? thresholdsOf(found);
  const drawn = thresholds.length
    ? audiograms(thresholds)
    : figureCards(found.figures.slice(0, 2), found.figures);
  // The degree and type say it more briefly, so the summary then follows the audiogram.
  const hasHearing = found.hearing.length > 0;
  const summary = h("p", { class: "summary" }, phrase(found.summary));
  return {
    title: t("result.title"),
    patient,
    back: patient ? address("patient", { patient: patient.id }) : address("tests"),
    body: div(
      "stack tight",
      found.ears.length
        ? verdicts(found.ears)
        : [
            h("h2", {}, titleOf(test.protocol)),
            view.conclusion
              ? hearingCards(
                  view.conclusion.ears.map((each) => ({ ...each, mean_db_hl: null, note: null })),
                  [],
                )
              : hearingCards(found.hearing, view.result?.hearing ?? []),
            hint(view.conclusion ? t("result.concluded") : t("result.not_concluded")),
            !hasHearing && summary,
          ],
      view.reviewed && note("info", t("result.changed")),
      remedies(found),
      unfinishedNote(thresholds),
      standing && (test.screening || !needsScreen(standing)) && nextStep(standing),
      !found.ears.length && div("figures", drawn),
      hasHearing && found.summary && section(t("result.summary"), summary),
      !patient && note("warn", t("result.unidentified")),
      found.warnings.map((warning) => note("plain", phrase(warning))),
      !test.clock_trusted && hint(t("result.clock")),
      hint(
        dotted(
          titleOf(test.protocol),
          moment(test.started_at),
          test.operator,
          test.signed_by && t("review.signed_by", { name: test.signed_by }),
        ),
      ),
    ),
    actions: [
      link(
        may("audiologist") ? t("review.title") : t("result.details"),
        address("review", { test: test.id }),
        { icon: "wave" },
      ),
      // These three have no icons, so that all six fit one row of the touchscreen.
      button("PDF", savePdf),
      printButton(test.id, Boolean(patient)),
      link(t("export.title"), address("export", { test: test.id })),
      canRepeat &&
        link(t("result.screen_again"), address("prepare", { patient: patient.id }), {
          icon: "again",
          kind: "apart",
        }),
      link(t("done"), address("patients"), { kind: "primary", icon: "tick" }),
    ],
  };
}
