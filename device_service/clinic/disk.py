"""Room on the disk: the check before a test, a reserve for its result, and retention."""

import os
import shutil
from collections.abc import Iterable
from datetime import datetime, timedelta

from device_service.clinic.figures import overall
from device_service.recordings.journal import SUFFIX
from device_service.records.store import RECORDINGS, Records, shred
from device_service.records.terms import SYSTEM, Conflict
from protocols.evidence import Stream
from protocols.terms import Outcome

MARGIN_BYTES = 50_000_000
LOW_BYTES = 500_000_000
_RESERVE_BYTES = 4_000_000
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
    descriptor = os.open(records.folder / "reserve", os.O_WRONLY | os.O_CREAT, 0o600)
    try:
        os.posix_fallocate(descriptor, 0, _RESERVE_BYTES)
    finally:
        os.close(descriptor)


def spend_reserve(records: Records) -> None:
    (records.folder / "reserve").unlink(missing_ok=True)


def apply_retention(records: Records, at: datetime) -> int:
    """Remove raw recordings that are past the site's limits. Results are always kept."""
    site, removed = records.settings.site, 0
    if not (site.keep_raw_days or site.keep_passed_raw_days):
        return 0
    for path in list((records.folder / RECORDINGS).glob(f"*{SUFFIX}")):
        test = records.tests.find(path.stem)
        if test is None or test.finished_at is None or not test.clock_trusted:
            continue  # A test with a doubtful date may be far newer than it looks.
        passed = test.screening and overall(test) is Outcome.PASS
        limits = (site.keep_raw_days, site.keep_passed_raw_days if passed else None)
        made_at = max(test.started_at, test.finished_at)  # A power cut may reset the clock between.
        if any(days and at - made_at > timedelta(days) for days in limits):
            shred(path)
            records.audit.record(SYSTEM, "recording.expire", test.id)
            removed += 1
    return removed
