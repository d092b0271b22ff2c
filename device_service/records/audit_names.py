"""Names for the ids in the audit log, looked up when it is read and never stored in it."""

from collections.abc import Sequence

from pydantic import Field

from device_service.records.audit import AuditEntry
from device_service.records.store import Records


class NamedEntry(AuditEntry):
    subject_name: str | None = Field(
        default=None,
        description="The patient, operator or token that it is about. None once that is erased.",
    )
    patient_id: str | None = Field(default=None, description="Whose record, visit or test it is.")


def with_names(records: Records, entries: Sequence[AuditEntry]) -> list[NamedEntry]:
    names = {subject: _named(records, subject) for subject in {each.subject for each in entries}}
    return [NamedEntry(**dict(each), **names[each.subject]) for each in entries]


def _named(records: Records, subject: str) -> dict[str, str]:
    owned = records.tests.find(subject) or records.visits.find(subject)
    if patient := records.patients.find((owned and owned.patient_id) or subject):
        name = ", ".join(filter(None, (patient.family_name, patient.given_name)))
        number = patient.record_number
        label = f"{name} ({number})" if name and number else name or number or ""
        return {"subject_name": label, "patient_id": patient.id}
    account = records.operators.find(subject) or records.tokens.find(subject)
    return {"subject_name": account.name} if account else {}
