"""Puts a backup in place of a data folder's contents, which are set aside and never deleted."""

import shutil
from contextlib import ExitStack, closing
from pathlib import Path

from device_service.backups.archive import read_archive
from device_service.backups.backup import REPLACED, STAGING
from device_service.clinic.folder import RESTORE_UNFINISHED, SIMULATED, DataFolder
from device_service.clinic.locks import FileLock
from device_service.files import sync_folder, write_atomically
from device_service.records.database import Database, inspect
from device_service.records.operators import Operators, Role
from device_service.records.second_copy import read_copy
from device_service.records.store import DATABASE_NAME, RECORDINGS
from device_service.records.terms import COMMAND_LINE, Conflict, new_id, now


def restore_backup(
    backup: Path, root: Path, passphrase: str | None = None, *, replace: bool = False
) -> Path | None:
    """Returns the folder that holds what was replaced, if anything was."""
    places = (Path(), Path(SIMULATED))
    marker, staging = root / RESTORE_UNFINISHED, root / STAGING
    aside = root / REPLACED / f"{now():%Y%m%d-%H%M%S}-{new_id()[:4]}"
    with ExitStack() as resources:
        for place in places:
            (root / place).mkdir(mode=0o700, parents=True, exist_ok=True)
            if not resources.enter_context(FileLock(root / place / "in-use.lock")).take():
                raise Conflict(f"{root} is in use; stop the service, then restore.")
        if not replace and not marker.exists() and any(_contents(root / place) for place in places):
            raise Conflict(f"{root} is not empty; add --replace to set its contents aside.")
        shutil.rmtree(staging, ignore_errors=True)
        resources.callback(shutil.rmtree, staging, ignore_errors=True)
        manifest = read_archive(backup, passphrase, staging)
        for place in places:
            if (staging / place / DATABASE_NAME).exists():
                inspect(staging / place / DATABASE_NAME, thorough=True)
                with closing(Database(staging / place / DATABASE_NAME)) as restored:
                    _keep_access(restored, root, place)
        write_atomically(marker, b"")
        for place in places:
            old = [
                path
                for path in _contents(root / place)
                if manifest.has_recordings or path.name != RECORDINGS
            ]
            _move(old, aside / place)
            _move(_contents(staging / place), root / place)
        marker.unlink()
        sync_folder(root)
    with DataFolder(root) as folder:
        for simulated in (False, True):
            if folder.has_records(simulated=simulated):
                audit = folder.records(simulated=simulated).audit
                audit.record(COMMAND_LINE, "data.restore", detail=f"made {manifest.made_at}")
    return aside if aside.exists() else None


def _keep_access(restored: Database, root: Path, place: Path) -> None:
    """A backup lets nobody back in who has been shut out since, and leaves no vacancy for an admin.

    An earlier restore, whole or cut short, may have set aside what the folder knew.
    """
    earlier = [read_copy(aside / place) for aside in sorted((root / REPLACED).glob("*"))]
    copies = list(filter(None, (*earlier, read_copy(root / place))))
    for token in (row for copy in copies for row in copy["tokens"] if row["revoked_at"]):
        sql = "UPDATE tokens SET revoked_at = ? WHERE id = ?"
        restored.execute(sql, [token["revoked_at"], token["id"]])
    operators = {row["id"]: row for copy in copies for row in copy["operators"]}
    for operator in operators.values():
        if not operator["active"]:
            restored.execute("UPDATE operators SET active = 0 WHERE id = ?", [operator["id"]])
    if copies and not Operators(restored).has_admin():
        for row in copies[-1]["operators"]:
            if row["active"] and row["role"] == Role.ADMIN:
                sql = "DELETE FROM operators WHERE id = ? OR name = ?"
                restored.execute(sql, [row["id"], row["name"]])
                restored.insert("operators", [{**row, "sequence": None}])


def _contents(folder: Path) -> list[Path]:
    own = (SIMULATED, REPLACED, RESTORE_UNFINISHED, STAGING, "lost+found")
    return [
        path for path in sorted(folder.glob("*")) if path.name not in own and path.suffix != ".lock"
    ]


def _move(paths: list[Path], folder: Path) -> None:
    for path in paths:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if path.is_dir():
            sync_folder(path)
        path.rename(folder / path.name)
    if paths:
        sync_folder(folder)
