"""Results waiting to be sent. A row names a result; the message is made when it is sent."""

from datetime import datetime
from enum import StrEnum

from pydantic import Field

from device_service.records.database import Rows
from device_service.records.results import StoredTest, StoredTests
from device_service.records.terms import new_id, now
from device_service.records.visits import Visit, Visits
from protocols.figures import Frozen


class Delivery(StrEnum):
    WAITING = "waiting"
    SENT = "sent"
    REFUSED = "refused"
    CANCELLED = "cancelled"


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


class Outbox(Rows[OutboxItem]):
    table = "outbox"
    noun = "outbox item"
    model = OutboxItem

    def add(self, item: OutboxItem) -> bool:
        """False if this revision is already queued for this destination."""
        return bool(self.insert(item, ignore=True))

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
