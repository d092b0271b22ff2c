"""What people change in a test. Changes are only ever added; the automatic result stays."""

from collections.abc import Iterable
from datetime import date, datetime
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import Field

from device_service.records.conclusions import Conclusion, proposed
from device_service.records.database import Rows
from device_service.records.terms import Entered, Name, Note, Reason
from protocols.figures import Frozen
from protocols.results import Result
from protocols.review.released import as_meant
from protocols.review.reviewing import Reviewing
from protocols.terms import Bound, Response, WavefiveError

_LATEST_DUE_YEARS = 3


class PeakChange(Entered):
    """Moves, adds or removes a peak of the condition with this `event`."""

    kind: Literal["peak"] = "peak"
    event: Name
    peak: Name = Field(min_length=1, max_length=16, examples=["V"])
    latency_ms: float | None = Field(ge=0, le=60_000, description="None removes the peak.")
    reason: Note = ""


class LevelCall(Entered):
    """Gives a verdict to the condition with this `event`. Its sound's threshold follows."""

    kind: Literal["level"] = "level"
    event: Name
    response: Response | None = Field(default=None, description="None restores the automatic one.")
    reason: Note = ""


class ThresholdChange(Entered):
    """Overrules the threshold at this place in the reviewed `thresholds`, counted from 0."""

    kind: Literal["threshold"] = "threshold"
    index: int = Field(ge=0, le=1000)
    level_db: float = Field(ge=-30, le=140)
    bound: Bound = Bound.EXACT
    reason: Note = Field(default="", description="Needed unless a recorded level supports it.")


class Comment(Entered):
    kind: Literal["comment"] = "comment"
    text: Reason


class Signature(Entered):
    """Stands until the next change of any kind."""

    kind: Literal["sign"] = "sign"
    conclusion: Conclusion | None = None


class Move(Entered):
    """The trace of filing a test under another patient."""

    kind: Literal["move"] = "move"
    from_patient_id: str | None
    to_patient_id: str | None
    reason: Reason


Edit: TypeAlias = PeakChange | LevelCall | ThresholdChange | Comment | Signature
Change: TypeAlias = Annotated[Edit | Move, Field(discriminator="kind")]


class Review(Frozen):
    id: str
    test_id: str
    at: datetime
    operator: str
    change: Change


class Reviews(Rows[Review]):
    table = "reviews"
    noun = "review"
    json_columns = ("change",)
    model = Review

    def to_row(self, record: Review) -> dict[str, Any]:
        return {**record.model_dump(), "change": record.change.model_dump(mode="json")}

    def of_test(self, test_id: str) -> list[Review]:
        """Oldest first."""
        return self.where("test_id = ?", [test_id])


def with_changes(result: Result, changes: Iterable[Change]) -> Result:
    """The result as reviewed. A screen's verdicts stay automatic.

    Thresholds keep their places. One that a call gives to a sound that had none comes after them.
    """
    edits = [e for e in changes if isinstance(e, PeakChange | LevelCall | ThresholdChange)]
    return _reviewing(result, edits).result() if edits else result


def check_change(result: Result, earlier: Iterable[Change], change: Change, today: date) -> None:
    """Refuses a new change that lacks its reason or has an unlikely date."""
    if isinstance(change, ThresholdChange) and not change.reason:
        if not _reviewing(result, earlier).supports(change.index, change.level_db, change.bound):
            raise WavefiveError("No recorded level supports this threshold; give a reason for it.")
    elif isinstance(change, Signature) and change.conclusion:
        _check_conclusion(change.conclusion, with_changes(result, earlier), today)


def _check_conclusion(conclusion: Conclusion, reviewed: Result, today: date) -> None:
    if not 0 <= ((conclusion.due_on or today) - today).days <= 366 * _LATEST_DUE_YEARS:
        raise WavefiveError(
            f"The next step must be due between today and {_LATEST_DUE_YEARS} years from now; "
            "correct the date, or leave it out."
        )
    shown = {each.ear for each in proposed(reviewed).ears if each.is_normal}
    for each in conclusion.ears:
        if each.is_normal and each.ear not in shown and not conclusion.note:
            raise WavefiveError(
                f"The result does not show the {each.ear} ear to be normal; "
                "say in the conclusion's note what does."
            )


def _reviewing(result: Result, changes: Iterable[Change]) -> Reviewing:
    reviewing = Reviewing(as_meant(result))
    for change in changes:
        if isinstance(change, PeakChange):
            reviewing.mark(change.event, change.peak, change.latency_ms)
        elif isinstance(change, LevelCall):
            reviewing.call(change.event, change.response)
        elif isinstance(change, ThresholdChange):
            reviewing.overrule(change.index, change.level_db, change.bound)
    return reviewing
