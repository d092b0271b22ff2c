"""`wavefive patients`: import a work list, and list who is on file."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Literal

import typer

from device_service.cli.shared import AsJson, DataDir, data_folder, note, print_json
from device_service.clinic.folder import DataFolder
from device_service.files import read_bytes
from device_service.records.patients import PatientDetails
from device_service.records.terms import COMMAND_LINE
from device_service.worklists.dates import DateOrder
from device_service.worklists.importing import ImportSummary, import_work_list, preview_work_list
from device_service.worklists.questions import Question
from device_service.worklists.reading import ReadingOptions
from device_service.worklists.sheets import LIMIT_BYTES

Simulated = Annotated[bool, typer.Option("--simulated", help="Use the simulated records.")]


def register(app: typer.Typer) -> None:
    group = typer.Typer(help="Import a work list, or list the patients.", no_args_is_help=True)
    group.command("import")(import_patients)
    group.command("list")(list_patients)
    app.add_typer(group, name="patients")


def import_patients(
    file: Annotated[Path, typer.Argument(help="A CSV or xlsx work list.")],
    preview: Annotated[bool, typer.Option("--preview", help="Show it; change nothing.")] = False,
    skip_errors: Annotated[
        bool, typer.Option("--skip-errors", help="Import the good rows even if others are bad.")
    ] = False,
    date_order: Annotated[
        DateOrder | None, typer.Option(help="How to read a date such as 03/04/2026.")
    ] = None,
    encoding: Annotated[str | None, typer.Option(help="Of a CSV file, such as cp1251.")] = None,
    sheet: Annotated[str | None, typer.Option(help="Of a workbook with several lists.")] = None,
    simulated: Simulated = False,
    data_dir: DataDir = None,
    as_json: AsJson = False,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FIELD=COLUMN",
            help="Which column holds a field, by title or number: record_number=3. Repeat it.",
        ),
    ] = None,
    sex_m: Annotated[
        Literal["male", "female", "unknown"] | None,
        typer.Option(help="What M means as a sex: in Spanish, masculino or mujer."),
    ] = None,
) -> None:
    """Add the patients of a work list: all of them, or none."""
    data = read_bytes(file, LIMIT_BYTES)
    options = ReadingOptions(date_order=date_order, encoding=encoding, sheet=sheet, sex_m=sex_m)
    options = options.model_copy(update={"column": tuple(column or ())})
    with DataFolder(data_folder(data_dir)) as folder:
        records = folder.records(simulated=simulated)
        if preview:
            summary = preview_work_list(records, data, options, _ask)
        else:
            summary = import_work_list(records, data, options, COMMAND_LINE, skip_errors, _ask)
    if as_json:
        print_json(summary.model_dump(mode="json"))
    else:
        _print_summary(summary)


def _ask(question: Question) -> str | None:
    if not (sys.stdin and sys.stdin.isatty() and sys.stderr.isatty()):
        return None
    choices = {str(number): choice for number, choice in enumerate(question.choices, 1)}
    note(_line([question.text]))
    for number, choice in choices.items():
        note(_line(["", number, choice.label, ", ".join(choice.examples)]))
    while True:
        note(f"Type a number from 1 to {len(choices)}, or nothing to leave it open.")
        if not (typed := sys.stdin.readline().strip()):
            return None
        if typed in choices:
            return choices[typed].value


def _print_summary(summary: ImportSummary) -> None:
    for warning in summary.warnings:
        note(f"Warning: {warning}")
    if not summary.imported:
        for row in summary.rows:
            print(_line([f"{row.row:>6}", f"{row.action:<9}", *_cells(row.patient), *row.changed]))
    for error in summary.errors:
        print(_line([f"Row {error.row}: {error.message}"]))
    print(
        f"{'Imported' if summary.imported else 'Preview, nothing imported'}: {summary.added} new, "
        f"{summary.updated} updated, {summary.unchanged} unchanged, "
        f"{summary.error_count} with errors."
    )


def list_patients(
    simulated: Simulated = False, data_dir: DataDir = None, as_json: AsJson = False
) -> None:
    """List the patients on file, in the order in which they were added."""
    with DataFolder(data_folder(data_dir)) as folder:
        records = folder.records(simulated=simulated)
        patients = records.patients.all()
        records.audit.record(COMMAND_LINE, "patients.list", detail=f"{len(patients)} patients")
    if as_json:
        print_json([patient.model_dump(mode="json") for patient in patients])
    else:
        print("\n".join(_line(_cells(each)) for each in patients) or "No patients are on file.")


def _cells(patient: PatientDetails) -> list[str]:
    name = ", ".join(filter(None, (patient.family_name, patient.given_name)))
    return [f"{patient.record_number or '-':<14}", f"{patient.birth_date or '-'!s:<10}", name]


def _line(cells: Iterable[str]) -> str:
    """With nothing in it that the terminal would obey, or cannot show."""
    text = "".join(letter if letter.isprintable() else " " for letter in "  ".join(cells))
    return text.encode(sys.stdout.encoding, "backslashreplace").decode(sys.stdout.encoding)
