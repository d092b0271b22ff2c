/** Where electrodes and earphones go, with a light for each contact. */

import { svg } from "../core/dom.js";
import { ageDays } from "../core/format.js";
import { named, t } from "../core/text.js";

/** @typedef {[x: number, y: number]} Place */

const BABY_DAYS = 730;

/** A baby who faces the screener, so the right ear is on the left. The lead that rigs call Cz goes
 * on the high forehead, since the top of a baby's head is the fontanelle.
 * @type {Record<string, Place>} */
const ON_FACE = {
  CZ: [170, 82],
  FZ: [170, 82],
  FPZ: [170, 124],
  M1: [271, 191],
  A1: [271, 191],
  M2: [69, 191],
  A2: [69, 191],
  NAPE: [212, 234],
};
const REFERENCES = ["M1", "M2", "A1", "A2", "TP9", "TP10", "NAPE"];

/** Seen from above, nose up. @type {Record<string, Place>} */
const OFF_GRID = { M1: [66, 208], A1: [66, 208], M2: [274, 208], A2: [274, 208], NAPE: [170, 276] };
/** From the front of the head to the back, in the 10-10 system. @type {Record<string, number>} */
const ROWS = { FP: -4, AF: -3, F: -2, FC: -1, FT: -1, C: 0, T: 0, CP: 1, TP: 1, P: 2, PO: 3, O: 4 };

const MARKS = { good: "M-6 0l4 4.5L6-4.5", fair: "M0-7V2M0 7v.1", poor: "M-5-5L5 5M5-5L-5 5" };
const SEVERITY = ["good", "fair", "poor"];

/** A channel such as `Cz-M1` has two. @param {string} name */
const sitesOf = (name) =>
  name
    .toUpperCase()
    .split("-")
    .map((site) => site.trim());

/** An unknown age counts as a baby's. @param {number | null | undefined} days */
export const isBabyAge = (days) => (days ?? 0) < BABY_DAYS;

/** Empty for a place that has no plain name. @param {string} name @param {boolean} onFace */
export const siteName = (name, onFace) =>
  sitesOf(name)
    .map((site) => named("place", onFace && site === "CZ" ? "FZ" : site, ""))
    .filter(Boolean)
    .join(" / ");

/** @param {string} name Of an electrode or a channel. @param {Api.Patient | null} [patient] */
export const electrodeName = (name, patient = null) =>
  siteName(name, isBabyAge(ageDays(patient))) || name;

/** @param {Api.ElectrodeCheck | null} check */
const sitesIn = (check) =>
  check?.basis === "light" ? [] : (check?.electrodes ?? []).flatMap(({ name }) => sitesOf(name));

/** Whether these electrodes all go on a baby's face, ears and neck.
 * @param {Api.ElectrodeCheck | null} check @param {boolean} isBaby */
export function isOnFace(check, isBaby) {
  const sites = sitesIn(check);
  const fit = sites.every((site) => site in ON_FACE || !fromAbove(site));
  const needsCrown = sites.includes("CZ") && sites.includes("FZ");
  return isBaby && check?.basis !== "light" && fit && !needsCrown;
}

/** In words, what has no light in the picture. @param {Api.ElectrodeCheck | null} check @param {boolean} isBaby */
export function placingAdvice(check, isBaby) {
  const sites = sitesIn(check);
  if (!sites.length) return [];
  const onFace = isOnFace(check, isBaby);
  return [
    onFace ? t("prepare.ground") : t("prepare.ground_forehead"),
    !sites.some((site) => REFERENCES.includes(site)) && t("prepare.reference"),
    isBaby && t("prepare.soft_spot"),
  ].filter(Boolean);
}

/** @param {string} site @returns {Place | undefined} */
function fromAbove(site) {
  const [, row, column] = site.match(/^([A-Z]+?)(Z|\d+)$/) ?? [];
  if (!(row in ROWS)) return OFF_GRID[site];
  const side = column === "Z" ? 0 : Math.ceil(+column / 2) * (+column % 2 ? -1 : 1);
  return [
    170 + 23 * side * Math.sqrt(1 - (ROWS[row] / 5.5) ** 2),
    152 + 26 * ROWS[row] * (1 + side ** 2 / 80),
  ];
}

/** @param {string} kind @param {string} d */
const path = (kind, d) => svg("path", { class: kind, d });

/** @param {Place} place @param {Api.Electrode["contact"] | undefined} contact */
function light([x, y], contact, size = 1) {
  return svg(
    "g",
    {
      class: `contact ${contact ?? "unmeasured"}`,
      transform: `translate(${x} ${y}) scale(${size})`,
    },
    svg("circle", { class: "pad", r: 20 }),
    svg("circle", { class: "lamp", r: 14 }),
    contact && path("mark", MARKS[contact]),
  );
}

/** @param {Api.Ear} ear @param {number} x The ear's place. @param {number} y */
function earphone(ear, x, y) {
  const out = x < 170 ? -1 : 1;
  return svg(
    "g",
    { class: `earphone ${ear}`, transform: `translate(${x} ${y})` },
    path("cable", `M${26 * out} 0c${26 * out} 0 ${26 * out} 40 ${26 * out} 130`),
    path("tip", `M0 0h${14 * out}`),
    svg("circle", { cx: 26 * out, r: 17 }),
    svg("text", { x: 26 * out, y: 6 }, named("ear_letter", ear)),
  );
}

/** @param {Place} place */
function ground([x, y]) {
  return [light([x, y], undefined, 0.8), path("earth", `M${x} ${y - 9}v8m-8 0h16m-13 4h10m-7 4h4`)];
}

/** A caption with a line to its place. @param {string} text @param {Place} at Where it ends. @param {string} line */
const pointer = (text, [x, y], line) => [
  path("earth", line),
  svg("text", { class: "caption", x, y }, text),
];

const face = () => [
  path("blanket", "M92 296c4-32 34-48 78-48s74 16 78 48z"),
  path("fold", "M208 256c-12 20-42 34-70 40"),
  path("skin", "M136 210v42c14 18 54 18 68 0v-42z"),
  svg("ellipse", { class: "skin", cx: 76, cy: 152, rx: 15, ry: 19 }),
  svg("ellipse", { class: "skin", cx: 264, cy: 152, rx: 15, ry: 19 }),
  path(
    "skin",
    "M170 30c58 0 94 42 94 96 0 16-5 28-7 42-5 40-46 58-87 58s-82-18-87-58c-2-14-7-26-7-42 0-54 36-96 94-96z",
  ),
  svg("ellipse", { class: "cheek", cx: 114, cy: 184, rx: 16, ry: 11 }),
  svg("ellipse", { class: "cheek", cx: 226, cy: 184, rx: 16, ry: 11 }),
  path("feature", "M117 156q15 13 30 0M193 156q15 13 30 0M164 180q6 5 12 0M161 199q9 6 18 0"),
  path(
    "feature faint",
    "M119 136q11-7 24-4M221 136q-11-7-24-4M170 34v18M156 35q-5 8-4 19M184 35q5 8 4 19M142 37q-12 9-12 23M198 37q12 9 12 23M122 46q-13 10-14 24M218 46q13 10 14 24",
  ),
];

const crown = () => [
  svg("text", { class: "caption", x: 336, y: 20 }, t("prepare.above")),
  path("skin", "M152 46l18-28 18 28z"),
  svg("ellipse", { class: "skin", cx: 68, cy: 152, rx: 12, ry: 24 }),
  svg("ellipse", { class: "skin", cx: 272, cy: 152, rx: 12, ry: 24 }),
  svg("ellipse", { class: "skin", cx: 170, cy: 152, rx: 102, ry: 114 }),
  path("feature faint dotted", "M170 40v224M70 152h200"),
];

/** @param {{check: Api.ElectrodeCheck | null, isBaby: boolean, loudspeaker: boolean}} setting */
export function head({ check, isBaby, loudspeaker }) {
  const isLight = check?.basis === "light";
  const electrodes = (check?.electrodes ?? []).toSorted(
    (a, b) => SEVERITY.indexOf(a.contact) - SEVERITY.indexOf(b.contact),
  );
  const contacts = new Map(
    electrodes.flatMap(({ name, contact }) => sitesOf(name).map((site) => [site, contact])),
  );
  const sites = isLight ? [] : [...contacts.keys()];
  const fromFront = isOnFace(check, isBaby);
  const lights = sites.map((site) => {
    const place = fromFront ? ON_FACE[site] : fromAbove(site);
    return place && light(place, contacts.get(site), fromFront || sites.length < 4 ? 1 : 0.68);
  });
  const [rightX, leftX] = fromFront ? [70, 270] : [276, 64];
  // Both earphones even for one ear, since the other may need masking.
  const sources = loudspeaker
    ? path("speaker", "M16 26v18h10l14 11V15L26 26zM48 26q7 9 0 18M56 19q13 16 0 32")
    : [earphone("right", rightX, 152), earphone("left", leftX, 152)];
  const unlit =
    sites.length > 0 &&
    (fromFront
      ? [ground([120, 188]), pointer(t("place.ground"), [96, 256], "M112 203l-22 38")]
      : [
          ground([sites.includes("FPZ") ? 136 : 170, 58]),
          pointer(t("place.ground"), [100, 30], `M104 27L${sites.includes("FPZ") ? 124 : 155} 48`),
        ]);
  const nape =
    fromFront && sites.includes("NAPE") && pointer(t("place.NAPE"), [316, 256], "M232 234h14v8");
  // Optodes have no standard places, so each side's patch shows the worst of them all.
  const patches =
    isLight &&
    [104, 236].map((x) => [
      svg("rect", { class: "patch", x: x - 24, y: 100, width: 48, height: 104, rx: 22 }),
      light([x, 152], electrodes.at(-1)?.contact),
    ]);
  return svg(
    "svg",
    {
      class: "head",
      viewBox: "0 0 340 296",
      role: "img",
      "aria-label": fromFront ? t("prepare.from_front") : t("prepare.from_above"),
    },
    fromFront ? face() : crown(),
    sources,
    lights,
    unlit,
    nape,
    patches,
  );
}
