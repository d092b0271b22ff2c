"""Whether the date can be believed.

A computer with no battery forgets it when unplugged, and a bad battery or time server can put it
years ahead. So the clock is held against where it last stood, and the running time since.
"""

import ctypes
import subprocess
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from pathlib import Path

from pydantic import Field

from device_service.records.database import StorageError
from device_service.records.settings import SettingsGroup
from device_service.records.store import Records
from device_service.records.terms import Conflict, now, stamp
from protocols.figures import Frozen
from protocols.terms import WavefiveError

EARLIEST = datetime(2026, 1, 1, tzinfo=UTC)
"""This software did not exist before then."""

LONGEST_OFF = timedelta(days=14)
"""Nothing measures the time that the power was off, so a longer gap needs a person's word."""

LARGEST_STEP = timedelta(days=1)
"""More than a correction or a mistaken time zone moves a running clock."""

LONGEST_UNUSED = timedelta(days=700)
"""From installing to a first start. A clock that gains less leaves a newborn under two years."""

_MARK_EVERY = timedelta(minutes=10)
_LATEST = datetime(2100, 1, 1, tzinfo=UTC)
_SLACK = timedelta(minutes=2)
_TIME_ERROR = 5  # adjtimex(2): the clock is not synchronised.


class Doubt(StrEnum):
    IMPOSSIBLE_DATE = "impossible_date"
    WENT_BACK = "went_back"
    NO_SOURCE = "no_source"
    JUMPED_AHEAD = "jumped_ahead"
    JUMPED_BACK = "jumped_back"


_WORDS = {
    Doubt.IMPOSSIBLE_DATE: "The date is earlier than this software.",
    Doubt.WENT_BACK: "The clock is behind the latest test.",
    Doubt.NO_SOURCE: "The clock has had neither network time nor a battery since power-on.",
    Doubt.JUMPED_AHEAD: "The clock has jumped ahead, or the device was off for a long time.",
    Doubt.JUMPED_BACK: "The clock has jumped back.",
}


class ClockState(Frozen):
    now: datetime
    trusted: bool
    doubt: Doubt | None = None
    message: str = ""
    expected: datetime | None = Field(
        default=None, description="After a jump: the time by the running time alone."
    )
    trusted_at: datetime | None = Field(default=None, description="When it was last trusted.")

    @property
    def believed(self) -> datetime:
        """The time for lists and ages: after a jump ahead, where the clock should have stood."""
        return min(self.now, self.expected or self.now)

    @property
    def at_least(self) -> datetime:
        """A time that has surely come. Only this may raise a limit."""
        return self.now if self.trusted else min(self.now, self.trusted_at or EARLIEST)


class _Mark(SettingsGroup):
    """Where the clock last stood without having jumped."""

    key = "clock_mark"

    at: datetime | None = None
    boot_id: str | None = None
    uptime_s: float = 0.0
    trusted_at: datetime | None = None
    is_of_installing: bool = False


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

    def uptime_s(self) -> float:
        """Since power-on, sleep included. Setting the clock does not move it."""
        return float(_read(Path("/proc/uptime")).partition(" ")[0] or 0)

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
    confirmation, mark = records.settings.get(_Confirmation), _mark(records)
    latest, moment = _latest_test(records), clock.now()
    expected, leeway = _expectation(mark, clock) or (moment, LARGEST_STEP)
    known = expected if mark.trusted_at == mark.at else mark.trusted_at
    doubt = None
    if moment < EARLIEST:
        doubt = Doubt.IMPOSSIBLE_DATE
    elif moment - expected > leeway:
        doubt = Doubt.JUMPED_AHEAD
    elif latest and moment + _SLACK < latest:
        doubt = Doubt.WENT_BACK
    elif known and known - moment > LARGEST_STEP:
        doubt = Doubt.JUMPED_BACK
    elif confirmation.boot_id != clock.boot_id() and not clock.has_source():
        doubt = Doubt.NO_SOURCE
    return ClockState(
        now=moment,
        trusted=doubt is None,
        doubt=doubt,
        message=f"{_WORDS[doubt]} An admin should set or confirm the time." if doubt else "",
        expected=expected if doubt in (Doubt.JUMPED_AHEAD, Doubt.JUMPED_BACK) else None,
        trusted_at=mark.trusted_at if doubt else moment,
    )


def watch_clock(records: Records, clock: SystemClock) -> ClockState:
    """As `clock_state`, and notes where the clock stands, so that a later jump shows.

    A jump leaves the note as it was, so the doubt ends by itself if the clock is put right.
    """
    with records.database.alone():
        state, stored = clock_state(records, clock), records.settings.get(_Mark)
        if state.doubt in (None, Doubt.NO_SOURCE):
            mark = _mark_at(state.now, clock, state.trusted_at)
            is_due = stored.at is None or abs(state.now - stored.at) > _MARK_EVERY
            is_due |= stored.boot_id != mark.boot_id
            is_due |= state.trusted != (stored.trusted_at == stored.at)
        else:
            mark = _mark(records)
            is_due = mark != stored
        if is_due:
            with suppress(StorageError):  # A full disk must not stop the records from opening.
                records.settings.put(mark)
    return state


def _mark_at(moment: datetime, clock: SystemClock, trusted_at: datetime | None) -> _Mark:
    return _Mark(
        at=moment, boot_id=clock.boot_id(), uptime_s=clock.uptime_s(), trusted_at=trusted_at
    )


def _mark(records: Records) -> _Mark:
    """Records with no mark are dated by the last thing done in them, or else by the software."""
    mark = records.settings.get(_Mark)
    if mark.at:
        return mark
    logged = [datetime.fromisoformat(entry.at) for entry in records.audit.entries(limit=1)]
    tested_at = _latest_test(records)
    if (done_at := tested_at or next(iter(logged), None)) and done_at >= EARLIEST:
        return _Mark(at=done_at, trusted_at=tested_at)
    installed_at = datetime.fromtimestamp(Path(__file__).stat().st_mtime, UTC)
    return _Mark(at=installed_at, is_of_installing=True)


def _expectation(mark: _Mark, clock: SystemClock) -> tuple[datetime, timedelta] | None:
    """The earliest that it can be by the mark, and by how much it may well be later."""
    if mark.at is None or mark.at < EARLIEST:
        return None
    if mark.is_of_installing:
        return mark.at, LONGEST_UNUSED
    ran_s = clock.uptime_s() - mark.uptime_s
    if mark.boot_id != clock.boot_id() or ran_s < 0:
        return mark.at, LONGEST_OFF
    # A clock that had no source has yet to make up the time that the power was off.
    leeway = LARGEST_STEP if mark.trusted_at == mark.at else LONGEST_OFF
    return mark.at + timedelta(seconds=ran_s), leeway


def _latest_test(records: Records) -> datetime | None:
    sql = "SELECT max(started_at) FROM tests WHERE clock_trusted AND sequence > ?"
    latest = records.database.value(sql, [records.settings.get(_Confirmation).after_test])
    return datetime.fromisoformat(latest) if latest else None


def is_surely_recent(records: Records, clock: SystemClock, visit_id: str | None) -> bool:
    """Whether a visit is as recent as its date says. A clock with no battery stands still while
    the power is off, so yesterday's visit may seem minutes old. Call this before every test."""
    power_on = records.settings.get(_PowerOn)
    if power_on.boot_id != clock.boot_id():
        last_visit = records.database.value("SELECT max(sequence) FROM visits") or 0
        power_on = _PowerOn(boot_id=clock.boot_id(), after_visit=last_visit)
        records.settings.put(power_on)
    since_then = records.visits.count("id = ? AND sequence > ?", [visit_id, power_on.after_visit])
    return watch_clock(records, clock).trusted or bool(since_then)


def set_clock(records: Records, clock: SystemClock, moment: datetime, actor: str) -> None:
    """Trust the clock until it jumps or loses power, first setting it to `moment` if need be."""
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
        confirmed_at = clock.now()
        records.settings.put(_mark_at(confirmed_at, clock, confirmed_at))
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
