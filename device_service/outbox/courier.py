"""Carries out one item: withdraws what is misfiled, and then files the result.

The ledger is written before each message and again after it, so a power cut between the two
leaves a result that the destination may hold, and never one that it holds unknown to us.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

from device_service.outbox.answers import Answer, Failed
from device_service.outbox.charts import Charts
from device_service.outbox.destination import Destination, Standard
from device_service.outbox.ledger import Plan, Wanted, digest, forget, plan_for
from device_service.outbox.targets import destination_named
from device_service.outbox.transport import fetch
from device_service.outbox.wording import filing, holding_of, retraction
from device_service.records.holdings import Holding
from device_service.records.outbox import Delivery, OutboxItem, Purpose
from device_service.records.patients import Patient
from device_service.records.store import Records
from device_service.reports.fhir import fhir_transactions, own_chart
from device_service.reports.hl7 import Parties, hl7_message
from device_service.reports.message import Message

Deliver: TypeAlias = Callable[[Destination, bytes], Answer]
_NAMELESS = (
    "It was sent under a patient since erased, or to a FHIR server; "
    "ask the receiver to remove that copy."
)
_OVERTAKEN = Answer(Delivery.WAITING, "The record changed while it was being sent.")


@dataclass(frozen=True)
class Courier:
    records: Records
    destination: Destination
    item: OutboxItem
    deliver: Deliver

    def carry_out(self, plan: Plan) -> Answer:
        """A refused withdrawal is shown, but does not keep the result from its true owner."""
        outcome = Answer(Delivery.SENT)
        for holding in plan.stale:
            answer = self._withdraw(holding)
            if answer.state is Delivery.WAITING:
                return answer
            if answer.state is Delivery.REFUSED:
                outcome = replace(answer, detail=f"Withdrawal: {answer.detail}")
        if plan.wanted is None:
            return outcome
        try:
            answer = self._file(plan, plan.wanted)
        except Failed as failure:
            answer = failure.answer
        return outcome if answer.state is Delivery.SENT else answer

    @property
    def _is_fhir(self) -> bool:
        return self.destination.standard is Standard.FHIR

    def _withdraw(self, holding: Holding) -> Answer:
        if not (self._is_fhir or holding.addressee):
            return Answer(Delivery.REFUSED, _NAMELESS)
        message = retraction(self.records, holding, self.item.queued_at)
        if self._is_fhir:
            message = replace(message, patient=None)
        # Every copy has the same identifiers, so after this any of them must be sent anew.
        self.records.database.execute(
            "UPDATE holdings SET acknowledged = 0 WHERE subject_id = ? AND destination = ?",
            [holding.subject_id, holding.destination],
        )
        answer, _ = self._send(message, holding.chart)
        if answer.state is Delivery.SENT:
            with self.records.transaction():
                forget(self.records, [holding])
                self._audit("result.withdraw")
        return answer

    def _file(self, plan: Plan, wanted: Wanted) -> Answer:
        patient = wanted.patient
        found = self._search(wanted) if self._is_fhir else None
        chart = (found or own_chart(patient.id)) if self._is_fhir else None
        with self.records.transaction():
            target_id, subject_id = self.item.destination, self.item.subject_id
            if destination_named(self.records, target_id) != self.destination:
                return _OVERTAKEN
            if plan_for(self.records, target_id, self.destination, subject_id).aim != plan.aim:
                return _OVERTAKEN
            message = self._dated(filing(self.records, plan, wanted), wanted)
            holding = holding_of(message, wanted, target_id, self.destination, patient)
            holding = holding.model_copy(update={"chart": chart})
            self.records.outbox.holdings.drop(*filter(None, [plan.current]))
            self.records.outbox.holdings.insert(holding)
            if chart:
                self._gather_at(chart, patient)
        answer, may_hold = self._send(replace(message, patient=None) if found else message, chart)
        with self.records.transaction():
            if answer.state is Delivery.SENT:
                self._amend(holding, acknowledged=True)
                self._audit("result.send")
            elif not may_hold:
                self._undo(holding, plan.current)
        return answer

    def _search(self, wanted: Wanted) -> str | None:
        """None puts the Patient at an id of our own, so the server need not allow reading."""
        to, patient = self.destination, wanted.patient
        elsewhere = "patient_id = ? AND destination = ? AND chart != ?"
        values = [patient.id, self.item.destination, own_chart(patient.id)]
        if not (to.record_system or self.records.outbox.holdings.count(elsewhere, values)):
            return None
        read, write = partial(fetch, to), partial(self.deliver, to)
        try:
            return Charts(self.records, to, patient, read, write, wanted.screened_on).find()
        except Failed as failure:
            if to.record_system or failure.answer.state is not Delivery.REFUSED:
                raise
        return None

    def _dated(self, message: Message, wanted: Wanted) -> Message:
        """A receiver may ignore a version that is no later than the one that it has."""
        is_again = self.item.purpose is Purpose.CORRECTION
        issued_at = max(message.issued_at, self.item.queued_at) if is_again else message.issued_at
        sending = digest(self.item.id, self.item.queued_at, wanted.version.step)
        return replace(message, issued_at=issued_at, sending=sending)

    def _gather_at(self, chart: str, patient: Patient) -> None:
        """The child's other results follow, if they are under another Patient."""
        sql = "UPDATE holdings SET acknowledged = 0 WHERE patient_id = ? AND destination = ?"
        values = [patient.id, self.item.destination, chart]
        if self.records.database.execute(f"{sql} AND acknowledged AND chart != ?", values):
            self.records.outbox.mark_changed(patient.id)

    def _send(self, message: Message, chart: str | None) -> tuple[Answer, bool]:
        """The last answer, and whether any of the message may have been stored."""
        to = self.destination
        if self._is_fhir:
            bodies = fhir_transactions(message, chart, to.assigning_authority)
        else:
            parties = Parties(
                self.records.settings.site.name,
                to.receiving_application,
                to.receiving_facility,
                to.assigning_authority,
                to.application_ack,
            )
            bodies = [hl7_message(message, parties)]
        for place, body in enumerate(bodies):
            answer = self.deliver(to, body)
            if answer.state is not Delivery.SENT:
                return answer, place > 0 or answer.may_have_written
        return answer, True

    def _amend(self, holding: Holding, **changes: object) -> None:
        """An erasure may have dropped or marked the holding meanwhile."""
        ledger = self.records.outbox.holdings
        if found := ledger.find(holding.id):
            ledger.save(found.model_copy(update=changes))

    def _undo(self, holding: Holding, before: Holding | None) -> None:
        if before:
            kept = {k: v for k, v in before if k not in ("id", "on_erasure")}
            self._amend(holding, **kept | {"acknowledged": False})
        else:
            forget(self.records, [holding])

    def _audit(self, action: str) -> None:
        self.records.audit.record("outbox", action, self.item.subject_id, self.destination.url)
