"""`wavefive audit`: who viewed, changed, exported or deleted what."""

from typing import Annotated

import typer

from device_service.cli.operators import Simulated
from device_service.cli.shared import AsJson, DataDir, data_folder, note, print_json
from device_service.clinic.folder import DataFolder
from device_service.records.audit_names import with_names
from device_service.records.store import Records
from device_service.records.terms import NotFound

commands = typer.Typer(help="Read or verify the audit log.")


def register(app: typer.Typer) -> None:
    app.add_typer(commands, name="audit")


@commands.command()
def verify(
    head: Annotated[
        str | None, typer.Option(metavar="N:HASH", help="A head noted from an earlier run.")
    ] = None,
    simulated: Simulated = False,
    data_dir: DataDir = None,
    as_json: AsJson = False,
) -> None:
    """Check that no entry was altered, removed or cut off the end. Exits 1 if one was."""
    with DataFolder(data_folder(data_dir)) as folder:
        verification = _records_of(folder, simulated).audit.verify(head)
    if as_json:
        print_json(verification.model_dump(mode="json"))
    else:
        verdict = "intact" if verification.ok else "BROKEN"
        print(f"The audit log is {verdict}: {verification.entries} entries.")
        print(*verification.problems, f"Head: {verification.head}", sep="\n")
    raise typer.Exit(0 if verification.ok else 1)


@commands.command("list")
def list_entries(
    subject: Annotated[str | None, typer.Option(metavar="ID", help="Only this record's.")] = None,
    limit: Annotated[int, typer.Option(min=1, max=10**9)] = 100,
    simulated: Simulated = False,
    data_dir: DataDir = None,
    as_json: AsJson = False,
    operator: Annotated[str | None, typer.Option(metavar="NAME", help="Only theirs.")] = None,
    action: Annotated[str | None, typer.Option(help="Such as test.erase, test or erase.")] = None,
    patient: Annotated[
        str | None, typer.Option(metavar="NUMBER", help="With their visits and tests.")
    ] = None,
) -> None:
    """List the latest entries, oldest first."""
    with DataFolder(data_folder(data_dir)) as folder:
        records = _records_of(folder, simulated)
        patient_id = records.patients.identify(patient).id if patient else None
        found = records.audit.entries(
            subject=subject, limit=limit, actor=operator, action=action, patient_id=patient_id
        )
        entries = with_names(records, found[::-1])
    if as_json:
        print_json([entry.model_dump(mode="json") for entry in entries])
        return
    for each in entries:
        print(
            each.sequence,
            each.at[:19] + "Z",
            each.actor,
            each.action,
            each.subject,
            each.detail,
            " ".join((each.subject_name or "").split()),
            sep="\t",
        )


def _records_of(folder: DataFolder, simulated: bool) -> Records:
    """A mistyped folder must not pass as an empty, intact log."""
    if not simulated and folder.has_records(simulated=True) > folder.has_records(simulated=False):
        note("This folder holds simulated records only; this is their log.")
        simulated = True
    if not folder.has_records(simulated=simulated):
        raise NotFound(f"{folder.path(simulated=simulated)} holds no records; check --data-dir.")
    return folder.records(simulated=simulated)
