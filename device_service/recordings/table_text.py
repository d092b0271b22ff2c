"""Loads columns of numbers from text, however a program or a spreadsheet saved it."""

import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path

import numpy as np

from device_service.files import unicode_encoding
from device_service.recordings.options import ReadOptions
from device_service.recordings.text_table import is_number, number, split_row
from device_service.units import microvolts_in
from protocols.terms import FloatArray, WavefiveError

MOST_COLUMNS = 1024
_DELIMITERS = ("\t", ";", ",", "|", None)
_TOP_LINES = 300
_BLOCK_LINES = 20_000
_LONGEST_LINE = 100_000
_READ_LETTERS = 1_000_000
_BLANK = ' \t\n,;|"\0\x1a\u00a0'
_COMMENTS = ("#", "%", "//")
_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-"}
_UNIT = re.compile(r"(.*?)\s*(?:[(\[]\s*(?:in )?([^()\[\]]*?)\s*[)\]]|[_/ ](?:in[_ ])?([^\W\d_]+))")
_TIME_UNITS = ("s", "sec", "ms", "us", "μs", "seconds", "milliseconds")


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    unit: str
    values: FloatArray
    """NaN where a cell is empty or holds text."""
    words: dict[int, str] = field(default_factory=dict)
    """The cells that hold text, by row."""


@dataclass(frozen=True, eq=False)
class Table:
    columns: tuple[Column, ...]
    rows: int
    warnings: tuple[str, ...]


def load_table(path: Path, options: ReadOptions) -> Table:
    with path.open("rb") as file:
        start = file.read(65_536)
        file.seek(0)
        with io.TextIOWrapper(file, _encoding(start), errors="replace") as text:
            lines = chain.from_iterable(_lines(path.name, text))
            top = list(islice(lines, _TOP_LINES))
            delimiter, titles, first_row = _layout(path.name, top)
            body = chain(top[first_row:], lines)
            words: list[dict[int, str]] = [{} for _ in titles]
            blocks: list[FloatArray] = []
            recent: list[str] = []
            while block := list(islice(body, _BLOCK_LINES)):
                done = sum(map(len, blocks))
                blocks.append(_parse(path.name, block, delimiter, words, done))
                recent = (recent + block)[-50:]
    warnings: tuple[str, ...] = ()
    # A last row with no line end, and fewer cells than any before it, was cut.
    *before, last = (len(split_row(line, delimiter)) for line in recent)
    if before and last < min(before):
        row = split_row(recent[-1], delimiter)
        if is_number(row[0]) and not recent[-1].endswith("\n"):
            warnings = (options.cut_off(path.name, "its last row is incomplete"),)
        blocks[-1] = blocks[-1][:-1]  # Otherwise it is a closing remark, such as a count of rows.
        for cells in words:
            cells.pop(sum(map(len, blocks)), None)
    columns = tuple(
        Column(name, unit, np.concatenate([block[:, index] for block in blocks]), words[index])
        for index, (name, unit) in enumerate(titles)
    )
    return Table(columns, len(columns[0].values), warnings)


def _encoding(start: bytes) -> str:
    try:
        start[: start.rfind(b"\n") + 1 or None].decode()
    except UnicodeDecodeError:
        return unicode_encoding(start) or "cp1252"
    return unicode_encoding(start) or "utf-8"


def _lines(name: str, text: io.TextIOWrapper) -> Iterator[list[str]]:
    """The lines that hold anything, many at a time."""
    while part := text.read(_READ_LETTERS):
        rest = text.readline(_LONGEST_LINE)
        if len(rest) == _LONGEST_LINE:
            raise WavefiveError(f"{name} has a very long line; give it one row for each sample.")
        lines = io.StringIO((part + rest).replace("\ufeff", "")).readlines()
        yield [line for line in lines if line[0].isdigit() or line.strip(_BLANK)]


def _layout(name: str, top: Sequence[str]) -> tuple[str | None, list[tuple[str, str]], int]:
    """The delimiter, each column's name and unit, and the first line of data."""
    for delimiter in _DELIMITERS:
        rows = [split_row(line, delimiter) for line in top]
        numeric = [sum(map(is_number, row)) for row in rows]
        usual = Counter(numeric[len(rows) // 2 :]).most_common(1)[0][0] if rows else 0
        split = any(len(row) > 1 for row in rows[len(rows) // 2 :])
        if not usual or not split:
            continue
        # A title may hold a number too, but data is the first three such lines running.
        first = next(
            index
            for index in range(len(rows))
            if min(numeric[index : index + 3]) >= max(usual - 1, 1) or index == len(rows) - 1
        )
        width = max(len(row) for row in rows[first:])
        headers = [row for row in rows[max(first - 2, 0) : first] if len(row) > 1]
        if not headers or width > MOST_COLUMNS:
            break
        return delimiter, _titles(name, headers, width), first
    raise WavefiveError(
        f"{name} is not a table of samples: it needs a row of column names, then rows of numbers, "
        "with a marker column. Export it as CSV, EDF or BDF."
    )


def _titles(name: str, headers: list[list[str]], width: int) -> list[tuple[str, str]]:
    names, units = headers[-1], [""] * MOST_COLUMNS
    bare = [cell.strip("()[]- ") for cell in names]
    bracketed = all(cell[0] in "([" for cell in names if cell)
    if len(headers) == 2 and (bracketed or 2 * sum(map(_is_unit, bare)) >= sum(map(bool, bare))):
        names, units = headers[0], bare + units
    if len(names) < width:
        raise WavefiveError(
            f"{name} names {len(names)} columns, but its rows have {width}. Name every column; "
            "with decimal commas, put semicolons between the columns."
        )
    titles = []
    for title, unit in zip(names, units, strict=False):
        title = unicodedata.normalize("NFKC", title).replace("\u200b", "")
        title = " ".join(title.lstrip("#% ").split())
        found = _UNIT.fullmatch(title)
        if found and found[1] and (found[2] is not None or _is_unit(found[3])):
            title, unit = found[1], found[2] or found[3] or ""
        titles.append((title, unit))
    return titles


def _is_unit(text: str) -> bool:
    return bool(microvolts_in(text)) or text.casefold() in _TIME_UNITS


def _parse(
    name: str, lines: list[str], delimiter: str | None, words: list[dict[int, str]], done: int
) -> FloatArray:
    """A block's numbers. Its text goes into `words`."""
    plain = lines if delimiter == "," else [line.replace(",", ".") for line in lines]
    try:
        values: FloatArray = np.loadtxt(plain, delimiter=delimiter, comments=None, ndmin=2)
        if values.shape[1] == len(words):
            return values
    except ValueError:
        pass
    lines = [line for line in lines if not _is_comment(line)]
    quick = delimiter and not any('"' in line for line in lines)
    rows = [line.split(delimiter) if quick else split_row(line, delimiter) for line in lines]
    width = len(words)
    for index, row in enumerate(rows):
        if len(row) > width and any(cell.strip() for cell in row[width:]):
            raise WavefiveError(
                f"{name}: data row {done + index + 1} has more cells than there are column names; "
                "correct that row."
            )
        row += [""] * (width - len(row))
    values = np.full((len(rows), width), np.nan)
    for column, cells in zip(range(width), zip(*rows, strict=False), strict=False):
        values[:, column] = _numbers(cells, words[column], done)
    return values


def _is_comment(line: str) -> bool:
    """A row of data may start with # too, where a spreadsheet has left #VALUE! in it."""
    return line.startswith(_COMMENTS) and not re.match(r"#[A-Z/0]+[!?]|#N/A", line)


def _numbers(cells: Sequence[str], words: dict[int, str], done: int) -> list[float]:
    try:
        return [float(cell) for cell in cells]
    except ValueError:
        values = [np.nan] * len(cells)
    for index, cell in enumerate(cells):
        if (cell := cell.strip()).casefold() not in _MISSING:
            try:
                values[index] = number(cell)
            except ValueError:
                words[done + index] = cell
    return values
