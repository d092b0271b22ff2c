"""One patient's thresholds from every test, and the one that stands for each ear and sound."""

import math
from collections.abc import Iterator, Sequence
from datetime import date, datetime
from enum import StrEnum
from functools import reduce

from pydantic import Field

from device_service.records.conclusions import Conclusion
from device_service.records.results import Origin
from device_service.records.store import Dossier, Records
from device_service.reports.case import as_reported, protocol_title
from protocols.audiometry.tasks import PURE_TONE
from protocols.figures import Frozen
from protocols.results import EarHearing, Threshold
from protocols.terms import Bound, Conduction, Ear, Scale
from protocols.thresholds.hearing import NORMAL_DB_HL

_RETEST_SPREAD_DB = 5.0
"""How far to either side a threshold with no interval of its own may lie."""


class Trend(StrEnum):
    WORSE = "worse"
    BETTER = "better"
    UNCHANGED = "unchanged"
    """No difference beyond what the two measurements leave open."""


class DatedThreshold(Threshold):
    """A threshold as reviewed, with the test that gave it."""

    test_id: str
    protocol: str
    method: str = Field(description="The protocol's title.")
    tested_at: datetime
    tested_on: date
    date_trusted: bool = Field(description="False for files, and where the clock was doubted.")
    reviewed: bool = Field(description="A reviewer changed it, or signed its test.")


class CombinedThreshold(DatedThreshold):
    """The threshold that stands for one ear, sound and route."""

    history: tuple[DatedThreshold, ...] = Field(description="All, itself included, oldest first.")
    trend: Trend | None = Field(description="Against the one that stood before its day.")
    change_db: float | None = Field(description="Positive is worse. None beside a mere limit.")
    compared_with: DatedThreshold | None
    doubted_by: DatedThreshold | None = Field(
        description="The latest of any later thresholds that are less sure, and plainly worse."
    )


class AudiogramTest(Frozen):
    test_id: str
    protocol: str
    method: str
    tested_at: datetime
    hearing: tuple[EarHearing, ...] = Field(description="As reviewed.")
    signed_by: str | None
    conclusion: Conclusion | None


class CombinedAudiogram(Frozen):
    patient_id: str
    simulated: bool
    thresholds: tuple[CombinedThreshold, ...]
    tests: tuple[AudiogramTest, ...] = Field(description="Those that it draws on, oldest first.")


def combined_audiogram(records: Records, patient_id: str) -> CombinedAudiogram:
    """Of unaided hearing. A test through hearing aids says nothing of it, and is left out."""
    records.patients.get(patient_id)
    tests = sorted(records.tests.of_patient(patient_id), key=lambda each: each.started_at)
    histories: dict[tuple[bool, int, float, str], list[DatedThreshold]] = {}
    used = []
    for dossier in (as_reported(records.dossier(e.id)) for e in tests if not e.screening):
        reviewed, test = dossier.reviewed, dossier.test
        if reviewed.options.get("aided") or not (reviewed.thresholds or reviewed.hearing):
            continue
        for each in _dated(dossier, reviewed.thresholds):
            histories.setdefault(_place(each), []).append(each)
        used.append(
            AudiogramTest(
                test_id=test.id,
                protocol=test.protocol,
                method=protocol_title(test.protocol),
                tested_at=test.started_at,
                hearing=reviewed.hearing,
                signed_by=test.signed_by,
                conclusion=dossier.conclusion,
            )
        )
    return CombinedAudiogram(
        patient_id=patient_id,
        simulated=records.simulated,
        thresholds=tuple(_combined(histories[each]) for each in sorted(histories)),
        tests=tuple(used),
    )


def _dated(dossier: Dossier, thresholds: Sequence[Threshold]) -> Iterator[DatedThreshold]:
    test = dossier.test
    for each in thresholds:
        is_own_estimate = each.scale is Scale.HL and each.stimulus == PURE_TONE
        estimate_db = each.level_db if is_own_estimate else each.estimated_db_hl
        says_nothing = each.bound is Bound.ABOVE and not each.finished
        yield DatedThreshold(
            **dict(each) | {"estimated_db_hl": None if says_nothing else estimate_db},
            test_id=test.id,
            protocol=test.protocol,
            method=protocol_title(test.protocol),
            tested_at=test.started_at,
            tested_on=test.started_at.astimezone().date(),
            date_trusted=test.origin is Origin.RIG and test.clock_trusted,
            reviewed=test.signed_by is not None or each not in dossier.result.thresholds,
        )


def _place(each: Threshold) -> tuple[bool, int, float, str]:
    """Sorts air before bone, right before left, and broadband sounds last."""
    ear = (Ear.RIGHT, Ear.LEFT, Ear.BOTH).index(each.ear)
    broadband = "" if each.frequency_hz else each.stimulus or "click"
    return each.conduction is Conduction.BONE, ear, each.frequency_hz or math.inf, broadband


def _combined(history: Sequence[DatedThreshold]) -> CombinedThreshold:
    best = reduce(_better, history)
    earlier = [each for each in history if each.tested_on < best.tested_on]
    before = reduce(_better, earlier) if earlier else None
    trend = change_db = None
    if before and all(_sureness(before) + _sureness(best)):
        trend = _trend(before, best)
        if _is_point(before) and _is_point(best):
            change_db = (best.estimated_db_hl or 0.0) - (before.estimated_db_hl or 0.0)
    later = reversed(history[history.index(best) + 1 :])
    return CombinedThreshold(
        **dict(best),
        history=tuple(history),
        trend=trend,
        change_db=change_db,
        compared_with=before if trend else None,
        doubted_by=next((each for each in later if _is_worse(best, each)), None),
    )


def _sureness(each: DatedThreshold) -> tuple[bool, bool, bool, bool]:
    has_level = each.estimated_db_hl is not None
    return has_level, each.finished, not each.may_be_crossed, each.date_trusted


def _better(old: DatedThreshold, new: DatedThreshold) -> DatedThreshold:
    """The later one, unless it is less sure, or only a looser limit on the same hearing."""
    if _sureness(old) != _sureness(new):
        return max(old, new, key=_sureness)
    if old.tested_on == new.tested_on and old.reviewed != new.reviewed:
        return old if old.reviewed else new
    if _trend(old, new) is not Trend.UNCHANGED:
        return new
    return max(new, old, key=_says_enough)


def _is_point(each: Threshold) -> bool:
    is_fitted = each.bound is Bound.AT_MOST and each.interval_db_hl is not None
    return each.bound is Bound.EXACT or is_fitted


def _says_enough(each: Threshold) -> bool:
    """An upper limit serves as well as a value where it shows normal hearing."""
    is_normal = (
        each.bound is Bound.AT_MOST and _span_db(each)[1] <= NORMAL_DB_HL + _RETEST_SPREAD_DB
    )
    return _is_point(each) or is_normal


def _trend(old: Threshold, new: Threshold) -> Trend:
    if (old.estimated_db_hl, new.estimated_db_hl) == (None, None) and old.scale is new.scale:
        old, new = (_as_measured(each) for each in (old, new))
    (old_low, old_high), (new_low, new_high) = _span_db(old), _span_db(new)
    if new_low > old_high:
        return Trend.WORSE
    return Trend.BETTER if new_high < old_low else Trend.UNCHANGED


def _is_worse(old: Threshold, new: Threshold) -> bool:
    """No response where there was one is worse even with no hearing level, as in neuropathy."""
    if new.estimated_db_hl is None and new.finished and new.bound is Bound.ABOVE:
        return old.bound is not Bound.ABOVE and new.level_db >= old.level_db
    return _trend(old, new) is Trend.WORSE


def _as_measured(each: Threshold) -> Threshold:
    """Clicks have no hearing level, but can be compared with each other."""
    return each.model_copy(update={"estimated_db_hl": each.level_db, "interval_db_hl": None})


def _span_db(each: Threshold) -> tuple[float, float]:
    """The hearing levels that it leaves open."""
    if each.interval_db_hl:
        return each.interval_db_hl
    level_db = each.estimated_db_hl
    if level_db is None or (each.bound is Bound.ABOVE and not each.finished):
        return -math.inf, math.inf
    if each.bound is Bound.ABOVE:
        return level_db + 1, math.inf
    has_floor = each.bound is Bound.EXACT and each.finished
    return (
        level_db - _RETEST_SPREAD_DB if has_floor else -math.inf,
        math.inf if each.may_be_crossed else level_db + _RETEST_SPREAD_DB,
    )
