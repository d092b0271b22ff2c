"""What an audiologist concludes of a test, and what should happen next."""

from datetime import date
from enum import StrEnum

from pydantic import Field

from device_service.records.terms import Entered, Note
from protocols.terms import Degree, Ear, LossType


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


class Conclusion(Entered):
    ears: tuple[EarConclusion, ...] = Field(min_length=1, max_length=2)
    next_step: NextStep
    due_on: date | None = Field(default=None, description="None leaves it to the site's rules.")
    note: Note = ""
