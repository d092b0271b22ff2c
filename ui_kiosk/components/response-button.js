/** The patient's button. It looks the same whatever is playing, and changes only when pressed. */

import { post } from "../core/api.js";
import { h } from "../core/dom.js";
import { t } from "../core/text.js";
import { complain } from "./message.js";

export function responseButton() {
  // On the way down, since the time of the press decides which sound it answers.
  const press = () =>
    post("/station/button").catch((error) => error.code !== "conflict" && complain(error));
  /** @param {KeyboardEvent} event */
  const onkeydown = (event) => [" ", "Enter"].includes(event.key) && !event.repeat && press();
  return h("button", { class: "response", onpointerdown: press, onkeydown }, t("live.press"));
}
