"""Patients and their visits."""

from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import Field

from device_service.api.access import Admin, Screener
from device_service.api.paging import Limit, Offset
from device_service.api.service import Service, Serving
from device_service.clinic.clock import clock_state
from device_service.clinic.lists import Listed, listed
from device_service.clinic.programme import standing
from device_service.records.operators import Role
from device_service.records.patients import Likeness, Match, Patient, PatientDetails
from device_service.records.results import StoredTest
from device_service.records.salvage import DAMAGED
from device_service.records.standing import Standing, Step
from device_service.records.store import Records
from device_service.records.terms import Conflict
from device_service.records.visits import Visit, VisitDetails
from protocols.figures import Frozen
from protocols.terms import WavefiveError

router = APIRouter(tags=["patients"])


class LikelyDuplicate(Conflict):
    """This patient seems to be on file already."""


class PatientView(Frozen):
    patient: Patient
    standing: Standing
    visits: list[Visit]
    tests: list[StoredTest] = Field(description="Finished ones, oldest first.")
    alike: list[Match] = Field(description="Twins and likely duplicates.")


class VisitView(Frozen):
    visit: Visit
    tests: list[StoredTest]


class Erasure(Frozen):
    warnings: list[str] = Field(description="Where copies may remain.")


@router.get("/patients")
def search_patients(
    service: Serving,
    actor: Screener,
    q: Annotated[str, Query(max_length=200)] = "",
    limit: Limit = 50,
    offset: Offset = 0,
) -> list[Listed]:
    """By record number, name, birth date, ward or guardian. An exact record number comes first."""
    service.audit_view(actor, "patient.search")
    return listed(service.records, service.records.patients.search(q, limit=limit, offset=offset))


@router.post("/patients", status_code=201)
def add_patient(
    details: PatientDetails, service: Serving, actor: Screener, distinct: bool = False
) -> Patient:
    """Refuses a likely duplicate, unless `distinct` says that this is another child."""
    _check_birth(service, details)
    with service.records.transaction():
        likenesses = {match.likeness for match in service.records.patients.alike(details)}
        if likenesses - {Likeness.TWIN} == {Likeness.LIKELY_DUPLICATE} and not distinct:
            raise LikelyDuplicate(
                "A patient with much the same name and date of birth is on file. Open that one, "
                "or confirm that this is another child."
            )
        patient = service.records.patients.add(details)
        service.audit(actor, "patient.add", patient.id)
    return patient


@router.post("/patient-matches")
def find_matches(details: PatientDetails, service: Serving, actor: Screener) -> list[Match]:
    """Who on file may be this patient, or a twin. Stores nothing."""
    service.audit_view(actor, "patient.search")
    return service.records.patients.alike(details)


@router.get("/patients/{patient_id}")
def get_patient(patient_id: str, service: Serving, actor: Screener) -> PatientView:
    records = service.records
    patient = records.patients.get(patient_id)
    service.audit_view(actor, "patient.view", patient_id)
    return PatientView(
        patient=patient,
        standing=standing(records, patient),
        visits=records.visits.of_patient(patient_id),
        tests=records.tests.of_patient(patient_id),
        alike=records.patients.alike(patient, other_than=patient_id),
    )


@router.put("/patients/{patient_id}")
def change_patient(
    patient_id: str, details: PatientDetails, service: Serving, actor: Screener
) -> Patient:
    """Replaces every detail."""
    _check_birth(service, details)
    records = service.records
    with records.transaction():
        old = records.patients.get(patient_id)
        number = (old.record_number or "").lower()
        is_renumbered = number and number != (details.record_number or "").lower()
        if is_renumbered and records.outbox.may_have_sent_tests_of(patient_id):
            raise Conflict(
                f"A result was sent under the record number {old.record_number!r}. Add a patient "
                "with the right number and move the tests there, which withdraws what was sent."
            )
        new = records.update_patient(patient_id, details, actor.name)
        if _is_referred(records, old) and not _is_referred(records, new):
            actor.require(Role.AUDIOLOGIST, "A change that undoes a referral to audiology")
    return new


@router.delete("/patients/{patient_id}")
def erase_patient(patient_id: str, service: Serving, actor: Admin) -> Erasure:
    """Removes the patient with every visit, test, recording and report, for good."""
    service.records.erase_patient(patient_id, actor.name)
    return erasure(service)


@router.post("/patients/{patient_id}/visits", status_code=201)
def add_visit(patient_id: str, details: VisitDetails, service: Serving, actor: Screener) -> Visit:
    """Records a test as not performed, or begins a new sitting. A test begins one by itself."""
    with service.records.transaction():
        service.records.patients.get(patient_id)
        visit = service.records.visits.add(patient_id, details, actor.name)
        service.audit(actor, "visit.add", visit.id)
    return visit


@router.get("/visits/{visit_id}")
def get_visit(visit_id: str, service: Serving, actor: Screener) -> VisitView:
    visit = service.records.visits.get(visit_id)
    service.audit_view(actor, "visit.view", visit_id)
    return VisitView(visit=visit, tests=service.records.tests.of_visit(visit_id))


@router.put("/visits/{visit_id}")
def change_visit(visit_id: str, details: VisitDetails, service: Serving, actor: Screener) -> Visit:
    records = service.records
    with records.transaction():
        old, tests = records.visits.get(visit_id), records.tests.where("visit_id = ?", [visit_id])
        if tests and (details.not_performed or details.setting is not old.setting):
            raise Conflict("This visit has tests, so only its note can change; add another visit.")
        visit = records.visits.save(old.model_copy(update=dict(details)))
        service.audit(actor, "visit.change", visit_id)
        for test in records.tests.of_visit(visit_id):
            records.refresh_copy(test.id)
    return visit


def erasure(service: Service) -> Erasure:
    warnings = ["Backups, exported files and results already sent elsewhere are not erased."]
    if (service.records.folder / DAMAGED).exists():
        warnings.append(f"The data folder's `{DAMAGED}` folder holds an old database; delete it.")
    return Erasure(warnings=warnings)


def _is_referred(records: Records, patient: Patient) -> bool:
    return standing(records, patient.model_copy(update={"closed": None})).step is Step.AUDIOLOGY


def _check_birth(service: Service, details: PatientDetails) -> None:
    clock = clock_state(service.records, service.station.clock)
    if clock.trusted and details.birth_date and details.birth_date > clock.now.astimezone().date():
        raise WavefiveError(
            f"The date of birth, {details.birth_date}, is in the future; correct it."
        )
