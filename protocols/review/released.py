"""Reads into the thresholds of version 1 what that version said only beside them."""

from protocols.results import Result, Threshold
from protocols.terms import Bound
from protocols.thresholds.trials import Target

_NOT_MASKED = "Not masked, so the other ear may have given the response: "


def as_meant(result: Result) -> Result:
    """It did not say which thresholds it finished, only that it was cut short.

    Any `above` bound may then be no more than how far it had come. A threshold that the other ear
    may have given was only named in a warning.
    """
    if result.protocol_version > 1:
        return result
    unmasked = " ".join(each for each in result.warnings if each.startswith(_NOT_MASKED))

    def meant(each: Threshold) -> Threshold:
        if each.bound is Bound.ABOVE:
            doubt = {"finished": False, "estimated_db_hl": None}
            return each if result.carry_on is None else each.model_copy(update=doubt)
        is_named = Target(each.ear, each.frequency_hz, each.conduction).label in unmasked
        return each.model_copy(update={"may_be_crossed": True}) if is_named else each

    thresholds, summary = tuple(map(meant, result.thresholds)), result.summary
    if [e.finished for e in thresholds] != [e.finished for e in result.thresholds]:
        summary = f'{summary} The search was cut short, so each "above" is unfinished.'.strip()
    return result.model_copy(update={"thresholds": thresholds, "summary": summary})
