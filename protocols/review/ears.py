"""An ear's degree and type once a reviewer has changed what they rest on."""

from collections.abc import Sequence

from protocols.results import EarHearing, Threshold
from protocols.terms import Bound, Conduction, Degree, Ear, LossType
from protocols.thresholds.hearing import hearing_of
from protocols.words import say


def undetermined(ear: Ear, why: str) -> EarHearing:
    return EarHearing(ear=ear, degree=Degree.UNDETERMINED, type=LossType.UNDETERMINED, note=why)


def hearing_after(
    automatic: EarHearing, before: Sequence[Threshold], after: Sequence[Threshold]
) -> EarHearing:
    """By the rules of the test itself, except that an unknown ear never comes out normal."""
    ear = automatic.ear
    if automatic.type is LossType.NEUROPATHY:
        return automatic
    # Only the test itself can look for a microphonic, and it did so only if the ear was silent.
    was_cleared = _is_silent(ear, before) and automatic.type is not LossType.UNDETERMINED
    in_doubt = _is_silent(ear, after) and not was_cleared
    (found,) = hearing_of(after, [ear], maybe_neuropathic=[ear] * in_doubt)
    # A mere upper limit would count as a level, and so could show a loss or a gap that is none.
    firm = [e for e in after if e in before or e.finished or e.interval_db_hl or e.may_be_crossed]
    (surely,) = hearing_of(firm, [ear], maybe_neuropathic=[ear] * in_doubt)
    if found.degree is not surely.degree:
        return undetermined(ear, say("review.rests_on_a_limit"))
    if found.type not in (surely.type, LossType.UNDETERMINED):
        found = found.model_copy(update={"type": LossType.UNDETERMINED, "note": surely.note})
    if found.degree is Degree.NORMAL and automatic.degree is Degree.UNDETERMINED:
        return undetermined(ear, say("review.normal_only_by_review"))
    return found


def _is_silent(ear: Ear, thresholds: Sequence[Threshold]) -> bool:
    by_air = [e for e in thresholds if e.ear is ear and e.conduction is Conduction.AIR]
    return bool(by_air) and all(e.bound is Bound.ABOVE or e.may_be_crossed for e in by_air)
