"""Turns a work list's rows into patients' details, or into errors that name the row."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from itertools import product
from typing import Annotated, Literal

from pydantic import Field, StringConstraints

from device_service.records.patients import Consent, PatientDetails
from device_service.worklists.cells import is_blank, is_yes
from device_service.worklists.columns import OLD_ENOUGH_FOR_A_MOTHER, Layout, is_header, lay_out
from device_service.worklists.dates import DateOrder, find_order, fold, parse_date, squeezed
from device_service.worklists.questions import Ask, Choice, Question, ask_nobody
from device_service.worklists.risks import is_denial
from device_service.worklists.rows import DATES, IN_INTENSIVE_WARD, STAY, RowReader
from device_service.worklists.sheets import HEADER_WITHIN_ROWS, Row, read_sheet
from device_service.worklists.wards import names_intensive_care
from protocols.figures import Frozen
from protocols.terms import WavefiveError

_TOTAL = re.compile(r"(?:grand |sub-? ?)?(?:totals?|totales|count|sum|suma)\b", re.IGNORECASE)
_FREE_OF_RISK = re.compile(r"(?:no|low|sin|bajo) (?:known )?(?:risk|riesgo|factores)", re.I)
_MEANINGS_OF_M = {"male": "Male (masculino)", "female": "Female (mujer)", "unknown": "Not sure"}


class ReadingOptions(Frozen):
    """Answers to what a file may leave open."""

    date_order: DateOrder | None = None
    encoding: str | None = None
    sheet: str | None = None
    column: tuple[Annotated[str, StringConstraints(max_length=300)], ...] = Field(
        default=(),
        max_length=50,
        description="`FIELD=COLUMN`, by title or by number from 1, or `FIELD=none`.",
    )
    sex_m: Literal["male", "female", "unknown"] | None = Field(
        default=None, description="What M means as a sex: in Spanish, masculino or mujer."
    )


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


def read_work_list(
    data: bytes, options: ReadingOptions, today: date, ask: Ask = ask_nobody
) -> WorkList:
    sheet = read_sheet(data, is_header, options.encoding, options.sheet)
    if sheet is None:
        raise WavefiveError(
            f"No header was found in the first {HEADER_WITHIN_ROWS} rows. Give a CSV or xlsx file "
            "whose columns have names such as MRN, Surname, First name and DOB."
        )
    (_, header), *body = sheet.rows
    layout = lay_out(header, sheet.above, body, options.column, ask, today)
    titles = {name: header[place] for name, place in layout.places.items()}
    work_list = WorkList(titles, options.date_order, [*sheet.warnings, *_doubts(header, layout)])
    rows = _patient_rows(body, header, layout, work_list, sheet.delimited)
    if not rows:
        work_list.warnings.append("The list has no patients under its header.")
    if work_list.date_order is None:
        work_list.date_order = _date_order(rows, ask)
    work_list.warnings += _short_year_doubt(rows, work_list.date_order, today)
    _spell_out_m([cells for _, cells in rows], work_list, options.sex_m, ask)
    reader = RowReader(titles, work_list.date_order, today, work_list.warnings)
    for number, cells in rows:
        try:
            work_list.rows.append((number, reader.details(number, cells)))
        except WavefiveError as error:
            work_list.errors.append(RowError(row=number, message=str(error)))
    born = (details.birth_date or today for _, details in work_list.rows)
    if grown := sum(today - day > OLD_ENOUGH_FOR_A_MOTHER for day in born):
        work_list.warnings.insert(
            0,
            f"Rows with a birth date over 12 years ago: {grown}. Check that these are not the "
            "mothers' details.",
        )
    if refusals := sum(details.consent is Consent.REFUSED for _, details in work_list.rows):
        work_list.warnings.insert(
            0,
            f"Rows that give refused consent: {refusals}. Those babies cannot be tested; "
            "leave the cell empty where nobody has asked yet.",
        )
    return work_list


def _doubts(header: Sequence[str], layout: Layout) -> list[str]:
    doubts, places = [], layout.places
    if of_others := [repr(header[place]) for place in layout.of_others]:
        doubts.append(f"These columns are not the baby's: {', '.join(of_others[:20])}.")
    known = {*places.values(), *layout.risks, *layout.single_risks, *layout.of_others}
    if unused := [repr(t) for place, t in enumerate(header) if t and place not in known]:
        doubts.append(f"These columns were not read: {', '.join(unused[:20])}.")
    for name, example in (("record_number", "MRN"), ("birth_date", "DOB")):
        if name not in places:
            doubts.append(f"No column gives the {name.replace('_', ' ')}; name one {example}.")
    if places.keys() & {"name", "family_first_name"}:
        doubts.append("Names were in one column; check how they were split.")
    elif "family_name" not in places:
        doubts.append("No column gives the family name; name one Surname.")
    return doubts


def _date_order(rows: Sequence[tuple[int, dict[str, str]]], ask: Ask) -> DateOrder | None:
    """Where only a stay's dates are in doubt, they are marked as unclear and the babies get in."""
    try:
        dates = ((n, cells[name]) for n, cells in rows for name in DATES if name in cells)
        return find_order(dates, ask)
    except WavefiveError:
        order = find_order((n, cells.get("birth_date", "")) for n, cells in rows)
    for (_, cells), name in product(rows, STAY):
        if re.search(r"\d", cells.get(name, "")):
            cells[name] += " (day or month first?)"
    return order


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
    layout: Layout,
    work_list: WorkList,
    delimited: bool,
) -> list[tuple[int, dict[str, str]]]:
    """Each row's filled fields, without repeated headers, totals, subheadings and footers."""
    rows, places = [], layout.places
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
            rows.append((number, fields | _from_several_columns(cells, header, layout)))
    return rows


def _from_several_columns(
    cells: Sequence[str], header: Sequence[str], layout: Layout
) -> dict[str, str]:
    def filled(places: Sequence[int]) -> list[tuple[str, str]]:
        return [(header[at], cells[at]) for at in places if at < len(cells) and cells[at]]

    risks = [_as_risk(title, text) for title, text in filled(layout.risks)]
    risks += [
        title.rstrip("? ") for title, text in filled(layout.single_risks) if not is_denial(text)
    ]
    found = {"risk_factors": "; ".join(risks)} if risks else {}
    wards = [text for _, text in filled(layout.wards)]
    # Beside a ward, "Neonatology" is the specialty, which looks after well babies too.
    wards[1:] = (text for text in wards[1:] if not fold(text).startswith("neonatolog"))
    if any(map(names_intensive_care, wards)):
        found[IN_INTENSIVE_WARD] = "yes"
    return found


def _as_risk(title: str, text: str) -> str:
    """Under "No risk factors", it is a no that means a risk."""
    if not _FREE_OF_RISK.match(title) or is_blank(text):
        return text
    return "none" if is_yes(text) else "other" if is_denial(text) else text


def _is_remark(cells: Sequence[str], fields: dict[str, str]) -> bool:
    filled = [cell for cell in cells if cell]
    if not fields or not any(letter.isalnum() for cell in filled for letter in cell):
        return True
    if len(filled) == 1:
        return "record_number" not in fields or not re.fullmatch(r"[\w./-]*\d[\w./ -]*", filled[0])
    has_date = re.search(r"\d\W+\w+\W+\d|\d{5}", fields.get("birth_date", ""))
    return bool(_TOTAL.match(filled[0])) and not has_date


def _spell_out_m(
    rows: Sequence[dict[str, str]], work_list: WorkList, meaning: str | None, ask: Ask
) -> None:
    """In Spanish M is mujer beside H (hombre) or V (varón), and masculino beside F."""
    seen = {text: squeezed(text) for text in {cells.get("sex", "") for cells in rows}}
    if "m" not in (spellings := set(seen.values())):
        return
    title = work_list.columns["sex"]
    as_female = bool(spellings & {"h", "v", "hombre", "varon", "mujer"})
    as_male = bool(spellings & {"f", "femenino", "fem", "masculino", "masc", "female", "male"})
    if meaning is None and as_female == as_male and re.search("sexo|genero", fold(title)):
        text = f"Under {title!r}, M alone may mean either sex: masculino (male) or mujer (female)."
        choices = tuple(Choice(value=key, label=label) for key, label in _MEANINGS_OF_M.items())
        meaning = ask(Question(option="sex_m", field="sex", text=text, choices=choices))
        if meaning is None:
            meaning = "unknown"
            work_list.warnings.append(
                f"{text} The sex is left unknown; give --sex-m male or --sex-m female."
            )
    for cells in rows:
        if seen[cells.get("sex", "")] == "m":
            cells["sex"] = meaning or ("female" if as_female else "male")
