"""Draws any protocol's `Figure`."""

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

from device_service.reports.drawing import (
    INK,
    LEFT_BLUE,
    LETTER_MM,
    LINE_MM,
    MUTED,
    RIGHT_RED,
    RULE,
    WHITE,
    Axis,
    Drawing,
    Point,
    extent,
    number_text,
    round_step,
    text_width_mm,
)
from protocols.figures import Figure, Heatmap, Marker, Series, Style
from protocols.terms import Ear

_PALETTE = ("#0b6e75", "#c77700", "#6d4aa8", "#3f8a2f", "#b0407f", "#6b5b45", INK)
_SHADES = {
    Ear.RIGHT: (RIGHT_RED, "#ef7b45", "#7a1420", "#e070a0"),
    Ear.LEFT: (LEFT_BLUE, "#2fa4d9", "#16295e", "#8577d8"),
}
_GREY = "#8793a0"
_MARKER_MM = 4.2
"""The room above a trace for a marker and its label."""


@dataclass(frozen=True)
class Key:
    """One entry of a legend."""

    label: str
    colour: str
    style: Style


def is_wide(figure: Figure) -> bool:
    """Whether it needs the page's whole width."""
    columns = figure.heatmap.columns if figure.heatmap else figure.x_categories
    return len(columns) > 10


def draw_figure(
    figure: Figure, width_mm: float, height_mm: float, beside: Sequence[Figure] = ()
) -> tuple[Drawing, list[Key]]:
    """The figure and its legend. It grows taller than asked if its rows need the room.

    It shares its scale with like figures `beside` it, so that one ear's noise is not drawn as
    large as the other's response.
    """
    if figure.heatmap:
        return _draw_heatmap(figure, figure.heatmap, width_mm), []
    rows = list(dict.fromkeys(series.row for series in figure.series)) or [None]
    stacked = rows != [None]
    pitch_mm = 8 + _MARKER_MM * bool(figure.markers)
    drawing = Drawing(width_mm, min(200, max(height_mm, 12 + pitch_mm * len(rows))))
    longest_row = max(len(row or "") for row in rows)
    left = min(width_mm / 3, 3 + LETTER_MM * longest_row) if stacked else 13
    x = Axis(*_x_extent(figure), left, width_mm - (8 if stacked else 2))
    bottom = drawing.height - 9
    _draw_x_axis(drawing, figure, x, bottom)
    alike = [f for f in beside if (f.x_label, f.y_label) == (figure.x_label, figure.y_label)]
    values = [value for each in (figure, *alike) for value in _y_values(each)]
    if stacked:
        y_by_row = _stack_rows(drawing, figure, rows, values, x, bottom)
    else:
        y_by_row = {None: _draw_y_axis(drawing, figure, values, x, bottom)}

    colours = _colours(figure.series)
    layers = [Style.BAND, Style.BARS, Style.DASHED, Style.LINE, Style.POINTS]
    drawn = sorted(zip(figure.series, colours, strict=True), key=lambda p: layers.index(p[0].style))
    for series, colour in drawn:
        _draw_series(drawing, figure, series, colour, x, y_by_row[series.row])
    _draw_markers(drawing, figure.markers, x, y_by_row)
    keys = dict.fromkeys(
        Key(series.label, colour, series.style)
        for series, colour in zip(figure.series, colours, strict=True)
        if series.label and series.label != series.row and not _line_of(series, figure.series)
    )
    return drawing, list(keys) if 1 < len(keys) <= 16 else []


def _draw_markers(
    drawing: Drawing, markers: Sequence[Marker], x: Axis, y_by_row: Mapping[str | None, Axis]
) -> None:
    placed = sorted(
        (x(each.x), y_by_row[each.row](each.y), each.label)
        for each in markers
        if each.row in y_by_row and math.isfinite(each.x + each.y)
    )
    for across, down, _ in placed:
        tip = [(across, down - 0.4), (across - 0.7, down - 1.6), (across + 0.7, down - 1.6)]
        drawing.polygon(tip, INK)
    for across, down, label in placed:
        drawing.label((across, down - 1.6), label)


def _colours(all_series: Sequence[Series]) -> list[str]:
    """An ear keeps its colour; series that share an ear, a style and a row get shades of it."""
    seen: dict[tuple[object, ...], list[str]] = {}
    colours = []
    for series in all_series:
        shades: Sequence[str] = _SHADES.get(series.ear or Ear.BOTH, _PALETTE)
        if shades is _PALETTE and series.style in (Style.DASHED, Style.BAND):
            shades = (_GREY, *_PALETTE)
        labels = seen.setdefault((shades, series.row, series.style), [])
        if series.label not in labels:
            labels.append(series.label)
        colours.append(shades[labels.index(series.label) % len(shades)])
    return [colours[all_series.index(_line_of(each, all_series) or each)] for each in all_series]


def _line_of(band: Series, all_series: Sequence[Series]) -> Series | None:
    """The line that a band of the same label surrounds, and whose colour it takes."""
    lines = (each for each in all_series if each.style is Style.LINE and band.style is Style.BAND)
    return next((s for s in lines if (s.label, s.row) == (band.label, band.row)), None)


def _bar_spacing(figure: Figure) -> float:
    xs = sorted({x for series in figure.series if series.style is Style.BARS for x in series.x})
    return min((b - a for a, b in pairwise(xs)), default=1.0)


def _x_extent(figure: Figure) -> tuple[float, float]:
    xs = [x for series in figure.series for x in series.x] + [m.x for m in figure.markers]
    if figure.x_categories:
        return extent([*xs, -0.5, len(figure.x_categories) - 0.5])
    styles = {series.style for series in figure.series}
    low, high = extent(xs, 0.04 if Style.POINTS in styles else 0)
    margin = _bar_spacing(figure) / 2 if Style.BARS in styles else 0
    return low - margin, high + margin


def _y_values(figure: Figure) -> Iterator[float | None]:
    for series in figure.series:
        yield from series.y + series.y_upper + ((0.0,) if series.style is Style.BARS else ())
    yield from (marker.y for marker in figure.markers)


def _draw_x_axis(drawing: Drawing, figure: Figure, x: Axis, bottom: float) -> None:
    if names := figure.x_categories:
        room_mm = (x.end_mm - x.start_mm) / len(names)
        if max(map(len, names)) * LETTER_MM > room_mm:
            drawing.height += 0.7 * LETTER_MM * min(30, max(map(len, names)))
        _name_columns(drawing, names, x, bottom)
    else:
        free_from_mm = -math.inf
        for tick in x.ticks(13):
            drawing.line([(x(tick), 2), (x(tick), bottom + 0.8)], RULE, 0.3)
            half_mm = text_width_mm(name := number_text(tick, 5)) / 2
            if x(tick) - half_mm >= free_from_mm:
                drawing.text((x(tick), bottom + 2.6), name)
                free_from_mm = x(tick) + half_mm + 1
    drawing.line([(x.start_mm, bottom), (x.end_mm, bottom)], MUTED, 0.5)
    drawing.text(((x.start_mm + x.end_mm) / 2, drawing.height - 2.4), figure.x_label)


def _name_columns(drawing: Drawing, names: Sequence[str], x: Axis, bottom: float) -> None:
    room_mm = x(1) - x(0)
    crowded = max(map(len, names), default=0) * LETTER_MM > room_mm
    for index in range(0, len(names), math.ceil(3 / room_mm)):
        if crowded:
            drawing.text((x(index), bottom + 2), names[index], "right", turn_degrees=-45)
        else:
            drawing.text((x(index), bottom + 2.6), names[index])


def _draw_y_axis(
    drawing: Drawing, figure: Figure, values: Sequence[float | None], x: Axis, bottom: float
) -> Axis:
    y = Axis(*extent(values, 0.07), bottom, 3.5 + 2 * bool(figure.markers))
    for tick in y.ticks(9):
        drawing.line([(x.start_mm, y(tick)), (x.end_mm, y(tick))], RULE, 0.3 if tick else 0.7)
        drawing.text((x.start_mm - 1, y(tick)), number_text(tick, 5), "right")
    drawing.text((1.5, bottom / 2), figure.y_label, turn_degrees=-90)
    return y


def _stack_rows(
    drawing: Drawing,
    figure: Figure,
    rows: Sequence[str | None],
    values: Sequence[float | None],
    x: Axis,
    bottom: float,
) -> dict[str | None, Axis]:
    """Each row's axis. All have one scale, which a bar at the side shows."""
    low, high = extent([*values, 0.0], 0.02)
    pitch = (bottom - 4) / len(rows)
    headroom_mm = min(_MARKER_MM, pitch / 3) * bool(figure.markers)
    axes = {}
    for index, row in enumerate(rows):
        y = axes[row] = Axis(low, high, 4 + pitch * (index + 1), 4 + pitch * index + headroom_mm)
        drawing.line([(x.start_mm, y(0)), (x.end_mm, y(0))], RULE, 0.3)
        letters = max(4, int((x.start_mm - 1.2) / LETTER_MM))
        lines = textwrap.wrap(
            row or "", letters, max_lines=max(1, int(pitch / LINE_MM)), placeholder="…"
        )
        for number, line in enumerate(lines):
            above_mm = LINE_MM * (len(lines) - 1 - number)
            drawing.text((x.start_mm - 1.2, y(0) - above_mm), line, "right", INK)
    size = round_step((high - low) / 2)
    length = (pitch - headroom_mm) * size / (high - low)
    middle = (bottom + 4) / 2
    drawing.line([(x.end_mm + 2, middle - length / 2), (x.end_mm + 2, middle + length / 2)], INK)
    unit = figure.y_label.rpartition("(")[2].rstrip(")")  # "Change (µM)", or just "µM".
    label = f"{number_text(size)} {unit}"
    drawing.text((x.end_mm + 4.6, middle), label, turn_degrees=-90)
    return axes


def _runs(xs: Sequence[float], *ys: Sequence[float | None]) -> Iterator[list[tuple[float, ...]]]:
    """Stretches of points with no value missing, so that a gap is drawn as a gap."""
    rows = zip(xs, *ys, strict=False)
    for whole, run in groupby(rows, lambda row: None not in row and math.isfinite(row[0])):
        if whole:
            yield list(run)


def _draw_series(
    drawing: Drawing, figure: Figure, series: Series, colour: str, x: Axis, y: Axis
) -> None:
    if series.style is Style.BAND:
        for run in _runs(series.x, series.y, series.y_upper):
            lower = [(x(row[0]), y(row[1])) for row in run]
            upper = [(x(row[0]), y(row[2])) for row in reversed(run)]
            drawing.polygon(lower + upper, colour + "30")
        return
    for run in _runs(series.x, series.y):
        points = [(x(row[0]), y(row[1])) for row in run]
        if series.style is Style.BARS:
            _draw_bars(drawing, figure, series, points, colour, x, y(0))
        elif series.style is Style.POINTS or len(points) == 1:
            for point in points:
                drawing.circle(point, 0.7, colour)
        else:
            dashed = series.style is Style.DASHED
            drawing.line(points, colour + "90" * dashed, 0.5 if dashed else 0.9, dashed)


def _draw_bars(
    drawing: Drawing,
    figure: Figure,
    series: Series,
    tops: Sequence[Point],
    colour: str,
    x: Axis,
    base_mm: float,
) -> None:
    group = [s for s in figure.series if s.style is Style.BARS and s.row == series.row]
    if len({at for s in group for at in s.x}) == sum(len(s.x) for s in group):
        group = [series]  # No two bars stand at one place, so none need step aside.
    width = min(12, 0.8 * (x(_bar_spacing(figure)) - x(0)) / len(group))
    offset = (group.index(series) - len(group) / 2) * width
    for across, top in tops:
        drawing.box((across + offset, top), (across + offset + width, base_mm), colour + "d0")


def _heat(share: float, diverging: bool) -> str:
    """Blue through white to red about zero; otherwise white to teal."""
    strength = abs(2 * share - 1) if diverging else share
    full = (RIGHT_RED if share > 0.5 else LEFT_BLUE) if diverging else _PALETTE[0]
    channels = (247 + (value - 247) * strength for value in bytes.fromhex(full[1:]))
    return "#" + bytes(round(channel) for channel in channels).hex()


def _draw_heatmap(figure: Figure, heatmap: Heatmap, width_mm: float) -> Drawing:
    rows, columns = max(1, len(heatmap.rows)), max(1, len(heatmap.columns))
    left = min(width_mm / 3, 6 + LETTER_MM * max(map(len, heatmap.rows), default=0))
    bottom = 1 + min(170, max(24, rows * (5.5 if rows < 16 else 3.2)))
    drawing = Drawing(width_mm, bottom + 9)
    x, y = Axis(-0.5, columns - 0.5, left, width_mm - 13), Axis(-0.5, rows - 0.5, 1, bottom)
    low, high = extent([heatmap.low, heatmap.high])
    diverging = low == -high
    for row, values in enumerate(heatmap.values):
        for column, value in enumerate(values):
            share = 0.0 if value is None else min(1, max(0, (value - low) / (high - low)))
            fill = WHITE if value is None else _heat(share, diverging)
            drawing.box((x(column - 0.5), y(row - 0.5)), (x(column + 0.5), y(row + 0.5)), fill)
            if x(1) - x(0) > 7 and y(1) - y(0) > 3:
                dark = value is not None and (abs(2 * share - 1) if diverging else share) > 0.6
                colour = WHITE if dark else INK
                drawing.text((x(column), y(row)), number_text(value, 2), colour=colour, size_pt=6)
    for row in range(0, len(heatmap.rows), math.ceil(2.6 / (y(1) - y(0)))):
        drawing.text((left - 1, y(row)), heatmap.rows[row], "right")
    names = heatmap.columns or ("",)
    _draw_x_axis(drawing, figure.model_copy(update={"x_categories": names}), x, bottom)
    drawing.text((1.5, bottom / 2), figure.y_label, turn_degrees=-90)
    bar = Axis(0, 24, min(bottom, 40), 1)
    for step in range(24):
        corners = (width_mm - 11, bar(step)), (width_mm - 8.5, bar(step + 1.05))
        drawing.box(*corners, _heat(step / 23, diverging))
    drawing.text((width_mm - 7.8, bar(0) - 1), number_text(low), "left")
    drawing.text((width_mm - 7.8, bar(24) + 1), number_text(high), "left")
    return drawing
