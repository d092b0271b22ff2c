"""`wavefive export`: a report or data for a test, a visit or a period."""

import tempfile
from pathlib import Path
from typing import Annotated

import typer
from pydantic import ValidationError

from device_service.cli.shared import DataDir, data_folder, note
from device_service.clinic.folder import DataFolder
from device_service.clinic.programme import standing
from device_service.files import write_atomically
from device_service.records.terms import COMMAND_LINE
from device_service.reports.blocks import Paper
from device_service.reports.exports import (
    SCRATCH_PREFIX,
    ExportRequest,
    Format,
    audit_export,
    write_export,
)
from device_service.reports.words import Language
from protocols.terms import WavefiveError


def register(app: typer.Typer) -> None:
    app.command("export")(export)


def export(
    out: Annotated[Path, typer.Option(help="The file to write, or a folder to write it in.")],
    test_id: Annotated[str | None, typer.Argument(help="A test's or a visit's id.")] = None,
    chosen: Annotated[
        Format | None,
        typer.Option("--format", help="letter is for parents.", show_default="pdf; period: csv"),
    ] = None,
    visit: Annotated[bool, typer.Option("--visit", help="The whole visit of this test.")] = False,
    first_day: Annotated[str | None, typer.Option("--from", help="A period's first day.")] = None,
    last_day: Annotated[str | None, typer.Option("--to", help="Its last day, YYYY-MM-DD.")] = None,
    paper: Annotated[Paper | None, typer.Option(case_sensitive=False)] = None,
    language: Annotated[Language | None, typer.Option(help="Of the report or the letter.")] = None,
    deidentify: Annotated[
        bool, typer.Option("--deidentify", help="No name, number or date (raw and csv).")
    ] = False,
    simulated: Annotated[
        bool, typer.Option("--simulated", help="For a period: the simulated records.")
    ] = False,
    data_dir: DataDir = None,
) -> None:
    """Write a test's or a visit's report or data, or a period's results."""
    subject = {"id": test_id, "first_day": first_day, "last_day": last_day}
    options = {"paper": paper, "language": language, "deidentify": deidentify}
    kind = chosen or (Format.PDF if test_id else Format.CSV)
    try:
        request = ExportRequest.model_validate({**subject, **options, "format": kind})
    except ValidationError as error:
        first = error.errors()[0]
        value = f"{first['input']!r}: " if first["loc"] else ""
        cause = first["msg"].removeprefix("Value error, ")
        raise WavefiveError(f"{value}{cause}. See `wavefive export --help`.") from None
    with DataFolder(data_folder(data_dir)) as folder:
        records = folder.holding(test_id) if test_id else folder.records(simulated=simulated)
        if visit and test_id and (test := records.tests.find(test_id)):
            if test.visit_id is None:
                raise WavefiveError(f"Test {test_id} has no patient, so no visit; omit --visit.")
            request = request.model_copy(update={"id": test.visit_id})
        with tempfile.TemporaryDirectory(dir=records.folder, prefix=SCRATCH_PREFIX) as scratch:
            made = write_export(records, request, Path(scratch), standing)
            path = out / made.name if out.is_dir() else out
            audit_export(records, request, COMMAND_LINE, "to a file")
            write_atomically(path, made.read_bytes())
    note(f"Wrote {path}" + (" (SIMULATED)" if records.simulated else ""))
