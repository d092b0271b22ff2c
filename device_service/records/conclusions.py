"""What an audiologist concludes of a test, and what should happen next."""

from datetime import date
from enum import StrEnum
from typing import Self

from pydantic import Field, model_validator

from device_service.records.terms import Entered, Note
from protocols.results import EarHearing, Result
from protocols.terms import Bound, Conduction, Degree, Ear, LossType

_LASTING = {LossType.SENSORINEURAL, LossType.MIXED, LossType.NEUROPATHY}
_CAN_BE_WORSE = (Degree.MILD, Degree.MODERATE, Degree.SEVERE)
_SPEECH_HZ = (500, 4000)


class NextStep(StrEnum):
    DISCHARGE = "discharge"
    """Both ears hear, and no further diagnostic test is needed."""
    RETEST = "retest"
    """The diagnosis is not complete."""
    MONITOR = "monitor"
    """The diagnosis is made, and hearing is to be tested again later."""
    MEDICAL = "medical"
    """A doctor is to see the ears, as for fluid, and hearing is then tested again."""
    INTERVENTION = "intervention"
    """A lasting loss: hearing aids or an implant assessment, and early support."""


class EarConclusion(Entered):
    ear: Ear
    degree: Degree
    type: LossType
    or_worse: bool = Field(default=False, description="The degree is only a lower limit.")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.ear is Ear.BOTH:
            raise ValueError("Conclude the right ear and the left ear each by itself")
        if (self.degree is Degree.NORMAL) != (self.type is LossType.NORMAL):
            raise ValueError("An ear is normal in both degree and type, or in neither")
        if self.or_worse and self.degree in (Degree.NORMAL, Degree.UNDETERMINED):
            raise ValueError("Only a degree of loss can be a lower limit")
        return self

    @property
    def is_normal(self) -> bool:
        return self.degree is Degree.NORMAL

    @property
    def has_loss(self) -> bool:
        unknown = self.degree is Degree.UNDETERMINED and self.type is LossType.UNDETERMINED
        return not (self.is_normal or unknown)


class Conclusion(Entered):
    ears: tuple[EarConclusion, ...] = Field(min_length=1, max_length=2)
    next_step: NextStep
    due_on: date | None = Field(default=None, description="None leaves it to the site's rules.")
    note: Note = ""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if len({each.ear for each in self.ears}) < len(self.ears):
            raise ValueError("Give each ear once")
        if self.next_step is NextStep.DISCHARGE:
            if sum(each.is_normal for each in self.ears) < len(Ear.BOTH.sides):
                raise ValueError("Discharge needs both ears concluded normal")
            if self.due_on:
                raise ValueError("Nothing is due after a discharge, so leave the date out")
        if self.next_step is NextStep.INTERVENTION and not any(e.has_loss for e in self.ears):
            raise ValueError("Intervention needs a loss concluded in at least one ear")
        return self


def proposed(reviewed: Result, *, has_risk: bool = False) -> Conclusion:
    """What the result suggests, for an audiologist to accept or change."""
    found = {each.ear: as_far_as_shown(each, reviewed) for each in reviewed.hearing}
    ears = tuple(_proposed_for(ear, found.get(ear)) for ear in Ear.BOTH.sides)
    if all(each.is_normal for each in ears):
        step = NextStep.MONITOR if has_risk else NextStep.DISCHARGE
    elif any(each.type in _LASTING for each in ears):
        step = NextStep.INTERVENTION
    elif any(each.type is LossType.UNDETERMINED for each in ears):
        step = NextStep.RETEST
    else:
        step = NextStep.MEDICAL
    return Conclusion(ears=ears, next_step=step)


def as_far_as_shown(found: EarHearing, result: Result) -> EarHearing:
    """A degree that rests on a sound with no response is only a lower limit too."""
    is_open = found.degree in _CAN_BE_WORSE and any(
        each.ear is found.ear
        and each.conduction is Conduction.AIR
        and _SPEECH_HZ[0] <= (each.frequency_hz or 0) <= _SPEECH_HZ[1]
        and each.bound is Bound.ABOVE
        and each.estimated_db_hl is not None
        for each in result.thresholds
    )
    return found.model_copy(update={"or_worse": True}) if is_open else found


def _proposed_for(ear: Ear, found: EarHearing | None) -> EarConclusion:
    if found is None:
        return EarConclusion(ear=ear, degree=Degree.UNDETERMINED, type=LossType.UNDETERMINED)
    if found.degree is Degree.NORMAL and found.type is not LossType.NORMAL:
        # The mean is normal and some frequency is not, so the degree is a person's to give.
        return EarConclusion(ear=ear, degree=Degree.UNDETERMINED, type=found.type)
    or_worse = found.or_worse and found.degree is not Degree.NORMAL
    return EarConclusion(ear=ear, degree=found.degree, type=found.type, or_worse=or_worse)
