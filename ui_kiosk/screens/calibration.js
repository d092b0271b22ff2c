/** The guided calibration: one signal and one meter reading at a time. */

import { button, link, primary } from "../components/buttons.js";
import { ask } from "../components/dialog.js";
import {
  choiceField,
  coded,
  form,
  numberField,
  submitWith,
  textField,
} from "../components/fields.js";
import { virtualMeter } from "../components/meter.js";
import { bar, hint, note } from "../components/pieces.js";
import { earName } from "../components/standing.js";
import { get, isRefusal, post, put, remove } from "../core/api.js";
import { div, fill, h, span } from "../core/dom.js";
import { dotted, number } from "../core/format.js";
import { address, go, redirect } from "../core/navigation.js";
import { sounding } from "../core/service.js";
import { named, t } from "../core/text.js";

/** A real meter needs time to settle; the virtual one does not. @param {Api.Rig} rig */
export const playingSeconds = (rig) => (rig.virtual_bench ? 1 : 5);

/** @param {Api.Rig} rig @returns {View} */
function beginning({ settings }) {
  const sound = settings?.sound ?? {};
  const transducers = [sound.left && sound.earphones, sound.loudspeaker && "loudspeaker"].filter(
    Boolean,
  );
  const coupler = choiceField(
    "coupler",
    "ear-simulator",
    coded("coupler", ["ear-simulator", "2cc"]),
    { hint: t("calibration.coupler_hint") },
  );
  const fields = form([
    choiceField("transducer", transducers[0], coded("transducer", transducers)),
    textField("meter_serial", "", { required: true, input: { autocapitalize: "characters" } }),
    sound.earphones === "insert" && coupler,
  ]);
  const begin = async () => {
    const asked = fields.read();
    await post(
      "/rig/calibration",
      asked.transducer === "insert" ? asked : { ...asked, coupler: null },
    );
    go("calibration");
  };
  return {
    title: t("calibration.title"),
    back: address("rig"),
    body: div(
      "stack tight",
      note("bad", t("calibration.loud"), t("calibration.needs")),
      div("card", fields.element),
    ),
    actions: submitWith(fields, primary(t("calibration.begin"), begin, "next")),
  };
}

async function abandon() {
  const action = () => remove("/rig/calibration");
  if (
    await ask({
      title: t("calibration.abandon"),
      body: hint(t("calibration.abandon_hint")),
      confirm: t("calibration.abandon"),
      danger: true,
      action,
    })
  )
    go("rig");
}

/** @param {Api.Rig} rig @param {Api.Step[]} steps @param {number} index @returns {View} */
function measuring(rig, steps, index) {
  const { id, outlet, purpose, frequency_hz, meter_db } = steps[index];
  const path = `/rig/calibration/steps/${id}`;
  const isClicks = frequency_hz == null;
  const reading = numberField("meter_db", meter_db, {
    required: true,
    min: 0,
    max: 170,
    label: isClicks ? t("calibration.read_peak") : t("calibration.read_level"),
  });
  const meter = div("");
  const play = async () => {
    await sounding(post(`${path}/play`, { seconds: playingSeconds(rig) }));
    if (rig.virtual_bench) fill(meter, await virtualMeter(outlet, isClicks));
  };
  const enter = () => put(path, { meter_db: reading.read() }).then(() => go("calibration"));
  const position = t("calibration.step", { step: index + 1, count: steps.length });
  return {
    title: t("calibration.title"),
    back: address("rig"),
    body: div(
      "stack tight",
      div("inline", span("muted", position), div("grow", bar(position, index / steps.length))),
      div(
        "pair",
        div(
          "card stack",
          h("h2", {}, outlet === "both" ? named("transducer", "loudspeaker") : earName(outlet)),
          h(
            "p",
            { class: "lead" },
            dotted(named("purpose", purpose), frequency_hz && `${number(frequency_hz)} Hz`),
          ),
          button(t("calibration.play"), play, { icon: "play" }),
        ),
        div("card stack", reading.element, meter),
      ),
      note("bad", t("calibration.loud")),
    ),
    actions: [
      index > 0 &&
        link(t("calibration.previous"), address("calibration", { step: steps[index - 1].id }), {
          icon: "back",
        }),
      button(t("calibration.abandon"), abandon),
      submitWith(reading, primary(t("next"), enter, "next")),
    ],
  };
}

/** @type {Page} */
export async function calibration(query, signal) {
  /** @type {[Api.Rig, Api.Sheet | null]} */
  const [rig, sheet] = await Promise.all([
    get("/rig"),
    get("/rig/calibration").catch((error) =>
      isRefusal(error, "not_found") ? null : Promise.reject(error),
    ),
  ]);
  if (!sheet) return beginning(rig);
  const index = sheet.steps.findIndex((step) => step.id === (query.step ?? sheet.next_step));
  if (index >= 0) return measuring(rig, sheet.steps, index);
  if (!signal.aborted) redirect("calibration-finish");
}
