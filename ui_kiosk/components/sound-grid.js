/** A test's stacks of traces at a glance: a line for each sound, with the right ear first. */

import { div, h, span } from "../core/dom.js";
import { dotted } from "../core/format.js";
import { briefLevelOf, soundName } from "../core/sounds.js";
import { named, phrase, t } from "../core/text.js";

/** Tones by air, then by bone, and then clicks. @param {Api.Condition} sound */
const groupOf = ({ frequency_hz, conduction }) =>
  frequency_hz ? Number(conduction === "bone") : 2;

/** @param {Api.Stack[]} stacks
 * @param {(place: number, attributes: import("../core/dom.js").Attributes, content: Child) => Child} control */
export function soundGrid(stacks, control) {
  const sounds = stacks.map(({ traces }) => traces[0].condition);
  const withStimulus =
    new Set(sounds.flatMap((each) => (each.frequency_hz ? each.stimulus : []))).size > 1;
  const tiles = stacks.map(({ title, threshold, traces }, place) => {
    const { ear } = sounds[place];
    const sound = soundName(sounds[place], withStimulus);
    const found = threshold ? briefLevelOf(threshold) : t("stack.levels", { count: traces.length });
    const name = dotted(ear && named("value", ear), sound) || phrase(title);
    const tile = control(place, { class: `button sound-tile ${ear ?? ""}` }, [
      h("strong", {}, name),
      span("hint", found),
    ]);
    return { sound, tile, isLeft: ear === "left", group: groupOf(sounds[place]) };
  });
  tiles.sort((a, b) => a.group - b.group);
  return div(
    "sound-grid",
    [...new Set(tiles.map((each) => each.sound))].map((sound) =>
      div(
        "sound-line",
        tiles
          .filter((each) => each.sound === sound)
          .sort((a, b) => +a.isLeft - +b.isLeft)
          .map((each) => each.tile),
      ),
    ),
  );
}
