"""Exclusive use of the rig, among threads and processes alike."""

from collections.abc import Callable
from typing import Self

from device_service.clinic.folder import DataFolder
from device_service.clinic.locks import FileLock
from device_service.records.terms import Conflict


class Busy(Conflict):
    """Something else is using the rig."""


class Claim:
    def __init__(self, lock: FileLock, purpose: str, on_stop: Callable[[], object] | None) -> None:
        self.purpose = purpose
        self.on_stop = on_stop
        """Silences whatever holds the rig. Stop calls it, from any thread."""
        self.is_held = True
        self._lock = lock

    def release(self) -> None:
        self._lock.close()
        self.is_held = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()


def claim_rig(
    folder: DataFolder,
    purpose: str,
    on_stop: Callable[[], object] | None = None,
    *,
    simulated: bool = False,
    wait: bool = False,
) -> Claim:
    """`purpose` is a word or two, such as `test`. A virtual rig does not block the real one."""
    place = folder.private_path(simulated=simulated)
    lock = FileLock(place / "rig.lock")
    if not lock.take(wait=wait):
        holder = lock.label or "another program"
        lock.close()
        raise Busy(f"The rig is in use ({holder}); wait for that to end, or stop it.")
    lock.label = purpose
    return Claim(lock, purpose, on_stop)
