"""The degree and type of each ear's loss, from its thresholds by air and by bone."""

import math
from collections.abc import Container, Iterable, Sequence
from statistics import fmean

from protocols.results import EarHearing, Findings, Threshold
from protocols.terms import Bound, Conduction, Degree, Ear, LossType
from protocols.words import joined, say

NORMAL_DB_HL = 25.0
DEGREES_TO_DB_HL = {
    Degree.NORMAL: NORMAL_DB_HL,
    Degree.MILD: 40.0,
    Degree.MODERATE: 70.0,
    Degree.SEVERE: 90.0,
    Degree.PROFOUND: math.inf,
}
LEAST_GAP_DB = 15.0

_MEAN_OF_HZ = (500.0, 1000.0, 2000.0, 4000.0)
PLAINLY_RAISED_DB_HL = 35.0
_SURELY_NORMAL_DB_HL = 30.0
"""A loss is conductive only if the intervals of its bone thresholds end here or lower."""
_UNKNOWN_SPREAD_DB = 5.0


def hearing_of(
    thresholds: Sequence[Threshold],
    ears: Iterable[Ear] | None = None,
    neuropathic: Container[Ear] = (),
    maybe_neuropathic: Container[Ear] = (),
) -> tuple[EarHearing, ...]:
    """For each of `ears`, which are by default those that have a threshold of their own.

    It goes by `estimated_db_hl` and `interval_db_hl` alone.
    """
    if ears is None:
        ears = [ear for ear in Ear.BOTH.sides if any(each.ear is ear for each in thresholds)]
    found = []
    for ear in ears:
        own = [each for each in thresholds if each.ear is ear and each.estimated_db_hl is not None]
        air = _by_frequency(own, Conduction.AIR)
        degree, mean_db, degree_note = _degree(air)
        kind, type_note = _type(degree, air, _by_frequency(own, Conduction.BONE))
        measured = [each for each in thresholds if each.ear is ear and not each.interval_db_hl]
        if not own and any(each.correction_db is None for each in measured):
            degree_note = say("thresholds.degree_no_table")
        unknown = any(
            each.ear is ear and each.estimated_db_hl is None and each.frequency_hz
            for each in thresholds
        )
        if kind is LossType.CONDUCTIVE and unknown:
            kind, type_note = LossType.UNDETERMINED, say("thresholds.type_needs_more_bone")
        if ear in neuropathic:
            degree, mean_db, degree_note = Degree.UNDETERMINED, None, None
            kind, type_note = LossType.NEUROPATHY, say("thresholds.neuropathy_found")
        elif ear in maybe_neuropathic:
            kind, type_note = LossType.UNDETERMINED, say("thresholds.neuropathy_open")
        in_doubt = any(each.may_be_crossed for each in air.values())
        doubt_note = say("thresholds.degree_may_be_crossed") if in_doubt else None
        found.append(
            EarHearing(
                ear=ear,
                degree=degree,
                type=kind,
                mean_db_hl=mean_db,
                note=joined(filter(None, [degree_note, doubt_note, type_note])) or None,
                or_worse=in_doubt and degree not in (Degree.PROFOUND, Degree.UNDETERMINED),
            )
        )
    return tuple(found)


def with_hearing(
    findings: Findings,
    ears: Iterable[Ear] | None = None,
    neuropathic: Container[Ear] = (),
    maybe_neuropathic: Container[Ear] = (),
) -> Findings:
    """The findings with each ear's degree and type, which lead the summary where they are known."""
    hearing = hearing_of(findings.thresholds, ears, neuropathic, maybe_neuropathic)
    known = [
        in_words(each)
        for each in hearing
        if each.degree is not Degree.UNDETERMINED or each.type is not LossType.UNDETERMINED
    ]
    summary = joined([*known, findings.summary])
    return findings.model_copy(update={"hearing": hearing, "summary": summary})


def silent_ears(thresholds: Sequence[Threshold]) -> set[Ear]:
    """Those that gave no response at all, as neuropathy does not."""
    heard = {each.ear for each in thresholds if each.bound is not Bound.ABOVE}
    return {each.ear for each in thresholds} - heard


def in_words(hearing: EarHearing) -> str:
    if hearing.type is LossType.NORMAL:
        return say("thresholds.hearing_normal", ear=hearing.ear)
    degree = (
        say("thresholds.or_worse", degree=hearing.degree) if hearing.or_worse else hearing.degree
    )
    return say("thresholds.hearing", ear=hearing.ear, degree=degree, type=hearing.type)


def _by_frequency(own: Iterable[Threshold], conduction: Conduction) -> dict[float, Threshold]:
    return {e.frequency_hz: e for e in own if e.conduction is conduction and e.frequency_hz}


def _estimate_db(threshold: Threshold) -> float:
    return threshold.estimated_db_hl or 0.0


def _span_db(threshold: Threshold) -> tuple[float, float]:
    if threshold.interval_db_hl:
        return threshold.interval_db_hl
    db = _estimate_db(threshold)
    is_open = threshold.bound is Bound.ABOVE or threshold.may_be_crossed
    return (
        -math.inf if threshold.bound is Bound.AT_MOST else db - _UNKNOWN_SPREAD_DB,
        math.inf if is_open else db + _UNKNOWN_SPREAD_DB,
    )


def _degree(air: dict[float, Threshold]) -> tuple[Degree, float | None, str | None]:
    """A degree needs a low and a high frequency, and `normal` needs all four.

    A loss needs more than upper limits, which any ear that hears would meet.
    """
    used = [air[each] for each in _MEAN_OF_HZ if each in air]
    too_little = Degree.UNDETERMINED, None, say("thresholds.degree_needs_more")
    if not (air.keys() & _MEAN_OF_HZ[:2] and air.keys() & _MEAN_OF_HZ[2:]):
        return too_little
    mean_db = round(fmean(map(_estimate_db, used)), 1)
    beyond = any(each.bound is Bound.ABOVE for each in used)
    degree = next(each for each, to_db in DEGREES_TO_DB_HL.items() if mean_db + beyond <= to_db)
    if degree is Degree.NORMAL:
        unsure = fmean(_span_db(each)[1] for each in used) >= DEGREES_TO_DB_HL[Degree.MILD]
        if len(used) < len(_MEAN_OF_HZ) or beyond or unsure:
            return too_little
        raised = max(map(_estimate_db, used)) >= PLAINLY_RAISED_DB_HL
        return degree, mean_db, say("thresholds.raised_in_part") if raised else None
    if (
        all(each.bound is Bound.ABOVE for each in used)
        and mean_db < DEGREES_TO_DB_HL[Degree.MODERATE]
    ):
        return Degree.UNDETERMINED, None, say("thresholds.degree_at_least")
    may_hear = all(_span_db(each)[0] <= NORMAL_DB_HL for each in used)
    if may_hear and not all(e.finished and math.isfinite(_span_db(e)[0]) for e in used):
        return too_little
    return degree, mean_db, say("thresholds.degree_at_least") if beyond else None


def _type(
    degree: Degree, air: dict[float, Threshold], bone: dict[float, Threshold]
) -> tuple[LossType, str | None]:
    worst_db = max(map(_estimate_db, air.values()), default=0.0)
    if degree is Degree.NORMAL and worst_db < PLAINLY_RAISED_DB_HL:
        return LossType.NORMAL, None
    raised = [hz for hz in air.keys() & bone.keys() if _estimate_db(air[hz]) > NORMAL_DB_HL]
    if not raised:
        return LossType.UNDETERMINED, say("thresholds.type_needs_bone") if air else None
    heard = [hz for hz in raised if bone[hz].bound is not Bound.ABOVE]
    # Where air too gave no response, the gap is at least this.
    gaps_db = [_estimate_db(air[hz]) - _estimate_db(bone[hz]) for hz in heard]
    has_gap = bool(gaps_db) and fmean(gaps_db) >= LEAST_GAP_DB
    cochlear = [
        each
        for each in bone.values()
        if each.bound is Bound.ABOVE or _estimate_db(each) > NORMAL_DB_HL
    ]
    unclear = LossType.UNDETERMINED, say("thresholds.type_needs_more_bone")
    if has_gap and not cochlear:
        sure = [
            hz
            for hz in heard
            if bone[hz].finished and _span_db(bone[hz])[1] <= _SURELY_NORMAL_DB_HL
        ]
        # Each half of the audiogram needs normal bone, at about its worst frequency.
        covered = all(
            _estimate_db(each) <= _SURELY_NORMAL_DB_HL
            or any(
                _is_low(hz) == _is_low(own_hz)
                and _estimate_db(each) < _estimate_db(air[hz]) + LEAST_GAP_DB
                for hz in sure
            )
            for own_hz, each in air.items()
        )
        return (LossType.CONDUCTIVE, None) if sure and covered else unclear
    if not any(math.isfinite(_span_db(each)[0]) for each in cochlear):
        return unclear
    if has_gap:
        return LossType.MIXED, None
    return LossType.SENSORINEURAL, None if heard else say("thresholds.gap_unknown")


def _is_low(frequency_hz: float) -> bool:
    return frequency_hz < _MEAN_OF_HZ[2]
