/** Finished tests, newest first. */

import { link, tabs } from "../components/buttons.js";
import { identity } from "../components/identity.js";
import { empty, rowLink } from "../components/pieces.js";
import { outcomeTags } from "../components/standing.js";
import { get } from "../core/api.js";
import { div, span } from "../core/dom.js";
import { dotted, moment } from "../core/format.js";
import { address } from "../core/navigation.js";
import { protocolTitles } from "../core/protocols.js";
import { named, t } from "../core/text.js";

const PAGE = 50;

/** @type {Record<string, Api.Values>} */
const FILTERS = { all: {}, unsigned: { signed: false }, unidentified: { identified: false } };

/** @type {Page} */
export async function tests({ only = "all", offset = "0" }) {
  /** @type {[{test: Api.Test, patient: Api.Patient | null}[], (id: string) => string]} */
  const [listed, titleOf] = await Promise.all([
    get("/tests", { ...FILTERS[only], limit: PAGE, offset }),
    protocolTitles(),
  ]);
  const rows = listed.map(({ test, patient }) =>
    rowLink(
      address("result", { test: test.id }),
      identity(patient),
      div(
        "row-end",
        outcomeTags(test),
        span("hint", dotted(titleOf(test.protocol), moment(test.started_at))),
      ),
    ),
  );
  return {
    title: t("tests.title"),
    back: address("menu"),
    body: [
      div(
        "toolbar",
        tabs(
          t("tests.title"),
          Object.keys(FILTERS).map((name) => [
            named("tests", name),
            address("tests", { only: name }),
            name === only,
          ]),
        ),
      ),
      div(
        "rows",
        rows.length ? rows : empty(t("tests.none")),
        listed.length === PAGE &&
          link(t("older"), address("tests", { only, offset: Number(offset) + PAGE })),
      ),
    ],
    live: true,
  };
}
