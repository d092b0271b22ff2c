"""The one-page letter for parents, in plain words."""

from collections.abc import Sequence
from datetime import date

from device_service.records.patients import Closure
from device_service.records.results import StoredTest
from device_service.records.standing import Step
from device_service.records.terms import now
from device_service.reports import blocks
from device_service.reports.blocks import Block, Card, Document, Paper
from device_service.reports.case import Case
from device_service.reports.typeset import typeset
from device_service.reports.words import Language, say
from protocols.terms import Ear, Outcome, WavefiveError

_SIZE_PT = 11.5


def letter_language(case: Case) -> Language:
    """The family's language if there is a letter in it, else the site's, else English."""
    wanted = (case.patient.language if case.patient else "", case.site.language)
    codes = (each.lower().replace("_", "-").partition("-")[0] for each in wanted)
    return next((Language(code) for code in codes if code in set(Language)), Language.ENGLISH)


def letter_pdf(case: Case, history: Sequence[StoredTest], language: Language) -> bytes:
    """Where the child stands today, by all their tests, so that results and next step agree."""
    patient, standing = case.patient, case.standing
    if patient and patient.closed is Closure.DECEASED:
        raise WavefiveError("This patient is recorded as deceased, so no letter is made.")
    latest = _latest_outcomes(history)
    outcomes = [outcome for outcome, _ in latest.values()]
    gist = _gist(outcomes, bool(history))
    if_open = case.standing_if_open or standing
    if gist == "pass" and if_open and if_open.step not in (Step.DONE, Step.RISK_FOLLOW_UP):
        gist = "pass_not_final"
    elif gist == "pass" and not all(test.screening for test in history):
        gist, latest = "other_tests", {}  # They may have found a loss that the screen missed.
    step = _step(case, gist)

    def words(key: str, **values: str) -> str:
        return say(key, language, **values)

    def section(key: str, text_key: str) -> list[Block]:
        return [blocks.heading(words(key), 1), blocks.paragraph(words(text_key), _SIZE_PT)]

    name = f"{patient.given_name} {patient.family_name}".strip() if patient else ""
    who = [
        (words("child"), name or "_" * 24),
        (words("record_number"), patient.record_number if patient else None),
        (words("born"), _day(patient.birth_date, language) if patient else None),
        (words("letter_date"), _day(now().astimezone().date(), language)),
    ]
    parts = [blocks.heading(words("letter_title"), 1), blocks.facts(who)]
    parts.append(blocks.paragraph(words("greeting"), _SIZE_PT))
    if latest:
        parts.append(blocks.paragraph(words("what_we_did"), _SIZE_PT))
        parts.append(blocks.verdicts(_card(ear, latest, language) for ear in Ear.BOTH.sides))
    next_step = [words(f"step_{step}")]
    if standing and standing.due_on and step == standing.step:
        due = words("due", day=_day(standing.due_on, language))
        next_step.append(words("overdue") if standing.overdue else due)
    parts += section("meaning_title", f"meaning_{gist}")
    parts.append(blocks.callout(words("next_title"), next_step, size_pt=_SIZE_PT))
    parts += section("watch_title", "watch")
    parts += section("questions_title", "questions")
    parts += [blocks.paragraph(line, _SIZE_PT) for line in [case.site.contact] if line]
    parts.append(blocks.paragraph(words("not_certified"), 7.2))
    paper, title = Paper(case.site.paper), words("letter_title")
    return typeset(
        Document(title, parts, case.simulated, paper, language, case.site.name, one_page=True)
    )


def _latest_outcomes(history: Sequence[StoredTest]) -> dict[Ear, tuple[Outcome, date]]:
    """An unfinished screen does not undo an earlier verdict."""
    latest: dict[Ear, tuple[Outcome, date]] = {}
    for test in history:
        for each in test.counted_ears:
            if each.ear is Ear.BOTH:
                continue
            if each.outcome is not Outcome.INCOMPLETE or each.ear not in latest:
                latest[each.ear] = each.outcome, test.started_at.astimezone().date()
    return latest


def _gist(outcomes: Sequence[Outcome], tested: bool) -> str:
    if not outcomes:
        return "other_tests" if tested else "not_screened"
    if Outcome.REFER in outcomes:
        return "refer"
    return "pass" if outcomes.count(Outcome.PASS) == 2 else "incomplete"


def _step(case: Case, gist: str) -> str:
    if gist == "other_tests":
        return "ask"
    if case.standing:
        return case.standing.step
    return {"pass": Step.DONE, "refer": "ask_soon"}.get(gist, Step.SCREEN)


def _card(ear: Ear, latest: dict[Ear, tuple[Outcome, date]], language: Language) -> Card:
    label = say(f"ear_{ear}", language)
    if ear not in latest:
        return Card(label, say("card_untested", language), "incomplete")
    outcome, day = latest[ear]
    return Card(label, say(f"card_{outcome}", language), outcome.value, _day(day, language))


def _day(day: date | None, language: Language) -> str:
    if day is None:
        return ""
    month = say("months", language).split()[day.month - 1]
    return say("day", language, day=str(day.day), month=month, year=str(day.year))
