/** Any protocol's figure, with its title, legend and caption. */

import { div, fill, h, span, svg } from "../core/dom.js";
import { phrase } from "../core/text.js";
import { drawHeatmap } from "./heatmap.js";
import { colourOf, drawPlot, lineOf } from "./plot.js";

const MOST_KEYS = 16;

/** Draws at the width that it is given, so that text keeps its size on any screen. */
export class Fitted extends HTMLElement {
  #width = 0;
  #height = 0;
  #observer = new ResizeObserver(() => requestAnimationFrame(() => this.#fit()));

  /** One that `fills` takes its parent's height too. @param {(width: number, height: number) => Child} draw */
  constructor(draw, fills = false) {
    super();
    this.draw = draw;
    this.classList.toggle("fills", fills);
  }

  connectedCallback() {
    this.#observer.observe(this);
    this.#fit();
  }

  disconnectedCallback() {
    this.#observer.disconnect();
  }

  redraw() {
    if (this.#width) fill(this, this.draw(this.#width, this.#height));
  }

  #fit() {
    const [width, height] = [this.clientWidth, this.matches(".fills") ? this.clientHeight : 0];
    if (!width || (width === this.#width && height === this.#height)) return;
    [this.#width, this.#height] = [width, height];
    this.redraw();
  }
}

customElements.define("wf-fitted", Fitted);

/** @param {Api.Figure} figure */
function legend({ series }) {
  const labelled = series.filter(
    (each) => each.label && each.label !== each.row && !lineOf(each, series),
  );
  const keys = [
    ...new Map(
      labelled.map((each) => [`${each.label} ${each.style} ${colourOf(each, series)}`, each]),
    ).values(),
  ];
  if (keys.length < 2 || keys.length > MOST_KEYS) return null;
  return div(
    "legend",
    keys.map((each) => {
      const box = svg("polygon", { points: "2,1 20,1 20,11 2,11" });
      const shapes = { points: svg("circle", { cx: 11, cy: 6, r: 3.5 }), bars: box, band: box };
      const shape =
        each.style === "line" || each.style === "dashed"
          ? svg("polyline", { points: "0,6 22,6" })
          : shapes[each.style];
      return span(
        "",
        svg(
          "svg",
          {
            class: `series ${each.style} ${colourOf(each, series)}`,
            viewBox: "0 0 22 12",
            "aria-hidden": "true",
          },
          shape,
        ),
        phrase(each.label),
      );
    }),
  );
}

/** @param {Api.Figure} figure @param {import("./plot.js").Setting} setting */
export function figureCard(figure, setting) {
  const map = figure.heatmap;
  const isWide = (map?.columns ?? figure.x_categories).length > 10;
  return h(
    "figure",
    { class: isWide ? "card wide" : "card" },
    h("h2", {}, phrase(figure.title)),
    new Fitted((width) =>
      map ? drawHeatmap(figure, map, width) : drawPlot(figure, width, setting).element,
    ),
    legend(figure),
    figure.caption && h("figcaption", {}, phrase(figure.caption)),
  );
}

/** @param {Api.Figure[]} figures */
export const figureCards = (figures, beside = figures) =>
  figures.map((figure) => figureCard(figure, { beside }));
