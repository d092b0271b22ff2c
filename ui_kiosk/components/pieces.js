/** Small parts that many screens share. */

import { div, h, span } from "../core/dom.js";
import { icon } from "./icons.js";

/** Each tone has a shape of its own, so that colour never stands alone.
 * @typedef {"good" | "warn" | "bad" | "unknown" | "none" | "info"} Tone */

/** @param {Tone | "plain"} tone @param {Child} text @param {Child} [more] */
export function note(tone, text, more) {
  return div(
    `note ${tone}`,
    icon(tone === "plain" ? "info" : tone),
    div("grow", more ? [h("strong", {}, text), div("", more)] : text),
  );
}

/** @param {Tone} tone @param {string} text */
export const tag = (tone, text) => span(`tag ${tone}`, icon(tone), text);

/** @param {string} title @param {Child[]} children */
export const section = (title, ...children) =>
  h("section", { class: "card stack" }, h("h2", {}, title), children);

/** @param {string} text */
export const hint = (text) => h("p", { class: "muted" }, text);

/** @param {string} text */
export const empty = (text) => h("p", { class: "empty" }, text);

/** @param {Child} title @param {Child} detail */
export const titled = (title, detail) => div("grow", h("strong", {}, title), div("muted", detail));

/** @param {string} href @param {Child[]} children */
export const rowLink = (href, ...children) =>
  h("a", { class: "row", href }, children, icon("next"));

/** Those with no value are left out. @param {[string, Child][]} pairs */
export function facts(pairs) {
  return h(
    "dl",
    { class: "facts" },
    pairs
      .filter(([, value]) => value)
      .map(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]),
  );
}

/** @param {string[]} columns @param {Child[][]} rows */
export function table(columns, rows) {
  const head = h(
    "tr",
    {},
    columns.map((name) => (name ? h("th", { scope: "col" }, name) : h("td"))),
  );
  const body = rows.map((row) =>
    h(
      "tr",
      {},
      row.map((cell) => h("td", {}, cell)),
    ),
  );
  return h(
    "table",
    { class: columns.length > 7 && "dense" },
    h("thead", {}, head),
    h("tbody", {}, body),
  );
}

/** @param {string} label @param {number} fraction */
export function bar(label, fraction) {
  return h("progress", { "aria-label": label, max: 1, value: Math.min(1, Math.max(0, fraction)) });
}
