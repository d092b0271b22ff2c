"""Fictitious patients, and results made up for tests of filing rather than of hearing."""

from datetime import timedelta

from device_service.clinic.clock import SystemClock
from device_service.records.patients import PatientDetails
from device_service.records.results import StoredTest
from device_service.records.terms import new_id, now
from device_service.records.visits import VisitDetails
from protocols.figures import Figure, Marker, Series
from protocols.results import ConditionResult, EarResult, Result, Threshold

DIAGNOSTIC = {
    "conditions": [ConditionResult(event="a", response="present", peaks_ms={"I": 2, "V": 6})],
    "thresholds": [
        Threshold(
            ear="left",
            frequency_hz=500,
            level_db=40,
            scale="nHL",
            bound="exact",
            estimated_db_hl=25,
        )
    ],
    "figures": [
        Figure(
            id="traces",
            title="Traces",
            series=[Series(label="Average", x=(0, 10), y=(0, 1), row="a")],
            markers=[Marker(label="V", x=6, y=0.6, row="a", event="a")],
        )
    ],
}


class FakeClock(SystemClock):
    def __init__(self):
        self.error, self.source, self.boot = timedelta(), True, "first"

    def now(self):
        return now() + self.error

    def has_source(self):
        return self.source

    def boot_id(self):
        return self.boot

    def set(self, moment):
        self.error = moment - now()


def days_ago(days):
    return (now() - timedelta(days)).astimezone().date()


def add_baby(records, family_name="Example", **details):
    details = {"record_number": new_id(), "birth_date": days_ago(2), **details}
    return records.patients.add(PatientDetails(family_name=family_name, **details))


def made_up_result(test_id, simulated, **fields):
    known = {"protocol": "abr-screen", "protocol_version": 1, "protocol_hash": "", **fields}
    return Result(test_id=test_id, simulated=simulated, software_version="0", **known)


def file_test(records, patient=None, *, right=None, left=None, visit=None, at=None, **fields):
    """`operator` and `setting` describe the filing; other fields go into the result."""
    at, operator = at or now(), fields.pop("operator", "Nurse Example")
    details = VisitDetails(setting=fields.pop("setting", "inpatient"))
    if patient and visit is None:
        visit = records.visits.add(patient.id, details, operator, at)
    outcomes = {"right": right, "left": left}
    ears = [EarResult(ear=ear, outcome=outcome) for ear, outcome in outcomes.items() if outcome]
    result = made_up_result(new_id(), records.simulated, ears=ears, **fields)
    test = StoredTest(
        id=result.test_id,
        protocol=result.protocol,
        screening=bool(ears),
        simulated=records.simulated,
        patient_id=patient and patient.id,
        visit_id=visit and visit.id,
        operator=operator,
        started_at=at,
    )
    return records.file_result(test, result)


def files_holding(folder, text):
    paths = [path for path in folder.rglob("*") if path.is_file()]
    return [path.name for path in paths if text.lower().encode() in path.read_bytes().lower()]
