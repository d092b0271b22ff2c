"""Visits: one sitting with one patient, whether or not a test took place."""

from datetime import datetime
from enum import StrEnum

from device_service.records.database import Rows
from device_service.records.terms import Entered, Note, new_id, now


class Setting(StrEnum):
    INPATIENT = "inpatient"
    OUTPATIENT = "outpatient"
    """A clinic or the family's home."""


class NotPerformed(StrEnum):
    PARENTAL_REFUSAL = "parental_refusal"
    MEDICAL_EXCLUSION = "medical_exclusion"
    TECHNICAL_FAIL = "technical_fail"
    UNSETTLED = "unsettled"
    DISCHARGED = "discharged"
    TRANSFERRED = "transferred"
    DID_NOT_ATTEND = "did_not_attend"
    OTHER = "other"


class VisitDetails(Entered):
    setting: Setting = Setting.INPATIENT
    not_performed: NotPerformed | None = None
    note: Note = ""


class Visit(VisitDetails):
    id: str
    patient_id: str
    started_at: datetime
    operator: str


class Visits(Rows[Visit]):
    table = "visits"
    noun = "visit"
    model = Visit

    def add(
        self, patient_id: str, details: VisitDetails, operator: str, at: datetime | None = None
    ) -> Visit:
        visit = Visit(
            **dict(details),
            id=new_id(),
            patient_id=patient_id,
            started_at=at or now(),
            operator=operator,
        )
        self.insert(visit)
        return visit

    def of_patient(self, patient_id: str) -> list[Visit]:
        """Oldest first."""
        return self.where("patient_id = ?", [patient_id])

    def between(self, start: datetime, end: datetime) -> list[Visit]:
        return self.where("started_at >= ? AND started_at < ?", [start, end])

    def drop_if_empty(self, visit_id: str | None) -> None:
        """Remove a visit that records nothing, as when its only test has been moved."""
        self.database.execute(
            "DELETE FROM visits WHERE id = ? AND not_performed IS NULL AND note = '' "
            "AND NOT EXISTS (SELECT 1 FROM tests WHERE visit_id = visits.id)",
            [visit_id],
        )
