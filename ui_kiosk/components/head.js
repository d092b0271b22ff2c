/** Where electrodes and earphones go, with a light for each contact. */

import { svg } from "../core/dom.js";
import { named, t } from "../core/text.js";

/** @typedef {[x: number, y: number]} Place */

/** A baby who faces the screener, so the right ear is on the left. @type {Record<string, Place>} */
const ON_FACE = {
  CZ: [170, 42],
  FZ: [170, 72],
  FPZ: [170, 100],
  M1: [262, 196],
  A1: [262, 196],
  M2: [78, 196],
  A2: [78, 196],
  NAPE: [170, 258],
};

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

/** @param {string} name */
export const siteName = (name) =>
  sitesOf(name)
    .map((site) => named("place", site, ""))
    .filter(Boolean)
    .join(" / ");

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
    path("lead", `M${26 * out} 0c${26 * out} 0 ${26 * out} 40 ${26 * out} 130`),
    path("tip", `M0 0h${14 * out}`),
    svg("circle", { cx: 26 * out, r: 17 }),
    svg("text", { x: 26 * out, y: 6 }, named("ear_letter", ear)),
  );
}

const face = () => [
  path("blanket", "M60 296c4-44 50-58 110-58s106 14 110 58z"),
  path("skin", "M140 215h60v28c-10 22-50 22-60 0z"),
  svg("ellipse", { class: "skin", cx: 76, cy: 152, rx: 15, ry: 22 }),
  svg("ellipse", { class: "skin", cx: 264, cy: 152, rx: 15, ry: 22 }),
  path(
    "skin",
    "M170 28c58 0 92 42 92 96 0 18-2 28-2 42 0 42-44 66-90 66s-90-24-90-66c0-14-2-24-2-42 0-54 34-96 92-96z",
  ),
  svg("ellipse", { class: "cheek", cx: 116, cy: 180, rx: 17, ry: 11 }),
  svg("ellipse", { class: "cheek", cx: 224, cy: 180, rx: 17, ry: 11 }),
  path("feature", "M116 146q16 14 32 0M192 146q16 14 32 0M162 174q8 7 16 0M157 198q13 9 26 0"),
  path("feature faint", "M116 126q15-8 30-3M224 126q-15-8-30-3"),
];

const crown = () => [
  path("skin", "M152 46l18-28 18 28z"),
  svg("ellipse", { class: "skin", cx: 68, cy: 152, rx: 12, ry: 24 }),
  svg("ellipse", { class: "skin", cx: 272, cy: 152, rx: 12, ry: 24 }),
  svg("ellipse", { class: "skin", cx: 170, cy: 152, rx: 102, ry: 114 }),
  path("feature faint dotted", "M170 40v224M70 152h200"),
];

/** @param {{check: Api.ElectrodeCheck | null, ear: Api.Ear, isBaby: boolean, loudspeaker: boolean}} setting */
export function head({ check, ear, isBaby, loudspeaker }) {
  const isLight = check?.basis === "light";
  const electrodes = (check?.electrodes ?? []).toSorted(
    (a, b) => SEVERITY.indexOf(a.contact) - SEVERITY.indexOf(b.contact),
  );
  const contacts = new Map(
    electrodes.flatMap(({ name, contact }) => sitesOf(name).map((site) => [site, contact])),
  );
  const sites = isLight ? [] : [...contacts.keys()];
  const fromFront =
    isBaby && !isLight && sites.every((site) => site in ON_FACE || !fromAbove(site));
  const lights = sites.map((site) => {
    const place = fromFront ? ON_FACE[site] : fromAbove(site);
    return place && light(place, contacts.get(site), fromFront || sites.length < 4 ? 1 : 0.68);
  });
  const [rightX, leftX] = fromFront ? [70, 270] : [276, 64];
  const sources = loudspeaker
    ? path("speaker", "M16 26v18h10l14 11V15L26 26zM48 26q7 9 0 18M56 19q13 16 0 32")
    : [
        ear !== "left" && earphone("right", rightX, 152),
        ear !== "right" && earphone("left", leftX, 152),
      ];
  const ground = fromFront &&
    sites.length > 0 && [
      light([104, 274], undefined, 0.8),
      svg("text", { class: "caption", x: 104, y: 279 }, "⏚"),
    ];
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
    ground,
    patches,
  );
}
