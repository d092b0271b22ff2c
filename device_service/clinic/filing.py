"""Files analyses of recordings, adds reviews, and refiles a test under another patient."""

from datetime import timedelta

from device_service.clinic.clock import SystemClock, clock_state
from device_service.clinic.folder import DataFolder
from device_service.clinic.recovery import filing_lock
from device_service.clinic.rules import ProgrammeRules
from device_service.records.results import Origin, StoredTest
from device_service.records.reviews import Edit, Move, check_change
from device_service.records.store import Dossier, Records
from device_service.records.terms import COMMAND_LINE, Conflict, now
from device_service.records.visits import VisitDetails
from protocols.catalogue import find_protocol
from protocols.results import Result


def store_analysis(folder: DataFolder, result: Result, *, age_days: float | None = None) -> Dossier:
    """File an analysis of recordings as unidentified, among the real or the simulated records."""
    records = folder.records(simulated=result.simulated)
    test = StoredTest(
        id=result.test_id,
        protocol=result.protocol,
        screening=find_protocol(result.protocol).screening,
        simulated=result.simulated,
        origin=Origin.FILES,
        age_days=age_days,
        clock_trusted=clock_state(records, SystemClock()).trusted,
    )
    with filing_lock(records) as lock:
        lock.take(shared=True, wait=True)
        records.file_result(test, result)
    records.audit.record(COMMAND_LINE, "test.analyze", test.id)
    return records.dossier(test.id)


def add_review(records: Records, test_id: str, change: Edit, operator: str) -> None:
    """Add a reviewer's change, if it is fit to follow those before it."""
    with records.transaction():
        dossier = records.dossier(test_id)
        earlier = [each.change for each in dossier.reviews]
        check_change(dossier.result, earlier, change, now().astimezone().date())
        records.review(test_id, change, operator)


def move_test(
    records: Records, test_id: str, patient_id: str | None, reason: str, operator: str
) -> None:
    """File a test under another patient, or as unidentified, and leave a trace on it."""
    with records.transaction():
        dossier = records.dossier(test_id)
        test = dossier.test
        if patient_id == test.patient_id:
            raise Conflict("The test is already filed there; choose another patient.")
        visit_id = _sitting_for(records, dossier, patient_id) if patient_id else None
        records.tests.save(test.model_copy(update={"patient_id": patient_id, "visit_id": visit_id}))
        records.visits.drop_if_empty(test.visit_id)
        move = Move(from_patient_id=test.patient_id, to_patient_id=patient_id, reason=reason)
        records.review(test_id, move, operator)


def _sitting_for(records: Records, dossier: Dossier, patient_id: str) -> str:
    """The patient's visit at the time of the test, made if there was none."""
    records.patients.get(patient_id)
    rules, test = records.settings.get(ProgrammeRules), dossier.test
    setting = dossier.visit.setting if dossier.visit else rules.usual_setting
    for visit in records.visits.of_patient(patient_id):
        is_near = abs(test.started_at - visit.started_at) < timedelta(hours=rules.sitting_hours)
        if is_near and visit.setting is setting and not visit.not_performed:
            return visit.id
    details = VisitDetails(setting=setting)
    return records.visits.add(patient_id, details, test.operator, test.started_at).id
