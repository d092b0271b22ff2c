/** An audiologist's orders to a running search. */

import { post } from "../core/api.js";
import { div, h } from "../core/dom.js";
import { dotted, number } from "../core/format.js";
import { named, t } from "../core/text.js";
import { button } from "./buttons.js";
import { ask } from "./dialog.js";
import { choiceField } from "./fields.js";
import { hint } from "./pieces.js";

const FIRST_LEVEL_DB = 40;

/** @typedef {{ear: Api.Ear | null, frequency_hz: number | null, conduction?: Api.Conduction | null}} Sound */

/** @param {Sound} a @param {Sound} b */
export const isSame = (a, b) =>
  a.ear === b.ear && a.frequency_hz === b.frequency_hz && a.conduction === b.conduction;

/** @param {Sound} sound */
export function soundName({ frequency_hz }) {
  if (!frequency_hz) return t("steer.clicks");
  return frequency_hz < 1000 ? `${frequency_hz} Hz` : `${number(frequency_hz / 1000)} kHz`;
}

/** @param {Sound} sound */
export const pointName = (sound) =>
  dotted(
    named("ear", sound.ear ?? "both"),
    soundName(sound),
    sound.conduction === "bone" && t("steer.by_bone"),
  );

/** @param {string} action @param {Sound} sound @param {number} [level_db] */
export const steer = (action, { ear, frequency_hz, conduction }, level_db) =>
  post("/station/steer", { action, ear, frequency_hz, conduction, level_db });

/** Resolves to whether it was ordered. Bone is confirmed first: once the test has asked for the
 * vibrator, there is no way on but to place it. @param {Sound} sound */
export function testNext(sound) {
  const action = () => steer("next", sound);
  if (sound.conduction !== "bone") return action().then(() => true);
  const question = { title: pointName(sound), body: t("steer.bone_sure") };
  return ask({ ...question, confirm: t("steer.bone_go"), action });
}

/** @param {Api.Steering} steering @param {Api.Point} point */
function chooseLevel({ scale, can_clamp }, point) {
  const [lowest, highest] = point.range_db ?? [0, 0];
  const shown = h("output", { "aria-label": t("steer.level") });
  let level = 0;
  /** @param {number} wanted */
  const set = (wanted) => {
    level = Math.max(lowest, Math.min(highest, wanted));
    shown.textContent = `${number(level)} dB ${scale}`;
  };
  set(point.latest?.level_db ?? FIRST_LEVEL_DB);
  /** @param {number} step */
  const stepper = (step) =>
    button(`${step > 0 ? "+" : ""}${number(step)}`, () => set(level + step));
  const actions = ["level", "hold", ...(can_clamp && point.conduction === "air" ? ["clamp"] : [])];
  const how = choiceField(
    "how",
    "level",
    actions.map((each) => [each, named("how", each)]),
    { label: t("steer.how") },
  );
  return ask({
    title: pointName(point),
    body: [
      div("level-stepper", [-10, -5].map(stepper), shown, [5, 10].map(stepper)),
      hint(t("steer.ceiling", { level: number(highest), scale })),
      how.element,
    ],
    confirm: t("steer.play"),
    action: () => steer(how.read(), point, level),
  });
}

/**
 * @param {() => {steering: Api.Steering, point: Api.Point}} now Asked again at each tap.
 * @param {(point: Api.Point | null) => void} pick Shows a sound, or with null follows the search.
 */
export function steeringButtons(now, pick) {
  const { point } = now();
  const other = point.conduction === "bone" ? "air" : "bone";
  /** @param {string} label @param {(chosen: Api.Point) => unknown} action */
  const order = (label, action, isPossible = true) =>
    Object.assign(
      button(label, () => action(now().point)),
      { disabled: !point.range_db || !isPossible },
    );
  /** @param {Api.Point} chosen */
  const changeConduction = async (chosen) => {
    const wanted = { ...chosen, conduction: /** @type {Api.Conduction} */ (other) };
    const known = now().steering.points.find((each) => isSame(each, wanted));
    if (known?.state === "done" || (await testNext(wanted))) pick(wanted);
  };
  return [
    order(t("steer.level"), (chosen) => {
      pick(chosen);
      return chooseLevel(now().steering, chosen);
    }),
    order(
      t("steer.repeat"),
      (chosen) => steer("repeat", chosen).then(() => pick(chosen)),
      point.latest != null,
    ),
    order(t("steer.skip"), (chosen) => steer("skip", chosen).then(() => pick(null))),
    order(named("steer", other), changeConduction),
    button(t("steer.automatic"), async () => {
      if (now().steering.order) await post("/station/steer", { action: "automatic" });
      pick(null);
    }),
  ];
}
