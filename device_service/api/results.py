"""Finished tests: reading, reviewing, refiling and erasing them."""

from datetime import timedelta
from typing import Annotated

from fastapi import APIRouter, Body, Query
from pydantic import Field

from device_service.api.access import Admin, Audiologist, Screener
from device_service.api.errors import Denied
from device_service.api.paging import Day, Limit, Offset
from device_service.api.patients import Erasure, erasure
from device_service.api.service import Serving
from device_service.clinic.filing import add_review, move_test
from device_service.clinic.lists import start_of
from device_service.clinic.programme import standing
from device_service.outbox.settling import before_erasing
from device_service.records.conclusions import Conclusion, proposed
from device_service.records.holdings import OnErasure
from device_service.records.patients import Patient
from device_service.records.results import StoredTest
from device_service.records.reviews import Edit, Review, Signature
from device_service.records.standing import Standing
from device_service.records.store import Records
from device_service.records.terms import Entered, Id, Reason
from device_service.records.visits import Visit
from device_service.reports.case import as_reported
from protocols.figures import Frozen
from protocols.results import Result
from protocols.review.stacks import Stack, stacks_of

router = APIRouter(prefix="/tests", tags=["tests"])


class ListedTest(Frozen):
    test: StoredTest
    patient: Patient | None


class ResultView(ListedTest):
    visit: Visit | None
    standing: Standing | None = Field(description="The patient's next step, as of now.")
    result: Result | None = Field(description="The automatic result. None while the test runs.")
    reviewed: Result | None = Field(description="With reviewers' changes; None if there are none.")
    reviews: list[Review]
    has_recording: bool
    conclusion: Conclusion | None = Field(default=None, description="While its signature stands.")
    proposed_conclusion: Conclusion | None = Field(
        default=None, description="What the reviewed result suggests. None for a screen."
    )


class MoveRequest(Entered):
    patient_id: Id | None = Field(description="None files it as unidentified.")
    reason: Reason


@router.get("")
def list_tests(
    service: Serving,
    actor: Screener,
    first_day: Day | None = None,
    last_day: Day | None = None,
    protocol: Annotated[str | None, Query(max_length=200)] = None,
    signed: bool | None = None,
    identified: bool | None = None,
    limit: Limit = 50,
    offset: Offset = 0,
) -> list[ListedTest]:
    """Finished tests, newest first."""
    filters = {
        "started_at >= ?": first_day and start_of(first_day),
        "started_at < ?": last_day and start_of(last_day + timedelta(1)),
        "protocol = ?": protocol,
        "(signed_by IS NOT NULL) = ?": signed,
        "(patient_id IS NOT NULL) = ?": identified,
    }
    chosen = {condition: value for condition, value in filters.items() if value is not None}
    tests = service.records.tests.where(
        " AND ".join(["finished_at IS NOT NULL", *chosen]),
        list(chosen.values()),
        order="sequence DESC",
        limit=limit,
        offset=offset,
    )
    service.audit_view(actor, "test.list")
    patients = service.records.patients
    return [ListedTest(test=test, patient=patients.find(test.patient_id or "")) for test in tests]


@router.get("/{test_id}")
def get_test(test_id: str, service: Serving, actor: Screener) -> ResultView:
    view = _view(service.records, test_id)
    service.audit_view(actor, "test.view", test_id)
    return view


@router.get("/{test_id}/traces")
def get_traces(test_id: str, service: Serving, actor: Screener) -> list[Stack]:
    """The averages of every level, in a stack for each ear and sound."""
    dossier = as_reported(service.records.dossier(test_id))
    service.audit_view(actor, "test.view", test_id)
    return stacks_of(dossier.result, dossier.reviewed)


@router.post("/{test_id}/reviews", status_code=201)
def review_test(
    test_id: str,
    change: Annotated[Edit, Body(discriminator="kind")],
    service: Serving,
    actor: Audiologist,
) -> ResultView:
    """Mark a wave, call a level, set a threshold, comment or sign. The automatic result is kept."""
    if isinstance(change, Signature) and actor.login is None:
        raise Denied(403, "forbidden", "A program cannot sign; log in as an audiologist.")
    add_review(service.records, test_id, change, actor.name)
    return _view(service.records, test_id)


@router.post("/{test_id}/move")
def refile_test(
    test_id: str, move: MoveRequest, service: Serving, actor: Audiologist
) -> ResultView:
    """File the test under another patient. The move stays among its reviews."""
    move_test(service.records, test_id, move.patient_id, move.reason, actor.name)
    return _view(service.records, test_id)


@router.delete("/{test_id}")
def erase_test(
    test_id: str, service: Serving, actor: Admin, sent: OnErasure = OnErasure.WITHDRAW
) -> Erasure:
    """Removes the test with its recording and reports, for good. `sent` is for copies sent out."""
    before_erasing(service.records, test_id, sent)
    service.records.erase_test(test_id, actor.name)
    return erasure(service)


def _view(records: Records, test_id: str) -> ResultView:
    test = records.tests.get(test_id)
    patient = records.patients.find(test.patient_id or "")
    dossier = records.dossier(test_id) if test.finished_at else None
    reviewed = dossier.reviewed if dossier else None
    has_risk = bool(patient and patient.risk_factors)
    proposal = proposed(reviewed, has_risk=has_risk) if reviewed and not test.screening else None
    return ResultView(
        test=test,
        patient=patient,
        visit=records.visits.find(test.visit_id or ""),
        standing=standing(records, patient) if patient else None,
        result=dossier.result if dossier else None,
        reviewed=reviewed if dossier and reviewed != dossier.result else None,
        reviews=list(dossier.reviews) if dossier else [],
        has_recording=records.journal_path(test_id).exists(),
        conclusion=dossier.conclusion if dossier else None,
        proposed_conclusion=proposal,
    )
