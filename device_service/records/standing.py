"""Where a patient stands in the screening programme. Worked out from the records, never stored."""

from datetime import date
from enum import StrEnum

from pydantic import Field

from device_service.records.patients import RiskFactor
from protocols.figures import Frozen
from protocols.terms import Ear


class Step(StrEnum):
    """What comes next. Clients translate these codes."""

    SCREEN = "screen"
    RESCREEN = "rescreen"
    OUTPATIENT_RESCREEN = "outpatient_rescreen"
    AUDIOLOGY = "audiology"
    RISK_FOLLOW_UP = "risk_follow_up"
    DONE = "done"
    DECLINED = "declined"
    CLOSED = "closed"
    RETEST = "retest"
    """This step and the four after it come from an audiologist's conclusion."""
    MONITOR = "monitor"
    MEDICAL = "medical"
    INTERVENTION = "intervention"
    DISCHARGED = "discharged"
    IN_INTERVENTION = "in_intervention"

    @property
    def is_screen(self) -> bool:
        return self in (Step.SCREEN, Step.RESCREEN, Step.OUTPATIENT_RESCREEN)


class Ground(StrEnum):
    """Why the step is `audiology`."""

    ABNORMAL_TEST = "abnormal_test"
    UNFINISHED_TEST = "unfinished_test"
    AWAITING_CONCLUSION = "awaiting_conclusion"
    """A referred baby has had a diagnostic test, which raised no doubt but is not concluded."""
    REFER = "refer"
    CANNOT_BE_SCREENED = "cannot_be_screened"
    INCOMPLETE_SCREENS = "incomplete_screens"


class Caution(StrEnum):
    TOO_YOUNG = "too_young"
    TOO_PRETERM = "too_preterm"
    TOO_OLD = "too_old"
    AGE_UNKNOWN = "age_unknown"
    CONSENT_NOT_RECORDED = "consent_not_recorded"


class RiskDue(Frozen):
    risk: RiskFactor
    due_on: date


class Standing(Frozen):
    step: Step
    text: str = Field(description="The step and its reason, in English.")
    ears: tuple[Ear, ...] = Field(default=(), description="The ears to screen next.")
    due_on: date | None = Field(default=None, description="The soonest of all that is due.")
    overdue: bool = False
    provisional: bool = Field(
        default=False, description="It rests on a rule that is neither checked nor confirmed."
    )
    cautions: tuple[Caution, ...] = ()
    reason: Ground | None = Field(default=None, description="Only for `audiology`.")
    risks: tuple[RiskDue, ...] = Field(
        default=(), description="Those that still call for a hearing test, the soonest first."
    )
    cmv_test_by: date | None = Field(
        default=None, description="After a refer, while a test can still show congenital CMV."
    )


class Milestones(Frozen):
    """The days that the programme's goals of one, three and six months are about."""

    screened_on: date | None = None
    diagnosed_on: date | None = None
    lasting_loss: bool = False
    intervention_on: date | None = None
