"""Where a patient stands in the screening programme. Worked out from the records, never stored."""

from datetime import date
from enum import StrEnum

from pydantic import Field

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

    @property
    def is_screen(self) -> bool:
        return self in (Step.SCREEN, Step.RESCREEN, Step.OUTPATIENT_RESCREEN)


class Caution(StrEnum):
    TOO_YOUNG = "too_young"
    TOO_PRETERM = "too_preterm"
    TOO_OLD = "too_old"
    AGE_UNKNOWN = "age_unknown"
    CONSENT_NOT_RECORDED = "consent_not_recorded"


class Standing(Frozen):
    step: Step
    text: str = Field(description="The step and its reason, in English.")
    ears: tuple[Ear, ...] = Field(default=(), description="The ears to screen next.")
    due_on: date | None = None
    overdue: bool = False
    provisional: bool = Field(
        default=False, description="It rests on a rule that is neither checked nor confirmed."
    )
    cautions: tuple[Caution, ...] = ()
