"""What people change in a test. Changes are only ever added; the automatic result stays."""

from collections.abc import Iterable
from datetime import datetime
from typing import Annotated, Literal, TypeAlias

import numpy as np
from pydantic import Field

from device_service.records.conclusions import Conclusion
from device_service.records.database import Rows
from device_service.records.terms import Entered, Name, Note, Reason
from protocols.figures import Figure, Frozen, Marker, Style
from protocols.results import EarHearing, Result, Threshold
from protocols.terms import Bound, Degree, Ear, LossType, WavefiveError

_WITHDRAWN = "A reviewer changed a threshold, so the automatic degree and type no longer hold."


class PeakChange(Entered):
    """Moves, adds or removes a peak of the condition with this `event`."""

    kind: Literal["peak"] = "peak"
    event: Name
    peak: Name = Field(min_length=1, max_length=16, examples=["V"])
    latency_ms: float | None = Field(ge=0, le=60_000, description="None removes the peak.")
    reason: Note = ""


class ThresholdChange(Entered):
    """Overrules the threshold at this place in the result's `thresholds`, counted from 0."""

    kind: Literal["threshold"] = "threshold"
    index: int = Field(ge=0, le=1000)
    level_db: float = Field(ge=-30, le=140)
    bound: Bound = Bound.EXACT
    reason: Reason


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


Edit: TypeAlias = PeakChange | ThresholdChange | Comment | Signature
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

    def of_test(self, test_id: str) -> list[Review]:
        """Oldest first."""
        return self.where("test_id = ?", [test_id])


def with_changes(result: Result, changes: Iterable[Change]) -> Result:
    """The result as reviewed. Its summary, tables, series and screening verdicts stay automatic.

    What was fitted to an overruled threshold goes: its estimate gives way to the table's, it has
    no interval, and its ear's degree and type are undetermined.
    """
    for change in changes:
        if isinstance(change, PeakChange):
            result = _with_peak(result, change)
        elif isinstance(change, ThresholdChange):
            result = _with_threshold(result, change)
    return result


def _with_threshold(result: Result, change: ThresholdChange) -> Result:
    if change.index >= len(result.thresholds):
        raise WavefiveError(
            f"There is no threshold {change.index}: this test has {len(result.thresholds)}, "
            "counted from 0."
        )
    thresholds: list[Threshold] = list(result.thresholds)
    old = thresholds[change.index]
    thresholds[change.index] = old.model_copy(
        update={
            "level_db": change.level_db,
            "bound": change.bound,
            "finished": True,
            "estimated_db_hl": _estimate_at(change.level_db, old),
            "interval_db_hl": None,
        }
    )
    unknown = EarHearing(
        ear=old.ear, degree=Degree.UNDETERMINED, type=LossType.UNDETERMINED, note=_WITHDRAWN
    )
    hearing = tuple(unknown if each.ear is old.ear else each for each in result.hearing)
    return result.model_copy(update={"thresholds": tuple(thresholds), "hearing": hearing})


def _estimate_at(level_db: float, old: Threshold) -> float | None:
    if old.interval_db_hl is None:
        if old.estimated_db_hl is not None:
            return old.estimated_db_hl + level_db - old.level_db
        if old.finished:
            return None
    return None if old.correction_db is None else level_db + old.correction_db


def _with_peak(result: Result, change: PeakChange) -> Result:
    conditions = list(result.conditions)
    events = [each.event for each in conditions]
    if change.event not in events:
        raise WavefiveError(f"This test has no condition {change.event!r}; use one of its events.")
    old = conditions[events.index(change.event)]
    peaks = {**old.peaks_ms, change.peak: change.latency_ms}
    kept = {name: latency for name, latency in peaks.items() if latency is not None}
    conditions[events.index(change.event)] = old.model_copy(update={"peaks_ms": kept})
    figures = tuple(_with_marker(figure, change, old.ear) for figure in result.figures)
    return result.model_copy(update={"conditions": tuple(conditions), "figures": figures})


def _with_marker(figure: Figure, change: PeakChange, ear: Ear | None) -> Figure:
    own = [marker for marker in figure.markers if marker.event == change.event]
    if not own:
        return figure
    markers = [each for each in figure.markers if each not in own or each.label != change.peak]
    if change.latency_ms is not None:
        for row in dict.fromkeys(marker.row for marker in own):
            height = _height(figure, row, ear, change.latency_ms)
            markers.append(
                Marker(
                    label=change.peak, x=change.latency_ms, y=height, row=row, event=change.event
                )
            )
    return figure.model_copy(update={"markers": tuple(markers)})


def _height(figure: Figure, row: str | None, ear: Ear | None, x: float) -> float:
    """Where the row's main trace passes `x`."""
    traces = [s for s in figure.series if s.row == row and s.style is Style.LINE and s.x]
    for trace in sorted(traces, key=lambda each: each.ear != ear):
        return float(np.interp(x, trace.x, [y or 0.0 for y in trace.y]))
    return 0.0
