"""Patients: who they are, and how they are found."""

import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import date, datetime, time
from difflib import SequenceMatcher
from enum import StrEnum
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from device_service.records.database import Rows
from device_service.records.terms import (
    Conflict,
    Entered,
    Name,
    Note,
    NotFound,
    folded,
    new_id,
    now,
)
from protocols.figures import Frozen
from protocols.terms import Ear, WavefiveError

_EARLIEST_BIRTH = date(1900, 1, 1)
_LATEST_BIRTH = date(2200, 1, 1)
_ALIKE = 0.8
_MOST_SEARCH_WORDS = 6
_ADDED_IN_FORMAT_2: dict[str, Any] = {
    "risk_dates": "{}",
    "intensive_care_from": None,
    "intensive_care_until": None,
    "unscreenable_ears": "[]",
    "cmv_tested_on": None,
    "diagnosed_on": None,
    "lasting_loss": False,
    "intervention_on": None,
}
"""Fields that older programs and rows lack, with their columns' defaults."""


def _plausible_day(day: date) -> date:
    if not _EARLIEST_BIRTH <= day <= _LATEST_BIRTH:
        raise ValueError(f"{day} is not a plausible date")
    return day


_Day = Annotated[date, AfterValidator(_plausible_day)]


class Sex(StrEnum):
    FEMALE = "female"
    MALE = "male"
    OTHER = "other"
    UNKNOWN = "unknown"


class Consent(StrEnum):
    NOT_RECORDED = "not_recorded"
    GIVEN = "given"
    REFUSED = "refused"


class RiskFactor(StrEnum):
    """After the Joint Committee on Infant Hearing."""

    FAMILY_HISTORY = "family_history"
    INTENSIVE_CARE_OVER_5_DAYS = "intensive_care_over_5_days"
    SEVERE_JAUNDICE = "severe_jaundice"
    AMINOGLYCOSIDES = "aminoglycosides"
    ASPHYXIA = "asphyxia"
    ECMO = "ecmo"
    CONGENITAL_INFECTION = "congenital_infection"
    CRANIOFACIAL = "craniofacial"
    SYNDROME = "syndrome"
    MENINGITIS = "meningitis"
    HEAD_TRAUMA = "head_trauma"
    CHEMOTHERAPY = "chemotherapy"
    CAREGIVER_CONCERN = "caregiver_concern"
    OTHER = "other"
    """Any other, or one that was not understood. The notes say what it is."""


class Closure(StrEnum):
    """Why the programme no longer follows a patient."""

    SEEN_BY_AUDIOLOGY = "seen_by_audiology"
    MOVED_AWAY = "moved_away"
    DECLINED = "declined"
    LOST_CONTACT = "lost_contact"
    DECEASED = "deceased"


class PatientDetails(Entered):
    """A record number or a family name is needed; all else may follow later."""

    record_number: Name | None = None
    family_name: Name = ""
    given_name: Name = ""
    birth_date: date | None = None
    birth_time: time | None = Field(default=None, description="Local time.")
    sex: Sex = Sex.UNKNOWN
    gestational_age_weeks: float | None = Field(default=None, ge=20, le=45)
    birth_order: int | None = Field(
        default=None, ge=1, le=9, description="In a multiple birth: 1 for the first twin."
    )
    ward: Name = ""
    intensive_care: bool = False
    guardian_name: Name = ""
    guardian_phone: Name = ""
    guardian_email: Name = ""
    guardian_address: Note = ""
    language: Name = Field(default="", description="Of letters to the family, such as `es`.")
    consent: Consent = Consent.NOT_RECORDED
    risk_factors: tuple[RiskFactor, ...] = Field(default=(), max_length=50)
    notes: Note = ""
    closed: Closure | None = None
    risk_dates: dict[RiskFactor, _Day] = Field(
        default={}, description="When each risk arose. One with no date counts from birth."
    )
    intensive_care_from: _Day | None = None
    intensive_care_until: _Day | None = None
    unscreenable_ears: tuple[Ear, ...] = Field(
        default=(), max_length=3, description="As where there is no ear canal."
    )
    cmv_tested_on: _Day | None = None
    diagnosed_on: _Day | None = Field(default=None, description="For a diagnosis made elsewhere.")
    lasting_loss: bool = Field(default=False, description="That diagnosis found a lasting loss.")
    intervention_on: _Day | None = Field(
        default=None, description="When hearing aids or early support began."
    )

    @field_validator("record_number")
    @classmethod
    def _empty_is_none(cls, value: str | None) -> str | None:
        return value or None

    @field_validator("birth_date")
    @classmethod
    def _plausible(cls, value: date | None) -> date | None:
        if value and not _EARLIEST_BIRTH <= value <= _LATEST_BIRTH:
            raise ValueError(f"{value} is not a plausible date of birth")
        return value

    @model_validator(mode="after")
    def _identified(self) -> Self:
        if not (self.record_number or self.family_name):
            raise ValueError("a patient needs a record number or a family name")
        return self

    @property
    def has_had_intensive_care(self) -> bool:
        return bool(self.intensive_care or self.intensive_care_from or self.intensive_care_until)

    @property
    def born_at(self) -> datetime | None:
        """Midnight, where the time is not known."""
        if self.birth_date is None:
            return None
        return datetime.combine(self.birth_date, self.birth_time or time()).astimezone()

    def age_days(self, at: datetime) -> float | None:
        """None if the date of birth is missing, or is later than `at`."""
        born_at = self.born_at
        return (at - born_at).total_seconds() / 86_400 if born_at and born_at <= at else None


class Patient(PatientDetails):
    id: str
    added_at: datetime

    @property
    def details(self) -> PatientDetails:
        return PatientDetails(**self.model_dump(exclude={"id", "added_at"}))


class Likeness(StrEnum):
    SAME_RECORD_NUMBER = "same_record_number"
    LIKELY_DUPLICATE = "likely_duplicate"
    TWIN = "twin"
    """Born with this patient, yet another child: make sure which one is in the cot."""


class Match(Frozen):
    patient: Patient
    likeness: Likeness


class Patients(Rows[Patient]):
    table = "patients"
    noun = "patient"
    json_columns = ("risk_factors", "risk_dates", "unscreenable_ears")
    model = Patient

    def add(self, details: PatientDetails) -> Patient:
        return self.add_many([details])[0]

    def add_many(self, many: Iterable[PatientDetails]) -> list[Patient]:
        """All of them or, if a record number is taken, none."""
        added_at, patients = now(), []
        with self.database.transaction():
            for details in many:
                patient = _with_details(details, new_id(), added_at)
                with _own_record_number(details):
                    self.insert(patient)
                patients.append(patient)
        return patients

    def update(self, patient_id: str, details: PatientDetails) -> Patient:
        """Replaces every detail, except one of follow-up's that `details` was not given."""
        with self.database.transaction(), _own_record_number(details):
            old = self.get(patient_id)
            unsaid = _ADDED_IN_FORMAT_2.keys() - details.model_fields_set
            whole = details.model_copy(update={name: getattr(old, name) for name in unsaid})
            return self.save(_with_details(whole, patient_id, old.added_at))

    def by_record_number(self, record_number: str) -> Patient | None:
        return next(iter(self.where("record_number = ?", [record_number.strip()])), None)

    def identify(self, record_number_or_id: str) -> Patient:
        found = self.by_record_number(record_number_or_id) or self.find(record_number_or_id)
        if found is None:
            raise NotFound(
                f"No patient has the record number {record_number_or_id!r}; see `wavefive patients "
                "list`, or add the patient first."
            )
        return found

    def all(self) -> list[Patient]:
        return self.where()

    def search(self, text: str, *, limit: int = 50, offset: int = 0) -> list[Patient]:
        """Patients whose number, names, birth date, ward or guardian hold every word.

        The newest come first, but for an exact record number, as from a barcode.
        """
        words = folded(text).split()[:_MOST_SEARCH_WORDS]
        exact = self.by_record_number(text)
        if text.strip() and not words:
            return [exact] if exact and not offset else []
        condition = " AND ".join(["1", *["instr(search_text, ?)"] * len(words)])
        newest = (
            f"sequence IN (SELECT sequence FROM patients WHERE {condition} "
            "ORDER BY added_at DESC, search_text DESC LIMIT ?)"
        )
        order = "added_at DESC, search_text DESC"
        found = self.where(newest, [*words, offset + limit], order=order)
        ranked = [exact, *(each for each in found if each != exact)] if exact else found
        return ranked[offset : offset + limit]

    def alike(self, details: PatientDetails, *, other_than: str | None = None) -> list[Match]:
        """Patients who may be this one entered again, or who may be mistaken for this one."""
        candidates = self.where(
            "record_number = ? OR birth_date BETWEEN date(?, '-1 day') AND date(?, '+1 day')",
            [details.record_number, details.birth_date, details.birth_date],
        )
        if details.birth_date is None and (name := _name(details)):
            candidates += [each for each in self.search(name) if each not in candidates]
        return [
            Match(patient=each, likeness=likeness)
            for each in candidates
            if each.id != other_than and (likeness := _likeness(details, each))
        ]

    def to_row(self, record: Patient) -> dict[str, Any]:
        parts = (record.record_number, record.family_name, record.given_name, record.birth_date)
        searched = " ".join(str(part or "") for part in (*parts, record.ward, record.guardian_name))
        risk_dates = {risk: day.isoformat() for risk, day in record.risk_dates.items()}
        return {**vars(record), "risk_dates": risk_dates, "search_text": folded(searched)}

    def from_row(self, row: Mapping[str, Any]) -> Patient:
        return super().from_row({**_ADDED_IN_FORMAT_2, **row})


def _with_details(details: PatientDetails, patient_id: str, added_at: datetime) -> Patient:
    first, last = details.intensive_care_from, details.intensive_care_until
    if first and last and last < first:
        raise WavefiveError(
            f"Intensive care ends on {last}, before it begins on {first}; correct the dates."
        )
    dates = {risk: day for risk, day in details.risk_dates.items() if risk in details.risk_factors}
    return Patient(**{**vars(details), "risk_dates": dates, "id": patient_id, "added_at": added_at})


@contextmanager
def _own_record_number(details: PatientDetails) -> Iterator[None]:
    try:
        yield
    except sqlite3.IntegrityError:
        raise Conflict(
            f"Another patient has the record number {details.record_number!r}. Open that patient, "
            "or correct the number; each twin needs a number of their own."
        ) from None


def _name(details: PatientDetails) -> str:
    return " ".join(sorted(folded(f"{details.family_name} {details.given_name}").split()))


def is_similar(one: str, other: str) -> bool:
    one, other = folded(one), folded(other)
    return bool(one and other) and SequenceMatcher(None, one, other).ratio() >= _ALIKE


def _likeness(new: PatientDetails, known: PatientDetails) -> Likeness | None:
    if new.record_number and new.record_number.lower() == (known.record_number or "").lower():
        return Likeness.SAME_RECORD_NUMBER
    same_name = bool(_name(new)) and _name(new) == _name(known)
    if not (same_name or is_similar(new.family_name, known.family_name)):
        return None
    if new.birth_order and known.birth_order:
        return Likeness.LIKELY_DUPLICATE if new.birth_order == known.birth_order else Likeness.TWIN
    unnamed = not (new.given_name and known.given_name)
    if same_name or unnamed or is_similar(new.given_name, known.given_name):
        return Likeness.LIKELY_DUPLICATE
    return Likeness.TWIN if new.birth_date else None
