"""What a destination should hold of one test or visit, set against what it does hold."""

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

from device_service.outbox.destination import Destination, Standard
from device_service.records.database import StorageError
from device_service.records.holdings import Holding, OnErasure, Version
from device_service.records.patients import Patient
from device_service.records.results import StoredTest
from device_service.records.reviews import Signature
from device_service.records.standing import Standing
from device_service.records.store import Records
from device_service.records.visits import Visit
from device_service.reports.case import StandingOf

_SENT_DETAILS = {
    *("record_number", "family_name", "given_name", "birth_date", "birth_time", "sex"),
    *("birth_order", "guardian_name", "guardian_phone", "guardian_email", "guardian_address"),
}
_OF_THE_ERASED = "addressee != 'null' AND patient_id NOT IN (SELECT id FROM patients)"


@dataclass(frozen=True)
class Wanted:
    subject: StoredTest | Visit
    patient: Patient
    version: Version
    standing: Standing | None
    """Only for the patient's latest result."""

    @property
    def screened_on(self) -> date | None:
        """None for a test that is no screen, and so may be of anyone."""
        is_screen = isinstance(self.subject, Visit) or self.subject.screening
        return self.subject.started_at.date() if is_screen else None


@dataclass(frozen=True)
class Plan:
    wanted: Wanted | None
    current: Holding | None
    """What the destination has under the right patient and number."""
    stale: tuple[Holding, ...]
    """What it has under any other, which is to be withdrawn."""

    @property
    def is_met(self) -> bool:
        if self.stale or self.wanted is None:
            return not self.stale
        if self.current is None or not self.current.acknowledged:
            return False
        held, wanted = self.current.version, self.wanted.version
        return held.details == wanted.details and not changes_findings(held, wanted)

    @property
    def aim(self) -> str:
        if self.wanted is None:
            return "nothing"
        version = self.wanted.version
        return digest(address_of(self.wanted.patient), version.findings, version.details)


def digest(*facts: object) -> str:
    return hashlib.sha256("\0".join(map(str, facts)).encode()).hexdigest()[:24]


def address_of(patient: Patient) -> str:
    number = patient.record_number
    return digest(patient.id, number.lower()) if number else patient.id


def changes_findings(held: Version, wanted: Version) -> bool:
    return held.findings != wanted.findings or wanted.step not in (None, held.step)


def plan_for(
    records: Records,
    target_id: str,
    destination: Destination,
    subject_id: str,
    standing_of: StandingOf | None = None,
) -> Plan:
    wanted = _wanted(records, destination, subject_id, standing_of)
    holdings = records.outbox.holdings.of(target_id, subject_id)
    right = (each for each in holdings if wanted and _is_for(each, wanted.patient, destination))
    current = next(right, None)
    return Plan(wanted, current, tuple(each for each in holdings if each is not current))


def _is_for(holding: Holding, patient: Patient, destination: Destination) -> bool:
    if holding.patient_id != patient.id:
        return False
    # A FHIR Patient that was not found by its number is this child's, whatever the number.
    by_number = destination.record_system and holding.address != patient.id
    follows = destination.standard is Standard.FHIR and not by_number
    return follows or holding.address == address_of(patient)


def _wanted(
    records: Records, destination: Destination, subject_id: str, standing_of: StandingOf | None
) -> Wanted | None:
    subject = records.tests.find(subject_id) or records.visits.find(subject_id)
    patient = records.patients.find(subject.patient_id or "") if subject else None
    if subject is None or patient is None:
        return None
    risks = sorted(map(str, patient.risk_factors))
    if isinstance(subject, Visit):
        if not subject.not_performed:
            return None
        revision, findings = 0, digest(subject.not_performed, subject.note, subject.setting, risks)
    else:
        if not subject.finished_at:
            return None
        visit = records.visits.find(subject.visit_id or "")
        facts = visit and visit.setting, subject.ears and risks, *_edits(records, subject)
        revision, findings = subject.revision, digest(*facts)
    person = patient.model_dump_json(include=_SENT_DETAILS)
    is_latest = standing_of and _latest_id(records, patient) == subject_id
    standing = standing_of(records, patient) if standing_of and is_latest else None
    version = Version(
        findings=findings,
        details=digest(patient.id, person, revision, destination.record_system),
        step=standing and digest(standing.step, standing.due_on),
    )
    return Wanted(subject, patient, version, standing)


def _edits(records: Records, test: StoredTest) -> list[object]:
    """Signing changes no finding, unless it changes the conclusion of an earlier signature."""
    reviews = records.reviews.of_test(test.id) if test.revision else []
    signatures = [each.change for each in reviews if isinstance(each.change, Signature)]
    restated = [each.model_dump_json() for each in signatures[-1:] if each != signatures[0]]
    return [*(each.id for each in reviews if not isinstance(each.change, Signature)), *restated]


def _latest_id(records: Records, patient: Patient) -> str | None:
    missed = [each for each in records.visits.of_patient(patient.id) if each.not_performed]
    lasts: list[StoredTest | Visit] = [*records.tests.of_patient(patient.id)[-1:], *missed[-1:]]
    return max(lasts, key=lambda each: each.started_at).id if lasts else None


def forget(records: Records, holdings: Sequence[Holding]) -> None:
    """With the last name of an erased patient gone, the database's files are cleared of it."""
    ledger, database = records.outbox.holdings, records.database

    def clear() -> None:
        with suppress(StorageError):  # The next erasure clears them, if there is no room now.
            if not ledger.count(_OF_THE_ERASED):
                database.rewrite()
            database.empty_log()

    with records.transaction():
        ledger.drop(*holdings)
        if any(each.addressee and not records.patients.find(each.patient_id) for each in holdings):
            database.after_commit(clear)


def is_undecided(records: Records, holding: Holding) -> bool:
    """Of an erased result: whether nobody has said that it was wrong.

    Erasing one test says so. Erasing a patient does not, and nor does a row lost to damage.
    """
    if holding.on_erasure is OnErasure.WITHDRAW:
        return False
    entries = records.audit.entries(subject=holding.subject_id, limit=-1)
    was_erased = any(each.action == "test.erase" for each in entries)
    return not (was_erased and records.patients.find(holding.patient_id))
