"""`wavefive study`"""

from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.table import Table as TerminalTable
from rich.text import Text

from device_service.cli.shared import AsJson, DataDir, Report, data_folder, print_json
from device_service.clinic.folder import DataFolder
from device_service.files import write_atomically
from device_service.records.store import Dossier
from device_service.records.terms import COMMAND_LINE
from device_service.studies.stored import stored_design, stored_rows
from device_service.studies.table import Roles, StudyTable, find_column
from protocols.catalogue import find_protocol
from protocols.study.comparison import compare, separate
from protocols.study.design import Design, Row
from protocols.study.results import Correction, Study
from protocols.terms import WavefiveError


def register(app: typer.Typer) -> None:
    app.command("study")(study)


def study(
    table: Annotated[
        Path | None, typer.Argument(help="A CSV or xlsx table. Without one, stored tests.")
    ] = None,
    protocol: Annotated[
        list[str] | None, typer.Option(help="Take this protocol's stored tests. May be repeated.")
    ] = None,
    test: Annotated[
        list[str] | None, typer.Option(help="Take this stored test. May be repeated.")
    ] = None,
    simulated: Annotated[
        bool, typer.Option("--simulated", help="Take simulated tests, not real ones.")
    ] = False,
    subject: Annotated[
        str | None, typer.Option(help="The column that identifies each subject.")
    ] = None,
    condition: Annotated[
        str | None, typer.Option(help="The column that names the conditions to compare.")
    ] = None,
    value: Annotated[
        str | None,
        typer.Option(
            help="The measured columns, as A,B. With no --condition, each is a condition."
        ),
    ] = None,
    by: Annotated[
        str | None,
        typer.Option(help="Compare within each group of these columns, as A,B; or '' to pool."),
    ] = None,
    correction: Annotated[Correction, typer.Option(help="For the paired tests.")] = Correction.HOLM,
    ratio: Annotated[
        str | None, typer.Option(help="Two conditions, as A/B: their ratio and the time it saves.")
    ] = None,
    truth: Annotated[
        str | None, typer.Option(help="Give each value's ROC against this column of 1 and 0.")
    ] = None,
    report: Report = None,
    as_json: AsJson = False,
    data_dir: DataDir = None,
) -> None:
    """Compare stored tests, or a table, across conditions and patients."""
    if (table is None) == (not protocol and not test):
        raise WavefiveError("Give either a table, or stored tests with --protocol or --test.")
    roles = Roles(subject, condition, _names(value), None if by is None else _names(by), truth)
    if table is not None:
        sheet = StudyTable(table)
        design = sheet.design(roles)
        found = _statistics(sheet.rows(design), design, truth, correction, ratio)
        found = found.model_copy(update={"warnings": (*sheet.warnings, *found.warnings)})
    else:
        dossiers = _stored(data_folder(data_dir), protocol or [], test or [], simulated)
        found = _of_stored(dossiers, roles, correction, ratio)
    if report is not None:
        from device_service.reports.typeset import figures_pdf  # Slow to load.

        pdf = figures_pdf(
            "Study",
            found.figures,
            found.tables,
            simulated=found.simulated,
            paragraphs=found.warnings,
        )
        write_atomically(report, pdf)
    if as_json:
        print_json(found.model_dump(mode="json", exclude={"figures"}))
    else:
        _print(found)


def _names(text: str | None) -> tuple[str, ...]:
    return tuple(name.strip() for name in (text or "").split(",") if name.strip())


def _statistics(
    rows: list[Row], design: Design, truth: str | None, correction: Correction, ratio: str | None
) -> Study:
    if truth:
        columns = list(dict.fromkeys(name for row in rows for name in row))
        return separate(rows, find_column(truth, columns), design.values, design.by)
    numerator, slash, denominator = (ratio or "").partition("/")
    if ratio and not slash:
        raise WavefiveError(f"--ratio {ratio!r} is not two conditions; write it as multitone/tone.")
    return compare(rows, design, correction, (numerator, denominator) if ratio else None)


def _of_stored(
    dossiers: list[Dossier], roles: Roles, correction: Correction, ratio: str | None
) -> Study:
    from protocols.fnirs.spatial import group_specificity

    results = [each.reviewed for each in dossiers]
    newest = {each.test.patient_id or each.test.id: each.reviewed for each in dossiers}
    has_betas = all(any(name.startswith("beta_") for name in each.measures) for each in results)
    if has_betas and not roles.values:
        figures, tables = group_specificity(list(newest.values()))
        found = Study(figures=tuple(figures), tables=tuple(tables))
    else:
        rows = stored_rows(dossiers)
        found = _statistics(rows, stored_design(rows, roles), roles.truth, correction, ratio)
    return found.model_copy(update={"simulated": results[0].simulated})


def _stored(
    root: Path, protocol_ids: list[str], test_ids: list[str], simulated: bool
) -> list[Dossier]:
    with DataFolder(root) as folder:
        chosen = {test_id: folder.holding(test_id) for test_id in test_ids}
        for protocol in map(find_protocol, protocol_ids):
            if folder.has_records(simulated=simulated):
                records = folder.records(simulated=simulated)
                tests = records.tests.where(
                    "protocol = ? AND finished_at IS NOT NULL", [protocol.id]
                )
                chosen |= {test.id: records for test in tests}
        if not chosen:
            hint = "" if simulated else ", and add --simulated for simulated ones"
            raise WavefiveError(f"{root} holds no such tests; check --data-dir{hint}.")
        if len({records.simulated for records in chosen.values()}) > 1:
            raise WavefiveError(
                "Real and simulated tests are never studied together; choose one kind."
            )
        with (records := next(iter(chosen.values()))).transaction():
            for test_id in chosen:
                records.audit.record(COMMAND_LINE, "test.study", test_id)
        return [records.dossier(test_id) for test_id in chosen]


def _print(found: Study) -> None:
    console = Console(width=None if Console().is_terminal else 200)
    if found.simulated:
        console.print("SIMULATED")
    for table in found.tables:
        shown = TerminalTable(*table.columns, title=table.title, caption=table.caption)
        for row in table.rows:
            shown.add_row(
                *(Text(f"{cell:.4g}" if isinstance(cell, float) else cell or "") for cell in row)
            )
        console.print(shown)
    for warning in found.warnings:
        console.print(Text(f"Warning: {warning}"))
