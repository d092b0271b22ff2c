"""One way to ask for any export, shared by the command line, downloads and USB sticks."""

import re
import secrets
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from enum import StrEnum
from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from device_service.files import write_atomically
from device_service.records.results import Origin, StoredTest
from device_service.records.store import Dossier, Records
from device_service.records.terms import Entered, Id
from device_service.reports import spreadsheet
from device_service.reports.blocks import Paper
from device_service.reports.case import Case, StandingOf, load_case
from device_service.reports.fhir import fhir_bundle
from device_service.reports.hl7 import Parties, hl7_message
from device_service.reports.letter import letter_language, letter_pdf
from device_service.reports.message import messages_of
from device_service.reports.pdf import report_pdf
from device_service.reports.words import Language
from protocols.results import Result

SCRATCH_PREFIX = ".exporting-"
"""Of the folder, among the records, in which an export is made. Backups skip hidden ones."""


class Format(StrEnum):
    PDF = "pdf"
    LETTER = "letter"
    FHIR = "fhir"
    HL7 = "hl7"
    CSV = "csv"
    RAW = "raw"


_SUFFIXES = {
    Format.PDF: ".pdf",
    Format.LETTER: "-letter.pdf",
    Format.FHIR: ".json",
    Format.HL7: ".hl7",
    Format.CSV: ".csv",
}


class ExportOptions(Entered):
    format: Format = Field(default=Format.PDF, description="`letter` is the PDF for parents.")
    paper: Paper | None = Field(default=None, description="By default, the site's.")
    language: Language | None = Field(
        default=None,
        description="Of a PDF. By default the site's; for the letter, the family's.",
    )
    deidentify: bool = Field(default=False, description="For `raw` and `csv` only.")

    @model_validator(mode="after")
    def _can_deidentify(self) -> Self:
        if self.deidentify and self.format not in (Format.RAW, Format.CSV):
            raise ValueError(f"{self.format} cannot be de-identified; choose raw or csv")
        return self


class ExportRequest(ExportOptions):
    """A test or a visit by its `id`, or else a period, which includes both of its days."""

    id: Id | None = None
    first_day: date | None = Field(default=None, gt=date(1970, 12, 31), lt=date(3000, 1, 1))
    last_day: date | None = Field(default=None, gt=date(1970, 12, 31), lt=date(3000, 1, 1))

    @model_validator(mode="after")
    def _has_one_subject(self) -> Self:
        days = [day for day in (self.first_day, self.last_day) if day]
        if len(days) != (0 if self.id else 2):
            raise ValueError("name a test or visit, or else a period's first and last day")
        if days != sorted(days):
            raise ValueError(f"the period ends on {days[1]}, before it starts; swap the days")
        if days and self.format is not Format.CSV:
            raise ValueError(f"a period cannot be exported as {self.format}; choose csv")
        return self


def write_export(
    records: Records, request: ExportRequest, folder: Path, standing_of: StandingOf | None = None
) -> Path:
    """Write the export into `folder`, under a name that is safe on any system."""
    mark = "SIMULATED-" if records.simulated else ""
    if request.id is None:
        path = folder / f"{mark}results-{request.first_day}-to-{request.last_day}.csv"
        rows = _rows_of_period(records, request)
        write_atomically(path, spreadsheet.results_csv(rows, records.simulated, request.deidentify))
        return path
    case = load_case(records, request.id, standing_of)
    if request.paper:
        case = replace(case, site=case.site.model_copy(update={"paper": request.paper.value}))
    stem = mark + (f"deidentified-{secrets.token_hex(4)}" if request.deidentify else _stem(case))
    if request.format is Format.RAW:
        from device_service.reports.raw import write_raw  # Its file libraries are slow to import.

        return write_raw(records, case, folder / stem, request.deidentify)
    path = folder / (stem + _SUFFIXES[request.format])
    write_atomically(path, _content(case, request))
    return path


def audit_export(records: Records, request: ExportRequest, actor: str, way: str) -> None:
    detail = f"{request.format}{' de-identified' * request.deidentify}, {way}"
    if request.id is None:
        period = f"{request.first_day} to {request.last_day}"
        records.audit.record(actor, "results.export", detail=f"{period}, {detail}")
    else:
        noun = "test" if records.tests.find(request.id) else "visit"
        records.audit.record(actor, f"{noun}.export", request.id, detail)


def write_report(subject: Result | Dossier | Case, path: Path) -> None:
    """The PDF of a test, which need not have been stored."""
    if isinstance(subject, Result):
        test = StoredTest(
            id=subject.test_id,
            protocol=subject.protocol,
            screening=bool(subject.ears),
            simulated=subject.simulated,
            origin=Origin.FILES,
            age_days=subject.age_days,
        )
        subject = Dossier(test=test, result=subject)
    if isinstance(subject, Dossier):
        subject = Case(subject.test.id, subject.result.simulated, (subject,), subject.patient)
    write_atomically(path, report_pdf(subject))


def _stem(case: Case) -> str:
    """Names stay out of file names, which are seen and kept in more places than files are."""
    number = case.patient.record_number if case.patient else None
    kind = "visit" if case.visit else case.dossiers[0].test.protocol
    words = f"{(number or '')[:40]}-{case.started_at:%Y-%m-%d}-{kind}-{case.id}"
    return re.sub(r"[^A-Za-z0-9]+", "-", words).strip("-")


def _content(case: Case, request: ExportRequest) -> bytes:
    if request.format is Format.PDF:
        return report_pdf(case, request.language)
    if request.format is Format.LETTER:
        history = case.history or [each.test for each in case.dossiers]
        return letter_pdf(case, history, request.language or letter_language(case))
    if request.format is Format.FHIR:
        return fhir_bundle(messages_of(case))
    if request.format is Format.HL7:
        return b"".join(hl7_message(each, Parties(case.site.name)) for each in messages_of(case))
    rows = [row for each in case.dossiers for row in spreadsheet.rows_of_test(each)]
    if case.visit and case.visit.not_performed:
        rows.append(spreadsheet.row_of_visit(case.visit, case.patient))
    return spreadsheet.results_csv(rows, case.simulated, request.deidentify)


def _rows_of_period(records: Records, request: ExportRequest) -> Iterator[spreadsheet.Row]:
    assert request.first_day and request.last_day
    days = request.first_day, request.last_day + timedelta(days=1)
    start, end = (datetime.combine(day, time()).astimezone() for day in days)
    for test in records.tests.between(start, end):
        yield from spreadsheet.rows_of_test(records.dossier(test.id))
    for visit in records.visits.between(start, end):
        if visit.not_performed:
            yield spreadsheet.row_of_visit(visit, records.patients.get(visit.patient_id))
