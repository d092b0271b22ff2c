"""Enters in the ledger what release 0.1.0 sent, which it recorded only as outbox items."""

from contextlib import suppress
from dataclasses import replace
from datetime import datetime

from device_service.outbox.destination import Destination
from device_service.outbox.ledger import Plan, Wanted, plan_for
from device_service.outbox.wording import holding_of, message_for
from device_service.records.holdings import UNKNOWN_CHART, Holding, Version
from device_service.records.outbox import Delivery, OutboxItem
from device_service.records.patients import Patient
from device_service.records.reviews import Move
from device_service.records.store import Records
from device_service.records.terms import Conflict, now, stamp
from device_service.reports.case import StandingOf
from device_service.reports.observations import Status

_ANOTHER_VERSION = Version(findings="", details="")


def carry_over(
    records: Records, target_id: str, destination: Destination, standing_of: StandingOf | None
) -> None:
    released = records.outbox.where("aim IS NULL AND destination = ?", [target_id])
    for subject_id in dict.fromkeys(each.subject_id for each in released):
        with records.transaction():
            items = [each for each in records.outbox.of(target_id, subject_id) if each.aim is None]
            plan = plan_for(records, target_id, destination, subject_id, standing_of)
            if items and not (plan.current or plan.stale):
                with suppress(Conflict):  # Its result was lost to damage.
                    records.outbox.holdings.insert(*_holdings(records, items, plan, destination))
            for item in items:
                is_current = item.revision == _revision(records, item)
                records.outbox.change(item, aim=plan.aim if is_current else "")
            records.outbox.mark_changed(subject_id)


def _revision(records: Records, item: OutboxItem) -> int:
    return records.tests.get(item.test_id).revision if item.test_id else 0


def _holdings(
    records: Records, items: list[OutboxItem], plan: Plan, destination: Destination
) -> list[Holding]:
    holders: dict[str, OutboxItem] = {}
    for item in items:
        if item.state is Delivery.SENT:
            holders.clear()  # Its own withdrawals were accepted.
        if (item.attempts or item.state is Delivery.SENT) and (owner := _owner(records, item)):
            holders[owner] = item
    return [
        _holding(records, item, patient_id, plan, destination)
        for patient_id, item in holders.items()
    ]


def _owner(records: Records, item: OutboxItem) -> str | None:
    """The patient under whom this item was sent."""
    if item.test_id is None:
        return records.visits.get(item.subject_id).patient_id
    later = (each.change for each in records.reviews.of_test(item.test_id)[item.revision :])
    owners = (change.from_patient_id for change in later if isinstance(change, Move))
    return next(owners, records.tests.get(item.test_id).patient_id)


def _holding(
    records: Records, item: OutboxItem, patient_id: str, plan: Plan, destination: Destination
) -> Holding:
    sent_at, found = item.sent_at or item.queued_at, records.patients.find(patient_id)
    patient = found or Patient(id=patient_id, added_at=now(), family_name="Unknown")
    # That release let a number be added after sending, but not changed.
    is_renumbered = item.sent_at and _changed(records, patient_id, sent_at, "record_number")
    if is_renumbered:
        name = patient.family_name or "Unknown"
        patient = patient.model_copy(update={"record_number": None, "family_name": name})
    subject = records.tests.find(item.subject_id) or records.visits.get(item.subject_id)
    is_same = item.revision == _revision(records, item) and not (
        item.visit_id and _changed(records, item.visit_id, sent_at)
    )
    version = plan.wanted.version if plan.wanted and is_same else _ANOTHER_VERSION
    wanted = Wanted(subject, patient, version, None)
    message = message_for(records, wanted)
    was_sent = item.state is Delivery.SENT
    if not was_sent or (not is_same and message.status is Status.FINAL and _is_signed(wanted)):
        message = replace(message, status=Status.PRELIMINARY)  # So that the next one is final.
    holding = holding_of(message, wanted, item.destination, destination, patient)
    changes = {"chart": UNKNOWN_CHART, "acknowledged": was_sent and not is_renumbered}
    return holding.model_copy(update=changes | ({} if found else {"addressee": None}))


def _is_signed(wanted: Wanted) -> bool:
    return bool(getattr(wanted.subject, "signed_by", None))


def _changed(records: Records, record_id: str, after: datetime, detail: str = "") -> bool:
    return any(
        each.action.endswith(".change") and detail in each.detail and each.at > stamp(after)
        for each in records.audit.entries(subject=record_id, limit=-1)
    )
