import { move } from "../screens/move.js";
import { peaks } from "../screens/peaks.js";
import { review } from "../screens/review.js";
import { tests } from "../screens/tests.js";

/** @type {Record<string, Page>} */
export const reviewPages = { move, peaks, review, tests };
