"""What an admin can remove to make room. It goes by the order of filing, and never by the clock."""

from collections.abc import Iterator
from contextlib import suppress
from enum import StrEnum
from pathlib import Path

from device_service.clinic.disk import is_passed_screen, spend_reserve
from device_service.recordings.journal import SUFFIX
from device_service.records.database import StorageError
from device_service.records.salvage import DAMAGED
from device_service.records.store import RECORDINGS, Records, shred
from protocols.figures import Frozen

REPLACED = "replaced"
"""Holds what a restore set aside."""


class Removable(StrEnum):
    PASSED_RECORDINGS = "passed_recordings"
    OTHER_RECORDINGS = "other_recordings"
    SET_ASIDE = "set_aside"
    """Damaged databases, and what a restore replaced."""


class Amount(Frozen):
    kind: Removable
    files: int
    size_bytes: int


def removable(records: Records) -> list[Amount]:
    sizes: dict[Removable, list[int]] = {kind: [] for kind in Removable}
    for kind, _, size_bytes in _files(records):
        sizes[kind].append(size_bytes)
    return [Amount(kind=k, files=len(each), size_bytes=sum(each)) for k, each in sizes.items()]


def make_room(records: Records, kind: Removable, enough_bytes: int | None, actor: str) -> Amount:
    """Removes files of this kind, the oldest first, until enough is gone or none is left."""
    spend_reserve(records)
    unlogged: list[Path] = []
    files = freed_bytes = 0
    try:
        for found, path, size_bytes in list(_files(records)):
            if found is kind and (enough_bytes is None or freed_bytes < enough_bytes):
                shred(path)
                unlogged.append(path)
                files, freed_bytes = files + 1, freed_bytes + size_bytes
                if kind is not Removable.SET_ASIDE:
                    with suppress(StorageError):  # The entry may need more room than there is yet.
                        _log_removal(records, kind, unlogged, actor)
                        unlogged.clear()
    finally:
        _log_removal(records, kind, unlogged, actor)
    return Amount(kind=kind, files=files, size_bytes=freed_bytes)


def _log_removal(records: Records, kind: Removable, removed: list[Path], actor: str) -> None:
    try:
        with records.transaction():
            if kind is not Removable.SET_ASIDE:
                for path in removed:
                    records.audit.record(actor, "recording.remove", path.stem)
            elif removed:
                records.audit.record(actor, "data.remove", detail=f"{len(removed)} files set aside")
    except StorageError as error:
        raise StorageError(
            f"{len(removed)} files were removed, but the disk is still too full to log that. "
            "Remove more, or look for other programs' files."
        ) from error


def _files(records: Records) -> Iterator[tuple[Removable, Path, int]]:
    for kind, path in _candidates(records):
        with suppress(FileNotFoundError):
            yield kind, path, path.stat().st_size


def _candidates(records: Records) -> Iterator[tuple[Removable, Path]]:
    """A test with no result yet needs its recording to be recovered."""
    kept = [path.stem for path in (records.folder / RECORDINGS).glob(f"*{SUFFIX}")]
    among = "finished_at IS NOT NULL AND id IN (SELECT value FROM json_each(?))"
    for test in records.tests.where(among, [kept]):
        kind = Removable.PASSED_RECORDINGS if is_passed_screen(test) else Removable.OTHER_RECORDINGS
        yield kind, records.journal_path(test.id)
    for name in (DAMAGED, REPLACED):
        for path in sorted((records.folder / name).rglob("*")):
            if path.is_file() and not path.is_symlink():
                yield Removable.SET_ASIDE, path
