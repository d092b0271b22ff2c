import { get } from "../core/api.js";
import { h } from "../core/dom.js";
import { number } from "../core/format.js";
import { t } from "../core/text.js";
import { note } from "./pieces.js";

/** What the virtual bench's meter made of the last sound. @param {Api.Ear} outlet @param {boolean} atPeak */
export async function virtualMeter(outlet, atPeak) {
  const { level_db_spl, peak_db_spl } = (await get("/rig/virtual-meter"))[outlet];
  return note("info", [
    `${t("calibration.virtual_meter")}: `,
    h("output", {}, h("strong", {}, `${number(atPeak ? peak_db_spl : level_db_spl)} dB`)),
  ]);
}
