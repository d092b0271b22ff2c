"""Sends what is due to each destination.

Nothing is held in memory: every round works out what to do from the records, so a restart at any
moment loses nothing. A message that is sent twice has the same identifiers both times.
"""

import time
from collections.abc import Callable
from datetime import datetime, timedelta

from device_service.outbox.answers import Answer
from device_service.outbox.courier import Courier, Deliver
from device_service.outbox.credentials import new_signing_key
from device_service.outbox.destination import Destination
from device_service.outbox.ledger import forget, plan_for
from device_service.outbox.queueing import drop, queue_new
from device_service.outbox.settling import cancel, retry
from device_service.outbox.targets import SITE, OutboxSettings, Target, targets
from device_service.outbox.transport import deliver
from device_service.records.holdings import UNKNOWN_CHART
from device_service.records.outbox import OPEN, Delivery, OutboxItem
from device_service.records.store import Records
from device_service.records.terms import NotFound, now
from device_service.reports.case import StandingOf
from device_service.reports.fhir import own_chart
from protocols.terms import WavefiveError

__all__ = [
    "LONGEST_WAIT",
    "SHORTEST_WAIT",
    "Deliver",
    "OutboxSettings",
    "cancel",
    "queue_new",
    "remove_destination",
    "retry",
    "send_due",
    "set_destination",
]

SHORTEST_WAIT = timedelta(seconds=15)
LONGEST_WAIT = timedelta(minutes=5)
_LONGEST_PAUSE = timedelta(days=1)
"""However long a destination asks for."""
_TURN_S = 5.0
"""After this long, a destination that fails gives way to the others."""


def set_destination(
    records: Records,
    destination: Destination | None,
    since: datetime | None = None,
    target_id: str = SITE,
) -> None:
    """Results from now on are sent, and earlier ones from `since` if it is given."""
    if destination and not destination.accepts(records.simulated):
        raise WavefiveError(
            "These results are simulated, so they may go only to a destination marked for_testing."
            if records.simulated
            else "These results are real, so they may not go to a destination marked for_testing."
        )
    if destination:
        destination.check_credentials()
    if destination and destination.client_id and not destination.signing_key:
        destination = destination.model_copy(update={"signing_key": new_signing_key()})
    with records.transaction():
        settings = records.settings.get(OutboxSettings)
        if destination is None:
            records.settings.put(settings.with_target(target_id, None))
            return
        old = settings.targets.get(target_id) or _from_now(records, destination)
        target = old.model_copy(update={"destination": destination, "since": since or old.since})
        records.settings.put(settings.with_target(target_id, target))
        is_new = target_id not in settings.targets
        if is_new or old.destination.url != destination.url:
            _forget_charts(records, target_id)
        if is_new or since or old.destination.record_system != destination.record_system:
            _look_at_everything(records, target_id, target.since)
        # The cause of a refusal or a mismatch may be what has just been corrected.
        for item in records.outbox.where(f"{OPEN} AND destination = ?", [target_id]):
            if item.state is not Delivery.HELD or item.mismatch:
                retry(records, item.id)


def _forget_charts(records: Records, target_id: str) -> None:
    """On another server, the id of a Patient that we did not choose may be a stranger's."""
    sql = "SELECT DISTINCT patient_id, chart FROM holdings WHERE destination = ? AND chart != ?"
    for row in records.database.query(sql, [target_id, UNKNOWN_CHART]):
        if row["chart"] != own_chart(row["patient_id"]):
            records.database.execute(
                "UPDATE holdings SET chart = ? WHERE patient_id = ? AND destination = ?",
                [UNKNOWN_CHART, row["patient_id"], target_id],
            )


def _look_at_everything(records: Records, target_id: str, since: datetime) -> None:
    records.database.execute(
        "INSERT INTO changed (record_id) SELECT patient_id FROM holdings WHERE destination = ? "
        "UNION SELECT patient_id FROM tests WHERE finished_at >= ?2 "
        "UNION SELECT patient_id FROM visits WHERE not_performed NOTNULL AND started_at >= ?2",
        [target_id, since],
    )


def _from_now(records: Records, destination: Destination) -> Target:
    tests, visits = (
        records.database.value(f"SELECT coalesce(max(sequence), 0) FROM {table}")
        for table in ("tests", "visits")
    )
    return Target(destination=destination, since=now(), after_test=tests, after_visit=visits)


def remove_destination(records: Records, target_id: str) -> None:
    """For good: what it was waiting for, and the ledger of what it holds, go with it."""
    with records.transaction():
        set_destination(records, None, target_id=target_id)
        records.database.execute("DELETE FROM outbox WHERE destination = ?", [target_id])
        forget(records, records.outbox.holdings.where("destination = ?", [target_id]))


def send_due(
    records: Records,
    stopping: Callable[[], bool] = bool,
    deliver: Deliver = deliver,
    standing_of: StandingOf | None = None,
) -> None:
    """One round. With `standing_of`, each patient's latest result carries their next step."""
    queue_new(records, standing_of)
    for target_id in targets(records):
        started_s = time.monotonic()
        for item in _due(records, target_id):
            if stopping():
                return
            try:
                answer = _attempt(records, item.id, deliver, standing_of)
            except NotFound:
                continue  # The item or its destination has gone meanwhile.
            is_slow = answer.state is Delivery.WAITING and time.monotonic() - started_s > _TURN_S
            if is_slow or answer.wait_s or not answer.reached:
                break


def _due(records: Records, target_id: str) -> list[OutboxItem]:
    paused = records.outbox.where("not_before IS NOT NULL AND destination = ?", [target_id])
    if any(_is_ahead(each.not_before, _LONGEST_PAUSE) for each in paused):
        return []
    waiting = records.outbox.where("state = 'waiting' AND destination = ?", [target_id])
    return [each for each in waiting if not _is_ahead(each.next_attempt_at, LONGEST_WAIT)]


def _is_ahead(moment: datetime | None, longest: timedelta) -> bool:
    """A wait longer than the longest means that the clock has gone back."""
    return moment is not None and timedelta(0) < moment - now() <= longest


def _attempt(
    records: Records, item_id: str, deliver: Deliver, standing_of: StandingOf | None
) -> Answer:
    outbox, passed_over = records.outbox, Answer(Delivery.CANCELLED)
    with records.transaction():
        item = outbox.get(item_id)
        target = targets(records).get(item.destination)
        if target is None or item.state is not Delivery.WAITING:
            return passed_over
        destination = target.destination
        if not destination.accepts(records.simulated):
            why = "Simulated results go only to test systems, and real ones never do."
            cancel(records, item.id, why)
            return passed_over
        plan = plan_for(records, item.destination, destination, item.subject_id, standing_of)
        if plan.is_met or plan.aim != item.aim:
            drop(records, item, "" if plan.is_met else "Replaced by a later version.")
            outbox.mark_changed(item.subject_id)
            return passed_over
        wait = min(max(now() - item.queued_at, SHORTEST_WAIT), LONGEST_WAIT)
        outbox.change(item, attempts=item.attempts + 1, next_attempt_at=now() + wait)
    answer = Courier(records, destination, item, deliver).carry_out(plan)
    with records.transaction():
        attempts, item = item.attempts + answer.reached, outbox.get(item_id)
        changes = {"state": answer.state, "detail": answer.detail, "attempts": attempts}
        if answer.state is Delivery.SENT:
            outbox.change(item, **changes, sent_at=now(), not_before=None)
        elif item.state is Delivery.WAITING:
            outbox.change(item, **changes, **_pause(answer), mismatch=answer.mismatch)
    return answer


def _pause(answer: Answer) -> dict[str, datetime | None]:
    if not answer.wait_s:
        return {"not_before": None}
    until = now() + timedelta(seconds=min(answer.wait_s, _LONGEST_PAUSE.total_seconds()))
    return {"not_before": until, "next_attempt_at": until}
