import { svg } from "../core/dom.js";

const CIRCLE = "M12 2.5a9.5 9.5 0 1 0 0 19 9.5 9.5 0 0 0 0-19";
const PAGE = "M6 3h8l5 5v13H6zM14 3v5h5";

/** Outlines on a grid of 24. */
const PATHS = {
  back: "M15 5l-7 7 7 7",
  next: "M9 5l7 7-7 7",
  menu: "M4 6h16M4 12h16M4 18h16",
  close: "M6 6l12 12M18 6L6 18",
  add: "M12 5v14M5 12h14",
  search: "M10.5 4a6.5 6.5 0 1 0 0 13 6.5 6.5 0 0 0 0-13M15.5 15.5L21 21",
  play: "M7 4.5v15l12-7.5z",
  pause: "M8 5v14M16 5v14",
  stop: "M6 6h12v12H6z",
  tick: "M5 12.5l4.5 4.5L19 7.5",
  good: `${CIRCLE}M7.5 12.3l3 3 6-6.3`,
  warn: "M12 3L1.8 20.5h20.4zM12 9.5v5M12 17.5v.1",
  bad: "M8 2.5h8L21.5 8v8L16 21.5H8L2.5 16V8zM9 9l6 6M15 9l-6 6",
  unknown: "M3.5 3.5h17v17h-17zM9.3 9.5a2.7 2.7 0 1 1 4 2.4c-.9.5-1.3 1-1.3 2M12 17v.1",
  none: `${CIRCLE}M8 12h8`,
  info: `${CIRCLE}M12 11v6M12 7.5v.1`,
  clock: `${CIRCLE}M12 7v5l3.5 2`,
  again: "M20 12a8 8 0 1 1-2.6-5.9M20 3v5h-5",
  lock: "M5 11h14v10H5zM8 11V7a4 4 0 0 1 8 0v4",
  leave: "M10 4H4v16h6M15 7l5 5-5 5M20 12H9",
  person: "M12 4a4 4 0 1 0 0 8 4 4 0 0 0 0-8M4 21c0-8 16-8 16 0",
  key: "M7.5 8a4 4 0 1 0 0 8 4 4 0 0 0 0-8M11.5 12H21v4M17 12v3",
  page: `${PAGE}M9 13h7M9 17h7`,
  list: "M9 6h11M9 12h11M9 18h11M4 6h.1M4 12h.1M4 18h.1",
  download: "M12 3v12M7 10l5 5 5-5M4 20h16",
  upload: "M12 16V4M7 9l5-5 5 5M4 20h16",
  usb: "M7 10h10v11H7zM9 10V3h6v7M11 6h2",
  send: "M21 3L3 10l7 4 4 7zM10 14L21 3",
  wave: "M2 13h3l2-4 3 7 4-12 3 15 2-6h3",
  chart: "M5 20v-7M12 20V4M19 20V9",
  sliders: "M4 7h16M4 17h16M9 4v6M15 14v6",
  edit: "M4 20l1-5L16 4l4 4L9 19zM14 6l4 4",
  sound: "M4 9v6h4l5 4V5L8 9zM16.5 9a4 4 0 0 1 0 6M19 6a8 8 0 0 1 0 12",
  moon: "M20 14.5A8.5 8.5 0 1 1 9.5 4 7 7 0 0 0 20 14.5",
  erase: "M21 5H8l-6 7 6 7h13zM11 9l6 6M17 9l-6 6",
  shift: "M12 4l8 9h-4v7H8v-7H4z",
};

/** @typedef {keyof typeof PATHS} IconName */

/** @param {IconName} name */
export function icon(name) {
  return svg(
    "svg",
    { class: `icon icon-${name}`, viewBox: "0 0 24 24", "aria-hidden": "true" },
    svg("path", { d: PATHS[name] }),
  );
}
