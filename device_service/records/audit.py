"""Who did what: an append-only chain, in which each entry's hash covers the one before.

A chain alone cannot show that its end was cut off, so the last entry's number and hash are also
kept in a file beside the database. Entries name records by their random ids and never hold a
patient's details, so erasing a patient leaves the chain whole.
"""

import hashlib
import json
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from device_service.files import write_atomically
from device_service.records.database import Database
from device_service.records.terms import SYSTEM, now, stamp
from protocols.figures import Frozen

_HEAD_LOST = "audit.head_lost"
_HASHED = ("sequence", "at", "actor", "action", "subject", "detail", "previous_hash")
_BATCH = 5000
_OF_PATIENT = """subject IN (WITH one(id) AS (SELECT ?) SELECT id FROM one
    UNION SELECT id FROM tests WHERE patient_id IN one
    UNION SELECT id FROM visits WHERE patient_id IN one)"""
CLOSED_BY_SCREENER = """(closed != 'deceased' AND (
    SELECT actor FROM audit WHERE subject = patients.id AND (
        action IN ('patient.add', 'patient.close')
        OR action = 'patient.change' AND instr(detail, 'closed'))
    ORDER BY sequence DESC LIMIT 1
) IN (SELECT name FROM operators WHERE role = 'screener'
    UNION SELECT 'token:' || name FROM tokens WHERE role = 'screener'))"""
"""SQL for patients whose closure ends no follow-up. A family is never chased after a death."""
_log = logging.getLogger(__name__)


class AuditEntry(Frozen):
    sequence: int
    at: str
    actor: str
    action: str
    subject: str
    detail: str
    previous_hash: str
    hash: str


class Verification(Frozen):
    ok: bool
    entries: int
    head: str
    """The last entry's number and hash. Noted elsewhere, it shows a later rewrite of the chain."""
    problems: tuple[str, ...]


@dataclass(frozen=True)
class _Link:
    sequence: int = 0
    hash: str = "0" * 64

    def __str__(self) -> str:
        return f"{self.sequence}:{self.hash}"

    @staticmethod
    def parse(text: str) -> "_Link":
        sequence, digest = text.strip().split(":")
        if not 0 <= int(sequence) < 2**62:
            raise ValueError(text)
        return _Link(int(sequence), digest)


class Audit:
    def __init__(self, database: Database, head_path: Path) -> None:
        self._database = database
        self._head_path = head_path
        if not head_path.exists() and not self._last().sequence:
            self._write_head()

    def record(self, actor: str, action: str, subject: str = "", detail: str = "") -> None:
        """`action` reads `noun.verb`; `subject` is an id. Put nothing about a patient in `detail`.

        Within a transaction, the entry stands or falls with the change that it records.
        """
        with self._database.transaction():
            last, head = self._last(), self._head()
            if head is None:
                last = self._append(last, SYSTEM, _HEAD_LOST, "", "")
            elif not self._holds(head) and head.sequence >= last.sequence:
                last = head  # Continuing from the true end keeps a cut visible for good.
            self._append(last, actor, action, subject, detail)
            self._database.after_commit(self._write_head)

    def entries(
        self,
        *,
        subject: str | None = None,
        before: int | None = None,
        limit: int = 100,
        actor: str | None = None,
        action: str | None = None,
        patient_id: str | None = None,
        first_day: date | None = None,
        last_day: date | None = None,
    ) -> list[AuditEntry]:
        """Newest first. `action` may be a noun or a verb alone. Days are local."""
        given = {
            "subject = ?": subject,
            "sequence < ?": before,
            "actor = ? COLLATE NOCASE": actor,
            "instr('.' || action || '.', '.' || ? || '.')": action,
            _OF_PATIENT: patient_id,
            "at >= ?": first_day and datetime.combine(first_day, time()),
            "at < ?": last_day and datetime.combine(last_day + timedelta(1), time()),
        }
        chosen = {condition: value for condition, value in given.items() if value is not None}
        sql = f"SELECT * FROM audit WHERE {' AND '.join(['1', *chosen])} ORDER BY 1 DESC LIMIT ?"
        return [AuditEntry(**row) for row in self._database.query(sql, [*chosen.values(), limit])]

    def verify(self, noted_head: str | None = None) -> Verification:
        """Checks every link and the end; and that the chain holds a head noted earlier."""
        head = self._head()  # Read first, since entries may be added meanwhile.
        problems: list[str] = []
        last, count = _Link(), 0
        for row in self._rows():
            problems += _problems(row, last)
            last, count = _Link(row["sequence"], row["hash"]), count + 1
        if head is None:
            problems.append(f"{self._head_path.name} is missing, so a cut-off end would not show.")
        elif not self._holds(head):
            problems.append(f"The end is cut off or rewritten: it was entry {head.sequence}.")
        if noted_head is not None and not self._holds_text(noted_head):
            problems.append(f"The log does not hold the noted entry {noted_head!r}.")
        return Verification(
            ok=not problems, entries=count, head=str(last), problems=tuple(problems)
        )

    def _rows(self) -> Iterator[dict[str, Any]]:
        sql = "SELECT * FROM audit WHERE sequence > ? ORDER BY sequence LIMIT ?"
        after = -(2**63)
        while rows := self._database.query(sql, [after, _BATCH]):
            yield from rows
            after = rows[-1]["sequence"]

    def _append(self, last: _Link, actor: str, action: str, subject: str, detail: str) -> _Link:
        values = (last.sequence + 1, stamp(now()), actor, action, subject, detail, last.hash)
        row = dict(zip(_HASHED, values, strict=True))
        link = _Link(last.sequence + 1, _hash(row))
        self._database.insert("audit", [{**row, "hash": link.hash}])
        return link

    def _last(self) -> _Link:
        rows = self._database.query("SELECT sequence, hash FROM audit ORDER BY 1 DESC LIMIT 1")
        return _Link(**rows[0]) if rows else _Link()

    def _holds(self, link: _Link) -> bool:
        stored = self._database.value("SELECT hash FROM audit WHERE sequence = ?", [link.sequence])
        return link == _Link() or bool(stored == link.hash)

    def _holds_text(self, text: str) -> bool:
        try:
            return self._holds(_Link.parse(text))
        except ValueError:
            return False

    def _head(self) -> _Link | None:
        try:
            return _Link.parse(self._head_path.read_text("ascii"))
        except (FileNotFoundError, ValueError):
            return None

    def _write_head(self) -> None:
        try:
            write_atomically(self._head_path, f"{self._last()}\n".encode())
        except OSError as error:  # The entry is committed, and a head that lags is still true.
            _log.warning("The head of the audit log was not saved: %s", error.strerror)


def _hash(row: dict[str, Any]) -> str:
    fields = json.dumps([row[name] for name in _HASHED], default=repr)
    return hashlib.sha256(fields.encode()).hexdigest()


def _problems(row: dict[str, Any], last: _Link) -> Iterator[str]:
    number = row["sequence"]
    if number != last.sequence + 1:
        yield f"Entries {last.sequence + 1} to {number - 1} are missing."
    elif row["previous_hash"] != last.hash:
        yield f"Entry {number} does not follow from the one before it."
    if _hash(row) != row["hash"]:
        yield f"Entry {number} has been altered."
    if row["action"] == _HEAD_LOST:
        yield f"The head file was missing before entry {number}, so entries may have been cut."
