"""Takes one message at a time: applies it once, audits it, and only then acknowledges it."""

import logging
import threading
from collections import Counter
from contextlib import suppress
from datetime import datetime

from device_service.records.audit import AuditEntry
from device_service.records.database import StorageError
from device_service.records.store import Records
from device_service.records.terms import now
from device_service.worklists.admissions.events import ACTOR, Effect, apply
from device_service.worklists.admissions.message import Fault, Message, Refusal
from device_service.worklists.admissions.settings import FeedSettings

_RECEIVED, _REFUSED = "admissions.receive", "admissions.refuse"
_KEPT = (Effect.MERGED, Effect.ADDED, Effect.UPDATED, Effect.UNCHANGED)
_MOST_REFUSALS_A_SUMMARY = 100
_LATELY_ENTRIES = 20_000
_log = logging.getLogger(__name__)


class Receiver:
    def __init__(self, records: Records) -> None:
        self._records = records
        self._lock = threading.RLock()
        self.counts: Counter[Effect] = Counter()
        self.last_message_at: datetime | None = None
        self._summarised: Counter[Effect] = Counter()
        self._refusals: set[str] = set()

    def receive(self, data: bytes, settings: FeedSettings, is_whole: bool = True) -> bytes | None:
        """The acknowledgement, if the sender wants one."""
        message, refusal = Message(data), None
        with self._lock:
            self.last_message_at = now()
            try:
                self._check(message, is_whole)
                self.counts[self._apply_once(message, settings)] += 1
            except Refusal as error:
                refusal = error
            except (StorageError, OSError):
                refusal = Refusal(Fault.INTERNAL, "The device could not store it; send it again.")
            except Exception as error:  # Its own words may quote a patient's details.
                _log.error("The admissions feed met a %s.", type(error).__name__)
                refusal = Refusal(Fault.INTERNAL, "The software failed on this message.")
            if refusal:
                label = f"{message.event} {message.code(10)}".strip() or "A message"
                self.note_refusal(f"{label}: {refusal}", refusal.patient_id)
        return message.acknowledgement(refusal)

    def note_refusal(self, detail: str, patient_id: str = "") -> None:
        """A sender that keeps trying must not fill the disk, so repeats are only counted."""
        with self._lock, suppress(StorageError):
            self.counts[Effect.REFUSED] += 1
            has_room = patient_id or len(self._refusals) < _MOST_REFUSALS_A_SUMMARY
            if has_room and detail not in self._refusals:
                self._records.audit.record(ACTOR, _REFUSED, patient_id, detail)
                self._refusals.add(detail)

    def summarise(self) -> None:
        """Audits the counts since the last call. Messages about strangers leave no other trace."""
        with self._lock, suppress(StorageError):
            if news := self.counts - self._summarised:
                detail = ", ".join(f"{count} {effect}" for effect, count in news.items())
                self._records.audit.record(ACTOR, "admissions.summary", detail=detail)
            self._summarised, self._refusals = self.counts.copy(), set()

    def latest_refusals(self, limit: int) -> list[AuditEntry]:
        sql = (
            "SELECT * FROM audit WHERE sequence > (SELECT max(sequence) FROM audit) - ? "
            "AND action = ? ORDER BY sequence DESC LIMIT ?"
        )
        rows = self._records.database.query(sql, [_LATELY_ENTRIES, _REFUSED, limit])
        return [AuditEntry(**row) for row in rows]

    def _check(self, message: Message, is_whole: bool) -> None:
        if not message.is_readable:
            raise Refusal(Fault.TYPE, "It does not begin with an MSH segment.")
        if not is_whole:
            raise Refusal(Fault.DATA, "It is over the limit of 1 MB.")
        if not message.is_single:
            raise Refusal(Fault.SEGMENT, "One frame holds parts of several messages.")
        if message.code(9) != "ADT":
            raise Refusal(Fault.TYPE, "Only ADT messages are taken.")
        if not message.code(12).startswith("2."):
            raise Refusal(Fault.VERSION, "Only HL7 version 2 is read.")
        if self._records.simulated and message.code(11) not in ("T", "D"):
            raise Refusal(Fault.PROCESSING, "Simulated records take only test messages (MSH-11 T).")
        if not self._records.simulated and message.code(11) != "P":
            raise Refusal(
                Fault.PROCESSING, "Real records take only production messages (MSH-11 P)."
            )
        if not message.header.raw(10):
            raise Refusal(Fault.MISSING, "The control id in MSH-10 is missing.")

    def _apply_once(self, message: Message, settings: FeedSettings) -> Effect:
        """The audit entry is the receipt, so it stands or falls with the change."""
        records = self._records
        with records.transaction():
            if records.audit.entries(subject=message.fingerprint, limit=1):
                return Effect.REPEATED
            effect = apply(records, settings, message)
            if effect in _KEPT:
                detail = f"{message.event} {message.code(10)}: {effect}"
                records.audit.record(ACTOR, _RECEIVED, message.fingerprint, detail)
        return effect
