"""Figures and tables as data, so that the kiosk and the PDF draw any protocol's."""

import math
from collections.abc import Iterable
from enum import StrEnum
from typing import Annotated, Any, TypeAlias

from pydantic import BaseModel, BeforeValidator, ConfigDict

from protocols.terms import Ear
from protocols.words import Words


def _finite_or_none(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


Number: TypeAlias = Annotated[float | None, BeforeValidator(_finite_or_none)]
"""A measure that may be missing. NaN and infinity become None, which JSON can carry."""


class Frozen(BaseModel):
    model_config = ConfigDict(frozen=True)


class Style(StrEnum):
    LINE = "line"
    DASHED = "dashed"
    """A reference: a criterion, a norm or a replicate."""
    POINTS = "points"
    BARS = "bars"
    BAND = "band"
    """The area from `y` up to `y_upper`."""


class Series(Frozen):
    label: Words
    x: tuple[float, ...]
    y: tuple[Number, ...]
    y_upper: tuple[Number, ...] = ()
    style: Style = Style.LINE
    ear: Ear | None = None
    """Colours the series: right red, left blue."""
    row: Words | None = None
    """Series with the same row share a baseline; rows stack downwards on one scale."""
    event: str | None = None
    """Set on a condition's average against time, in µV, which a reviewer may then mark."""


class Marker(Frozen):
    """A labelled point. With `event`, it is that condition's peak and a reviewer may move it."""

    label: str
    x: float
    y: float
    row: str | None = None
    event: str | None = None


class Heatmap(Frozen):
    rows: tuple[Words, ...]
    columns: tuple[Words, ...]
    values: tuple[tuple[Number, ...], ...]
    low: float
    high: float


class Waveform(Frozen):
    """One condition's average at its full rate, in whole nanovolts, for a reviewer to work on."""

    event: str
    masked: bool = False
    start_ms: float
    step_ms: float
    mean_nv: tuple[int, ...]
    replicate_difference_nv: tuple[int, ...] = ()
    """The first replicate minus the second. Empty where there is only one."""
    first_share: float = 0.5
    """The first replicate's weight in the mean."""
    polarity_difference_nv: tuple[int, ...] = ()
    """Half of condensation minus rarefaction, where both were played."""


class Figure(Frozen):
    """A plot of series, or a heat map. The audiogram is drawn from the thresholds instead."""

    id: str
    title: Words
    x_label: Words = ""
    y_label: Words = ""
    series: tuple[Series, ...] = ()
    markers: tuple[Marker, ...] = ()
    x_categories: tuple[Words, ...] = ()
    """Names for x = 0, 1, 2 and so on."""
    heatmap: Heatmap | None = None
    caption: Words = ""
    waveforms: tuple[Waveform, ...] = ()
    """Never drawn with the figure. They include levels too noisy to be among its series."""


class Table(Frozen):
    id: str
    title: Words
    columns: tuple[Words, ...]
    rows: tuple[tuple[Words | Number, ...], ...]
    caption: Words = ""


def nanovolts(values_uv: Iterable[float]) -> tuple[int, ...]:
    return tuple(round(1000 * each) if math.isfinite(each) else 0 for each in values_uv)


def points(values: Iterable[float]) -> tuple[float, ...]:
    """Values for a series, rounded to five figures to keep stored results small."""
    return tuple(float(f"{value:.5g}") for value in values)
