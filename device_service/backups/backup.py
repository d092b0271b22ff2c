"""Backs a data folder up while it is in use."""

import os
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from datetime import datetime
from enum import StrEnum
from pathlib import Path

from device_service.backups.archive import Manifest, read_archive, write_archive
from device_service.clinic.disk import OPENING_RESERVE, RESERVE
from device_service.clinic.folder import SIMULATED, DataFolder
from device_service.clinic.locks import FileLock
from device_service.clinic.space import REPLACED as REPLACED
from device_service.files import replacing, sync_file
from device_service.records.database import StorageError, inspect
from device_service.records.salvage import DAMAGED
from device_service.records.second_copy import COPY_NAME
from device_service.records.settings import SettingsGroup
from device_service.records.store import (
    AUDIT_HEAD_NAME,
    DATABASE_NAME,
    RECORDINGS,
    RESULTS,
    Records,
)
from device_service.records.terms import COMMAND_LINE, Conflict, now, stamp
from protocols.figures import Frozen
from protocols.terms import WavefiveError

SHORTEST_PASSPHRASE = 12
STAGING, _SNAPSHOT = ".restoring", ".snapshot"
_LOCK = "backup.lock"
_LEFT_OUT = (SIMULATED, DAMAGED, REPLACED, AUDIT_HEAD_NAME, COPY_NAME, RESERVE, OPENING_RESERVE)
"""The second copy is made afresh from the restored database, so that the two agree."""


class Way(StrEnum):
    STICK = "stick"
    DOWNLOAD = "download"
    COMMAND_LINE = "command_line"


class Made(Frozen):
    at: datetime
    way: Way
    has_recordings: bool


class LastBackup(SettingsGroup):
    key = "backup"

    made: Made | None = None


def note_backup(records: Records, made: Made) -> None:
    with suppress(StorageError):  # The backup is good even if the disk is too full to say so.
        records.settings.put(LastBackup(made=made))


def backup_name(marks: str = "", *, encrypted: bool) -> str:
    return f"wavefive-{now():%Y%m%d-%H%M%S}{marks}.{'encrypted' if encrypted else 'tar'}"


def backup_size_bytes(root: Path, *, recordings: bool, only_simulated: bool = False) -> int:
    """Roughly, and without opening anything."""
    size_bytes = 0
    for place in (DataFolder(root).path(simulated=each) for each in {only_simulated, True}):
        for path in (*place.glob(f"{DATABASE_NAME}*"), *_files(place)):
            if recordings or path.parent != place / RECORDINGS:
                with suppress(FileNotFoundError):
                    size_bytes += path.stat().st_size
    return size_bytes


def make_backup(
    root: Path, out: Path, passphrase: str | None = None, *, recordings: bool = True
) -> Manifest:
    """Writes `out` whole and reads it back, or leaves no file of that name."""
    if not root.is_dir():
        raise WavefiveError(f"There is no data folder at {root}; check --data-dir.")
    if out.resolve().is_relative_to(root.resolve()):
        raise WavefiveError(f"{out} is inside the data folder; put the backup somewhere else.")
    manifest = write_backup(root, out, passphrase, recordings=recordings)
    with DataFolder(root) as folder:
        for simulated in (False, True):
            if folder.has_records(simulated=simulated):
                made = Made(at=now(), way=Way.COMMAND_LINE, has_recordings=recordings)
                note_backup(folder.records(simulated=simulated), made)
    return manifest


def write_backup(
    root: Path,
    out: Path,
    passphrase: str | None,
    *,
    recordings: bool,
    actor: str = COMMAND_LINE,
    only_simulated: bool = False,
) -> Manifest:
    """As `make_backup`, to any place, and without noting it as the last backup."""
    if out.exists():
        raise WavefiveError(f"{out} exists already; choose another name, or name a folder.")
    if not out.parent.is_dir():
        raise WavefiveError(f"There is no folder {out.parent}; make it, or choose another.")
    snapshot = root / _SNAPSHOT
    with DataFolder(root) as folder, FileLock(root / _LOCK) as lock:
        if not lock.take():
            raise Conflict("Another backup is being made; wait for it to finish.")
        shutil.rmtree(snapshot, ignore_errors=True)  # A power cut may have left one.
        try:
            members = list(_members(folder, snapshot, recordings, actor, only_simulated))
            with replacing(out) as file:
                described = Manifest(made_at=stamp(now()), has_recordings=recordings, sha256={})
                write_archive(file, members, described, passphrase)
                sync_file(file)
                # Check the disk's copy, not the cache's.
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
                manifest = read_archive(Path(file.name), passphrase)
        finally:
            shutil.rmtree(snapshot, ignore_errors=True)
    return manifest


def clear_leftovers(folder: DataFolder) -> None:
    """Removes the plain copies that an interrupted backup or restore left, and no erasure reaches.

    The caller has records open, so no restore is under way.
    """
    shutil.rmtree(folder.root / STAGING, ignore_errors=True)
    if (folder.root / _SNAPSHOT).exists():
        with FileLock(folder.root / _LOCK) as lock:
            if lock.take():
                shutil.rmtree(folder.root / _SNAPSHOT, ignore_errors=True)


def _members(
    folder: DataFolder, snapshot: Path, recordings: bool, actor: str, only_simulated: bool
) -> Iterator[tuple[str, Path]]:
    for simulated in sorted({only_simulated, True}):
        place = folder.path(simulated=simulated)
        inside = place.relative_to(folder.root)
        tests: set[str] = set()
        if folder.has_records(simulated=simulated):
            tests = _take_snapshot(folder.records(simulated=simulated), snapshot / inside, actor)
            for name in (AUDIT_HEAD_NAME, DATABASE_NAME):
                yield str(inside / name), snapshot / inside / name
        for path in _files(place):
            kind = path.relative_to(place).parts[0]
            started_since = kind in (RECORDINGS, RESULTS) and path.stem not in tests
            if not started_since and (recordings or kind != RECORDINGS):
                yield str(path.relative_to(folder.root)), path


def _files(place: Path) -> Iterator[Path]:
    for top in sorted(place.glob("*")):
        if top.name not in _LEFT_OUT and not top.name.startswith((".", DATABASE_NAME)):
            found = sorted(top.rglob("*")) if top.is_dir() else [top]
            yield from (
                path for path in found if path.is_file() and path.suffix not in (".lock", ".part")
            )


def _take_snapshot(records: Records, into: Path, actor: str) -> set[str]:
    """Copies the database as it stands at one moment, and returns the ids of its tests."""
    records.audit.record(actor, "data.backup")
    into.mkdir(mode=0o700, parents=True, exist_ok=True)
    # The head goes first: it may lag the log, but must never be ahead of it.
    shutil.copy(records.folder / AUDIT_HEAD_NAME, into)
    try:
        with (
            closing(sqlite3.connect(records.database.path)) as live,
            closing(sqlite3.connect(into / DATABASE_NAME)) as copy,
        ):
            live.backup(copy)
            tests = {test_id for (test_id,) in copy.execute("SELECT id FROM tests")}
    except sqlite3.Error as error:
        raise WavefiveError(
            f"The database could not be copied ({error}); check the disk."
        ) from None
    inspect(into / DATABASE_NAME, thorough=True)
    return tests
