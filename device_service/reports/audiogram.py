"""The standard audiogram: level downwards, and one octave as long as 20 dB."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from device_service.reports.case import AT_LEAST, bound_of, estimate_bound_of, is_crossed
from device_service.reports.drawing import (
    INK,
    LEFT_BLUE,
    MUTED,
    RIGHT_RED,
    RULE,
    WHITE,
    Axis,
    Drawing,
    Point,
)
from device_service.reports.wording import ENGLISH, Wording
from protocols.results import Threshold
from protocols.terms import Bound, Conduction, Ear
from protocols.thresholds.hearing import NORMAL_DB_HL

DB_PER_OCTAVE = 20
_COLOURS = {Ear.RIGHT: RIGHT_RED, Ear.LEFT: LEFT_BLUE, Ear.BOTH: INK}
_OUTWARD = {Ear.RIGHT: -1, Ear.LEFT: 1, Ear.BOTH: 0}
_HEARD = (Bound.EXACT, Bound.AT_MOST)
_SYMBOL_MM = 1.35
_CLEAR_MM = 2.0
_BONE_ASIDE_MM = 2.9
"""Bone symbols stand beside the frequency's line: the right ear's on its left."""
_BONE_OUTLINES: dict[str, list[Point]] = {
    "Right bone": [(0.6, -1), (-0.6, 0), (0.6, 1)],
    "Left bone": [(-0.6, -1), (0.6, 0), (-0.6, 1)],
    "Right bone masked": [(0.5, -1.1), (-0.4, -1.1), (-0.4, 1.1), (0.5, 1.1)],
    "Left bone masked": [(-0.5, -1.1), (0.4, -1.1), (0.4, 1.1), (-0.5, 1.1)],
    "Bone": [(-1, 0.6), (0, -0.6), (1, 0.6)],
}
_LEGEND_LINE_MM = 4.0
_NORMAL_FILL = "#eaf4ed"


@dataclass(frozen=True)
class Grid:
    octaves: Axis
    """Octaves above 1 kHz."""
    level: Axis

    def at(self, frequency_hz: float | None, level_db: float) -> Point:
        """A sound with no one frequency, such as a click, has a column at the right."""
        octave = math.log2(frequency_hz / 1000) if frequency_hz else self.octaves.high - 0.5
        return self.octaves(octave), self.level(level_db)


@dataclass(frozen=True)
class _Mark:
    threshold: Threshold
    at: Point
    bound: Bound | None
    """None where there is no level to show, and so no symbol."""


def grid_for(thresholds: Sequence[Threshold], width_mm: float) -> Grid:
    octaves = [math.log2(each.frequency_hz / 1000) for each in thresholds if each.frequency_hz]
    broadband = any(not each.frequency_hz for each in thresholds)
    first = math.floor(min([-2, *octaves])) - 0.5
    last = math.ceil(max([3, *octaves])) + (1.5 if broadband else 0.5)
    levels = [each.level_db for each in thresholds]
    levels += [each.estimated_db_hl for each in thresholds if each.estimated_db_hl is not None]
    top = 10 * math.floor(min([-10, *(level - 5 for level in levels)]) / 10)
    bottom = 10 * math.ceil(max([110, *(level + 5 for level in levels)]) / 10)
    octave_mm = min(11, (width_mm - 13) / (last - first))
    return Grid(
        Axis(first, last, 12, 12 + octave_mm * (last - first)),
        Axis(top, bottom, 8, 8 + octave_mm * (bottom - top) / DB_PER_OCTAVE),
    )


def draw_audiogram(
    thresholds: Sequence[Threshold], estimated: bool, width_mm: float, words: Wording = ENGLISH
) -> Drawing:
    """The thresholds as measured, or else the hearing levels estimated from them."""
    grid = grid_for(thresholds, width_mm)
    drawing = Drawing(width_mm, grid.level.end_mm + 8)
    scales = "/".join(dict.fromkeys(each.scale for each in thresholds))
    if estimated:
        top_left = grid.octaves.start_mm, grid.level.start_mm
        drawing.box(top_left, (grid.octaves.end_mm, grid.level(NORMAL_DB_HL)), _NORMAL_FILL)
    label = words("estimated_db_hl") if estimated else f"dB {scales}"
    _draw_grid(drawing, grid, label, thresholds, words)
    marks = [mark for each in thresholds if (mark := _mark(each, grid, estimated))]
    for mark in marks if estimated else ():
        _draw_whisker(drawing, mark, grid.level)
    for ear in Ear:
        curve = sorted((m for m in marks if _is_on_curve(m.threshold, ear)), key=lambda m: m.at)
        for one, other in pairwise(curve):
            if all(m.threshold.finished and m.bound in _HEARD for m in (one, other)):
                drawing.line([one.at, other.at], _COLOURS[ear], 0.7, dashed=ear is Ear.LEFT)
    # The right ear's symbols are filled, so they go under the left's.
    for mark in sorted(marks, key=lambda mark: mark.threshold.ear is not Ear.RIGHT):
        each = mark.threshold
        if mark.bound:
            _draw_symbol(drawing, mark.at, _symbol(each), _COLOURS[each.ear])
        beside_mm = 1.9 if each.conduction is Conduction.BONE else 2.7
        if mark.bound and is_crossed(each):
            _draw_beside(drawing, AT_LEAST.strip(), mark.at, each.ear, beside_mm)
            continue
        if mark.bound:
            _draw_bound(drawing, mark.at, each.ear, mark.bound)
        if not each.finished:
            alone_mm = 1.6 if estimated else 1.0
            _draw_beside(drawing, "?", mark.at, each.ear, beside_mm if mark.bound else alone_mm)
    _draw_legend(drawing, thresholds, grid.level.end_mm + 4.5, words)
    return drawing


def _mark(threshold: Threshold, grid: Grid, estimated: bool) -> _Mark | None:
    """An interval with no estimate is marked at its middle."""
    level_db, bound = threshold.level_db, bound_of(threshold)
    if estimated:
        bound = estimate_bound_of(threshold)
        if bound and threshold.estimated_db_hl is not None:
            level_db = threshold.estimated_db_hl
        elif threshold.interval_db_hl:
            level_db = sum(_within(grid.level, db) for db in threshold.interval_db_hl) / 2
        else:
            return None
    x, y = grid.at(threshold.frequency_hz, level_db)
    if threshold.conduction is Conduction.BONE:
        x += _BONE_ASIDE_MM * _OUTWARD[threshold.ear]
    return _Mark(threshold, (x, y), bound)


def _within(axis: Axis, value: float) -> float:
    return min(max(value, axis.low), axis.high)


def _is_on_curve(each: Threshold, ear: Ear) -> bool:
    return each.ear is ear and bool(each.frequency_hz) and each.conduction is Conduction.AIR


def _draw_whisker(drawing: Drawing, mark: _Mark, level: Axis) -> None:
    """It leaves the symbol clear, and the ears' stand apart. Off the chart, it has no cap."""
    each = mark.threshold
    if each.interval_db_hl is None or mark.bound is Bound.ABOVE:
        return
    x, colour = mark.at[0] + 0.35 * _OUTWARD[each.ear], _COLOURS[each.ear] + "99"
    for db, downward in zip(each.interval_db_hl, (-1, 1), strict=True):
        start, end = (
            mark.at[1] + downward * (_CLEAR_MM if mark.bound else 0),
            level(_within(level, db)),
        )
        if (end - start) * downward > 0:
            drawing.line([(x, start), (x, end)], colour, 0.6)
        if db == _within(level, db):
            drawing.line([(x - 0.7, end), (x + 0.7, end)], colour, 0.6)


def _draw_grid(
    drawing: Drawing, grid: Grid, label: str, thresholds: Sequence[Threshold], words: Wording
) -> None:
    x, y = grid.octaves, grid.level
    for level in range(int(y.low), int(y.high) + 1, 10):
        weight = 0.35 if level else 0.6
        drawing.line(
            [(x.start_mm, y(level)), (x.end_mm, y(level))], RULE if level else MUTED, weight
        )
        drawing.text((x.start_mm - 1, y(level)), str(level).replace("-", "−"), "right")
    broadband = [
        words.term(each.stimulus or "click") for each in thresholds if not each.frequency_hz
    ]
    for octave in range(math.ceil(x.low), math.ceil(x.high)):
        name = f"{1000 * 2.0**octave:g}"
        if broadband and octave + 1 > x.high:
            name = "/".join(dict.fromkeys(broadband))
            drawing.line([(x(octave - 0.5), y.start_mm), (x(octave - 0.5), y.end_mm)], MUTED, 0.5)
        drawing.line([(x(octave), y.start_mm), (x(octave), y.end_mm)], RULE, 0.35)
        drawing.text((x(octave), y.start_mm - 2), name)
    drawing.box((x.start_mm, y.start_mm), (x.end_mm, y.end_mm), WHITE + "00", MUTED)
    drawing.text(((x.start_mm + x.end_mm) / 2, 2), words("frequency_hz"))
    drawing.text((2, (y.start_mm + y.end_mm) / 2), label, turn_degrees=-90)


def _symbol(threshold: Threshold) -> str:
    masked = " masked" if threshold.masked else ""
    if threshold.conduction is Conduction.BONE:
        return "Bone" if threshold.ear is Ear.BOTH else f"{threshold.ear.capitalize()} bone{masked}"
    return "Sound field" if threshold.sound_field else threshold.ear.capitalize() + masked


def _draw_symbol(drawing: Drawing, at: Point, symbol: str, colour: str) -> None:
    (x, y), r = at, _SYMBOL_MM
    if outline := _BONE_OUTLINES.get(symbol):
        drawing.line([(x + r * dx, y + r * dy) for dx, dy in outline], colour, 1)
    elif symbol == "Right":
        drawing.circle(at, r, WHITE, colour)
    elif symbol == "Left":
        drawing.line([(x - r, y - r), (x + r, y + r)], colour, 1)
        drawing.line([(x - r, y + r), (x + r, y - r)], colour, 1)
    elif symbol == "Right masked":
        drawing.polygon(
            [(x, y - 1.2 * r), (x + 1.1 * r, y + r), (x - 1.1 * r, y + r)], WHITE, colour
        )
    elif symbol == "Left masked":
        drawing.box((x - r, y - r), (x + r, y + r), WHITE + "00", colour)
    else:
        drawing.text(at, symbol[0], colour=INK, size_pt=10, bold=True)


def _draw_bound(drawing: Drawing, at: Point, ear: Ear, bound: Bound) -> None:
    """No response: an arrow down and outward. Heard at the lowest level tried: an arrow up."""
    if bound is Bound.EXACT:
        return
    outward = 0.7 * _OUTWARD[ear]
    dx, dy = (outward, 0.7 if outward else 1.0) if bound is Bound.ABOVE else (0.0, -1.0)

    def along(mm: float, aside_mm: float = 0.0) -> Point:
        return at[0] + dx * mm - dy * aside_mm, at[1] + dy * mm + dx * aside_mm

    drawing.line([along(1.6), along(3.4)], _COLOURS[ear], 0.6)
    drawing.polygon([along(4.1), along(2.9, 0.6), along(2.9, -0.6)], _COLOURS[ear])


def _draw_beside(drawing: Drawing, sign: str, at: Point, ear: Ear, aside_mm: float) -> None:
    """Each ear's on its own side, so that neither hides the other's."""
    x = at[0] + (-aside_mm if ear is Ear.RIGHT else aside_mm)
    drawing.text((x, at[1]), sign, colour=_COLOURS[ear], size_pt=10, bold=True)


def _draw_legend(
    drawing: Drawing, thresholds: Sequence[Threshold], y: float, words: Wording
) -> None:
    """The drawing grows by a line whenever one is full."""
    x = left = 13.5
    for symbol, ear in {_symbol(each): each.ear for each in thresholds}.items():
        name = words(f"symbol_{symbol.lower().replace(' ', '_')}")
        if x + 2.4 + 1.15 * len(name) > drawing.width:
            x, y = left, y + _LEGEND_LINE_MM
            drawing.height += _LEGEND_LINE_MM
        _draw_symbol(drawing, (x, y), symbol, _COLOURS[ear])
        drawing.text((x + 2.4, y), name, "left")
        x += 6.5 + 1.15 * len(name)
