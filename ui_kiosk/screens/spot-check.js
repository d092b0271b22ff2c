/** Plays one sound at a stated level, as a test would, for the meter to confirm. */

import { primary } from "../components/buttons.js";
import { choiceField, coded, form, numberField } from "../components/fields.js";
import { virtualMeter } from "../components/meter.js";
import { note } from "../components/pieces.js";
import { get, post } from "../core/api.js";
import { div, fill } from "../core/dom.js";
import { number } from "../core/format.js";
import { address } from "../core/navigation.js";
import { sounding } from "../core/service.js";
import { t } from "../core/text.js";
import { playingSeconds } from "./calibration.js";

/** @type {Page} */
export async function spotCheck() {
  /** @type {Api.Rig} */
  const rig = await get("/rig");
  const fields = form([
    choiceField("outlet", "right", [
      ...coded("value", ["right", "left"]),
      ["both", t("transducer.loudspeaker")],
    ]),
    numberField("frequency_hz", 1000, { min: 125, max: 16_000, label: t("spot.frequency") }),
    numberField("level_db", 60, { required: true, min: -20, max: 150 }),
    choiceField(
      "scale",
      "SPL",
      ["SPL", "peSPL", "HL", "nHL"].map((scale) => [scale, scale]),
    ),
  ]);
  const caution = note("warn", t("spot.nobody"));
  const answer = div("pair", caution);
  const play = async () => {
    const asked = fields.read();
    const isClicks = asked.frequency_hz == null;
    fill(answer, caution);
    const { meter_db } = await sounding(
      post("/rig/spot-check", { ...asked, seconds: playingSeconds(rig) }),
    );
    const level = number(meter_db);
    fill(
      answer,
      note("plain", isClicks ? t("spot.expect_peak", { level }) : t("spot.expect", { level })),
      rig.virtual_bench && (await virtualMeter(asked.outlet, isClicks)),
    );
  };
  return {
    title: t("spot.title"),
    back: address("rig"),
    body: div("stack tight", div("card", fields.element), answer),
    actions: primary(t("calibration.play"), play, "play"),
  };
}
