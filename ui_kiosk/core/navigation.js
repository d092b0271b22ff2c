/** A screen's address is `#/name?query`. It holds ids and never a patient's details. */

import { queryString } from "./api.js";

/** @param {string} name @param {Api.Values} query */
export const address = (name, query = {}) => `#/${name}${queryString(query)}`;

/** @param {string} name @param {Api.Values} query */
export function go(name, query = {}) {
  if (location.hash === address(name, query)) refresh();
  else location.hash = address(name, query);
}

/** Leaves no step in the history. @param {string} name @param {Api.Values} query */
export function redirect(name, query = {}) {
  history.replaceState(null, "", address(name, query));
  refresh();
}

export function refresh() {
  dispatchEvent(new Event("hashchange"));
}

export function here() {
  const [name, query] = location.hash.slice(2).split("?");
  return { name: name || "patients", query: Object.fromEntries(new URLSearchParams(query)) };
}
