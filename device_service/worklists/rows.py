"""Turns one row's cells into a patient's details."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

from pydantic import ValidationError

from device_service.records.names import read_name, read_names
from device_service.records.patients import PatientDetails, RiskFactor
from device_service.worklists.cells import READERS, is_blank
from device_service.worklists.dates import DateOrder, fold, parse_date
from device_service.worklists.risks import LONG_STAY_OVER_DAYS, read_risks
from device_service.worklists.times import time_beside
from protocols.terms import WavefiveError

IN_INTENSIVE_WARD = "in_intensive_ward"
STAY = ("intensive_care_from", "intensive_care_until")
DATES = ("birth_date", *STAY)
_LONG_STAY = RiskFactor.INTENSIVE_CARE_OVER_5_DAYS
_FIELDS = frozenset(PatientDetails.model_fields)
_SPOILED_NUMBER = re.compile(r"\d[.,]\d+E\+\d+|#(?:REF!|N/A|VALUE!|#+)", re.IGNORECASE)
_SPANISH_NAME = re.compile("nombre|apellido|paciente|nacido|bebe")


@dataclass(frozen=True)
class RowReader:
    titles: Mapping[str, str]
    date_order: DateOrder | None
    today: date
    warnings: list[str]

    def details(self, number: int, cells: Mapping[str, str]) -> PatientDetails:
        values: dict[str, Any] = dict(cells)
        if "record_number" in cells:
            values["record_number"] = _record_number(cells["record_number"])
        self._read_risks(number, values)
        for name in sorted({*READERS, *STAY} & cells.keys() - {"risk_factors"}):
            if not is_blank(text := values.pop(name)):
                try:
                    values[name] = READERS.get(name, self._day)(text)
                except (KeyError, ValueError):
                    _note(values, self.titles[name], text)
                    self.warnings.append(
                        f"Row {number}: {text[:200]!r} under {self.titles[name]!r} is unclear, "
                        "and went into notes."
                    )
                    if name.startswith("intensive_care"):
                        values["risk_factors"] += (RiskFactor.OTHER,)
                    if name in STAY:
                        values[IN_INTENSIVE_WARD] = "yes"
        if not is_blank(born := values.pop("birth_date", "")):
            values["birth_date"] = _birth_date(born, self.date_order, self.today)
            values.setdefault("birth_time", time_beside(born, values["birth_date"]))
        _settle_intensive_care(values, cells.get("intensive_care", ""))
        self._read_names(values)
        try:
            return PatientDetails(**{name: values[name] for name in values.keys() & _FIELDS})
        except ValidationError as error:
            first = error.errors()[0]
            where = f"{first['loc'][0]} {str(first['input'])[:40]!r}: " if first["loc"] else ""
            raise WavefiveError(f"{where}{first['msg'].removeprefix('Value error, ')}.") from None

    def _day(self, text: str) -> date:
        return parse_date(text, self.date_order, self.today)

    def _read_risks(self, number: int, values: dict[str, Any]) -> None:
        risks = read_risks(text := values.get("risk_factors", ""))
        values["risk_factors"] = risks.factors
        if risks.intensive_care:
            values[IN_INTENSIVE_WARD] = "yes"
        if not risks.is_whole:
            _note(values, self.titles.get("risk_factors", "Risk factors"), text)
            if RiskFactor.OTHER in risks.factors:
                self.warnings.append(
                    f"Row {number}: the risk {text[:200]!r} is not wholly understood. It went into "
                    "notes, and keeps the baby in follow-up."
                )

    def _read_names(self, values: dict[str, Any]) -> None:
        family = f"{values.get('family_name', '')} {values.get('second_family_name', '')}".strip()
        given = values.get("given_name", "")
        whole = next((name for name in ("name", "family_first_name") if name in values), None)
        if whole and not family:
            spanish = bool(_SPANISH_NAME.search(fold(self.titles[whole])))
            naming = read_name(values[whole][:400], spanish, whole != "name")
            naming = naming._replace(given=given or naming.given)
        else:
            naming = read_names(family[:400], given[:400])
        values["family_name"], values["given_name"] = naming.family, naming.given
        values["birth_order"] = values.get("birth_order") or naming.birth_order
        guardian = " ".join(values.get(f"guardian_{part}_name", "") for part in ("given", "family"))
        values.setdefault("guardian_name", guardian.strip() or naming.mother)


def _note(values: dict[str, Any], title: str, text: str) -> None:
    values["notes"] = f"{values.get('notes', '')} {title}: {text[:200]!r}"


def _settle_intensive_care(values: dict[str, Any], said: str) -> None:
    """`said` is the cell under a title such as "NICU", which may give the stay's length."""
    first, last = (values.get(name) for name in STAY)
    if first and last and last < first:
        raise WavefiveError(f"Intensive care ends on {last}, before it begins; correct the dates.")
    days = values.get("intensive_care_days", 0)
    if said:
        with suppress(ValueError):
            days = max(days, READERS["intensive_care_days"](said))
    if days > LONG_STAY_OVER_DAYS or _LONG_STAY in read_risks(f"NICU {said}").factors:
        values["risk_factors"] += (_LONG_STAY,)
        values[IN_INTENSIVE_WARD] = "yes"
    values["risk_factors"] = tuple(dict.fromkeys(values["risk_factors"]))
    if days or first or last or IN_INTENSIVE_WARD in values:
        values.setdefault("intensive_care", True)


def _record_number(text: str) -> str | None:
    if _SPOILED_NUMBER.fullmatch(text):
        raise WavefiveError(
            f"A spreadsheet has spoiled the record number {text!r}; format that column as text "
            "and enter it again."
        )
    return None if is_blank(text) else re.sub(r"^(\d+)\.0$", r"\1", text)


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
