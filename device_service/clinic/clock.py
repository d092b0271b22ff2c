"""Whether the date can be believed. A computer with no battery forgets it when unplugged."""

import ctypes
import subprocess
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from pathlib import Path

from device_service.records.settings import SettingsGroup
from device_service.records.store import Records
from device_service.records.terms import Conflict, now, stamp
from protocols.figures import Frozen
from protocols.terms import WavefiveError

EARLIEST = datetime(2026, 1, 1, tzinfo=UTC)
"""This software did not exist before then."""

_LATEST = datetime(2100, 1, 1, tzinfo=UTC)
_SLACK = timedelta(minutes=2)
_TIME_ERROR = 5  # adjtimex(2): the clock is not synchronised.


class Doubt(StrEnum):
    IMPOSSIBLE_DATE = "impossible_date"
    WENT_BACK = "went_back"
    NO_SOURCE = "no_source"


_WORDS = {
    Doubt.IMPOSSIBLE_DATE: "The date is earlier than this software.",
    Doubt.WENT_BACK: "The clock is behind the latest test.",
    Doubt.NO_SOURCE: "The clock has had neither network time nor a battery since power-on.",
}


class ClockState(Frozen):
    now: datetime
    trusted: bool
    doubt: Doubt | None = None
    message: str = ""


class _Confirmation(SettingsGroup):
    key = "clock"

    boot_id: str | None = None
    after_test: int = 0
    """Tests up to this one may bear dates from a clock that ran ahead."""


class _PowerOn(SettingsGroup):
    key = "power_on"

    boot_id: str | None = None
    after_visit: int = 0


class SystemClock:
    """The machine's clock, and what vouches for it."""

    def now(self) -> datetime:
        return now()

    def has_source(self) -> bool:
        """Network time has set it, or a battery clock did at power-on."""
        if ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(512)) not in (_TIME_ERROR, -1):
            return True  # A zeroed request only reads.
        for clock in Path("/sys/class/rtc").glob("rtc*"):
            if _read(clock / "hctosys") == "1" and _read(clock / "date") >= f"{EARLIEST:%F}":
                return True
        return False

    def boot_id(self) -> str:
        return _read(Path("/proc/sys/kernel/random/boot_id"))

    def set(self, moment: datetime) -> None:
        local = f"{moment.astimezone():%Y-%m-%d %H:%M:%S}"
        try:
            # timedated will not set the time while it is trying to get it from the network.
            uses_network = _timedatectl("show", "--property=NTP", "--value") == "yes"
            if uses_network:
                _timedatectl("set-ntp", "false")
            try:
                _timedatectl("set-time", local)
            finally:
                if uses_network:
                    _timedatectl("set-ntp", "true")
        except (OSError, subprocess.SubprocessError):
            raise Conflict(
                "The system did not let the service set its clock; set it with `timedatectl`."
            ) from None


def clock_state(records: Records, clock: SystemClock) -> ClockState:
    moment = clock.now()
    latest_sql = "SELECT max(started_at) FROM tests WHERE clock_trusted AND sequence > ?"
    confirmation = records.settings.get(_Confirmation)
    latest = records.database.value(latest_sql, [confirmation.after_test])
    doubt = None
    if moment < EARLIEST:
        doubt = Doubt.IMPOSSIBLE_DATE
    elif latest and moment + _SLACK < datetime.fromisoformat(latest):
        doubt = Doubt.WENT_BACK
    elif confirmation.boot_id != clock.boot_id() and not clock.has_source():
        doubt = Doubt.NO_SOURCE
    message = f"{_WORDS[doubt]} An admin should set or confirm the time." if doubt else ""
    return ClockState(now=moment, trusted=doubt is None, doubt=doubt, message=message)


def is_surely_recent(records: Records, clock: SystemClock, visit_id: str | None) -> bool:
    """Whether a visit is as recent as its date says. A clock with no battery stands still while
    the power is off, so yesterday's visit may seem minutes old. Call this before every test."""
    power_on = records.settings.get(_PowerOn)
    if power_on.boot_id != clock.boot_id():
        last_visit = records.database.value("SELECT max(sequence) FROM visits") or 0
        power_on = _PowerOn(boot_id=clock.boot_id(), after_visit=last_visit)
        records.settings.put(power_on)
    since_then = records.visits.count("id = ? AND sequence > ?", [visit_id, power_on.after_visit])
    return bool(since_then) or clock_state(records, clock).trusted


def set_clock(records: Records, clock: SystemClock, moment: datetime, actor: str) -> None:
    """Trust the clock until the next power-on, first setting it if it differs from `moment`."""
    if not EARLIEST <= moment < _LATEST:
        raise WavefiveError(f"{moment.date()} cannot be today's date; check the year.")
    before = clock.now()
    if abs(moment - before) > _SLACK:
        if records.simulated:
            raise Conflict("A simulated service does not set the clock; use `timedatectl`.")
        clock.set(moment)
    with records.transaction():
        last_test = records.database.value("SELECT max(sequence) FROM tests") or 0
        records.settings.put(_Confirmation(boot_id=clock.boot_id(), after_test=last_test))
        records.audit.record(actor, "clock.set", detail=f"{stamp(before)} to {stamp(moment)}")


def _timedatectl(*arguments: str) -> str:
    command = ["timedatectl", "--no-ask-password", *arguments]
    done = subprocess.run(command, check=True, capture_output=True, text=True, timeout=15)
    return done.stdout.strip()


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""
