"""Shapes in millimetres from the top left, which the page template places as they are.

Figures are drawn this way because importing a plotting library takes longer than making the whole
report, and so that their labels share the report's fonts.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

Point: TypeAlias = tuple[float, float]
Anchor: TypeAlias = Literal["left", "center", "right"]

INK = "#1c2733"
MUTED = "#5b6773"
RULE = "#dde2e7"
RIGHT_RED = "#c62828"
LEFT_BLUE = "#1558b0"
WHITE = "#ffffff"
LETTER_MM = 1.35
"""About the width of one letter of a label."""


@dataclass
class Drawing:
    width: float
    height: float
    shapes: list[dict[str, Any]] = field(default_factory=list)

    def line(
        self, points: Sequence[Point], colour: str, weight_pt: float = 0.8, dashed: bool = False
    ) -> None:
        self._add("path", points=_rounded(points), stroke=colour, weight=weight_pt, dashed=dashed)

    def polygon(self, points: Sequence[Point], fill: str, stroke: str | None = None) -> None:
        self._add("polygon", points=_rounded(points), fill=fill, stroke=stroke)

    def box(self, corner: Point, opposite: Point, fill: str, stroke: str | None = None) -> None:
        self.polygon(
            [corner, (opposite[0], corner[1]), opposite, (corner[0], opposite[1])], fill, stroke
        )

    def circle(self, at: Point, radius: float, fill: str, stroke: str | None = None) -> None:
        self._add("circle", x=at[0], y=at[1], radius=radius, fill=fill, stroke=stroke)

    def text(
        self,
        at: Point,
        text: str,
        anchor: Anchor = "center",
        colour: str = MUTED,
        size_pt: float = 6.5,
        bold: bool = False,
        turn_degrees: int = 0,
    ) -> None:
        look = {"colour": colour, "size": size_pt, "bold": bold, "turn": turn_degrees}
        self._add("text", x=at[0], y=at[1], text=text, anchor=anchor, **look)

    def _add(self, kind: str, **values: Any) -> None:
        self.shapes.append({"kind": kind, **values})


def _rounded(points: Sequence[Point]) -> list[Point]:
    return [(round(x, 2), round(y, 2)) for x, y in points]


@dataclass(frozen=True)
class Axis:
    """Maps values from `low` to `high` on to the page from `start_mm` to `end_mm`."""

    low: float
    high: float
    start_mm: float
    end_mm: float

    def __call__(self, value: float) -> float:
        share = (value - self.low) / (self.high - self.low)
        return self.start_mm + share * (self.end_mm - self.start_mm)

    def ticks(self, spacing_mm: float) -> list[float]:
        count = max(2.0, abs(self.end_mm - self.start_mm) / spacing_mm)
        step = round_step((self.high - self.low) / count)
        first, last = math.ceil(self.low / step - 1e-9), math.floor(self.high / step + 1e-9)
        return [index * step for index in range(first, last + 1)]


def round_step(rough: float) -> float:
    """The nearest of 1, 2 and 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(rough))
    return min((each * power for each in (1, 2, 5, 10)), key=lambda s: abs(math.log(s / rough)))


def extent(values: Iterable[float | None], padding: float = 0.0) -> tuple[float, float]:
    """The range that holds these values. It is never empty."""
    known = [value for value in values if value is not None and math.isfinite(value)]
    low, high = min(known, default=0.0), max(known, default=1.0)
    if high - low <= max(1e-9 * abs(high), 1e-200):
        margin = abs(high) / 10 if abs(high) > 1e-100 else 1.0
    else:
        margin = padding * (high - low)
    return low - margin, high + margin


def number_text(value: float | None, figures: int = 3) -> str:
    """A number as a reader wants it: a few figures, and no exponent unless it is extreme."""
    if value is None:
        return "–"
    whole = 10 ** (figures - 1) <= abs(value) < 1e9
    return (f"{value:.0f}" if whole else f"{value + 0.0:.{figures}g}").replace("-", "−")
