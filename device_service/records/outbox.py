"""Results waiting to be sent. A row names a result; the message is made when it is sent."""

from collections.abc import Mapping
from datetime import datetime
from enum import StrEnum
from typing import Any

from pydantic import Field

from device_service.records.database import Database, Rows
from device_service.records.holdings import Holdings
from device_service.records.patients import Sex
from device_service.records.results import StoredTest, StoredTests
from device_service.records.terms import new_id, now
from device_service.records.visits import Visit, Visits
from protocols.figures import Frozen


class Delivery(StrEnum):
    WAITING = "waiting"
    SENT = "sent"
    REFUSED = "refused"
    CANCELLED = "cancelled"
    HELD = "held"
    """Until a person settles a mismatch, or whether an erased result is withdrawn."""


class Purpose(StrEnum):
    RESULT = "result"
    CORRECTION = "correction"
    WITHDRAWAL = "withdrawal"


class Doubt(StrEnum):
    """Why the server's patient may not be ours. Clients translate these codes."""

    BIRTH_DATE = "birth_date"
    NO_BIRTH_DATE = "no_birth_date"
    FAMILY_NAME = "family_name"
    GIVEN_NAME = "given_name"
    SEX = "sex"
    BIRTH_ORDER = "birth_order"
    TWIN = "twin"
    RECORD_NUMBER = "record_number"
    INACTIVE = "inactive"
    SEVERAL = "several"
    TOO_OLD = "too_old"


class ServersPatient(Frozen):
    name: str
    birth_date: str = Field(description="As the server has it, so perhaps empty or a year alone.")
    sex: Sex
    birth_order: int | None


class Mismatch(Frozen):
    doubts: tuple[Doubt, ...]
    theirs: ServersPatient
    pair: str = Field(description="A digest of both patients as they were compared.")
    may_confirm: bool = Field(description="False where they cannot be one child.")


OPEN = "state IN ('waiting', 'refused', 'held')"
"""The SQL condition for items that are still to be dealt with."""
_ADDED_COLUMNS = {
    **dict.fromkeys(("erased_id", "not_before", "aim", "confirmed")),
    "purpose": Purpose.RESULT,
    "mismatch": "null",
}


class OutboxItem(Frozen):
    id: str = Field(default_factory=new_id, description="The same on every attempt.")
    test_id: str | None = None
    visit_id: str | None = Field(default=None, description="For a visit with no test performed.")
    revision: int = 0
    destination: str
    state: Delivery = Delivery.WAITING
    queued_at: datetime = Field(default_factory=now)
    attempts: int = Field(default=0, description="Those that made a connection.")
    next_attempt_at: datetime | None = None
    sent_at: datetime | None = None
    detail: str = Field(default="", description="Why the last attempt failed or was refused.")
    erased_id: str | None = Field(default=None, description="For a test or visit since erased.")
    purpose: Purpose = Purpose.RESULT
    not_before: datetime | None = Field(
        default=None, description="The destination asked to be sent nothing until then."
    )
    aim: str | None = Field(default=None, exclude=True)
    """A digest of what the destination is to hold. None in an item of release 0.1.0."""
    mismatch: Mismatch | None = Field(default=None, exclude=True)
    confirmed: str | None = Field(default=None, exclude=True)
    """The `pair` that a person found to be one child."""

    @property
    def subject_id(self) -> str:
        return self.test_id or self.visit_id or self.erased_id or ""

    @property
    def is_open(self) -> bool:
        return self.state not in (Delivery.SENT, Delivery.CANCELLED)


class Outbox(Rows[OutboxItem]):
    table = "outbox"
    noun = "outbox item"
    json_columns = ("mismatch",)
    model = OutboxItem

    def __init__(self, database: Database) -> None:
        super().__init__(database)
        self.holdings = Holdings(database)

    def add(self, item: OutboxItem) -> bool:
        """False if this revision is already queued for this destination."""
        with self.database.transaction():
            queued = self.of(item.destination, item.subject_id)
            if any(each.revision == item.revision for each in queued):
                return False
            return bool(self.insert(item, ignore=True))

    def of(self, destination: str, subject_id: str) -> list[OutboxItem]:
        """Oldest first."""
        condition = "(test_id = ? OR visit_id = ? OR erased_id = ?) AND +destination = ?"
        return self.where(condition, [*[subject_id] * 3, destination])

    def change(self, item: OutboxItem, **changes: object) -> OutboxItem:
        """The server's patient is on file only for as long as the item is held."""
        return self.save(item.model_copy(update={"mismatch": None, **changes}))

    def mark_changed(self, *record_ids: str) -> None:
        """Has these patients, tests or visits looked at again. Triggers do so for every edit."""
        self.database.insert("changed", [{"record_id": each} for each in record_ids])

    def waiting(self) -> list[OutboxItem]:
        return self.where("state = ?", [Delivery.WAITING])

    def may_have_sent_tests_of(self, patient_id: str) -> bool:
        theirs = "test_id IN (SELECT id FROM tests WHERE patient_id = ?)"
        return bool(self.count(f"attempts > 0 AND {theirs}", [patient_id]))

    def unqueued_tests(self, destination: str, since: datetime, after: int) -> list[StoredTest]:
        """Finished tests whose latest revision has not been queued: those of identified patients
        from `since` or past the row `after`, and any that was queued before."""
        return StoredTests(self.database).where(
            "finished_at IS NOT NULL AND coalesce((SELECT max(outbox.revision) < tests.revision "
            "FROM outbox WHERE test_id = tests.id AND destination = ?), "
            "patient_id IS NOT NULL AND (finished_at >= ? OR sequence > ?))",
            [destination, since, after],
        )

    def unqueued_visits(self, destination: str, since: datetime, after: int) -> list[Visit]:
        """Visits marked as not performed that have not been queued."""
        return Visits(self.database).where(
            "not_performed IS NOT NULL AND (started_at >= ? OR sequence > ?) AND NOT EXISTS "
            "(SELECT 1 FROM outbox WHERE visit_id = visits.id AND destination = ?)",
            [since, after, destination],
        )

    def to_row(self, record: OutboxItem) -> dict[str, Any]:
        mismatch = record.mismatch.model_dump_json() if record.mismatch else "null"
        return {**vars(record), "mismatch": mismatch}

    def from_row(self, row: Mapping[str, Any]) -> OutboxItem:
        """A damaged database of an earlier format lacks the later columns."""
        return super().from_row({**_ADDED_COLUMNS, **row})
