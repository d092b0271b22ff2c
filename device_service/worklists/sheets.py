"""Reads a CSV or xlsx file into rows of text, within the size limits."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from itertools import islice
from typing import Any, TypeAlias

from device_service.worklists.encodings import decode_list
from device_service.worklists.packages import Package, over_limit, too_many_rows
from protocols.terms import WavefiveError

LIMIT_ROWS = 200_000
LIMIT_BYTES = 60_000_000
LIMIT_UNPACKED_BYTES = 300_000_000
HEADER_WITHIN_ROWS = 100
_LIMIT_COLUMNS = 256
_ROWS_IN_A_SHEET = 1_048_576
_SEPARATORS = ",;\t|"
_INVISIBLE = re.compile(
    r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1b\x7f\xad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]"
)
_FORCED_TEXT = re.compile(r'="([^"]*)"|\'(\d.*)')
_ZERO_PADDED = re.compile(r'(?:0|\\.|"[^"]*"|[- ])+')

Row: TypeAlias = tuple[int, list[str]]
"""A row's number, as a spreadsheet shows it, and its cells."""


@dataclass(frozen=True)
class Sheet:
    rows: Iterable[Row]
    """The header first. Empty rows are left out."""
    warnings: tuple[str, ...]
    delimited: bool
    above: Sequence[str] = ()
    """The row over the header, which may group its columns."""


def check_size(size_bytes: int) -> None:
    if size_bytes > LIMIT_BYTES:
        raise WavefiveError(f"The list is over the limit of {LIMIT_BYTES / 1e6:g} MB; split it.")


def read_sheet(
    data: bytes,
    is_header: Callable[[list[str]], bool],
    encoding: str | None = None,
    sheet_name: str | None = None,
) -> Sheet | None:
    """The table under the first header, or None if there is no header. The content tells the
    format, whatever the file is called."""
    check_size(len(data))
    if data.startswith(b"PK\x03\x04"):
        return _read_workbook(data, is_header, sheet_name)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise WavefiveError(
            "The list is an old Excel file (.xls) or has a password; save it as plain xlsx or CSV."
        )
    return _read_csv(data, is_header, encoding)


def _clean(text: str) -> str:
    text = " ".join(_INVISIBLE.sub("", text).split())
    if forced := _FORCED_TEXT.fullmatch(text):  # The two ways to make Excel keep leading zeros.
        text = forced[1] or forced[2] or ""
    return unicodedata.normalize("NFC", text)


def _from_header(
    rows: Iterator[Row], is_header: Callable[[list[str]], bool]
) -> tuple[Row, list[str]] | None:
    """The header, and the cells above it."""
    above: list[str] = []
    for row in islice(rows, HEADER_WITHIN_ROWS):
        if is_header(row[1]):
            return row, above
        above = row[1]
    return None


def _limited(header: Row, rows: Iterator[Row]) -> list[Row]:
    table = [header, *islice(rows, LIMIT_ROWS + 1)]
    if len(table) > LIMIT_ROWS + 1:
        raise too_many_rows(LIMIT_ROWS)
    return table


def _read_csv(
    data: bytes, is_header: Callable[[list[str]], bool], encoding: str | None
) -> Sheet | None:
    text, warning = decode_list(data, encoding)
    text = re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
    if text.count("\n") > _ROWS_IN_A_SHEET + 1:
        raise too_many_rows(LIMIT_ROWS)
    declared = re.match(r'"?sep=([^\n"])"?[,;\t]*\n', text, re.IGNORECASE)
    for separator in (declared[1] if declared else "") + _SEPARATORS:
        rows = _csv_rows(text, separator)
        if found := _from_header(rows, is_header):
            _check_row_count(text, separator)
            notes = (warning,) if warning else ()
            return Sheet(_limited(found[0], rows), notes, delimited=True, above=found[1])
    return None


def _check_row_count(text: str, separator: str) -> None:
    """A quick count, before the slow work on each cell."""
    if text.count("\n") > LIMIT_ROWS:
        filled = filter(any, csv.reader(io.StringIO(text), delimiter=separator))
        with suppress(csv.Error):  # The full reading names its row.
            if next(islice(filled, LIMIT_ROWS + 2 * HEADER_WITHIN_ROWS, None), None):
                raise too_many_rows(LIMIT_ROWS)


def _csv_rows(text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    number = 0
    try:
        for number, cells in enumerate(reader, 1):
            if any(cell.count(separator) > 1 and "\n" in cell for cell in cells):
                _check_quotes(number, cells, separator)
            if any(cleaned := [_clean(cell) for cell in cells[:_LIMIT_COLUMNS]]):
                yield number, cleaned
    except csv.Error:
        raise WavefiveError(
            f"Row {number + 1} has a quotation mark that is never closed, or is not CSV; mend it."
        ) from None


def _check_quotes(number: int, cells: list[str], separator: str) -> None:
    """An unclosed quotation mark swallows the rows after it, and those babies would be missed."""
    swallowed = re.compile(rf"\n(?=.*\d[-/.]\w+[-/.]\d)(?:.*?{re.escape(separator)}){{2}}")
    if any(swallowed.search(cell) for cell in cells):
        raise WavefiveError(f"Row {number} has a quotation mark that is never closed; correct it.")


def _read_workbook(
    data: bytes, is_header: Callable[[list[str]], bool], sheet_name: str | None
) -> Sheet | None:
    from openpyxl.reader.excel import ExcelReader  # Slow to import, and most lists are CSV.

    try:
        with (
            Package(data, LIMIT_UNPACKED_BYTES, LIMIT_ROWS) as package,
            warnings.catch_warnings(),
        ):
            warnings.filterwarnings("ignore", module="openpyxl")  # About styles that it drops.
            reader = ExcelReader(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            reader.archive = package
            reader.read()
            return _read_first_list(reader.wb, is_header, sheet_name)
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        LookupError,
        OSError,
        RuntimeError,
        SyntaxError,
        TypeError,
        ValueError,
    ):
        raise WavefiveError(
            "The list is not an xlsx workbook, or is damaged; save it again as xlsx or CSV."
        ) from None


def _read_first_list(
    book: Any, is_header: Callable[[list[str]], bool], sheet_name: str | None
) -> Sheet | None:
    if sheet_name is not None and sheet_name not in book.sheetnames:
        known = ", ".join(map(repr, book.sheetnames))
        raise WavefiveError(f"The workbook has no sheet {sheet_name!r}; choose one of: {known}.")
    found = {}
    for sheet in book.worksheets:
        if sheet.title == sheet_name or (sheet_name is None and sheet.sheet_state == "visible"):
            rows = _workbook_rows(sheet)
            if header := _from_header(rows, is_header):
                found[sheet.title] = (header, rows)
    if not found:
        return None
    first, *others = found
    notes = [f"The sheet {name!r} was not read; import it with --sheet." for name in others]
    (header_row, above), rows = found[first]
    return Sheet(_limited(header_row, rows), tuple(notes), delimited=False, above=above)


def _workbook_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs state a wrong size, which would cut the list short.
    size_bytes = 0
    for number, cells in enumerate(islice(sheet.iter_rows(), _ROWS_IN_A_SHEET), 1):
        if any(texts := [_cell_text(cell) for cell in cells[:_LIMIT_COLUMNS]]):
            size_bytes += sum(map(len, texts)) + len(texts)  # Many cells may share one long text.
            if size_bytes > LIMIT_BYTES:
                raise over_limit(f"{LIMIT_BYTES / 1e6:g} MB of text")
            yield number, texts


def _cell_text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, bool) or not isinstance(value, int | float):
        return _clean(str(value))
    if abs(value) >= 1e15:  # Excel keeps 15 digits, so a longer number has lost its end.
        return f"{value:.14E}"
    return _as_shown(int(value), cell.number_format) if value == int(value) else str(value)


def _as_shown(number: int, number_format: str | None) -> str:
    """A whole number under a format such as `000000` or `000-0000`, as the user sees it."""
    pattern = (number_format or "").split(";")[0]
    if number < 0 or "0" not in pattern or not _ZERO_PADDED.fullmatch(pattern):
        return str(number)
    parts = re.findall(r'\\.|"[^"]*"|.', pattern)
    places = parts.count("0")
    digits = str(number).zfill(places)
    spare = len(digits) - places
    fill = iter([digits[: spare + 1], *digits[spare + 1 :]])
    return "".join(next(fill, "") if part == "0" else part.strip('\\"') for part in parts).strip()
