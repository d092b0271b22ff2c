"""The words in which a reviewer's changes are listed."""

from protocols.results import ConditionResult, Threshold
from protocols.review.rows import is_clamped
from protocols.terms import Bound, Ear
from protocols.thresholds.trials import by_conduction, masker_in, sound_in_words
from protocols.words import joined, say, term

_SIGNS = {Bound.EXACT: "", Bound.AT_MOST: "≤ ", Bound.ABOVE: "> "}

COMMENT, SIGNED = say("review.comment"), say("review.signed")
MOVED, IDENTIFIED = say("review.moved"), say("review.identified")
NONE = say("review.none")


def condition_in_words(condition: ConditionResult) -> str:
    level_db, scale, rate_hz = condition.level_db, condition.scale, condition.modulation_hz
    parts = [
        say("review.both_ears") if condition.ear is Ear.BOTH else term(condition.ear or ""),
        term(condition.stimulus or ""),
        sound_in_words(condition.frequency_hz) if condition.frequency_hz else "",
        say("review.modulated", rate_hz=rate_hz) if rate_hz else "",
    ]
    if level_db is not None:
        bare = say("decibels", level_db=level_db)
        parts.append(say("level", level_db=level_db, scale=scale) if scale else bare)
    if not any(parts):
        return condition.event
    words = by_conduction(joined(filter(None, parts)), condition.conduction)
    if is_clamped(condition):
        return say("abr.clamped", level=words)
    return words if masker_in(condition.event) is None else say("abr.masked", level=words)


def peak_in_words(peak: str, condition: ConditionResult) -> str:
    return say("review.peak", peak=peak, sound=condition_in_words(condition))


def response_in_words(condition: ConditionResult) -> str:
    return say("review.response", sound=condition_in_words(condition))


def latency_in_words(latency_ms: float | None) -> str:
    return NONE if latency_ms is None else say("review.latency", latency_ms=latency_ms)


def threshold_in_words(threshold: Threshold | None) -> str:
    if threshold is None:
        return say("review.added_threshold")
    stimulus = term(threshold.stimulus or "click")
    sound = sound_in_words(threshold.frequency_hz) if threshold.frequency_hz else stimulus
    if threshold.frequency_hz and threshold.stimulus and threshold.scale == "SPL":
        sound = joined([sound, stimulus])
    sound = by_conduction(sound, threshold.conduction)
    return say("review.threshold", ear=threshold.ear, sound=sound)


def level_in_words(threshold: Threshold) -> str:
    level = say("level", level_db=threshold.level_db, scale=threshold.scale)
    if threshold.may_be_crossed and threshold.bound is not Bound.ABOVE:
        return "≥ " + level
    if threshold.finished:
        return _SIGNS[threshold.bound] + level
    if threshold.bound is Bound.ABOVE:
        return say("review.got_as_far", level=level)
    return say("review.heard_at", level=level)


def claim_in_words(level_db: float, bound: Bound, like: Threshold | None) -> str:
    bare = say("decibels", level_db=level_db)
    return _SIGNS[bound] + (say("level", level_db=level_db, scale=like.scale) if like else bare)
