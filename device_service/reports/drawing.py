"""Shapes in millimetres from the top left, which the page template places as they are.

Figures are drawn this way because importing a plotting library takes longer than making the whole
report, and so that their labels share the report's fonts.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any, Literal, NamedTuple, TypeAlias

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
LABEL_PT = 6.5
LINE_MM = 2.5
"""From one line of a label to the next."""
_NEAR_MM = 20.0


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
        size_pt: float = LABEL_PT,
        bold: bool = False,
        turn_degrees: int = 0,
    ) -> None:
        look = {"colour": colour, "size": size_pt, "bold": bold, "turn": turn_degrees}
        self._add("text", x=at[0], y=at[1], text=text, anchor=anchor, **look)

    def label(self, point: Point, text: str) -> None:
        """Bold words near `point`, clear of all other words, and off the traces if they can be.

        A line leads to words that had to move. With no room anywhere, they are left out.
        """
        taken = [text_box(shape) for shape in self.shapes if shape["kind"] == "text"]
        inked = [
            each
            for shape in self.shapes
            for each in shape.get("points", ())
            if abs(each[0] - point[0]) < _NEAR_MM and abs(each[1] - point[1]) < _NEAR_MM
        ]
        half = text_width_mm(text, bold=True) / 2
        places = []
        for across, down in product(range(-3, 4), (0, -1, -2, -3, 1.9, 2.9, 3.9)):
            x = min(max(point[0] + across * (half + 0.5), half), self.width - half)
            y = point[1] - 1.4 + down * LINE_MM
            box = Box(x - half, y - LINE_MM / 2, x + half, y + LINE_MM / 2)
            if box.top >= 0 and box.bottom <= self.height and not any(map(box.overlaps, taken)):
                cost = 0.9 * abs(across) + abs(down) + 3.5 * any(map(box.holds, inked))
                places.append((cost, box, (x, y)))
        if places:
            _, box, middle = min(places)
            near = min(max(point[0], box.left), box.right), min(max(point[1], box.top), box.bottom)
            if math.dist(point, near) > 1:
                self.line([point, near], MUTED, 0.3)
            self.text(middle, text, colour=INK, bold=True)

    def _add(self, kind: str, **values: Any) -> None:
        self.shapes.append({"kind": kind, **values})


class Box(NamedTuple):
    left: float
    top: float
    right: float
    bottom: float

    def holds(self, point: Point) -> bool:
        return self.left < point[0] < self.right and self.top < point[1] < self.bottom

    def overlaps(self, other: "Box") -> bool:
        across = min(self.right, other.right) - max(self.left, other.left)
        down = min(self.bottom, other.bottom) - max(self.top, other.top)
        return min(across, down) > 0.01


def text_width_mm(text: str, size_pt: float = LABEL_PT, bold: bool = False) -> float:
    """A little more than it will take, since the fonts are not known until it is typeset."""
    return LETTER_MM * (1.1 if bold else 1.0) * size_pt / LABEL_PT * len(text) + 0.4 * bold


def text_box(shape: dict[str, Any]) -> Box:
    """The room that a shape of text takes. Slanted words count as upright."""
    length = text_width_mm(shape["text"], shape["size"], shape["bold"])
    start = -length * {"left": 0.0, "center": 0.5, "right": 1.0}[shape["anchor"]]
    x, y, half = shape["x"], shape["y"], LINE_MM / 2 * shape["size"] / LABEL_PT
    if shape["turn"]:
        return Box(x - half, y - start - length, x + half, y - start)
    return Box(x + start, y - half, x + start + length, y + half)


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
