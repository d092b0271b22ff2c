"""Each change that a person made, in words, beside what the software found."""

from device_service.records.reviews import (
    Change,
    Comment,
    LevelCall,
    Move,
    PeakChange,
    ThresholdChange,
)
from protocols.results import ConditionResult, Result
from protocols.review import describing
from protocols.words import term


def describe_condition(condition: ConditionResult) -> str:
    return describing.condition_in_words(condition)


def describe_change(change: Change, automatic: Result) -> tuple[str, str, str, str]:
    """What was changed, its automatic value, its new value, and why. A move names no patient."""
    if isinstance(change, PeakChange | LevelCall):
        condition = next(each for each in automatic.conditions if each.event == change.event)
        if isinstance(change, LevelCall):
            what = describing.response_in_words(condition)
            new = term(change.response or condition.response)
            return what, term(condition.response), new, change.reason
        latencies_ms = condition.peaks_ms.get(change.peak), change.latency_ms
        old, new = map(describing.latency_in_words, latencies_ms)
        return describing.peak_in_words(change.peak, condition), old, new, change.reason
    if isinstance(change, ThresholdChange):
        was = next(iter(automatic.thresholds[change.index :]), None)
        old = describing.level_in_words(was) if was else describing.NONE
        new = describing.claim_in_words(change.level_db, change.bound, was)
        return describing.threshold_in_words(was), old, new, change.reason
    if isinstance(change, Comment):
        return describing.COMMENT, "", "", change.text
    if isinstance(change, Move):  # Its reason may name the other patient.
        return describing.MOVED if change.from_patient_id else describing.IDENTIFIED, "", "", ""
    return describing.SIGNED, "", "", ""
