/** The on-screen keyboard, for a device whose browser has none. */

import { div, fill, h } from "../core/dom.js";
import { preferences } from "../core/preferences.js";
import { t } from "../core/text.js";
import { icon } from "./icons.js";

const LAYERS = {
  letters: ["qwertyuiop", "asdfghjklñ'", "zxcvbnm,.-"],
  symbols: ["1234567890", "@#%&*+=/:;_", '()!?"$~,.-'],
  accents: ["áéíóúüàèìòù", "âêîôûäëïöãõ", "çßåæøœłšžğ"],
  digits: ["1234567890"],
};

/** A tablet that reaches the device over the network has a keyboard of its own. */
function isWanted(/** @type {string} */ pointerType) {
  const atDevice = /^(localhost|127\.[\d.]+|\[::1\])$/.test(location.hostname);
  return preferences.keyboard === "auto"
    ? atDevice && pointerType === "touch"
    : preferences.keyboard === "always";
}

export class Keyboard extends HTMLElement {
  /** @type {HTMLInputElement | null} */
  #input = null;
  /** @type {keyof typeof LAYERS} */
  #layer = "letters";
  #shifted = false;

  connectedCallback() {
    let pointerType = "";
    this.hidden = true;
    this.role = "group";
    this.addEventListener("mousedown", (event) => event.preventDefault()); // The field keeps the focus.
    addEventListener("pointerdown", (event) => (pointerType = event.pointerType));
    // On the click and not on focus, so that nothing moves between touching and letting go.
    addEventListener("click", (event) => {
      if (event.composedPath().includes(this)) return;
      const { target } = event;
      if (target instanceof HTMLInputElement && target.matches(".typed") && isWanted(pointerType))
        this.#open(target);
      else this.close();
    });
    addEventListener("focusin", ({ target }) => {
      if (this.#input && target instanceof HTMLInputElement && target.matches(".typed"))
        this.#input = target;
    });
  }

  close() {
    this.#input = null;
    this.hidden = true;
  }

  /** @param {HTMLInputElement} input */
  #open(input) {
    this.#input = input;
    this.#layer = ["numeric", "decimal", "tel"].includes(input.inputMode) ? "digits" : "letters";
    this.hidden = false;
    this.ariaLabel = t("keyboard");
    this.#followCase();
    input.focus();
    (input.closest(".field") ?? input).scrollIntoView({ block: "nearest" });
  }

  #followCase() {
    const input = this.#input;
    const before = input?.value.slice(0, input.selectionStart ?? 0) ?? "";
    const mode = input?.getAttribute("autocapitalize");
    this.#shifted = mode === "characters" || (mode === "words" && /(^|[\s-])$/.test(before));
    this.#draw();
  }

  /** @param {string} text Empty rubs out. */
  #type(text) {
    const input = this.#input;
    if (!input) return;
    const end = input.selectionEnd ?? 0;
    let start = input.selectionStart ?? 0;
    if (!text && start === end) start -= [...input.value.slice(0, end)].at(-1)?.length ?? 0;
    input.setRangeText(text, start, end, "end");
    input.dispatchEvent(new Event("input", { bubbles: true }));
    this.#followCase();
  }

  #next() {
    const scope = this.#input?.closest(".dialog, main");
    const inputs = [...(scope?.querySelectorAll("input") ?? [])].filter(
      (each) => each.matches(".typed") && each.offsetParent,
    );
    const next = this.#input && inputs[inputs.indexOf(this.#input) + 1];
    if (next) this.#open(next);
    else this.close();
  }

  #draw() {
    /** @param {Child} face @param {() => unknown} onclick @param {string} [label] */
    const key = (face, onclick, kind = "", label) =>
      h(
        "button",
        { type: "button", tabindex: -1, class: kind, "aria-label": label, onclick },
        face,
      );
    /** @param {string} characters */
    const keys = (characters) =>
      [...characters]
        .map((each) => (this.#shifted && each !== "ß" ? each.toUpperCase() : each))
        .map((each) => key(each, () => this.#type(each)));
    /** @param {keyof typeof LAYERS} layer @param {string} face */
    const switchTo = (layer, face) => {
      const isOn = this.#layer === layer;
      return key(
        isOn ? "abc" : face,
        () => {
          this.#layer = isOn ? "letters" : layer;
          this.#draw();
        },
        "wide",
      );
    };
    const shift = () => {
      this.#shifted = !this.#shifted;
      this.#draw();
    };
    const [top, middle, bottom] = LAYERS[this.#layer].map(keys);
    const ending = [
      key(t("next"), () => this.#next(), "wide"),
      key(t("done"), () => this.close(), "wide done"),
    ];
    const space = key("", () => this.#type(" "), "space", t("keyboard.space"));
    const rows = middle
      ? [
          middle,
          [key(icon("shift"), shift, "wide", t("keyboard.shift")), bottom],
          [switchTo("symbols", "123"), switchTo("accents", "áéç"), space, ending],
        ]
      : [[keys(".:-+"), space, ending]];
    const erase = key(icon("erase"), () => this.#type(""), "wide", t("keyboard.erase"));
    fill(
      this,
      [[top, erase], ...rows].map((row) => div("keys", row)),
    );
  }
}

customElements.define("wf-keyboard", Keyboard);
