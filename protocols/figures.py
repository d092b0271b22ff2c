"""Figures and tables as data, so that the kiosk and the PDF draw any protocol's."""

import math
from collections.abc import Iterable
from enum import StrEnum
from typing import Annotated, Any, TypeAlias

from pydantic import BaseModel, BeforeValidator, ConfigDict

from protocols.terms import Ear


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
    label: str
    x: tuple[float, ...]
    y: tuple[Number, ...]
    y_upper: tuple[Number, ...] = ()
    style: Style = Style.LINE
    ear: Ear | None = None
    """Colours the series: right red, left blue."""
    row: str | None = None
    """Series with the same row share a baseline; rows stack downwards on one scale."""


class Marker(Frozen):
    """A labelled point. With `event`, it is that condition's peak and a reviewer may move it."""

    label: str
    x: float
    y: float
    row: str | None = None
    event: str | None = None


class Heatmap(Frozen):
    rows: tuple[str, ...]
    columns: tuple[str, ...]
    values: tuple[tuple[Number, ...], ...]
    low: float
    high: float


class Figure(Frozen):
    """A plot of series, or a heat map. The audiogram is drawn from the thresholds instead."""

    id: str
    title: str
    x_label: str = ""
    y_label: str = ""
    series: tuple[Series, ...] = ()
    markers: tuple[Marker, ...] = ()
    x_categories: tuple[str, ...] = ()
    """Names for x = 0, 1, 2 and so on."""
    heatmap: Heatmap | None = None
    caption: str = ""


class Table(Frozen):
    id: str
    title: str
    columns: tuple[str, ...]
    rows: tuple[tuple[str | Number, ...], ...]
    caption: str = ""


def points(values: Iterable[float]) -> tuple[float, ...]:
    """Values for a series, rounded to five figures to keep stored results small."""
    return tuple(float(f"{value:.5g}") for value in values)
