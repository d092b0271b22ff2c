import { audiogram } from "../screens/audiogram.js";
import { move } from "../screens/move.js";
import { peaks } from "../screens/peaks.js";
import { review } from "../screens/review.js";
import { sign } from "../screens/sign.js";
import { tests } from "../screens/tests.js";

/** @type {Record<string, Page>} */
export const reviewPages = { audiogram, move, peaks, review, sign, tests };
