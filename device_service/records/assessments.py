"""What each test means for follow-up, kept in brief so that lists need read no result.

All of it can be worked out again from the test's dossier. No protocol is known by its id.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from enum import StrEnum

from pydantic import Field

from device_service.records.conclusions import Conclusion
from device_service.records.database import Database
from device_service.records.risks import Risks
from protocols.figures import Frozen
from protocols.results import ConditionResult, EarHearing, Result, Threshold
from protocols.terms import Bound, Degree, Ear, LossType, Outcome, Response, Scale

ASSESSED = "(NOT screening OR revision > 0)"
"""SQL for the tests that have an assessment. An unreviewed screen's row says all there is."""

BEYOND_LIMIT = "Screened beyond the programme's limit"
"""Begins the comment that gives an audiologist's reason for such a screen."""

_NORMAL_TO_DB = {Scale.HL: 25.0, Scale.NHL: 35.0}
_NORMAL_CLICK_TO_DB_PE_SPL = 70.0
"""About 35 dB nHL, the level of the screen."""
_SILENT_STIMULI = ("sham", "silence")
_CLAMPED_EVENT = "clamped "


class Finding(StrEnum):
    ABNORMAL = "abnormal"
    UNFINISHED = "unfinished"
    """Also a result that cannot be read as either normal or abnormal."""


class Assessment(Frozen):
    findings: dict[Ear, Finding] = Field(default_factory=dict)
    """Of a test that is no screen, as reviewed. An ear that raises no doubt is left out."""
    conclusion: Conclusion | None = None
    risks_seen: Risks = Field(default_factory=dict)
    """The patient's risks, with their dates, when the conclusion was signed."""
    doubts_seen: tuple[str, ...] = ()
    """The patient's tests that raised a doubt, by id, when the conclusion was signed."""
    overrides_limit: bool = False


UNREAD = Assessment(findings=dict.fromkeys(Ear.BOTH.sides, Finding.UNFINISHED))
"""Stands for a diagnostic test whose result cannot be read."""


class Assessments:
    def __init__(self, database: Database) -> None:
        self._database = database

    def of_tests(self, test_ids: Iterable[str]) -> dict[str, Assessment]:
        sql = "SELECT * FROM assessments WHERE test_id IN (SELECT value FROM json_each(?))"
        found = {}
        for row in self._database.query(sql, [list(test_ids)]):
            with suppress(ValueError):  # A row that was salvaged may be garbled.
                found[row["test_id"]] = Assessment.model_validate_json(row["assessment"])
        return found

    def find(self, test_id: str) -> Assessment | None:
        return self.of_tests([test_id]).get(test_id)

    def put(self, test_id: str, assessment: Assessment) -> None:
        sql = "INSERT OR REPLACE INTO assessments VALUES (?, ?)"
        self._database.execute(sql, [test_id, assessment.model_dump_json(exclude_defaults=True)])

    def missing(self) -> list[str]:
        """The ids of finished tests that should have one."""
        sql = (
            f"SELECT id FROM tests WHERE {ASSESSED} AND finished_at IS NOT NULL "
            "AND id NOT IN (SELECT test_id FROM assessments)"
        )
        return [row["id"] for row in self._database.query(sql)]


def findings_of(result: Result) -> dict[Ear, Finding]:
    """The ears for which a diagnostic test leaves something open."""
    is_empty = not (result.ears or result.hearing or result.thresholds or result.conditions)
    is_cut_short = bool(result.ended_by or result.carry_on is not None or is_empty)
    asked = next((ear for ear in Ear if ear == result.options.get("ear")), Ear.BOTH)
    findings = {}
    for ear in Ear.BOTH.sides:
        found = set(_findings(result, ear))
        if Finding.ABNORMAL in found:
            findings[ear] = Finding.ABNORMAL
        elif Finding.UNFINISHED in found or (is_cut_short and ear in asked.sides):
            findings[ear] = Finding.UNFINISHED
    return findings


def _findings(result: Result, ear: Ear) -> Iterator[Finding | None]:
    hearing = next((each for each in result.hearing if ear in each.ear.sides), None)
    thresholds = [each for each in result.thresholds if ear in each.ear.sides]
    for verdict in result.ears:
        if ear in verdict.ear.sides and verdict.outcome is not Outcome.PASS:
            yield Finding.ABNORMAL if verdict.outcome is Outcome.REFER else Finding.UNFINISHED
    if hearing and is_loss(hearing.degree, hearing.type):
        yield Finding.ABNORMAL
    elif hearing and hearing.type is not LossType.NORMAL and not thresholds:
        yield Finding.UNFINISHED
    yield from (_of_threshold(each, hearing) for each in thresholds)
    if not thresholds:  # A search goes down until the response has gone.
        own = [each for each in result.conditions if ear in (each.ear or Ear.BOTH).sides]
        sounds = [each for each in own if not _is_control(each)]
        yield from (_of_condition(each, sounds) for each in sounds)


def is_loss(degree: Degree, kind: LossType) -> bool:
    has_degree = degree not in (Degree.NORMAL, Degree.UNDETERMINED)
    return has_degree or kind not in (LossType.NORMAL, LossType.UNDETERMINED)


def _of_threshold(threshold: Threshold, hearing: EarHearing | None) -> Finding | None:
    if not threshold.finished:
        return Finding.UNFINISHED
    if threshold.bound is Bound.ABOVE or threshold.may_be_crossed:
        return Finding.ABNORMAL
    if hearing and hearing.type is LossType.NORMAL:
        return None
    if threshold.estimated_db_hl is None:
        level_db, limit_db = threshold.level_db, _limit_db(threshold.scale, threshold.stimulus)
    else:
        level_db, limit_db = threshold.estimated_db_hl, _NORMAL_TO_DB[Scale.HL]
    if limit_db is None:
        return Finding.UNFINISHED
    if level_db <= limit_db:
        return None
    return Finding.ABNORMAL if threshold.bound is Bound.EXACT else Finding.UNFINISHED


def _of_condition(condition: ConditionResult, sounds: Sequence[ConditionResult]) -> Finding | None:
    """A missing response matters, unless the same sound was heard at a normal level."""
    if condition.response is Response.PRESENT:
        return None
    limit_db = _limit_db(condition.scale, condition.stimulus)
    for other in sounds:
        is_soft = limit_db is not None and other.level_db is not None and other.level_db <= limit_db
        if is_soft and other.response is Response.PRESENT and _sound(other) == _sound(condition):
            return None
    return Finding.ABNORMAL if condition.response is Response.ABSENT else Finding.UNFINISHED


def _sound(condition: ConditionResult) -> tuple[object, ...]:
    return condition.stimulus, condition.frequency_hz, condition.conduction, condition.scale


def _is_control(condition: ConditionResult) -> bool:
    return condition.stimulus in _SILENT_STIMULI or condition.event.startswith(_CLAMPED_EVENT)


def _limit_db(scale: Scale | None, stimulus: str | None) -> float | None:
    """The highest normal level, where the scale has one."""
    if scale is Scale.PE_SPL and stimulus == "click":
        return _NORMAL_CLICK_TO_DB_PE_SPL
    return _NORMAL_TO_DB.get(scale) if scale else None
