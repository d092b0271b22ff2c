"""Ties the rows of a figure to the conditions whose averages they show."""

import re
from collections.abc import Sequence

import numpy as np

from protocols.figures import Figure, Marker, Series, Style
from protocols.results import ConditionResult
from protocols.terms import Conduction, FloatArray
from protocols.thresholds.trials import masker_in

CLAMPED_PREFIX = "clamped "
"""Begins the event of a control run, whose sound never reached the ear."""
_AVERAGES_OF_OLD = ("traces-", "waveforms-", "average-")
"""The ids of figures that were stored before a series named its event."""


def is_clamped(condition: ConditionResult) -> bool:
    return condition.event.startswith(CLAMPED_PREFIX)


def events_by_row(figure: Figure, conditions: Sequence[ConditionResult]) -> dict[str | None, str]:
    """Only of rows that a reviewer can mark."""
    events = {each.row: each.event for each in figure.markers if each.event}
    events |= {each.row: each.event for each in figure.series if each.event}
    if figure.id.startswith(_AVERAGES_OF_OLD):
        for series in figure.series:
            if series.row not in events:
                free = [each for each in conditions if each.event not in events.values()]
                if event := _guessed(figure, series, free):
                    events[series.row] = event
    return events


def _guessed(figure: Figure, series: Series, free: list[ConditionResult]) -> str | None:
    """The one event that an old row's words can mean. Of repeats, noisy ones were not drawn."""
    row, own = series.row or "", [each for each in free if each.ear is series.ear]
    if figure.id.startswith("average-"):
        return next((e.event for e in own if not row or row.partition(", ")[0] == e.event), None)
    alike = [e for e in own if _is_sound(figure.title, e) and _is_level(row, e)]
    rows = {each.row for each in figure.series if _stem(each.row or "") == _stem(row)}
    left = sum(len(each or "") >= len(row) for each in rows)
    drawn = sorted(alike, key=lambda each: each.residual_noise_nv or 0.0)[:left]
    return next((each.event for each in alike if each in drawn), None)


def _stem(row: str) -> str:
    return row.replace(" again", "").replace("\N{PRIME}", "")


def _is_sound(title: str, condition: ConditionResult) -> bool:
    pitch = re.search(r"([\d.]+) Hz", title)
    return (
        (pitch[1] if pitch else "0") == f"{condition.frequency_hz or 0:g}"
        and (condition.stimulus or "") in title.lower()
        and ("by bone" in title) == (condition.conduction is Conduction.BONE)
    )


def _is_level(row: str, condition: ConditionResult) -> bool:
    name, _, response = _stem(row).rpartition(", ")
    if response != condition.response:
        return False
    if condition.level_db is None:
        return name.removeprefix("Event ") == condition.event
    is_masked = masker_in(condition.event) is not None and not is_clamped(condition)
    return (
        name.removeprefix("+").startswith(f"{condition.level_db:g} dB")
        and ("masked" in name) == is_masked
        and ("clamped" in name) == is_clamped(condition)
    )


def drawn_in(figure: Figure, row: str | None, style: Style) -> list[Series]:
    return [each for each in figure.series if each.row == row and each.style is style and each.x]


def values_at(series: Series, x: Sequence[float]) -> FloatArray:
    return np.interp(x, series.x, [each or 0.0 for each in series.y])


def marked(figure: Figure, row: str | None, condition: ConditionResult) -> Figure:
    """With the markers of this row where the condition's peaks are."""
    lines = drawn_in(figure, row, Style.LINE)
    lines = [each for each in lines if each.ear is condition.ear] or lines
    had = {(e.label, e.x): e for e in figure.markers if e.event == condition.event and e.row == row}
    markers = [each for each in figure.markers if each not in had.values()]
    for name, ms in condition.peaks_ms.items():
        height = float(np.mean([values_at(each, [ms]) for each in lines])) if lines else 0.0
        moved = Marker(label=name, x=ms, y=height, row=row, event=condition.event)
        markers.append(had.get((name, ms), moved))
    return figure.model_copy(update={"markers": tuple(markers)})


def renamed(figure: Figure, row: str, name: str) -> Figure:
    parts = {
        part: tuple(
            each.model_copy(update={"row": name}) if each.row == row else each
            for each in getattr(figure, part)
        )
        for part in ("series", "markers")
    }
    return figure.model_copy(update=parts)
