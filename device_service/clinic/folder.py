"""The data folder: real records at its top, simulated ones in a folder of their own."""

import logging
import os
import stat
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from device_service.clinic.clock import SystemClock, watch_clock
from device_service.clinic.disk import make_room_to_open
from device_service.clinic.locks import FileLock
from device_service.clinic.recovery import recover_interrupted
from device_service.records.database import Damaged, StorageError
from device_service.records.salvage import is_sound, rebuild
from device_service.records.second_copy import COPY_NAME
from device_service.records.store import DATABASE_NAME, RESULTS, Records
from device_service.records.terms import Conflict, NotFound
from protocols.terms import WavefiveError

SIMULATED = "simulated"
RESTORE_UNFINISHED = "restore-unfinished"
_log = logging.getLogger(__name__)


class DataFolder:
    """Opens each set of records when first asked for, and closes them on leaving."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._open: dict[bool, Records] = {}
        self._resources = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._open.clear()
        self._resources.close()

    @property
    def rig_file(self) -> Path:
        return self.root / "rig.toml"

    @property
    def site_folder(self) -> Path:
        """Files that a site gives to protocols."""
        return self.root / "site"

    def path(self, *, simulated: bool) -> Path:
        return self.root / SIMULATED if simulated else self.root

    def private_path(self, *, simulated: bool) -> Path:
        """The same folder, made if need be, and closed to other users."""
        if (self.root / RESTORE_UNFINISHED).exists():
            raise Conflict(f"A restore into {self.root} was cut short; run it again.")
        _make_private(self.root)
        _make_private(self.path(simulated=simulated))
        return self.path(simulated=simulated)

    def has_records(self, *, simulated: bool) -> bool:
        folder = self.path(simulated=simulated)
        return any((folder / name).exists() for name in (DATABASE_NAME, RESULTS, COPY_NAME))

    def records(self, *, simulated: bool = False, thorough: bool = False) -> Records:
        """The records, made or mended if need be. `thorough` checks every page first."""
        if simulated not in self._open:
            folder = self.private_path(simulated=simulated)
            with ExitStack() as resources:
                with FileLock(folder / "opening.lock") as opening:
                    opening.take(wait=True)
                    in_use = resources.enter_context(FileLock(folder / "in-use.lock"))
                    make_room_to_open(folder)
                    if not is_sound(folder, thorough=thorough):
                        _mend(folder, in_use, simulated)
                    in_use.take(shared=True, wait=True)
                    records = resources.enter_context(Records(folder, simulated=simulated))
                _catch_up(records, thorough)
                self._resources.push(resources.pop_all())
            self._open[simulated] = records
        return self._open[simulated]

    def holding(self, test_or_visit_id: str) -> Records:
        """The records, real or simulated, that hold this test or visit."""
        for simulated in (False, True):
            if self.has_records(simulated=simulated):
                records = self.records(simulated=simulated)
                if records.tests.find(test_or_visit_id) or records.visits.find(test_or_visit_id):
                    return records
        raise NotFound(
            f"There is no test {test_or_visit_id!r} in {self.root}; check the id and --data-dir."
        )


def _catch_up(records: Records, thorough: bool) -> None:
    """Records on a full disk still open, so that an admin can make room."""
    try:
        watch_clock(records, SystemClock())
        records.database.renew_copy()
        recover_interrupted(records, thorough=thorough)
    except Damaged:
        raise
    except (StorageError, OSError) as error:
        _log.warning("The records are open, but could not be brought up to date: %s", error)


def _mend(folder: Path, in_use: FileLock, simulated: bool) -> None:
    if not in_use.take():
        raise Conflict(
            f"The database in {folder} is damaged and in use; restart `wavefive serve` to mend it."
        )
    _log.warning("%s", rebuild(folder, simulated=simulated).message)


def _make_private(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise WavefiveError(f"{folder} is a file; give a folder as --data-dir.")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    status = folder.stat()
    if status.st_mode & stat.S_ISVTX:
        raise WavefiveError(f"{folder} is shared by all users; give a folder inside it instead.")
    database = folder / DATABASE_NAME
    if database.exists() and (owner := database.stat().st_uid) != os.geteuid():
        # Files that root left behind would lock the service out of its own records.
        raise WavefiveError(
            f"The records in {folder} belong to another user; put `sudo -u '#{owner}'` before "
            "the command."
        )
    if status.st_mode & 0o077 and status.st_uid == os.geteuid():
        folder.chmod(0o700)
