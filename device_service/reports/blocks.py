"""The parts that a PDF is made of. `report.typ` lays out each kind."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Literal, TypeAlias

from device_service.reports.charts import Key, draw_figure, is_wide
from device_service.reports.drawing import Drawing, number_text
from protocols.figures import Figure, Table

Block: TypeAlias = dict[str, Any]
Tone: TypeAlias = Literal["pass", "refer", "incomplete", "info"]
Pairs: TypeAlias = Iterable[tuple[str, str | None]]

FULL_WIDTH_MM = 178.0
HALF_WIDTH_MM = 86.0


class Paper(StrEnum):
    A4 = "a4"
    LETTER = "letter"


@dataclass(frozen=True)
class Document:
    title: str
    blocks: Sequence[Block]
    simulated: bool
    paper: Paper = Paper.A4
    language: str = "en"
    site: str = ""
    footer: str = ""
    one_page: bool = False
    """Shrink it a little if that keeps it to one page."""


@dataclass(frozen=True)
class Card:
    """One ear's outcome."""

    label: str
    word: str
    tone: Tone
    detail: str = ""
    second_word: str = ""
    """A line below `word`, and as large."""


def heading(text: str, level: int = 2) -> Block:
    return {"kind": "heading", "text": text, "level": level}


def paragraph(text: str, size_pt: float = 8.6) -> Block:
    return {"kind": "paragraph", "text": text, "size": size_pt}


def facts(pairs: Pairs, columns: int = 4) -> Block:
    """Short labelled values, side by side. Empty ones are left out."""
    return {"kind": "facts", "pairs": [pair for pair in pairs if pair[1]], "columns": columns}


def details(pairs: Pairs) -> Block:
    """Labelled lines of small print. Empty ones are left out."""
    return {"kind": "details", "pairs": [pair for pair in pairs if pair[1]]}


def verdicts(cards: Iterable[Card]) -> Block:
    return {"kind": "verdicts", "cards": [vars(card) for card in cards]}


def callout(title: str, lines: Iterable[str], tone: Tone = "info", size_pt: float = 8.6) -> Block:
    return {"kind": "callout", "title": title, "lines": list(lines), "tone": tone, "size": size_pt}


def labelled(title: str, pairs: Pairs, tone: Tone = "info", size_pt: float = 8.6) -> Block:
    """A callout whose lines each have a label in bold."""
    return callout(title, [], tone, size_pt) | {"lines": [list(pair) for pair in pairs]}


def page(parts: Iterable[Block]) -> Block:
    """A page of its own, shrunk a little if that keeps it to one."""
    return {"kind": "page", "parts": list(parts)}


def chart(title: str, drawing: Drawing, caption: str = "", keys: Sequence[Key] = ()) -> Block:
    legend = [vars(key) for key in keys]
    return {
        "kind": "chart",
        "title": title,
        "drawing": vars(drawing),
        "caption": caption,
        "keys": legend,
    }


def side_by_side(charts_or_tables: Iterable[Block]) -> Block:
    return {"kind": "row", "parts": list(charts_or_tables)}


def figure_rows(figures: Sequence[Figure], height_mm: float = 50) -> list[Block]:
    """The figures in order, two abreast where they fit."""
    rows: list[list[Figure]] = []
    for figure in figures:
        if rows and len(rows[-1]) == 1 and not is_wide(rows[-1][0]) and not is_wide(figure):
            rows[-1].append(figure)
        else:
            rows.append([figure])

    def drawn(figure: Figure, row: list[Figure]) -> Block:
        width_mm = FULL_WIDTH_MM if len(row) == 1 else HALF_WIDTH_MM
        drawing, keys = draw_figure(figure, width_mm, height_mm, row)
        return chart(figure.title, drawing, figure.caption, keys)

    return [side_by_side(drawn(figure, row) for figure in row) for row in rows]


def table(source: Table) -> Block:
    columns = source.columns or ("",)
    rows = [
        [cell if isinstance(cell, str) else number_text(cell) for cell in row[: len(columns)]]
        + [""] * (len(columns) - len(row))
        for row in source.rows
    ]
    words = {"title": source.title, "caption": source.caption}
    return {"kind": "table", "columns": columns, "rows": rows, **words}


def filled_columns(title: str, rows: Sequence[Mapping[str, str]]) -> Table:
    """A table without the columns that are empty in every row."""
    names = tuple(name for name in rows[0] if any(row[name] for row in rows))
    cells = tuple(tuple(row[name] for name in names) for row in rows)
    return Table(id=title, title=title, columns=names, rows=cells)
