"""Queues each new or changed result, and sends what is due.

Nothing is held in memory: every round works out what to do from the records, so a restart at any
moment loses nothing. A message that is sent twice has the same identifiers both times.
"""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime, timedelta

from device_service.outbox.destination import Destination, Standard
from device_service.outbox.transport import Answer, deliver
from device_service.records.outbox import Delivery, OutboxItem
from device_service.records.reviews import Move
from device_service.records.settings import SettingsGroup
from device_service.records.store import Dossier, Records
from device_service.records.terms import Conflict, NotFound, now
from device_service.reports.fhir import fhir_bundle
from device_service.reports.hl7 import Parties, hl7_message
from device_service.reports.message import (
    Message,
    Status,
    message_of_test,
    message_of_visit,
    withdrawal,
)
from protocols.terms import WavefiveError

SHORTEST_WAIT = timedelta(seconds=15)
LONGEST_WAIT = timedelta(minutes=5)
_SITE = "site"
"""The one destination keeps this name when its address changes, so nothing is lost or sent anew."""
_ERASED = "It was sent earlier under a patient since erased; ask the receiver to remove that copy."

Deliver = Callable[[Destination, bytes], Answer]


class OutboxSettings(SettingsGroup):
    key = "outbox"

    destination: Destination | None = None
    since: datetime | None = None
    """With the two counts, marks which results are new, even if the clock then goes back."""
    after_test: int = 0
    after_visit: int = 0


def set_destination(
    records: Records, destination: Destination | None, since: datetime | None = None
) -> None:
    """Results from now on are sent, and earlier ones from `since` if it is given."""
    if destination and not destination.accepts(records.simulated):
        raise WavefiveError(
            "These results are simulated, so they may go only to a destination marked for_testing."
            if records.simulated
            else "These results are real, so they may not go to a destination marked for_testing."
        )
    with records.transaction():
        old = records.settings.get(OutboxSettings)
        if old.destination is None:
            tests, visits = (
                records.database.value(f"SELECT coalesce(max(sequence), 0) FROM {table}")
                for table in ("tests", "visits")
            )
            old = OutboxSettings(since=now(), after_test=tests, after_visit=visits)
        changes = {"destination": destination, "since": since or old.since}
        records.settings.put(old.model_copy(update=changes))
        if destination:  # The cause of a refusal may be what has just been corrected.
            for item in records.outbox.where("state IN ('waiting', 'refused')"):
                retry(records, item.id)


def retry(records: Records, item_id: str) -> OutboxItem:
    with records.transaction():
        item = records.outbox.get(item_id)
        if item.state not in (Delivery.WAITING, Delivery.REFUSED):
            raise Conflict(
                f"This result is {item.state}; only a waiting or refused one is retried."
            )
        return _save(records, item, state=Delivery.WAITING, next_attempt_at=None)


def cancel(records: Records, item_id: str, why: str) -> OutboxItem:
    with records.transaction():
        item = records.outbox.get(item_id)
        if item.state is Delivery.SENT:
            raise Conflict("This result has been sent, so it cannot be cancelled.")
        return _save(records, item, state=Delivery.CANCELLED, detail=why)


def queue_new(records: Records) -> None:
    settings, outbox = records.settings.get(OutboxSettings), records.outbox
    if settings.destination is None or settings.since is None:
        return
    for test in outbox.unqueued_tests(_SITE, settings.since, settings.after_test):
        with records.transaction():
            for old in outbox.where("test_id = ? AND state IN ('waiting', 'refused')", [test.id]):
                cancel(records, old.id, "Replaced by a later version.")
            outbox.add(OutboxItem(test_id=test.id, revision=test.revision, destination=_SITE))
    for visit in outbox.unqueued_visits(_SITE, settings.since, settings.after_visit):
        outbox.add(OutboxItem(visit_id=visit.id, destination=_SITE))


def send_due(
    records: Records, stopping: Callable[[], bool] = bool, deliver: Deliver = deliver
) -> None:
    """One round. It ends early if the destination is out of reach."""
    queue_new(records)
    for listed in records.outbox.waiting():
        destination = records.settings.get(OutboxSettings).destination
        if destination is None or stopping():
            return
        # A wait longer than the longest means that the clock has gone back.
        if listed.next_attempt_at and timedelta(0) < listed.next_attempt_at - now() <= LONGEST_WAIT:
            continue
        try:
            if not _attempt(records, listed.id, destination, deliver):
                return
        except NotFound:
            continue  # Erased meanwhile.


def _attempt(records: Records, item_id: str, destination: Destination, deliver: Deliver) -> bool:
    """False if the destination could not be reached."""
    with records.transaction():
        item = records.outbox.get(item_id)
        if item.state is not Delivery.WAITING:
            return True
        messages = _messages(records, item)
        if not messages or not all(destination.accepts(each.simulated) for each in messages):
            why = "Simulated results go only to test systems, and real ones never do."
            cancel(records, item.id, why if messages else "There is no longer anything to send.")
            return True
        # Counted first: after a power cut, an attempt that may have arrived must still be known.
        wait = min(max(now() - item.queued_at, SHORTEST_WAIT), LONGEST_WAIT)
        _save(records, item, attempts=item.attempts + 1, next_attempt_at=now() + wait)
    answer = _deliver_all(records, messages, destination, deliver)
    with records.transaction():
        attempts, item = item.attempts + answer.reached, records.outbox.get(item_id)
        sent_at = now() if answer.state is Delivery.SENT else None
        if sent_at or item.state is Delivery.WAITING:
            changes = {"state": answer.state, "detail": answer.detail, "attempts": attempts}
            _save(records, item, sent_at=sent_at, **changes)
        if sent_at:
            subject = item.test_id or item.visit_id or ""
            records.audit.record("outbox", "result.send", subject, destination.url)
    return answer.reached


def _deliver_all(
    records: Records, messages: list[Message], destination: Destination, deliver: Deliver
) -> Answer:
    """In order. A refused withdrawal is shown, but does not keep the result from its true owner."""
    parties = Parties(
        records.settings.site.name,
        destination.receiving_application,
        destination.receiving_facility,
    )
    outcome, reached = Answer(Delivery.SENT), False
    for message in messages:
        if destination.standard is Standard.FHIR:
            answer = deliver(destination, fhir_bundle([message], destination.record_system))
        elif message.patient:
            answer = deliver(destination, hl7_message(message, parties))
        else:
            answer = Answer(Delivery.REFUSED, _ERASED, reached=False)
        reached |= answer.reached
        if answer.state is Delivery.WAITING:
            return replace(answer, reached=reached)
        if answer.state is Delivery.REFUSED:
            is_withdrawal = message.status is Status.WITHDRAWN
            outcome = Answer(answer.state, "Withdrawal: " * is_withdrawal + answer.detail)
    return outcome


def _save(records: Records, item: OutboxItem, **changes: object) -> OutboxItem:
    return records.outbox.save(item.model_copy(update=changes))


def _messages(records: Records, item: OutboxItem) -> list[Message]:
    """A withdrawal for each wrong patient whose record may hold the test, then the result."""
    if item.test_id is None:
        visit = records.visits.get(item.visit_id or "")
        patient = records.patients.get(visit.patient_id)
        return [message_of_visit(visit, patient, records.simulated)] if visit.not_performed else []
    dossier = records.dossier(item.test_id)
    if dossier.test.revision != item.revision:
        return []
    message, holders = message_of_test(dossier), _holders(records, dossier)
    withdrawals = [
        withdrawal(message, records.patients.find(patient_id))
        for patient_id in sorted(holders - {dossier.test.patient_id or ""})
    ]
    status = Status.CORRECTED if dossier.test.patient_id in holders else Status.FINAL
    return withdrawals + ([replace(message, status=status)] if dossier.patient else [])


def _holders(records: Records, dossier: Dossier) -> set[str]:
    """The patients under whom the receiver may hold an earlier version of this test."""
    holders: set[str | None] = set()
    condition = "test_id = ? AND revision < ? AND attempts > 0"
    for earlier in records.outbox.where(condition, [dossier.test.id, dossier.test.revision]):
        later = (review.change for review in dossier.reviews[earlier.revision :])
        owners = (change.from_patient_id for change in later if isinstance(change, Move))
        if earlier.state is Delivery.SENT:
            holders.clear()  # Its own withdrawals were accepted.
        holders.add(next(owners, dossier.test.patient_id))
    return {holder for holder in holders if holder}
