"""Turns a work list's rows into patients' details, or into errors that name the row."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any

from pydantic import ValidationError

from device_service.records.patients import Consent, PatientDetails
from device_service.worklists import columns
from device_service.worklists.dates import DateOrder, find_order, fold, parse_date
from device_service.worklists.sheets import HEADER_WITHIN_ROWS, Row, read_sheet
from protocols.figures import Frozen
from protocols.terms import WavefiveError

_TOTAL = re.compile(r"(?:grand |sub-? ?)?(?:totals?|totales|count|sum|suma)\b", re.IGNORECASE)
_SPOILED_NUMBER = re.compile(r"\d[.,]\d+E\+\d+|#(?:REF!|N/A|VALUE!|#+)", re.IGNORECASE)
_SPANISH_NAME = re.compile("nombre|apellido|paciente|nacido")


class ReadingOptions(Frozen):
    """Answers to what a file may leave open."""

    date_order: DateOrder | None = None
    encoding: str | None = None
    sheet: str | None = None


class RowError(Frozen):
    row: int
    message: str


@dataclass
class WorkList:
    columns: dict[str, str]
    """Each field, and the title of the column that filled it."""
    date_order: DateOrder | None
    warnings: list[str]
    rows: list[tuple[int, PatientDetails]] = field(default_factory=list)
    errors: list[RowError] = field(default_factory=list)


def read_work_list(data: bytes, options: ReadingOptions, today: date) -> WorkList:
    sheet = read_sheet(data, columns.is_header, options.encoding, options.sheet)
    if sheet is None:
        raise WavefiveError(
            f"No header was found in the first {HEADER_WITHIN_ROWS} rows. Give a CSV or xlsx file "
            "whose columns have names such as MRN, Surname, First name and DOB."
        )
    (_, header), *body = sheet.rows
    places = columns.find_columns(header)
    titles = {name: header[place] for name, place in places.items()}
    work_list = WorkList(titles, options.date_order, [*sheet.warnings, *_doubts(header, places)])
    rows = _patient_rows(body, header, places, work_list, sheet.delimited)
    if not rows:
        work_list.warnings.append("The list has no patients under its header.")
    if work_list.date_order is None:
        work_list.date_order = find_order((n, cells.get("birth_date", "")) for n, cells in rows)
    work_list.warnings += _short_year_doubt(rows, work_list.date_order, today)
    _spell_out_mujer([cells for _, cells in rows])
    for number, cells in rows:
        try:
            work_list.rows.append((number, _details(number, cells, work_list, today)))
        except WavefiveError as error:
            work_list.errors.append(RowError(row=number, message=str(error)))
    if refusals := sum(details.consent is Consent.REFUSED for _, details in work_list.rows):
        work_list.warnings.insert(
            0,
            f"Rows that give refused consent: {refusals}. Those babies leave the lists and cannot "
            "be tested; leave the cell empty where nobody has asked yet.",
        )
    return work_list


def _doubts(header: Sequence[str], places: dict[str, int]) -> list[str]:
    doubts = []
    if unused := [repr(t) for place, t in enumerate(header) if t and place not in places.values()]:
        doubts.append(f"These columns were not read: {', '.join(unused[:20])}.")
    for name, example in (("record_number", "MRN"), ("birth_date", "DOB")):
        if name not in places:
            doubts.append(f"No column gives the {name.replace('_', ' ')}; name one {example}.")
    if places.keys() & {"name", "family_first_name"}:
        doubts.append("Names were in one column; check how they were split.")
    elif "family_name" not in places:
        doubts.append("No column gives the family name; name one Surname.")
    return doubts


def _short_year_doubt(
    rows: Sequence[tuple[int, dict[str, str]]], order: DateOrder | None, today: date
) -> list[str]:
    """25-03-26 might also be meant with its year first."""
    for _, cells in rows:
        if re.fullmatch(r"\d\d\D\d\d\D\d\d", text := cells.get("birth_date", "")):
            with suppress(ValueError):
                day = parse_date(text, order, today)
                return [f"Years have two digits; check that {text!r} means {day:%d %B %Y}."]
    return []


def _patient_rows(
    body: Sequence[Row],
    header: list[str],
    places: dict[str, int],
    work_list: WorkList,
    delimited: bool,
) -> list[tuple[int, dict[str, str]]]:
    """Each row's filled fields, without repeated headers, totals, subheadings and footers."""
    rows = []
    for number, cells in body:
        fields = {name: cells[at] for name, at in places.items() if at < len(cells) and cells[at]}
        if cells == header:
            continue
        if _is_remark(cells, fields):
            remark = " ".join(filter(None, cells))[:60]
            work_list.warnings.append(
                f"Row {number} is not a patient and was left out: {remark!r}."
            )
        elif delimited and any(cells[len(header) :]):
            message = "It has more cells than the header; put quotes round any text with a comma."
            work_list.errors.append(RowError(row=number, message=message))
        else:
            rows.append((number, fields))
    return rows


def _is_remark(cells: Sequence[str], fields: dict[str, str]) -> bool:
    filled = [cell for cell in cells if cell]
    if not fields or not any(letter.isalnum() for cell in filled for letter in cell):
        return True
    if len(filled) == 1:
        return "record_number" not in fields or not re.fullmatch(r"[\w./-]*\d[\w./ -]*", filled[0])
    has_date = re.search(r"\d\W+\w+\W+\d|\d{5}", fields.get("birth_date", ""))
    return bool(_TOTAL.match(filled[0])) and not has_date


def _spell_out_mujer(rows: Sequence[dict[str, str]]) -> None:
    """Beside H (hombre) or V (varón), M means mujer and not male."""
    if {cells.get("sex", "").upper() for cells in rows} & {"H", "V"}:
        for cells in rows:
            if cells.get("sex", "").upper() == "M":
                cells["sex"] = "mujer"


def _details(
    number: int, cells: dict[str, str], work_list: WorkList, today: date
) -> PatientDetails:
    values: dict[str, Any] = {**cells, **_names(cells, work_list.columns)}
    for name in cells.keys() - PatientDetails.model_fields.keys():
        del values[name]
    if "record_number" in cells:
        values["record_number"] = _record_number(cells["record_number"])
    if not columns.is_blank(born := values.pop("birth_date", "")):
        values["birth_date"] = _birth_date(born, work_list.date_order, today)
    for name in sorted(columns.READERS.keys() & cells.keys()):
        if not columns.is_blank(text := values.pop(name)):
            try:
                values[name] = columns.READERS[name](text)
            except (KeyError, ValueError):
                said = f"{work_list.columns[name]}: {text[:200]!r}"
                values["notes"] = f"{values.get('notes', '')} {said}"
                work_list.warnings.append(f"Row {number}: {said} is unclear, and went into notes.")
    if columns.names_intensive_care(cells.get("ward", "")):
        values.setdefault("intensive_care", True)
    if (
        "birth_time" not in values
        and ":" in born
        and not re.search(r"(?i)(z|:\d\d[+-][\d:]+)$", born)
    ):
        with suppress(ValueError):
            values["birth_time"] = columns.read_time(born)
            if not (values["birth_time"].hour or values["birth_time"].minute):
                del values["birth_time"]  # A spreadsheet's plain date.
    try:
        return PatientDetails(**values)
    except ValidationError as error:
        first = error.errors()[0]
        where = f"{first['loc'][0]} {str(first['input'])[:40]!r}: " if first["loc"] else ""
        raise WavefiveError(f"{where}{first['msg'].removeprefix('Value error, ')}.") from None


def _names(cells: dict[str, str], titles: dict[str, str]) -> dict[str, str]:
    family = f"{cells.get('family_name', '')} {cells.get('second_family_name', '')}".strip()
    for name in ("name", "family_first_name"):
        if name in cells and not family:
            spanish = bool(_SPANISH_NAME.search(fold(titles[name])))
            family, given = columns.split_name(cells[name][:400], spanish, name != "name")
            return {"family_name": family, "given_name": cells.get("given_name", given)}
    return {"family_name": family} if family else {}


def _record_number(text: str) -> str | None:
    if _SPOILED_NUMBER.fullmatch(text):
        raise WavefiveError(
            f"A spreadsheet has spoiled the record number {text!r}; format that column as text "
            "and enter it again."
        )
    return None if columns.is_blank(text) else re.sub(r"^(\d+)\.0$", r"\1", text)


def _birth_date(text: str, order: DateOrder | None, today: date) -> date:
    try:
        born = parse_date(text, order, today)
    except ValueError:
        raise WavefiveError(
            f"The birth date {text[:40]!r} is not a date; write it as YYYY-MM-DD."
        ) from None
    if born > today + timedelta(days=1):
        raise WavefiveError(
            f"The birth date {text!r} ({born}) is in the future; correct it, or the device's date."
        )
    return born
