"""Which changes to a record could lose a baby, and so are an audiologist's to make."""

from typing import TypeAlias

from device_service.clinic.programme import History
from device_service.records.patients import PatientDetails, RiskFactor
from device_service.records.standing import Ground, Step

_MILESTONES = ("diagnosed_on", "lasting_loss", "intervention_on")
_Concerns: TypeAlias = set[tuple[Step, Ground | RiskFactor | None]]


def reserved_deed(before: History | None, after: History) -> str | None:
    """What a change does that a screener may not, if anything. A new patient has no `before`.

    It compares what is outstanding, so it holds whichever field or visit was changed.
    """
    old, new = before.patient if before else PatientDetails(family_name="New"), after.patient
    if any(getattr(old, name) != getattr(new, name) for name in _MILESTONES):
        return "Recording a diagnosis or the start of intervention"
    if new.closed and new.closed is not old.closed and _has_had_concern(after):
        return "Closing the record of a patient with a refer, a doubtful test or a risk"
    if set(old.risk_factors) - set(new.risk_factors):
        return "Removing a risk factor"
    if before and _concerns(before) - _concerns(after):
        return "A change that undoes a referral or other follow-up"
    return None


def _concerns(history: History) -> _Concerns:
    """A referral holds all that leads to one, so that reaching it takes nothing away."""
    found: _Concerns = {(need.step, need.about) for need in history.needs()} - {(Step.SCREEN, None)}
    if {Ground.REFER, Ground.AWAITING_CONCLUSION} & {about for _, about in found}:
        found |= {(Step.RESCREEN, None), (Step.OUTPATIENT_RESCREEN, None)}
        found |= {(Step.AUDIOLOGY, Ground.CANNOT_BE_SCREENED)}
    if (Step.AUDIOLOGY, Ground.CANNOT_BE_SCREENED) in found:
        found.add((Step.AUDIOLOGY, Ground.INCOMPLETE_SCREENS))
    return found


def _has_had_concern(history: History) -> bool:
    """Even a settled one, since voiding a signature or moving a test would bring it back."""
    diagnoses = history.diagnoses
    is_tested = history.screens.has_referred or diagnoses.has_had_doubt or diagnoses.concluded
    return bool(is_tested or history.patient.risk_factors or _concerns(history))
