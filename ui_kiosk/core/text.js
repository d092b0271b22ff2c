/** The words on screen, from messages/. What has no translation keeps the service's English. */

export const LANGUAGES = { en: "English", es: "Español" };
const AREAS = ["common", "delivery", "device", "programme", "reports", "review", "worklists"];
const NUMBER = /\d+(?:[.,]\d+)*/g;

/** @type {Record<string, Record<string, string>>} */
const files = {};
export let language = "en";
/** @type {Map<string, Record<string, string>>} */
let ofResult = new Map();

/** All at once, so that changing language works while the service is out of reach. */
export async function loadMessages() {
  await Promise.all(
    Object.keys(LANGUAGES).map(async (code) => {
      files[code] = await merged(AREAS.map((area) => `${code}/${area}`));
      // Results stored by earlier releases bring no translations, and keep the wording of their day.
      if (code !== "en")
        files[`${code}.glossary`] = await merged([`${code}.released`, `${code}.glossary`]);
    }),
  );
}

/** @param {string[]} names */
async function merged(names) {
  const read = names.map(async (name) => (await fetch(`messages/${name}.json`)).json());
  return Object.assign({}, ...(await Promise.all(read)));
}

/** @param {string} wanted Such as `es` or `es-MX`. */
export function useLanguage(wanted) {
  const code = wanted.slice(0, 2).toLowerCase();
  language = code in LANGUAGES ? code : "en";
  document.documentElement.lang = language;
}

/** @param {string} key @param {Record<string, string | number>} values */
export function t(key, values = {}) {
  return (files[language][key] ?? key).replace(/\{(\w+)\}/g, (_, name) => String(values[name]));
}

/** @param {string} code */
export function inWords(code) {
  return code.charAt(0).toUpperCase() + code.slice(1).replaceAll("_", " ");
}

/** The words for one of the API's codes. @param {string} group @param {string} code */
export function named(group, code, fallback = inWords(code)) {
  return files[language][`${group}.${code}`] ?? fallback;
}

/** The service writes 1,000.5, which other languages would misread. @param {string} english */
function inLocalDigits(english) {
  return english.replaceAll(",", "").replace(".", (0.5).toLocaleString(language).charAt(1));
}

/** A result brings its own translations. Call this before showing it. @param {Api.Result} result */
export function useWordsOf({ messages }) {
  ofResult = new Map(messages.map(({ text }) => [text.en, text]));
}

/** Translates the service's own text: by the result on show, and then by the glossary, a sentence
 * at a time. In the glossary, # is any number. @param {string} english */
export function phrase(english) {
  const text = ofResult.get(english)?.[language] ?? english;
  const glossary = files[`${language}.glossary`];
  if (!glossary) return text;
  /** @param {string} part */
  const lookUp = (part) => {
    const numbers = part.match(NUMBER) ?? [];
    const key = part.replace(NUMBER, "#");
    return Object.hasOwn(glossary, key)
      ? glossary[key].replaceAll("#", () => inLocalDigits(numbers.shift() ?? ""))
      : undefined;
  };
  return (
    lookUp(text) ??
    text
      .split(/(?<=\.) /)
      .map((sentence) => lookUp(sentence) ?? sentence)
      .join(" ")
  );
}
