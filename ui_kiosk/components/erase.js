import { queryString, remove, Refusal } from "../core/api.js";
import { go } from "../core/navigation.js";
import { phrase, t } from "../core/text.js";
import { button } from "./buttons.js";
import { ask } from "./dialog.js";
import { switchField } from "./fields.js";
import { identity } from "./identity.js";
import { note } from "./pieces.js";
import { sentChoice } from "./sent-choice.js";

/** Erases for good, after naming whose record it is and asking twice.
 * @param {string} label @param {string} path @param {Api.Patient | null} patient @param {string} warning */
export function eraseButton(label, path, patient, warning) {
  return button(
    label,
    async () => {
      const sure = switchField("sure", false);
      const sent = await sentChoice(path.split("/").at(-1) ?? "");
      /** @type {string[]} */
      let remains = [];
      const action = async () => {
        if (!sure.read()) throw new Refusal(t("erase.not_sure"));
        remains = (await remove(path + queryString({ sent: sent?.read() }))).warnings;
      };
      if (
        !(await ask({
          title: label,
          body: [note("bad", warning, identity(patient)), sent?.element, sure.element],
          confirm: t("erase"),
          danger: true,
          action,
        }))
      )
        return;
      await ask({
        title: t("erase.done"),
        body: remains.map((text) => note("info", phrase(text))),
      });
      go("patients");
    },
    { icon: "erase" },
  );
}
