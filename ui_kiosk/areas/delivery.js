import { destination } from "../screens/destination.js";
import { outbox } from "../screens/outbox.js";

/** @type {Record<string, Page>} */
export const deliveryPages = { destination, outbox };
