"""The ledger of what each destination holds. It outlives an erasure until that has been sent."""

from enum import StrEnum

from pydantic import Field

from device_service.records.database import Rows
from device_service.records.patients import Patient
from device_service.records.terms import new_id
from protocols.figures import Frozen

UNKNOWN_CHART = ""
"""Release 0.1.0 did not note the server's Patient, and at a new address its id means nothing."""


class OnErasure(StrEnum):
    """What becomes of results that were sent, when their records are erased."""

    WITHDRAW = "withdraw"
    KEEP = "keep"


class Version(Frozen):
    """Digests of the facts from which a message is made."""

    findings: str
    details: str
    """Of all that changes a message without changing its findings, such as a name."""
    step: str | None = None
    """Only a patient's latest result carries the next step."""


class Holding(Frozen):
    """One test or visit that a destination has, or may have, under one patient and number."""

    id: str = Field(default_factory=new_id)
    destination: str
    subject_id: str
    patient_id: str
    address: str
    """A digest of the patient and record number, or the patient's id if there was no number."""
    addressee: Patient | None = None
    """For HL7 alone, whose withdrawal must name the patient."""
    chart: str | None = None
    """For FHIR, the server's `Patient/ID`."""
    outline: str
    """The codes that were sent, without their values."""
    version: Version
    status: str
    acknowledged: bool = False
    on_erasure: OnErasure | None = None


class Holdings(Rows[Holding]):
    table = "holdings"
    noun = "holding"
    json_columns = ("addressee", "version")
    model = Holding

    def of(self, destination: str, subject_id: str) -> list[Holding]:
        return self.where("subject_id = ? AND destination = ?", [subject_id, destination])

    def of_record(self, record_id: str) -> list[Holding]:
        """Of the results that erasing this test or patient would remove."""
        return self.where(
            "subject_id IN (SELECT id FROM tests WHERE ? IN (id, patient_id) "
            "UNION ALL SELECT id FROM visits WHERE patient_id = ?)",
            [record_id, record_id],
        )

    def drop(self, *holdings: Holding) -> None:
        for each in holdings:
            self.database.execute("DELETE FROM holdings WHERE id = ?", [each.id])

    def to_row(self, record: Holding) -> dict[str, object]:
        row = record.model_dump(mode="json")
        return row | {"addressee": row["addressee"] or "null"}
