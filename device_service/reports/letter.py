"""The one-page letter for parents, in plain words."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, datetime

from device_service.records.conclusions import EarConclusion
from device_service.records.patients import Closure
from device_service.records.results import StoredTest
from device_service.records.standing import Ground, Standing, Step
from device_service.records.store import Dossier
from device_service.records.terms import now
from device_service.reports import blocks
from device_service.reports.blocks import Block, Card, Document, Paper
from device_service.reports.case import Case
from device_service.reports.earlier import concluded, concluded_ears, latest_outcomes, signed_at
from device_service.reports.hearing import ear_name, headline, is_unknown, meaning, tone_of
from device_service.reports.next_step import AWAITING, step_of
from device_service.reports.typeset import typeset
from device_service.reports.wording import Wording
from device_service.reports.words import Language, first_language
from protocols.terms import Ear, Outcome, WavefiveError

_SIZE_PT = 11.5
_AT_EASE = (Step.DONE, Step.DISCHARGED, Step.RISK_FOLLOW_UP)
_LEFT = (Step.CLOSED, Step.DECLINED)
_UNSCREENED = (Ground.INCOMPLETE_SCREENS, Ground.CANNOT_BE_SCREENED)


@dataclass(frozen=True)
class _News:
    """What the letter tells of the child's hearing."""

    meaning: list[str]
    step: str
    """For a patient who has no standing, or in place of one that would reassure too soon."""
    cards: list[Card] = field(default_factory=list)
    lead: str = ""
    is_final: bool = True
    has_loss: bool = False


def letter_language(case: Case) -> Language:
    """The family's language if there is a letter in it, else the site's, else English."""
    return first_language(case.patient.language if case.patient else "", case.site.language)


def letter_pdf(case: Case, history: Sequence[StoredTest], language: Language) -> bytes:
    """Where the child stands today, by all their tests, so that results and next step agree."""
    patient, words = case.patient, Wording(language)
    if patient and patient.closed is Closure.DECEASED:
        raise WavefiveError("This patient is recorded as deceased, so no letter is made.")
    news = _news(case, history, words)

    def section(key: str, texts: Sequence[str]) -> list[Block]:
        return [blocks.heading(words(key), 1), *(blocks.paragraph(t, _SIZE_PT) for t in texts if t)]

    name = f"{patient.given_name} {patient.family_name}".strip() if patient else ""
    born = patient.birth_date if patient else None
    who = [
        (words("child"), name or "_" * 24),
        (words("record_number"), patient.record_number if patient else None),
        (words("born"), words.long_day(born) if born else None),
        (words("letter_date"), words.long_day(_today())),
    ]
    parts = [blocks.heading(words("letter_title"), 1), blocks.facts(who)]
    parts.append(blocks.paragraph(words("greeting"), _SIZE_PT))
    if news.cards:
        parts += [blocks.paragraph(news.lead, _SIZE_PT), blocks.verdicts(news.cards)]
    parts += section("meaning_title", news.meaning)
    parts.append(blocks.callout(words("next_title"), _to_do(case, news, words), size_pt=_SIZE_PT))
    parts += section("watch_title", [words("support" if news.has_loss else "watch")])
    parts += section("questions_title", [words("questions"), case.site.contact])
    parts.append(blocks.paragraph(words("not_certified"), 7.2))
    paper, title = Paper(case.site.paper), words("letter_title")
    return typeset(
        Document(title, parts, case.simulated, paper, language, case.site.name, one_page=True)
    )


def _today() -> date:
    return now().astimezone().date()


def _news(case: Case, history: Sequence[StoredTest], words: Wording) -> _News:
    """A conclusion is told only while no later test, and nothing in the standing, doubts it."""
    standing = case.standing_if_open or case.standing
    signed = concluded(case.diagnoses or case.dossiers)
    diagnosis = _diagnosis(signed, standing, words) if signed else None

    def is_news(test: StoredTest) -> bool:
        """A refer is none where a loss is known, and must not be put down to fluid."""
        refers = any(each.outcome is Outcome.REFER for each in test.counted_ears)
        return not test.screening or (refers and not (diagnosis and diagnosis.has_loss))

    if diagnosis:
        since = [test for test in history if test.started_at > max(map(signed_at, signed))]
        is_doubted = standing and (standing.step is Step.AUDIOLOGY or standing.step.is_screen)
        if not is_doubted and not any(map(is_news, since)):
            return diagnosis
    last = max((n for n, test in enumerate(history) if not test.screening), default=-1)
    if last >= 0 and not any(map(is_news, history[last + 1 :])):
        return _News([words("meaning_other_tests")], "ask", is_final=False)
    return _screening(history[last + 1 :], standing, words)


def _diagnosis(signed: Sequence[Dossier], standing: Standing | None, words: Wording) -> _News:
    ears: dict[Ear, tuple[EarConclusion, datetime]] = {}
    for each in signed:
        for ear, found in concluded_ears(each).items():
            # A test that settles nothing, as one through hearing aids, takes back no known loss.
            if not (is_unknown(found) and ear in ears and ears[ear][0].has_loss):
                ears[ear] = found, each.test.started_at
    cards, meanings = [], {}
    for ear in Ear.BOTH.sides:
        label = ear_name(ear, words)
        if ear not in ears:
            cards.append(Card(label, words("card_untested"), "incomplete"))
            continue
        found, when = ears[ear]
        word, day = headline(found, words, with_type=False), words.long_day(when.astimezone())
        cards.append(Card(label, word, tone_of(found), day))
        meanings[label] = meaning(found, words)
    if len(meanings) > len(set(meanings.values())):
        meanings = {words("each_ear"): meanings.popitem()[1]}
    said = [f"{label}: {text}" for label, text in meanings.items()]
    said += [words("meaning_but_risk")] * bool(standing and standing.risks)
    last = signed[-1]
    assert last.conclusion
    lead = words("what_was_concluded", name=last.test.signed_by or "")
    has_loss = any(found.has_loss for found, _ in ears.values())
    return _News(said, step_of(last.conclusion), cards, lead, has_loss=has_loss)


def _screening(history: Sequence[StoredTest], standing: Standing | None, words: Wording) -> _News:
    latest = latest_outcomes(history)
    outcomes = [outcome for outcome, _ in latest.values()]
    gist, step = "incomplete", str(Step.SCREEN)
    if not outcomes:
        gist = "other_tests" if history else "not_screened"
    elif Outcome.REFER in outcomes:
        gist, step = "refer", "ask_soon"
    elif outcomes.count(Outcome.PASS) == len(Ear.BOTH.sides):
        is_over = standing is None or standing.step in _AT_EASE
        gist, step = ("pass", Step.DONE) if is_over else ("pass_not_final", "ask_soon")
    is_at_risk = gist == "pass" and standing and standing.step is Step.RISK_FOLLOW_UP
    said = [words("meaning_pass_risk" if is_at_risk else f"meaning_{gist}")]
    said += [words("meaning_unscreened")] * bool(standing and standing.reason in _UNSCREENED)
    cards = [_card(ear, latest, words) for ear in Ear.BOTH.sides] if latest else []
    return _News(said, step, cards, words("what_we_did"), is_final=gist == "pass")


def _card(ear: Ear, latest: dict[Ear, tuple[Outcome, datetime]], words: Wording) -> Card:
    if ear not in latest:
        return Card(ear_name(ear, words), words("card_untested"), "incomplete")
    outcome, when = latest[ear]
    day = words.long_day(when.astimezone())
    return Card(ear_name(ear, words), words(f"card_{outcome}"), outcome.value, day)


def _to_do(case: Case, news: _News, words: Wording) -> list[str]:
    """The step and its date, then the CMV test, then each risk with its own date."""
    standing, if_open = case.standing, case.standing_if_open or case.standing
    if standing is None or if_open is None:
        return [words(f"step_{news.step}")]
    step: str = standing.step
    if standing.step in _AT_EASE and not news.is_final and news.step != Step.SCREEN:
        step = news.step
    elif standing.reason in AWAITING:
        step = "go_over"
    lines = [words(f"step_{step}")]
    if standing.step in _LEFT and if_open.step not in (*_LEFT, *_AT_EASE):
        lines.append(words("still_advised"))
    if standing.due_on and standing.step not in _AT_EASE:
        lines[0] += " " + _when(standing.due_on, words)
    if if_open.cmv_test_by:
        lines.append(words("cmv", day=words.long_day(if_open.cmv_test_by)))
    return lines + [
        f"{words(f'risk_{each.risk}')} {_when(each.due_on, words)}" for each in if_open.risks
    ]


def _when(due_on: date, words: Wording) -> str:
    return words("overdue") if due_on <= _today() else words("due", day=words.long_day(due_on))
