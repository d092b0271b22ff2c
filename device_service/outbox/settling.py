"""What people decide in the outbox: to try again, to give up, or to settle what is held."""

from device_service.outbox.ledger import forget, plan_for
from device_service.outbox.targets import targets
from device_service.records.holdings import OnErasure
from device_service.records.outbox import Delivery, OutboxItem
from device_service.records.store import Records
from device_service.records.terms import Conflict, now


def retry(records: Records, item_id: str) -> OutboxItem:
    """A mismatch is compared afresh."""
    with records.transaction():
        item = records.outbox.get(item_id)
        if not item.is_open:
            raise Conflict(
                f"This result is {item.state}; only a waiting or refused one is retried."
            )
        if item.state is Delivery.HELD and item.erased_id:
            raise Conflict("This result has been erased here; say whether to withdraw it.")
        # A listener that saw a message and refused it would drop the same control id as a repeat.
        is_anew = item.state is Delivery.REFUSED
        return _wake(records, item, queued_at=now() if is_anew else item.queued_at)


def _wake(records: Records, item: OutboxItem, **changes: object) -> OutboxItem:
    sql = "UPDATE outbox SET not_before = NULL WHERE destination = ? AND not_before IS NOT NULL"
    records.database.execute(sql, [item.destination])
    waiting = {"state": Delivery.WAITING, "next_attempt_at": None, "not_before": None}
    detail = "" if item.state is Delivery.HELD else item.detail
    return records.outbox.change(item, **waiting, detail=detail, **changes)


def cancel(records: Records, item_id: str, why: str) -> OutboxItem:
    with records.transaction():
        item = records.outbox.get(item_id)
        if item.state is Delivery.SENT:
            raise Conflict("This result has been sent, so it cannot be cancelled.")
        # What was kept only to withdraw an erased record goes with its item.
        of_the_erased = [
            each
            for each in records.outbox.holdings.of(item.destination, item.subject_id)
            if item.is_open and (item.erased_id or not records.patients.find(each.patient_id))
        ]
        forget(records, of_the_erased)
        return records.outbox.change(item, state=Delivery.CANCELLED, detail=why)


def patient_id_of(records: Records, item: OutboxItem) -> str | None:
    subject = records.tests.find(item.subject_id) or records.visits.find(item.subject_id)
    return subject.patient_id if subject else None


def confirm_match(records: Records, item_id: str, pair: str) -> OutboxItem:
    """Holds for this child's later results too, until a detail changes on either side."""
    with records.transaction():
        item = records.outbox.get(item_id)
        if item.mismatch is None or item.mismatch.pair != pair:
            raise Conflict("The details have changed since they were shown; look at them again.")
        if not item.mismatch.may_confirm:
            raise Conflict("These cannot be one child; correct the record here or on the server.")
        for each in records.outbox.where("state = 'held'"):
            if each.mismatch and each.mismatch.pair == pair:
                _wake(records, each, confirmed=pair)
        return records.outbox.get(item_id)


def settle_erased(records: Records, choice: OnErasure, by: str) -> list[OutboxItem]:
    """Settles every erased result that is held."""
    with records.transaction():
        items = records.outbox.where("state = 'held' AND erased_id IS NOT NULL")
        if choice is OnErasure.WITHDRAW:
            return [_wake(records, each) for each in items]
        ledger = records.outbox.holdings
        copies = (each for item in items for each in ledger.of(item.destination, item.subject_id))
        forget(records, [each for each in copies if each.on_erasure is not OnErasure.WITHDRAW])
        return [
            _wake(records, item)  # A misfiled copy is left, which is withdrawn all the same.
            if ledger.of(item.destination, item.subject_id)
            else cancel(records, item.id, f"Left with the receiver by {by}.")
            for item in items
        ]


def before_erasing(records: Records, record_id: str, choice: OnErasure | None) -> None:
    """Notes what is to become of a test's or a patient's sent results once they are erased.

    With no choice, an erased test is withdrawn, and an erased patient's results are held for one.
    A copy that is under the wrong patient or number is always withdrawn.
    """
    with records.transaction():
        known = targets(records)
        for holding in records.outbox.holdings.of_record(record_id):
            chosen = choice
            if target := known.get(holding.destination):
                plan = plan_for(
                    records, holding.destination, target.destination, holding.subject_id
                )
                chosen = OnErasure.WITHDRAW if holding in plan.stale else choice
            records.outbox.holdings.save(holding.model_copy(update={"on_erasure": chosen}))
