import { svg } from "../core/dom.js";
import { measure } from "../core/format.js";
import { phrase } from "../core/text.js";
import { axis, canvas, columnNames, label, widthOf } from "./axes.js";

const KEY_STEPS = 20;

/** A scale that is even about zero has a colour for each sign.
 * @param {Api.Heatmap} map @param {number | null} value @param {import("../core/dom.js").Attributes} box */
function cell({ low, high }, value, box) {
  if (value == null) return svg("rect", { class: "cell missing", ...box });
  const diverges = low === -high;
  const share = diverges ? Math.abs(value) / high : (value - low) / (high - low);
  const colour = diverges ? (value < 0 ? "ink-left-0" : "ink-right-0") : "ink-plain-0";
  return svg(
    "rect",
    { class: `cell ${colour}`, "fill-opacity": Math.min(1, Math.max(0.04, share || 0)), ...box },
    svg("title", {}, measure(value)),
  );
}

/** @param {Api.Figure} figure @param {Api.Heatmap} map @param {number} width */
export function drawHeatmap(figure, map, width) {
  const rows = map.rows.map(phrase);
  const rowPx = rows.length > 12 ? 16 : 26;
  const x = axis(
    -0.5,
    map.columns.length - 0.5,
    Math.min(width / 2.5, 28 + widthOf(rows)),
    width - 8,
  );
  const bottom = 4 + rowPx * rows.length;
  const cells = map.values.map((values, row) =>
    values.map((value, column) =>
      cell(map, value, {
        x: x(column - 0.5),
        y: 4 + row * rowPx,
        width: x(1) - x(0),
        height: rowPx,
      }),
    ),
  );
  const names = columnNames(map.columns.map(phrase), x, bottom);
  const keyTop = bottom + names.height + 24;
  const keyLeft = (x.from + x.to) / 2 - 3 * KEY_STEPS;
  const key = Array.from({ length: KEY_STEPS }, (_, step) =>
    cell(map, map.low + ((map.high - map.low) * step) / (KEY_STEPS - 1), {
      x: keyLeft + 6 * step,
      y: keyTop,
      width: 6,
      height: 12,
    }),
  );
  return canvas(
    width,
    keyTop + 18,
    phrase(figure.title),
    cells,
    names.marks,
    rows.map((name, row) => label(name, x.from - 5, 4 + (row + 0.5) * rowPx, "end")),
    label(phrase(figure.x_label), (x.from + x.to) / 2, bottom + names.height + 8),
    label(phrase(figure.y_label), 8, Math.max(bottom, widthOf([figure.y_label])) / 2, "", -90),
    key,
    label(measure(map.low), keyLeft - 6, keyTop + 6, "end"),
    label(measure(map.high), keyLeft + 6 * KEY_STEPS + 6, keyTop + 6, "start"),
  );
}
