"""Backups, and making room on the disk. All of it is for admins."""

import shutil
from pathlib import Path
from tempfile import mkdtemp
from typing import Annotated

from fastapi import APIRouter
from fastapi.responses import FileResponse
from pydantic import Field
from starlette.background import BackgroundTask

from device_service.api.access import Admin
from device_service.api.service import Service, Serving
from device_service.backups.backup import (
    SHORTEST_PASSPHRASE,
    LastBackup,
    Made,
    Way,
    backup_name,
    backup_size_bytes,
    note_backup,
    write_backup,
)
from device_service.clinic import disk
from device_service.clinic.space import Amount, Removable, make_room, removable
from device_service.records.store import Records
from device_service.records.terms import Conflict, Entered, Id, NotFound, now
from device_service.reports import media
from device_service.reports.apart import run_apart
from device_service.reports.exports import SCRATCH_PREFIX
from protocols.figures import Frozen

router = APIRouter(prefix="/device")

_WAITING = f"{SCRATCH_PREFIX}backup-"
"""Starts the name of a folder that holds a backup until it is downloaded or swept away."""
_BARE = "-no-recordings"
_ANY_TYPE = "application/octet-stream"


class Space(Frozen):
    free_bytes: int
    removable: list[Amount]


class Removal(Entered):
    kind: Removable
    enough_bytes: int | None = Field(default=None, ge=1, description="None removes them all.")


class Backups(Frozen):
    last: Made | None
    size_bytes: int = Field(description="Roughly what a backup would take, without recordings.")
    recordings_bytes: int


class BackupRequest(Entered):
    passphrase: Annotated[str, Field(min_length=SHORTEST_PASSPHRASE, max_length=1000)]
    recordings: bool = True
    drive_id: Id | None = Field(default=None, description="None makes it ready to download.")


class BackupFile(Frozen):
    name: str
    size_bytes: int
    drive: str | None = Field(description="The stick that it is on.")


@router.get("/space")
def get_space(service: Serving, actor: Admin) -> Space:
    return Space(free_bytes=disk.free_bytes(service.records), removable=removable(service.records))


@router.post("/space")
def free_space(removal: Removal, service: Serving, actor: Admin) -> Amount:
    """Removes files for good, the oldest first, even on a full disk. Results are always kept."""
    removed = make_room(service.records, removal.kind, removal.enough_bytes, actor.name)
    service.logins.audit.catch_up()
    disk.renew_reserves(service.records.folder)
    return removed


@router.get("/backups")
def get_backups(service: Serving, actor: Admin) -> Backups:
    bare, whole = (_size_bytes(service, recordings=each) for each in (False, True))
    last = service.records.settings.get(LastBackup).made
    return Backups(last=last, size_bytes=bare, recordings_bytes=whole - bare)


@router.post("/backups", status_code=201)
def make_backup(asked: BackupRequest, service: Serving, actor: Admin) -> BackupFile:
    """Answers once the encrypted file has been read back, and a stick can be pulled out.

    A service of simulated records backs up only those.
    """
    records = service.records
    drive = media.find_drive(asked.drive_id) if asked.drive_id else None
    for waiting in records.folder.glob(f"{_WAITING}*/*.encrypted"):
        shutil.rmtree(waiting.parent, ignore_errors=True)
    needed = _size_bytes(service, recordings=asked.recordings)
    free = drive.free_bytes if drive else disk.free_bytes(records) - disk.MARGIN_BYTES
    if free < needed:
        raise Conflict(
            f"The backup needs {needed / 1e6:.0f} MB and there is room for {max(free, 0) / 1e6:.0f}"
            " MB. Leave the recordings out, or use a stick with more room."
        )
    folder = drive.folder if drive else Path(mkdtemp(prefix=_WAITING, dir=records.folder))
    marks = "-simulated" * service.simulated + _BARE * (not asked.recordings)
    out = folder / backup_name(marks, encrypted=True)
    run_apart(_write, records, service.folder.root, out, asked, actor.name)
    if drive:
        note_backup(records, Made(at=now(), way=Way.STICK, has_recordings=asked.recordings))
    return BackupFile(name=out.name, size_bytes=out.stat().st_size, drive=drive and drive.label)


@router.get(
    "/backups/{name}", response_class=FileResponse, responses={200: {"content": {_ANY_TYPE: {}}}}
)
def download_backup(name: str, service: Serving, actor: Admin) -> FileResponse:
    """A backup that was made ready can be fetched once, within half an hour."""
    records = service.records
    for path in records.folder.glob(f"{_WAITING}*/*.encrypted"):
        if path.name == name:
            service.audit(actor, "data.export", detail="backup downloaded")
            note_backup(records, Made(at=now(), way=Way.DOWNLOAD, has_recordings=_BARE not in name))
            removing = BackgroundTask(shutil.rmtree, path.parent, ignore_errors=True)
            return FileResponse(path, media_type=_ANY_TYPE, filename=name, background=removing)
    raise NotFound("No backup of that name is waiting; make one.")


def _size_bytes(service: Service, *, recordings: bool) -> int:
    root, simulated = service.folder.root, service.simulated
    return backup_size_bytes(root, recordings=recordings, only_simulated=simulated)


def _write(records: Records, root: Path, out: Path, asked: BackupRequest, actor: str) -> None:
    only = records.simulated
    write_backup(
        root, out, asked.passphrase, recordings=asked.recordings, actor=actor, only_simulated=only
    )
