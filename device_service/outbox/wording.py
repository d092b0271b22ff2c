"""The messages that take a destination from what it holds to what it should hold."""

from dataclasses import dataclass, replace
from datetime import datetime

from pydantic import TypeAdapter

from device_service.outbox.destination import Destination, Standard
from device_service.outbox.ledger import Plan, Wanted, address_of, changes_findings, digest
from device_service.records.holdings import Holding
from device_service.records.patients import Patient
from device_service.records.store import Records
from device_service.records.visits import Visit
from device_service.reports.message import (
    Message,
    message_of_test,
    message_of_visit,
    with_next_step,
    withdrawal,
)
from device_service.reports.observations import Code, Observation, Status
from protocols.terms import Ear

_ADDRESSING = {"id", "added_at", "record_number", "family_name", "given_name", "birth_date", "sex"}
_VERIFIED = (Status.FINAL, Status.CORRECTED)
_DROPPED = "No longer part of this result."


@dataclass(frozen=True)
class _Outline:
    """Enough of a message to withdraw it, and none of its results."""

    panel: Code
    started_at: datetime
    lines: tuple[tuple[str, Code, Ear | None], ...]

    @property
    def blanks(self) -> list[Observation]:
        return [
            Observation(key, code, None, note=_DROPPED, ear=ear) for key, code, ear in self.lines
        ]


_OUTLINE = TypeAdapter(_Outline)


def message_for(records: Records, wanted: Wanted) -> Message:
    if isinstance(wanted.subject, Visit):
        message = message_of_visit(wanted.subject, wanted.patient, records.simulated)
    else:
        message = message_of_test(records.dossier(wanted.subject.id))
    return with_next_step(message, wanted.standing) if wanted.standing else message


def filing(records: Records, plan: Plan, wanted: Wanted) -> Message:
    """What was sent before keeps its place, and has no value if the result no longer has it."""
    message = message_for(records, wanted)
    sent = _OUTLINE.validate_json(plan.current.outline).blanks if plan.current else []
    lines = {each.key: each for each in (*sent, *message.observations)}
    status = _status(wanted, plan.current)
    return replace(message, observations=tuple(lines.values()), status=status)


def _status(wanted: Wanted, held: Holding | None) -> Status:
    """Nothing is a correction to a destination that never had the result as final."""
    if held and Status[held.status] in _VERIFIED:
        is_changed = changes_findings(held.version, wanted.version)
        return Status.CORRECTED if is_changed else Status[held.status]
    subject = wanted.subject
    is_verified = isinstance(subject, Visit) or subject.ears or subject.signed_by
    return Status.FINAL if is_verified else Status.PRELIMINARY


def retraction(records: Records, holding: Holding, at: datetime) -> Message:
    outline = _OUTLINE.validate_json(holding.outline)
    message = Message(
        id=holding.subject_id,
        panel=outline.panel,
        observations=tuple(outline.blanks),
        notes=(),
        patient=None,
        setting=None,
        started_at=outline.started_at,
        issued_at=at,
        operator="",
        simulated=records.simulated,
        sending=digest(holding.id, at),
    )
    why = "Withdrawn: this result does not belong in this record."
    return withdrawal(message, holding.addressee, why)


def holding_of(
    message: Message, wanted: Wanted, target_id: str, destination: Destination, patient: Patient
) -> Holding:
    lines = tuple((each.key, each.code, each.ear) for each in message.observations)
    is_hl7 = destination.standard is Standard.HL7
    return Holding(
        destination=target_id,
        subject_id=message.id,
        patient_id=patient.id,
        address=address_of(patient),
        addressee=Patient(**patient.model_dump(include=_ADDRESSING)) if is_hl7 else None,
        outline=_OUTLINE.dump_json(_Outline(message.panel, message.started_at, lines)).decode(),
        version=wanted.version,
        status=message.status.name,
    )
