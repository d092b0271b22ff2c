/** Form fields. Each reads back as the value that the API takes, or refuses in plain words. */

import { Refusal } from "../core/api.js";
import { div, h, span } from "../core/dom.js";
import { isoDay, number } from "../core/format.js";
import { named, t } from "../core/text.js";
import { button } from "./buttons.js";

/**
 * @typedef {object} Settings
 * @property {string} [label] By default, the message `field.NAME`.
 * @property {string} [hint]
 * @property {boolean} [wide] Takes the form's whole width.
 * @property {boolean} [required]
 * @property {number} [min]
 * @property {number} [max]
 * @property {import("../core/dom.js").Attributes} [input] Attributes of the input itself.
 * @typedef {[value: any, label: string][]} Options
 */

let groups = 0;

/** @param {string} name @param {Settings} settings */
const labelOf = (name, settings) => settings.label ?? named("field", name);

/** @param {string} name @param {Settings} settings @param {string} problem */
const refusal = (name, settings, problem) =>
  new Refusal(`${labelOf(name, settings)}: ${problem}`, "invalid", name);

/** @param {"label" | "fieldset"} kind @param {string} name @param {Settings} settings @param {Child} control */
function frame(kind, name, settings, control) {
  const caption = h(
    kind === "label" ? "span" : "legend",
    { class: "label" },
    labelOf(name, settings),
  );
  const element = h(
    kind,
    { class: `field ${settings.wide ? "wide" : ""}`, "data-field": name },
    caption,
    control,
    settings.hint && span("hint", settings.hint),
  );
  element.addEventListener("input", () => element.classList.remove("wrong"));
  return element;
}

/** @param {import("../core/dom.js").Attributes} attributes */
export const textInput = (attributes) =>
  h("input", {
    class: "typed",
    type: "text",
    autocomplete: "off",
    spellcheck: "false",
    dir: "auto",
    ...attributes,
  });

/** @param {string} name @param {string | null | undefined} value @param {Settings} settings */
export function textField(name, value, settings = {}) {
  const input = textInput({ value, ...settings.input });
  const shown = input.value;
  const read = () => {
    // An input drops line breaks, so text that nobody changed goes back as it came.
    const text =
      input.value === shown
        ? (value ?? "")
        : input.type === "password"
          ? input.value
          : input.value.trim();
    if (settings.required && !text) throw refusal(name, settings, t("invalid.required"));
    return text;
  };
  return { name, input, read, element: frame("label", name, settings, input) };
}

/** @param {string} name @param {Settings} settings */
export const secretField = (name, settings = {}) =>
  textField(name, "", { required: true, ...settings, input: { type: "password" } });

/** Empty reads as null. A comma serves as the decimal point.
 * @param {string} name @param {number | null | undefined} value @param {Settings} settings */
export function numberField(name, value, settings = {}) {
  const { min = -Infinity, max = Infinity } = settings;
  const range = Number.isFinite(min + max)
    ? t("invalid.range", { min: number(min, 3), max: number(max, 3) })
    : t("invalid.number");
  const field = textField(name, String(value ?? ""), {
    ...settings,
    input: { inputmode: "decimal" },
  });
  const read = () => {
    const text = field.read().replace(",", ".").replace("−", "-");
    if (!text) return null;
    if (!/^[-+]?(\d+\.?\d*|\.\d+)$/.test(text) || +text < min || +text > max)
      throw refusal(name, settings, range);
    return Number(text);
  };
  return { ...field, read };
}

/** @param {string} name @param {string | null | undefined} value @param {Settings} settings */
export function timeField(name, value, settings = {}) {
  const field = textField(name, value?.slice(0, 5), {
    ...settings,
    input: { inputmode: "numeric", placeholder: "hh:mm" },
  });
  const read = () => {
    const text = field.read();
    const [, hours, minutes] = text.match(/^([01]?\d|2[0-3])[:.]?([0-5]\d)$/) ?? [];
    if (text && !hours) throw refusal(name, settings, t("invalid.time"));
    return text ? `${hours.padStart(2, "0")}:${minutes}` : null;
  };
  return { ...field, read };
}

/** Three named boxes, so that day and month cannot be taken for each other.
 * @param {string} name @param {string | null | undefined} value @param {Settings & {recent?: boolean}} settings */
export function dateField(name, value, settings = {}) {
  const captions = [t("date.day"), t("date.month"), t("date.year")];
  const inputs = captions.map(() => textInput({ inputmode: "numeric" }));
  /** @param {string} iso */
  const show = (iso) =>
    iso
      .split("-")
      .reverse()
      .forEach((part, index) => (inputs[index].value = part));
  if (value) show(value);
  const read = () => {
    const [day, month, year] = inputs.map((input) => input.value.trim());
    if (!(day || month || year || settings.required)) return null;
    const iso = `${year}-${month.padStart(2, "0")}-${day.padStart(2, "0")}`;
    if (!/^\d{4}-\d\d-\d\d$/.test(iso) || !new Date(iso).toJSON()?.startsWith(iso))
      throw refusal(name, settings, t("invalid.date"));
    return iso;
  };
  const boxes = inputs.map((input, index) => h("label", {}, input, span("hint", captions[index])));
  const shortcuts =
    settings.recent &&
    [t("today"), t("yesterday")].map((text, daysAgo) => button(text, () => show(isoDay(daysAgo))));
  return {
    name,
    read,
    element: frame(
      "fieldset",
      name,
      { wide: settings.recent, ...settings },
      div("date", boxes, shortcuts),
    ),
  };
}

/** @param {"radio" | "checkbox"} type @param {string} name @param {any[]} chosen @param {Options} options @param {Settings} settings */
function chips(type, name, chosen, options, settings) {
  const group = `group-${++groups}`;
  const inputs = options.map(([value]) =>
    h("input", { type, name: group, checked: chosen.includes(value) }),
  );
  const labels = options.map(([, label], index) =>
    h("label", { class: "chip" }, inputs[index], span("", label)),
  );
  const wide = options.reduce((length, [, label]) => length + label.length + 5, 0) > 40;
  const read = () => {
    const values = options.filter((_, index) => inputs[index].checked).map(([value]) => value);
    if (settings.required && !values.length) throw refusal(name, settings, t("invalid.choose"));
    return values;
  };
  return {
    name,
    read,
    element: frame("fieldset", name, { wide, ...settings }, div("chips", labels)),
  };
}

/** @param {string} name @param {any} value @param {Options} options @param {Settings} settings @returns {Field} */
export function choiceField(name, value, options, settings = {}) {
  const field = chips("radio", name, [value], options, settings);
  return { ...field, read: () => field.read()[0] ?? null };
}

/** @param {string} name @param {any[]} values @param {Options} options @param {Settings} settings @returns {Field} */
export const severalField = (name, values, options, settings = {}) =>
  chips("checkbox", name, values, options, settings);

/** @param {string} name @param {boolean | undefined} value @param {Settings} settings @returns {Field} */
export function switchField(name, value, settings = {}) {
  const input = h("input", { type: "checkbox", role: "switch", checked: value });
  const text = div("grow", labelOf(name, settings), settings.hint && div("hint", settings.hint));
  return {
    name,
    read: () => input.checked,
    element: h(
      "label",
      { class: "field switch wide", "data-field": name },
      input,
      span("lever"),
      text,
    ),
  };
}

/** Options for the API's codes, in the words of a message group. @param {string} group @param {string[]} codes @returns {Options} */
export const coded = (group, codes) => codes.map((code) => [code, named(group, code)]);

/** @param {(Field | false | null | undefined)[]} given */
export function form(given) {
  const fields = given.flatMap((field) => field || []);
  /** @returns {Api.Values} */
  const read = () => Object.fromEntries(fields.map((field) => [field.name, field.read()]));
  return {
    read,
    element: div(
      "form",
      fields.map((field) => field.element),
    ),
  };
}

/** @param {{element: HTMLElement}} field @param {HTMLElement} control Pressed by Enter in the field. */
export function submitWith({ element }, control) {
  element.addEventListener("keydown", (event) => {
    if (event.key === "Enter" && event.target instanceof HTMLInputElement) control.click();
  });
  return control;
}
