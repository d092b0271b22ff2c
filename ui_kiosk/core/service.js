/** Keeps up with who is logged in, what has the rig, and whether the service answers at all. */

import { get, post, remove, trouble } from "./api.js";

const POLL_MS = 1500;
const ANSWER_WITHIN_MS = 8000;
const ACTIVITY_EVERY_MS = 2000;
const ELECTRODE_CHECK = "electrode check";
const ROLES = ["screener", "audiologist", "admin"];

export const service = {
  /** @type {Api.Session | null} */
  session: null,
  /** @type {Api.Station | null} */
  station: null,
  reachable: true,
  /** Requests of ours that may be playing sound before a poll has shown it. */
  sounding: 0,
};

export const changes = new EventTarget();
const announce = () => changes.dispatchEvent(new Event("change"));

let asked = 0;
let answered = 0;
let locksAtMs = Infinity;
let touchedAtMs = -Infinity;
/** @type {Promise<unknown>} */
let lastTouch = Promise.resolve();

/** @param {Api.Role} role */
export const may = (role) => ROLES.indexOf(service.session?.role ?? "") >= ROLES.indexOf(role);
export const isLoggedIn = () => service.session?.state === "active";
export const isTesting = () => service.station?.activity === "test";

export function maySound() {
  const activity = service.station?.activity;
  return service.sounding > 0 || Boolean(activity && activity !== ELECTRODE_CHECK);
}

export async function poll() {
  const turn = ++asked;
  const signal = AbortSignal.timeout(ANSWER_WITHIN_MS);
  const answers = await Promise.all([
    get("/session", {}, signal),
    get("/station", {}, signal),
  ]).catch(() => null);
  if (turn < answered) return;
  answered = turn;
  service.reachable = answers !== null;
  if (answers) {
    [service.session, service.station] = answers;
    locksAtMs = performance.now() + 1000 * (service.session?.locks_in_s ?? Infinity);
  } else if (service.session && performance.now() > locksAtMs) {
    // Records must not stay on show just because the service cannot say that it has locked.
    service.session = { ...service.session, state: "locked" };
  }
  announce();
}

/** Shows Stop from the first moment of a request that may play sound.
 * @template T @param {Promise<T>} request */
export async function sounding(request) {
  service.sounding += 1;
  announce();
  try {
    return await request;
  } finally {
    await poll();
    service.sounding -= 1;
    announce();
  }
}

function noteActivity() {
  if (!isLoggedIn() || performance.now() - touchedAtMs < ACTIVITY_EVERY_MS) return;
  touchedAtMs = performance.now();
  lastTouch = post("/session/activity").catch(() => {}); // The poll reports whatever went wrong.
}

// The touch on Lock is activity too, and must arrive first.
export const lock = () => lastTouch.then(() => post("/session/lock"));
export const logOut = () => lastTouch.then(() => remove("/session"));

export async function watchService() {
  trouble.addEventListener("unauthorised", poll);
  trouble.addEventListener("unreachable", () => {
    service.reachable = false;
    announce();
  });
  addEventListener("pointerdown", noteActivity);
  addEventListener("keydown", noteActivity);
  for (;;) {
    await poll();
    await pause(POLL_MS);
  }
}

/** @param {number} ms */
export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
