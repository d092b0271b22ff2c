"""Queues an item wherever a destination holds something other than it should.

Triggers in the database note each patient, test and visit that changes, whoever changes it.
"""

from collections.abc import Iterable

from device_service.outbox.ledger import Plan, forget, is_undecided, plan_for
from device_service.outbox.released import carry_over
from device_service.outbox.targets import Target, targets
from device_service.records.holdings import Holding
from device_service.records.outbox import Delivery, OutboxItem, Purpose
from device_service.records.results import StoredTest
from device_service.records.store import Records
from device_service.records.visits import Visit
from device_service.reports.case import StandingOf

_AT_A_TIME = 40
"""Changes in one transaction, during which nothing else can use the database."""
_UNDECIDED = "This result has been erased here. Say whether the receiver should withdraw it."
_SUBJECTS = """
    SELECT id FROM (SELECT id, 0 AS kind, sequence FROM tests WHERE id = ?1 OR patient_id = ?1
        UNION ALL SELECT id, 1, sequence FROM visits WHERE id = ?1 OR patient_id = ?1
        UNION ALL SELECT subject_id, 2, sequence FROM holdings
            WHERE subject_id = ?1 OR patient_id = ?1)
    ORDER BY kind, sequence"""


def queue_new(records: Records, standing_of: StandingOf | None = None) -> None:
    for target_id, target in targets(records).items():
        carry_over(records, target_id, target.destination, standing_of)
    while _has_changes(records):
        with records.transaction():
            known = targets(records)
            sql = "SELECT * FROM changed ORDER BY sequence LIMIT ?"
            changes = records.database.query(sql, [_AT_A_TIME if known else 100 * _AT_A_TIME])
            for subject_id in _subjects(records, (each["record_id"] for each in changes if known)):
                for target_id, target in known.items():
                    _reconcile(records, target_id, target, subject_id, standing_of)
            last = max((each["sequence"] for each in changes), default=0)
            records.database.execute("DELETE FROM changed WHERE sequence <= ?", [last])
            if not _has_changes(records):
                forget(records, _orphans(records, list(known)))


def _has_changes(records: Records) -> bool:
    return bool(records.database.value("SELECT 1 FROM changed LIMIT 1"))


def _subjects(records: Records, record_ids: Iterable[str | None]) -> list[str]:
    found = (records.database.query(_SUBJECTS, [each]) for each in dict.fromkeys(record_ids))
    return list(dict.fromkeys(row["id"] for rows in found for row in rows))


def _orphans(records: Records, target_ids: list[str]) -> list[Holding]:
    """Nothing of an erased patient is kept for a destination that is no longer set."""
    return records.outbox.holdings.where(
        "destination NOT IN (SELECT value FROM json_each(?)) "
        "AND patient_id NOT IN (SELECT id FROM patients)",
        [target_ids],
    )


def _reconcile(
    records: Records,
    target_id: str,
    target: Target,
    subject_id: str,
    standing_of: StandingOf | None,
) -> None:
    outbox = records.outbox
    items = outbox.of(target_id, subject_id)
    subject = records.tests.find(subject_id) or records.visits.find(subject_id)
    if isinstance(subject, StoredTest) and not subject.finished_at:
        return  # It is running, or its result was lost to damage and awaits a replay.
    is_known = items or outbox.holdings.of(target_id, subject_id)
    if not (is_known or (subject and _is_new(records, subject, target))):
        return
    plan = plan_for(records, target_id, target.destination, subject_id, standing_of)
    is_queued = items and items[-1].state is not Delivery.SENT and items[-1].aim == plan.aim
    if is_queued and not plan.is_met:
        return
    for item in items:
        if item.is_open:
            drop(records, item, "" if plan.is_met else "Replaced by a later version.")
    if not plan.is_met:
        outbox.insert(_item(records, target_id, subject_id, subject, plan))


def drop(records: Records, item: OutboxItem, why: str = "") -> None:
    """Unlike an item that a person cancels, it is queued again if it is needed again."""
    why = why or "There is no longer anything to send."
    records.outbox.change(item, state=Delivery.CANCELLED, detail=why, aim="")


def _is_new(records: Records, subject: StoredTest | Visit, target: Target) -> bool:
    if isinstance(subject, Visit):
        condition = "id = ? AND (started_at >= ? OR sequence > ?)"
        return bool(records.visits.count(condition, [subject.id, target.since, target.after_visit]))
    condition = "id = ? AND (finished_at >= ? OR sequence > ?)"
    return bool(records.tests.count(condition, [subject.id, target.since, target.after_test]))


def _item(
    records: Records,
    target_id: str,
    subject_id: str,
    subject: StoredTest | Visit | None,
    plan: Plan,
) -> OutboxItem:
    purpose = Purpose.CORRECTION if plan.current or plan.stale else Purpose.RESULT
    is_held = subject is None and any(is_undecided(records, each) for each in plan.stale)
    return OutboxItem(
        test_id=subject_id if isinstance(subject, StoredTest) else None,
        visit_id=subject_id if isinstance(subject, Visit) else None,
        erased_id=None if subject else subject_id,
        revision=subject.revision if isinstance(subject, StoredTest) else 0,
        destination=target_id,
        purpose=purpose if plan.wanted else Purpose.WITHDRAWAL,
        state=Delivery.HELD if is_held else Delivery.WAITING,
        detail=_UNDECIDED if is_held else "",
        aim=plan.aim,
    )
