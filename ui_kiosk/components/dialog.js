/** A question over the screen. Not the browser's modal dialog, which would put Stop out of reach. */

import { div, fill, h } from "../core/dom.js";
import { t } from "../core/text.js";
import { button } from "./buttons.js";
import { clearMessage, messageArea } from "./message.js";

export const dialogArea = div("dialog-area");

let dismiss = () => {};
export const closeDialog = () => dismiss();
export const isDialogOpen = () => dialogArea.hasChildNodes();

/**
 * Resolves to whether it was confirmed. If the action is refused, the question stays open.
 * @param {{title: string, body: Child, confirm?: string, danger?: boolean, action?: () => unknown}} question
 * @returns {Promise<boolean>}
 */
export function ask({ title, body, confirm, danger, action }) {
  closeDialog();
  return new Promise((resolve) => {
    const opener = document.activeElement;
    const behind = dialogArea.previousElementSibling;
    /** @param {boolean} answer */
    const close = (answer) => {
      if (!box.isConnected) return;
      clearMessage();
      behind?.lastElementChild?.before(messageArea);
      fill(dialogArea);
      behind?.removeAttribute("inert");
      if (opener instanceof HTMLElement) opener.focus({ preventScroll: true });
      resolve(answer);
    };
    const agree = async () => {
      await action?.();
      close(true);
    };
    const box = h(
      "div",
      { class: "dialog", role: "dialog", "aria-label": title, tabindex: -1 },
      h("div", { class: "dialog-body stack", tabindex: 0 }, h("h2", {}, title), body),
      messageArea,
      div(
        "actions",
        button(confirm ? t("cancel") : t("close"), () => close(false)),
        confirm && button(confirm, agree, { kind: danger ? "danger" : "primary" }),
      ),
    );
    box.addEventListener("keydown", (event) => event.key === "Escape" && close(false));
    dismiss = () => close(false);
    clearMessage();
    behind?.setAttribute("inert", "");
    fill(dialogArea, box);
    box.focus();
  });
}
