"""Reports and data, as downloads, on a USB stick or on paper."""

import os
import shutil
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, BinaryIO, Literal

from fastapi import APIRouter, Query
from fastapi.responses import StreamingResponse
from pydantic import Field

from device_service.api.access import Actor, Audiologist, Screener
from device_service.api.paging import Day
from device_service.api.service import Service, Serving, worker
from device_service.clinic.programme import standing
from device_service.records.operators import Role
from device_service.records.terms import Entered, Id, Name
from device_service.reports import media, printing
from device_service.reports.apart import LONGEST_S, run_apart
from device_service.reports.blocks import Paper
from device_service.reports.exports import (
    SCRATCH_PREFIX,
    ExportOptions,
    ExportRequest,
    Format,
    audit_export,
    write_export,
)
from device_service.reports.words import Language
from protocols.figures import Frozen
from protocols.terms import WavefiveError

_ANY_TYPE = "application/octet-stream"
_MEDIA_TYPES = {".pdf": "application/pdf", ".json": "application/fhir+json", ".csv": "text/csv"}
_FILE: dict[int | str, dict[str, Any]] = {
    200: {"content": {kind: {} for kind in (*_MEDIA_TYPES.values(), _ANY_TYPE)}}
}


def sweep_scratch(service: Service, stopping: threading.Event) -> None:
    """Removes what a power cut left of an export."""
    while True:
        for folder in service.records.folder.glob(f"{SCRATCH_PREFIX}*"):
            if abs(time.time() - folder.stat().st_mtime) > LONGEST_S:
                shutil.rmtree(folder, ignore_errors=True)
        if stopping.wait(LONGEST_S):
            return


router = APIRouter(tags=["exports"], lifespan=worker(sweep_scratch))


class ListedDrive(Frozen):
    id: str
    label: str
    free_bytes: int


class Written(Frozen):
    name: str
    drive: str


class PrintRequest(Entered):
    id: Id = Field(description="Of a test or a visit.")
    format: Literal["pdf", "letter"] = Field(default="pdf", description="`letter` is for parents.")
    language: Language | None = None
    paper: Paper | None = Field(default=None, description="By default, the site's.")
    printer: Name | None = Field(default=None, description="By default, that of CUPS.")
    copies: int = Field(default=1, ge=1, le=10)


class Queued(Frozen):
    printer: str
    job: str


@contextmanager
def _made(service: Service, actor: Actor, request: ExportRequest, way: str) -> Iterator[Path]:
    if request.id is None or request.format is Format.RAW:
        actor.require(Role.AUDIOLOGIST, "Exporting a recording or a period")
    records = service.records
    with tempfile.TemporaryDirectory(dir=records.folder, prefix=SCRATCH_PREFIX) as scratch:
        path = run_apart(write_export, records, request, Path(scratch), standing)
        audit_export(records, request, actor.name, way)
        yield path


def _pieces(file: BinaryIO) -> Iterator[bytes]:
    with file:
        yield from iter(lambda: file.read(1 << 20), b"")


def _download(service: Service, actor: Actor, request: ExportRequest) -> StreamingResponse:
    with _made(service, actor, request, "downloaded") as path:
        file = path.open("rb")  # It stays readable once removed, so no copy is left behind.
    headers = {
        "Content-Disposition": f'attachment; filename="{path.name}"',
        "Content-Length": str(os.fstat(file.fileno()).st_size),
    }
    return StreamingResponse(_pieces(file), 200, headers, _MEDIA_TYPES.get(path.suffix, _ANY_TYPE))


@router.get("/tests/{test_id}/export", response_class=StreamingResponse, responses=_FILE)
def export_test(
    service: Serving, actor: Screener, test_id: str, options: Annotated[ExportOptions, Query()]
) -> StreamingResponse:
    """`raw` needs an audiologist. `letter` gives the patient's standing by all their tests."""
    test = service.records.tests.get(test_id)
    return _download(service, actor, ExportRequest(id=test.id, **dict(options)))


@router.get("/visits/{visit_id}/export", response_class=StreamingResponse, responses=_FILE)
def export_visit(
    service: Serving, actor: Screener, visit_id: str, options: Annotated[ExportOptions, Query()]
) -> StreamingResponse:
    """All the visit's tests in one file, or the reason that the screen was not performed."""
    visit = service.records.visits.get(visit_id)
    return _download(service, actor, ExportRequest(id=visit.id, **dict(options)))


@router.get("/exports/period", response_class=StreamingResponse, responses=_FILE)
def export_period(
    service: Serving, actor: Audiologist, first_day: Day, last_day: Day, deidentify: bool = False
) -> StreamingResponse:
    """CSV of every result on these days and between them."""
    if last_day < first_day:
        raise WavefiveError(f"The period ends on {last_day}, before it starts; swap the days.")
    request = ExportRequest(
        format=Format.CSV, first_day=first_day, last_day=last_day, deidentify=deidentify
    )
    return _download(service, actor, request)


@router.get("/drives")
def list_drives(_: Screener) -> list[ListedDrive]:
    """The USB sticks that are plugged in and mounted."""
    return [ListedDrive.model_validate(vars(drive)) for drive in media.removable_drives()]


@router.post("/drives/{drive_id}/exports", status_code=201)
def export_to_drive(
    service: Serving, actor: Screener, drive_id: str, request: ExportRequest
) -> Written:
    """Answers once the stick can be pulled out. `raw` and periods need an audiologist."""
    media.find_drive(drive_id)
    with _made(service, actor, request, "to a USB stick") as path:
        drive = media.find_drive(drive_id)  # Again: it may have been pulled out meanwhile.
        return Written(name=media.copy_to_drive(path, drive), drive=drive.label)


@router.get("/printers")
def list_printers(_: Screener) -> list[printing.Printer]:
    """The queues that are set up in CUPS, the default first."""
    return printing.printers()


@router.post("/prints", status_code=201)
def print_document(service: Serving, actor: Screener, request: PrintRequest) -> Queued:
    """Answers once CUPS has the job, which is before the page is out."""
    printer = printing.find_printer(request.printer)
    paper = request.paper or Paper(service.records.settings.site.paper)
    kind = Format(request.format)
    export = ExportRequest(id=request.id, format=kind, language=request.language, paper=paper)
    title = "Wavefive letter" if kind is Format.LETTER else "Wavefive report"
    with _made(service, actor, export, f"to the printer {printer.name}") as path:
        job = printing.print_pdf(path.read_bytes(), printer, title, paper, request.copies)
    return Queued(printer=printer.name, job=job)
