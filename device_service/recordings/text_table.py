"""Cells and numbers as spreadsheets of any country save them."""

import csv
import re
from collections.abc import Sequence

_GROUPED = re.compile(r"[+-]?\d{1,3}(?:(?:,\d{3})+\.\d*|(?:\.\d{3})+,\d*)")
_NOT_DIGITS = str.maketrans({"−": "-", "\u00a0": "", "\u202f": "", "\u200b": "", " ": "", "'": ""})


def split_row(line: str, delimiter: str | None) -> list[str]:
    """A line's trimmed cells, without the empty ones at its end. None splits at spaces."""
    if delimiter is None:
        line, delimiter = " ".join(line.split()), " "
    cells = [
        cell.strip()
        for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    ]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def number(cell: str) -> float:
    """A number with a decimal point or a decimal comma. Raises ValueError for anything else."""
    try:
        return float(cell)
    except ValueError:
        text = cell.translate(_NOT_DIGITS)
    if _GROUPED.fullmatch(text):
        text = text.replace("," if text.index(",") < text.index(".") else ".", "")
    return float(text.replace(",", "."))


def is_number(cell: str) -> bool:
    try:
        number(cell)
    except ValueError:
        return False
    return True


def listed(names: Sequence[str], most: int = 40) -> str:
    return ", ".join(name[:40] for name in names[:most]) + (", ..." if len(names) > most else "")
