"""Audit entries that wait for room, so that a full disk does not lock out whoever can clear it."""

from collections import deque
from contextlib import suppress

from device_service.records.database import StorageError
from device_service.records.store import Records
from device_service.records.terms import now

MOST_WAITING = 10_000
LOGIN = "session.begin"


class LateAudit:
    """For logins and looking. A change to the records stands or falls with its own entry."""

    def __init__(self, records: Records) -> None:
        self._records = records
        self._waiting: deque[tuple[str, str, str, str]] = deque()

    def record(self, actor: str, action: str, subject: str = "") -> None:
        try:
            self._write_waiting()
            self._records.audit.record(actor, action, subject)
        except StorageError:
            # Wrong guesses and views must not use up the place of the admin's own login.
            if len(self._waiting) >= MOST_WAITING and action != LOGIN:
                raise
            self._waiting.append((actor, action, subject, f"logged late; done {now():%F %T} UTC"))

    def catch_up(self) -> None:
        with suppress(StorageError):
            self._write_waiting()

    def _write_waiting(self) -> None:
        if self._waiting:
            with self._records.database.alone():
                while self._waiting:
                    self._records.audit.record(*self._waiting[0])
                    self._waiting.popleft()
