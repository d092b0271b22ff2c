"""Patients and their visits."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import Field

from device_service.api.access import Actor, Admin, Screener
from device_service.api.paging import Limit, Offset
from device_service.api.service import Service, Serving
from device_service.clinic.clock import clock_state
from device_service.clinic.edits import reserved_deed
from device_service.clinic.lists import Listed, listed
from device_service.clinic.programme import History
from device_service.outbox.settling import before_erasing
from device_service.records.holdings import OnErasure
from device_service.records.operators import Role
from device_service.records.patients import Likeness, Match, Patient, PatientDetails
from device_service.records.results import StoredTest
from device_service.records.salvage import DAMAGED
from device_service.records.standing import Milestones, Standing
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
    milestones: Milestones = Milestones()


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
    _check_dates(service, details)
    with service.records.transaction():
        likenesses = {match.likeness for match in service.records.patients.alike(details)}
        if likenesses - {Likeness.TWIN} == {Likeness.LIKELY_DUPLICATE} and not distinct:
            raise LikelyDuplicate(
                "A patient with much the same name and date of birth is on file. Open that one, "
                "or confirm that this is another child."
            )
        patient = service.records.patients.add(details)
        _check_rights(actor, None, History.read(service.records, patient))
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
    history = History.read(records, patient)
    return PatientView(
        patient=patient,
        standing=history.standing(),
        milestones=history.milestones(),
        visits=records.visits.of_patient(patient_id),
        tests=records.tests.of_patient(patient_id),
        alike=records.patients.alike(patient, other_than=patient_id),
    )


@router.put("/patients/{patient_id}")
def change_patient(
    patient_id: str, details: PatientDetails, service: Serving, actor: Screener
) -> Patient:
    """Replaces every detail; but the fields from `risk_dates` on stay as they are if left out.

    A change that ends or undoes follow-up needs an audiologist.
    """
    records = service.records
    with _guarded(records, patient_id, actor) as before:
        _check_dates(service, details, before.patient)
        if details.closed and before.closed_by_screener and actor.role.includes(Role.AUDIOLOGIST):
            service.audit(actor, "patient.close", patient_id)  # The closure is now theirs.
        return records.update_patient(patient_id, details, actor.name)


@router.delete("/patients/{patient_id}")
def erase_patient(
    patient_id: str, service: Serving, actor: Admin, sent: OnErasure | None = None
) -> Erasure:
    """Removes the patient with every visit, test, recording and report, for good.

    `sent` says what becomes of results that were sent. Without it, the outbox holds the question.
    """
    before_erasing(service.records, patient_id, sent)
    service.records.erase_patient(patient_id, actor.name)
    return erasure(service)


@router.post("/patients/{patient_id}/visits", status_code=201)
def add_visit(patient_id: str, details: VisitDetails, service: Serving, actor: Screener) -> Visit:
    """Records a test as not performed, or begins a new sitting. A test begins one by itself."""
    with _guarded(service.records, patient_id, actor):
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
    with _guarded(records, records.visits.get(visit_id).patient_id, actor):
        old, tests = records.visits.get(visit_id), records.tests.where("visit_id = ?", [visit_id])
        if tests and (details.not_performed or details.setting is not old.setting):
            raise Conflict("This visit has tests, so only its note can change; add another visit.")
        visit = records.visits.save(old.model_copy(update=dict(details)))
        service.audit(actor, "visit.change", visit_id)
        for test in records.tests.of_visit(visit_id):
            records.refresh_copy(test.id)
    return visit


def erasure(service: Service) -> Erasure:
    warnings = [
        "Backups and exported files are not erased. A result that was sent stays with its receiver "
        "unless the outbox withdraws it."
    ]
    if (service.records.folder / DAMAGED).exists():
        warnings.append(f"The data folder's `{DAMAGED}` folder holds an old database; delete it.")
    return Erasure(warnings=warnings)


@contextmanager
def _guarded(records: Records, patient_id: str, actor: Actor) -> Iterator[History]:
    """A transaction that is undone if it does what only an audiologist may."""
    with records.transaction():
        before = History.read(records, records.patients.get(patient_id))
        yield before
        _check_rights(actor, before, History.read(records, records.patients.get(patient_id)))


def _check_rights(actor: Actor, before: History | None, after: History) -> None:
    if deed := reserved_deed(before, after):
        actor.require(Role.AUDIOLOGIST, deed)


def _check_dates(service: Service, details: PatientDetails, old: Patient | None = None) -> None:
    """Dates that were on file pass, so that a wrong one does not block every other change."""
    clock = clock_state(service.records, service.station.clock)
    today = clock.now.astimezone().date() if clock.trusted else date.max
    if details.birth_date and details.birth_date > today:
        raise WavefiveError(
            f"The date of birth, {details.birth_date}, is in the future; correct it."
        )
    for what, day in sorted(_events(details) - (_events(old) if old else set())):
        if day > today:
            raise WavefiveError(f"The date of {what}, {day}, is in the future; correct it.")
        if details.birth_date and day < details.birth_date:
            raise WavefiveError(f"The date of {what}, {day}, is before the birth; correct it.")


def _events(details: PatientDetails) -> set[tuple[str, date]]:
    days = [
        ("admission to intensive care", details.intensive_care_from),
        ("leaving intensive care", details.intensive_care_until),
        ("the CMV test", details.cmv_tested_on),
        ("diagnosis", details.diagnosed_on),
        ("intervention", details.intervention_on),
        *(("a risk factor", day) for day in details.risk_dates.values()),
    ]
    return {(what, day) for what, day in days if day}
