"""One rig file with its hardware and its records: what the commands and the routes work on."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from pydantic import ValidationError

from device_service.clinic.clock import SystemClock, clock_state
from device_service.commissioning.checks import Check, Checkup, verdict
from device_service.commissioning.virtual_bench import VirtualBench
from device_service.files import read_text, write_atomically
from device_service.records.store import Records
from device_service.rig.devices import Hardware, find_card
from device_service.rig.hardware import LocalHardware
from device_service.rig.real_rig import RealRig, calibration_store
from device_service.rig.settings import RigSettings, read_settings, write_settings
from protocols.catalogue import find_protocol
from protocols.terms import WavefiveError

_LAST_CHECK = "last-check.json"
CHECK_EVERY = timedelta(hours=20)
"""Under a day, so that each morning's check is due whenever the last one was made."""


@dataclass(frozen=True)
class Workshop:
    data_folder: Path
    rig_file: Path
    bench: VirtualBench | None = None
    """Stands in for this machine's hardware."""

    def hardware(self) -> Hardware:
        peers: list[str] = []
        with suppress(WavefiveError):
            peers = read_settings(self.rig_file).peers
        return self.bench or LocalHardware(peers)

    def rig(self) -> RealRig:
        return self._rig(read_settings(self.rig_file))

    def save(self, settings: RigSettings) -> RealRig:
        """The card must be there. A stream need not, since its device may be switched off."""
        rig = self._rig(settings.model_copy(update={"virtual": True}) if self.bench else settings)
        sound = settings.sound
        find_card(
            rig.hardware.cards(),
            sound.card,
            outputs=sound.wiring(sound.transducers[0]).channel_count,
        )
        for protocol_id in settings.intended_for or ():
            find_protocol(protocol_id)
        write_settings(self.rig_file, rig.settings)
        return rig

    def _rig(self, settings: RigSettings) -> RealRig:
        if self.bench and not settings.virtual:
            raise WavefiveError(f"{self.rig_file} is a real rig's file; leave out --simulate.")
        store = calibration_store(self.data_folder, virtual=settings.virtual)
        return RealRig(settings, store, self.bench or LocalHardware(settings.peers))


def keep_checkup(records: Records, checkup: Checkup, actor: str) -> None:
    write_atomically(records.folder / _LAST_CHECK, checkup.model_dump_json().encode())
    failed = ", ".join(check.name for check in checkup.checks if not check.ok)
    records.audit.record(actor, "rig.check", detail=f"failed: {failed}" if failed else "passed")


def last_checkup(records: Records, clock: SystemClock | None = None) -> Checkup | None:
    """With a `clock`, a line on the clock that no longer holds gives way to how it stands now."""
    try:
        last = Checkup.model_validate_json(read_text(records.folder / _LAST_CHECK))
    except (WavefiveError, ValidationError):
        return None
    if clock is None:
        return last
    now = check_clock(records, clock)
    checks = tuple(now if (c.name, c.ok) == (now.name, not now.ok) else c for c in last.checks)
    return last.model_copy(update={"checks": checks, "ok": all(check.ok for check in checks)})


def check_clock(records: Records, clock: SystemClock) -> Check:
    state = clock_state(records, clock)
    return verdict("clock", state.message or None, f"{state.now:%F %H:%M} UTC.")


def is_due(last: Checkup | None, now: datetime) -> bool:
    return last is None or not last.ok or not timedelta() <= now - last.checked_at < CHECK_EVERY
