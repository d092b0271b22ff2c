"""Room on the disk: the check before a test, a reserve for its result, and retention."""

import os
import shutil
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

from device_service.clinic.figures import overall
from device_service.recordings.journal import SUFFIX
from device_service.records.results import StoredTest
from device_service.records.store import RECORDINGS, Records, shred
from device_service.records.terms import SYSTEM, Conflict
from protocols.evidence import Stream
from protocols.terms import Outcome

MARGIN_BYTES = 50_000_000
LOW_BYTES = 500_000_000
RESERVE, OPENING_RESERVE = "reserve", "reserve-for-opening"
_RESERVE_BYTES = {RESERVE: 4_000_000, OPENING_RESERVE: 250_000}
_PAUSES_S = 300.0


def free_bytes(records: Records) -> int:
    return shutil.disk_usage(records.folder).free


def recording_bytes(streams: Iterable[Stream], longest_s: float) -> int:
    """Four bytes a sample, with a column for the sync wire, and time for pauses."""
    per_second = sum(4 * stream.rate_hz * (len(stream.channels) + 1) for stream in streams)
    return int(per_second * (longest_s + _PAUSES_S))


def require_room(records: Records, for_bytes: int = 0) -> None:
    free, needed = free_bytes(records), for_bytes + MARGIN_BYTES
    if free < needed:
        raise Conflict(
            f"This test may need {needed / 1e6:.0f} MB and the disk has {free / 1e6:.0f} MB free; "
            "free some space, or shorten how long raw data is kept."
        )


def hold_reserve(records: Records) -> None:
    """Set room aside, so that a result can be saved even if the disk fills during its test."""
    _allocate(records.folder, RESERVE)


def renew_reserves(folder: Path) -> None:
    """Set aside again what was spent, as far as there is plainly room for it."""
    for name, size_bytes in reversed(_RESERVE_BYTES.items()):
        if not (folder / name).exists() and shutil.disk_usage(folder).free > 4 * size_bytes:
            with suppress(OSError):
                _allocate(folder, name)


def make_room_to_open(folder: Path) -> None:
    """SQLite cannot even read until it has made the index of its log."""
    for name in reversed(_RESERVE_BYTES):
        if shutil.disk_usage(folder).free < _RESERVE_BYTES[OPENING_RESERVE]:
            (folder / name).unlink(missing_ok=True)


def _allocate(folder: Path, name: str) -> None:
    descriptor = os.open(folder / name, os.O_WRONLY | os.O_CREAT, 0o600)
    try:
        os.posix_fallocate(descriptor, 0, _RESERVE_BYTES[name])
    finally:
        os.close(descriptor)


def spend_reserve(records: Records) -> None:
    (records.folder / RESERVE).unlink(missing_ok=True)


def is_passed_screen(test: StoredTest) -> bool:
    return test.screening and overall(test) is Outcome.PASS


def apply_retention(records: Records, at: datetime) -> int:
    """Remove raw recordings that are past the site's limits. Results are always kept."""
    site, removed = records.settings.site, 0
    if not (site.keep_raw_days or site.keep_passed_raw_days):
        return 0
    for path in list((records.folder / RECORDINGS).glob(f"*{SUFFIX}")):
        test = records.tests.find(path.stem)
        if test is None or test.finished_at is None or not test.clock_trusted:
            continue  # A test with a doubtful date may be far newer than it looks.
        limits = (site.keep_raw_days, site.keep_passed_raw_days if is_passed_screen(test) else None)
        made_at = max(test.started_at, test.finished_at)  # A power cut may reset the clock between.
        if any(days and at - made_at > timedelta(days) for days in limits):
            shred(path)
            records.audit.record(SYSTEM, "recording.expire", test.id)
            removed += 1
    return removed
