"""A report's first page: what was found, in plain words, and what to do about it."""

from dataclasses import replace

from device_service.records.conclusions import as_far_as_shown
from device_service.records.store import Dossier
from device_service.reports import blocks
from device_service.reports.blocks import Block, Card, Tone
from device_service.reports.case import Case, estimate_bound_of
from device_service.reports.caveats import caveat_blocks, other_warnings, topic_of, why_ended
from device_service.reports.earlier import (
    concluded_ears,
    earlier_result,
    ears_tested,
    ears_untested,
    signed_at,
)
from device_service.reports.hearing import (
    Hearing,
    ear_name,
    headline,
    is_unknown,
    mean_of,
    meaning,
    tone_of,
)
from device_service.reports.next_step import next_step_block
from device_service.reports.thresholds import hearing_level_blocks
from device_service.reports.wording import Wording
from protocols.figures import Figure
from protocols.results import EarHearing, EarResult, Result, Threshold
from protocols.summaries.sounds import responses_summary, sounds_summary, without_controls
from protocols.terms import Bound, Conduction, Ear, Outcome, Response
from protocols.thresholds.audiogram import to_5_db
from protocols.thresholds.hearing import NORMAL_DB_HL, PLAINLY_RAISED_DB_HL

SCORES = ("evidence", "second-opinion")
"""The ids of figures and tables that hold Bayes factors or a model's scores."""

_GISTS: dict[Response, tuple[str, Tone]] = {
    Response.PRESENT: ("responded", "info"),
    Response.ABSENT: ("did_not_respond", "refer"),
    Response.INCONCLUSIVE: ("could_not_tell", "incomplete"),
}
_NO_GIST: tuple[str, Tone] = "finding", "info"


def front_blocks(
    case: Case, dossier: Dossier, result: Result, words: Wording, *, with_step: bool = True
) -> list[Block]:
    """`result` is the dossier's as reviewed. Nothing here comes from before the review."""
    parts = [] if result.ears and not dossier.conclusion else [_status(dossier, result, words)]
    if cards := ear_cards(case, dossier, result, words):
        parts.append(blocks.verdicts(cards))
    if result.ears:
        parts += (blocks.paragraph(words.phrase(e), 8) for e in sounds_summary(result.conditions))
    elif not result.thresholds:
        parts.append(_finding(dossier, result, words))
    parts += caveat_blocks(case, dossier, result, words)
    if with_step:
        parts.append(next_step_block(case, dossier, words))
    parts += hearing_level_blocks(result.thresholds, words)
    figures = [words.shown(each) for each in leading_figures(result)]
    parts += words.with_digits(blocks.figure_rows(figures, 46))
    if warnings := other_warnings(result, words):
        parts.append(blocks.details(warnings) | {"sticky": False})
    return parts


def leading_figures(result: Result) -> list[Figure]:
    """A screen has all its traces on its one page, and an audiogram needs none beside it."""
    figures = [each for each in result.figures if each.id not in SCORES]
    return figures if result.ears else [] if result.thresholds or result.hearing else figures[:2]


def summary_of(dossier: Dossier, result: Result, words: Wording) -> str:
    """Worded anew where it would be from before a review, or has no ear, sound and level."""
    automatic = dossier.result
    said = [result.summary, *([] if result.messages else sounds_summary(result.conditions))]
    called = [e.response for e in result.conditions] != [e.response for e in automatic.conditions]
    if called and result.summary == automatic.summary:
        said = responses_summary(result.conditions)
    return " ".join(map(words.phrase, said)).strip()


def _finding(dossier: Dossier, result: Result, words: Wording) -> Block:
    """Of a test that has neither verdicts nor thresholds."""
    seen = {each.response for each in without_controls(result.conditions)}
    key, tone = next((said for response, said in _GISTS.items() if response in seen), _NO_GIST)
    if Response.PRESENT in seen and len(seen) > 1:
        key = "responded_in_part"
    lines = [summary_of(dossier, result, words), *[words("no_levels")] * (not result.hearing)]
    return blocks.callout(words(key), filter(None, lines), tone, 9.6)


def _status(dossier: Dossier, result: Result, words: Wording) -> Block:
    if signer := dossier.test.signed_by:
        when = words.moment(signed_at(dossier))
        if dossier.conclusion:
            return blocks.heading(words("concluded", name=signer, when=when))
        line = words("signed_only", name=signer, when=when)
    else:
        line = words("automatic" if result == dossier.result else "reviewed")
    return blocks.callout(words("not_concluded"), [line], "incomplete")


def ear_cards(case: Case, dossier: Dossier, result: Result, words: Wording) -> list[Card]:
    """Both ears always, so that one ear's result is never read as the patient's."""
    found = {each.ear: as_far_as_shown(each, result) for each in result.hearing}
    cards: dict[Ear, Card] = {each.ear: _verdict_card(each, result, words) for each in result.ears}
    if result.thresholds or result.hearing:
        cards |= {
            ear: _found_card(ear, found.get(ear), result, words) for ear in ears_tested(result)
        }
    for ear, each in concluded_ears(dossier).items():
        own = found.get(ear)
        mean = _mean(own, words) if own and own.degree is each.degree else ""
        cards[ear] = _hearing_card(each, mean, words)
    for ear in ears_untested(result) if cards else ():
        earlier = earlier_result(case, dossier, ear, words)
        is_aside = not result.ears and any(each.ear is ear for each in result.conditions)
        detail = " ".join(filter(None, [earlier, words("played_aside") * is_aside]))
        cards.setdefault(ear, Card(ear_name(ear, words), words("untested"), "incomplete", detail))
    return [cards[ear] for ear in (*Ear.BOTH.sides, Ear.BOTH) if ear in cards]


def _verdict_card(verdict: EarResult, result: Result, words: Wording) -> Card:
    detail = words.phrase(verdict.reason or "") or words(f"means_{verdict.outcome}")
    if verdict.reason and verdict.reason == result.ended_because:
        detail = why_ended(result, words)
    if verdict.decided_after_s is not None and verdict.outcome is not Outcome.INCOMPLETE:
        detail += " " + words("decided_after", seconds=f"{verdict.decided_after_s:.0f}")
    word = words(f"outcome_{verdict.outcome}")
    return Card(ear_name(verdict.ear, words), word, verdict.outcome.value, detail)


def _hearing_card(hearing: Hearing, more: str, words: Wording) -> Card:
    detail = f"{meaning(hearing, words)} {more}".strip()
    return Card(ear_name(hearing.ear, words), headline(hearing, words), tone_of(hearing), detail)


def _mean(found: EarHearing, words: Wording) -> str:
    """Left out where rounding would give a loss a normal level."""
    mean_db = found.mean_db_hl or 0
    return "" if to_5_db(mean_db) <= NORMAL_DB_HL < mean_db else mean_of(found, words)


def _found_card(ear: Ear, found: EarHearing | None, result: Result, words: Wording) -> Card:
    if found and not is_unknown(found):
        return _hearing_card(found, _mean(found, words), words)
    label = ear_name(ear, words)
    own = [each for each in result.thresholds if each.ear is ear]
    if any(map(_is_raised, own)):
        return Card(label, words("raised"), "refer", words("raised_means"))
    if found:
        card = _hearing_card(found, "", words)
        is_so_far = _is_normal_so_far(own) and not topic_of(found.note or "")
        return replace(card, detail=words("normal_so_far")) if is_so_far else card
    return Card(label, words("no_degree"), "incomplete", words("no_degree_means"))


def _is_raised(threshold: Threshold) -> bool:
    """Plainly so, even if too few sounds are known for a degree."""
    if threshold.interval_db_hl:
        return threshold.interval_db_hl[0] >= PLAINLY_RAISED_DB_HL
    is_reached = estimate_bound_of(threshold) in (Bound.EXACT, Bound.ABOVE)
    return is_reached and (threshold.estimated_db_hl or 0) >= PLAINLY_RAISED_DB_HL


def _is_normal_so_far(own: list[Threshold]) -> bool:
    by_air = [each for each in own if each.conduction is Conduction.AIR]
    return bool(by_air) and all(
        estimate_bound_of(each) in (Bound.EXACT, Bound.AT_MOST)
        and (each.estimated_db_hl or 0) <= NORMAL_DB_HL
        for each in by_air
    )
