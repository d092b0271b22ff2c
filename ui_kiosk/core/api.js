/** The one way to the service. */

import { language, named, phrase, t } from "./text.js";

export const API = "/api/v1";

/** Announces `unreachable` and `unauthorised`, whichever request met them. */
export const trouble = new EventTarget();

/** Something that the user can put right. Its message is ready to show. */
export class Refusal extends Error {
  /** @param {string} message @param {string} code @param {string | null} field */
  constructor(message, code = "invalid", field = null) {
    super(message);
    this.code = code;
    this.field = field;
  }
}

/** @param {unknown} error @param {string} code @returns {error is Refusal & {code: string, refused: true}} */
export const isRefusal = (error, code) => error instanceof Refusal && error.code === code;

/** @param {Api.Values} query */
export function queryString(query) {
  const given = Object.entries(query).filter(([, value]) => value != null && value !== "");
  return given.length ? `?${new URLSearchParams(given)}` : "";
}

/** @param {Response} response */
async function refusalOf(response) {
  const fallback = { detail: t("error.status", { status: response.status }), code: "failed" };
  const { detail, code, field } = await response.json().catch(() => fallback);
  if (response.status === 401 && code !== "wrong_secret")
    trouble.dispatchEvent(new Event("unauthorised"));
  const isEnglishOnly = language !== "en" && phrase(detail) === detail;
  return new Refusal(
    isEnglishOnly ? `${named("refusal", code, "")} ${detail}`.trim() : phrase(detail),
    code,
    field,
  );
}

/** @param {string} path @param {RequestInit} request */
async function reach(path, request = {}) {
  const response = await fetch(API + path, request).catch(() => {
    trouble.dispatchEvent(new Event("unreachable"));
    throw new Refusal(t("error.unreachable"), "unreachable");
  });
  if (!response.ok) throw await refusalOf(response);
  return response;
}

/** @param {string} path @param {Api.Values} query @param {AbortSignal} [signal] @returns {Promise<any>} */
export async function get(path, query = {}, signal) {
  return (await reach(path + queryString(query), { signal })).json();
}

/** @param {string} method @returns {(path: string, body?: object) => Promise<any>} */
const sending = (method) => async (path, body) => {
  const isFile = body instanceof Blob;
  const headers = { "Content-Type": isFile ? "application/octet-stream" : "application/json" };
  const response = await reach(path, {
    method,
    headers,
    body: isFile ? body : JSON.stringify(body),
  });
  return response.status === 204 ? null : response.json();
};

export const post = sending("POST");
export const put = sending("PUT");
export const patch = sending("PATCH");
export const remove = sending("DELETE");

/** Fetched first, so that a refusal is shown and never saved as the file. Gives the file's name.
 * @param {string} path @param {Api.Values} query */
export async function download(path, query) {
  const response = await reach(path + queryString(query));
  const link = document.createElement("a");
  link.download = response.headers.get("Content-Disposition")?.match(/filename="(.*)"/)?.[1] ?? "";
  link.href = URL.createObjectURL(await response.blob());
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
  return link.download;
}
