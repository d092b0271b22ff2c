import { destination } from "../screens/destination.js";
import { destinations } from "../screens/destinations.js";
import { mismatch } from "../screens/mismatch.js";
import { outbox } from "../screens/outbox.js";

/** @type {Record<string, Page>} */
export const deliveryPages = { destination, destinations, mismatch, outbox };
