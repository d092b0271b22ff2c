/** The daily check: listen to each earphone, then let the rig examine itself on a test load. */

import { button, link, primary } from "../components/buttons.js";
import { icon } from "../components/icons.js";
import { hint, note, section, titled } from "../components/pieces.js";
import { get, post } from "../core/api.js";
import { div, fill, h } from "../core/dom.js";
import { moment } from "../core/format.js";
import { address } from "../core/navigation.js";
import { sounding } from "../core/service.js";
import { named, phrase, t } from "../core/text.js";

const SOUNDS = 2;

/** Failures first, each with its remedy. @param {Api.Checkup} checkup */
function findings({ ok, checked_at, checks }) {
  const rest = checks
    .filter((check) => check.ok || check.skipped)
    .map(({ name, skipped, detail }) => {
      const tone = skipped ? "none" : "good";
      return div(
        `inline toned ${tone}`,
        icon(tone),
        titled(named("checked", name), phrase(detail)),
      );
    });
  return [
    note(ok ? "good" : "bad", ok ? t("check.passed") : t("check.failed"), moment(checked_at)),
    checks
      .filter((check) => !check.ok && !check.skipped)
      .map(({ name, detail }) => note("bad", named("checked", name), phrase(detail))),
    div("card pair", rest),
  ];
}

/** @type {Page} */
export async function dailyCheck() {
  const [{ due, last }, rig] = await Promise.all([get("/rig/check"), get("/rig")]);
  const [body, actions] = [div("stack tight"), div("contents")];

  /** @param {string[]} [heard] The virtual bench listens by itself. */
  const examine = async (heard) => {
    const waiting = note("info", t("check.running"));
    body.prepend(waiting);
    const checkup = await sounding(post("/rig/check", { heard })).finally(() => waiting.remove());
    fill(body, findings(checkup));
    fill(actions, link(t("done"), address("patients"), { kind: "primary", icon: "tick" }));
  };

  /** The answers are offered alike each time, so that nothing hints at the side. @param {string[]} heard */
  const listen = (heard) => {
    if (heard.length === SOUNDS) {
      fill(body, section(t("check.load"), h("p", {}, t("check.load_hint"))));
      fill(
        actions,
        primary(t("continue"), () => examine(heard), "next"),
      );
      return;
    }
    const answers = div("stack", hint(t("check.wear")));
    const play = async () => {
      await sounding(post(`/rig/listening/${heard.length + 1}`));
      fill(
        answers,
        h("p", { class: "lead" }, t("check.where")),
        div(
          "wrap",
          ["left", "right", "both", "nothing"].map((side) =>
            button(named("heard", side), () => listen([...heard, side])),
          ),
        ),
      );
    };
    fill(body, section(t("check.sound", { number: heard.length + 1, count: SOUNDS }), answers));
    fill(actions, primary(t("calibration.play"), play, "play"));
  };

  const start = () => (rig.virtual_bench ? examine() : listen([]));
  fill(
    body,
    due && note("warn", t("check.due"), rig.virtual_bench ? t("check.bench") : t("check.needs")),
    last && findings(last),
  );
  fill(actions, primary(t("check.start"), start, "play"));
  return { title: t("check.title"), back: address("menu"), body, actions };
}
