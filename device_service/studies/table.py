"""Reads a study's CSV or xlsx table, and works out what its columns mean."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from device_service.files import read_bytes
from device_service.worklists.sheets import LIMIT_BYTES, read_sheet
from protocols.study.design import Cell, Design, Row
from protocols.terms import WavefiveError

_SUBJECT = re.compile(
    r"(subject|patient|participant|sujeto|paciente|case|mrn|id)([ _-]?(id|no\.?|number))?"
)
_CONDITION = re.compile(r"condition|condición|method|stimulus|transducer")
_FACTOR = re.compile(r"(level|frequency|freq|band|channel|session|visit|age|group)([ _(-].*)?")
_SUMMARY_ROW = re.compile(r"(grand )?(totals?|sum|mean|average|median|sd|promedio|media)\W*")
_MISSING = frozenset({"", "-", "–", "na", "n/a", "nan", "null", "none", "#n/a", "."})
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
ROW_NUMBER = "row number"


@dataclass(frozen=True)
class Roles:
    """The columns that the user named."""

    subject: str | None = None
    condition: str | None = None
    values: tuple[str, ...] = ()
    by: tuple[str, ...] | None = None
    truth: str | None = None


def find_column(name: str, columns: Sequence[str]) -> str:
    for column in columns:
        if column.casefold() == name.strip().casefold():
            return column
    raise WavefiveError(f"There is no column {name!r}; choose from: {', '.join(columns[:60])}.")


class StudyTable:
    def __init__(self, path: Path) -> None:
        sheet = read_sheet(read_bytes(path, LIMIT_BYTES), _is_header)
        if sheet is None:
            raise WavefiveError(
                f"{path} has no header row; name its columns, such as subject, left, right."
            )
        (_, header), *body = sheet.rows
        self.warnings = list(sheet.warnings)
        self.columns = [name for name in header if name]
        if len({name.casefold() for name in self.columns}) < len(self.columns):
            raise WavefiveError(f"Two columns of {path} have the same name; rename one.")
        self._rows: dict[int, dict[str, str]] = {}
        for number, cells in body:
            filled = [cell for cell in cells if cell]
            if any(cells[len(header) :]):
                raise WavefiveError(
                    f"Row {number} of {path} has more cells than the header; correct it."
                )
            if _SUMMARY_ROW.fullmatch(filled[0].casefold()) or (
                len(filled) == 1 and not _is_number(filled[0])
            ):
                self.warnings.append(
                    f"Row {number} ({filled[0][:40]!r}) is not data and was left out."
                )
            elif cells != header:
                self._rows[number] = dict(zip(header, cells, strict=False))
        if not self._rows:
            raise WavefiveError(f"{path} has no rows under its header; add the measurements.")

    def design(self, roles: Roles) -> Design:
        """What was not named is guessed: numbers are values, and other columns make groups."""
        truth = self._named(roles.truth)
        subject = self._named(roles.subject) or self._first(_SUBJECT)
        by = (
            None
            if roles.by is None
            else tuple(find_column(name, self.columns) for name in roles.by)
        )
        condition = self._named(roles.condition)
        free = [
            name for name in self.columns if name not in (subject, condition, truth, *(by or ()))
        ]
        values = tuple(find_column(name, self.columns) for name in roles.values) or tuple(
            name
            for name in free
            if self._holds_numbers(name) and not _FACTOR.fullmatch(name.casefold())
        )
        if not values:
            raise WavefiveError("No column holds measurements; name one with --value.")
        factors = [
            name
            for name in free
            if name not in values
            and (not self._holds_numbers(name) or _FACTOR.fullmatch(name.casefold()))
        ]
        if condition is None and truth is None:
            named = [name for name in factors if _CONDITION.fullmatch(name.casefold())]
            condition = next(
                iter(named or (factors if len(values) == len(factors) == 1 else ())), None
            )
        if condition and not subject:
            raise WavefiveError(
                "Name the column that identifies each subject with --subject: "
                f"{', '.join(self.columns)}."
            )
        groups = (
            () if truth or not subject else tuple(name for name in factors if name != condition)
        )
        return Design(subject or ROW_NUMBER, values, condition, groups if by is None else by)

    def rows(self, design: Design) -> list[Row]:
        for column in design.values:
            self._check_decimal_marks(column)
        rows: list[Row] = []
        spellings: dict[tuple[str, str], str] = {}
        for number, texts in self._rows.items():
            row: dict[str, Cell] = {ROW_NUMBER: str(number)}
            for name, text in texts.items():  # "CZ" and "Cz." join the group that was first "Cz".
                key = name, unicodedata.normalize("NFKC", text).casefold().rstrip(".")
                row[name] = spellings.setdefault(key, text) or None
            if row.get(design.subject) is None:
                raise WavefiveError(
                    f"Row {number} has no {design.subject}; fill it in on every row."
                )
            rows.append(
                row | {name: _number(texts.get(name, ""), name, number) for name in design.values}
            )
        return rows

    def _named(self, name: str | None) -> str | None:
        return find_column(name, self.columns) if name else None

    def _first(self, pattern: re.Pattern[str]) -> str | None:
        return next((name for name in self.columns if pattern.fullmatch(name.casefold())), None)

    def _texts(self, column: str) -> list[str]:
        texts = (row.get(column, "") for row in self._rows.values())
        return [text for text in texts if text.casefold() not in _MISSING]

    def _holds_numbers(self, column: str) -> bool:
        """Most cells will do, so that a typing slip is reported and does not hide a column."""
        texts = self._texts(column)
        return 2 * sum(map(_is_number, texts)) > len(texts)

    def _check_decimal_marks(self, column: str) -> None:
        texts = self._texts(column)
        with_comma = [text for text in texts if "," in text]
        if with_comma and (
            any("." in text for text in texts) or all(map(_GROUPED.fullmatch, with_comma))
        ):
            raise WavefiveError(
                f"In {column}, the comma of {with_comma[0]!r} could mark decimals or thousands; "
                "write the numbers with a decimal point and no grouping."
            )


def _is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text.replace("−", "-")))


def _is_header(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    if len(filled) < 2 or _is_number(filled[0]) or filled[0].startswith("#"):
        return False
    is_split_wrongly = any(mark in cell for cell in filled for mark in ";|")
    is_title = any(len(cell.split()) > 4 for cell in filled)
    is_preamble = len(filled) == 2 and (filled[0].endswith(":") or filled[1][0].isdigit())
    return not (is_split_wrongly or is_title or is_preamble)


def _number(text: str, column: str, row_number: int) -> float | None:
    if text.casefold() in _MISSING:
        return None
    value = float(text.replace("−", "-").replace(",", ".")) if _is_number(text) else math.nan
    if not abs(value) < 1e100:
        raise WavefiveError(
            f"Row {row_number} has {text!r} in {column}; write a number, or leave it empty."
        )
    return value
