"""`wavefive backup` and `wavefive restore`"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from device_service.backups.archive import is_encrypted, read_archive
from device_service.backups.backup import SHORTEST_PASSPHRASE as SHORTEST_PASSPHRASE
from device_service.backups.backup import backup_name, make_backup
from device_service.backups.restore import restore_backup
from device_service.cli.shared import DataDir, data_folder
from device_service.files import read_text
from protocols.terms import WavefiveError

PassphraseFile = Annotated[
    Path | None, typer.Option(help="Take the passphrase from this file's first line.")
]


def register(app: typer.Typer) -> None:
    app.command("backup")(backup)
    app.command("restore")(restore)


def backup(
    out: Annotated[Path, typer.Argument(help="The file to make, or a folder to make it in.")],
    encrypt: Annotated[bool, typer.Option("--encrypt", help="Ask for a passphrase.")] = False,
    passphrase_file: PassphraseFile = None,
    recordings: Annotated[bool, typer.Option(help="Include the raw recordings.")] = True,
    data_dir: DataDir = None,
) -> None:
    """Save the whole data folder in one verified file. The service may be running."""
    passphrase = _passphrase(passphrase_file, is_new=True) if encrypt or passphrase_file else None
    if passphrase is not None and len(passphrase) < SHORTEST_PASSPHRASE:
        raise WavefiveError(
            f"The passphrase is too short; use {SHORTEST_PASSPHRASE} characters or more."
        )
    if out.is_dir():
        out /= backup_name(encrypted=bool(passphrase))
    manifest = make_backup(data_folder(data_dir), out, passphrase, recordings=recordings)
    print(f"Wrote and verified {out} ({len(manifest.sha256)} files).")


def restore(
    file: Annotated[Path, typer.Argument(help="A file made by `wavefive backup`.")],
    replace: Annotated[
        bool, typer.Option("--replace", help="Set aside what the data folder holds now.")
    ] = False,
    check: Annotated[bool, typer.Option("--check", help="Only verify the backup.")] = False,
    passphrase_file: PassphraseFile = None,
    data_dir: DataDir = None,
) -> None:
    """Verify a backup, then make it the data folder. Stop the service first."""
    passphrase = _passphrase(passphrase_file, is_new=False) if is_encrypted(file) else None
    if check:
        manifest = read_archive(file, passphrase)
        print(f"{file} is whole: {len(manifest.sha256)} files, made {manifest.made_at}.")
        return
    root = data_folder(data_dir)
    aside = restore_backup(file, root, passphrase, replace=replace)
    print(f"Restored {root}.")
    if aside:
        print(f"What it held is in {aside}. Delete that once it is no longer needed.")


def _passphrase(file: Path | None, *, is_new: bool) -> str:
    if file is not None:
        return read_text(file).partition("\n")[0]
    if not sys.stdin.isatty():
        raise WavefiveError(
            "A passphrase is needed and there is no terminal; use --passphrase-file."
        )
    return str(typer.prompt("Passphrase", hide_input=True, confirmation_prompt=is_new, err=True))
