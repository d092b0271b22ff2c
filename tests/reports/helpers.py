import io
from datetime import timedelta

from pypdf import PdfReader

from device_service.clinic.programme import standing
from device_service.records.patients import PatientDetails
from device_service.records.results import StoredTest
from device_service.records.reviews import Signature
from device_service.records.terms import new_id, now
from device_service.records.visits import VisitDetails
from device_service.reports.exports import ExportRequest, write_export
from protocols.figures import Figure, Marker, Series
from protocols.results import ConditionResult, EarHearing, EarResult, Result, Threshold
from protocols.words import say


def pages(pdf):
    return [" ".join(page.extract_text().split()) for page in PdfReader(io.BytesIO(pdf)).pages]


HOSTILE_NAMES = [
    '#read("x") *b* $x$ <i>',
    "=1+1",
    "|^~\\&",
    'O\'"Quote", a;=2',
    "two\r\nlines\x0b\x1c",
    "../../x",
]
WAVE = Series(label="Average", x=range(20), y=[n % 5 for n in range(20)], ear="right")
FIGURE = Figure(
    id="f", title="Trace", series=[WAVE], markers=[Marker(label="V", x=8.4, y=3, event="1")]
)
CONDITION = ConditionResult(
    event="1", ear="right", level_db=35, scale="nHL", response="present", peaks_ms={"V": 8.4}
)
ESTIMATE = {"correction_db": -5, "correction_table": "Made-up table", "provisional": True}
THRESHOLDS = (
    Threshold(
        ear="right",
        frequency_hz=2000,
        level_db=45,
        scale="nHL",
        bound="exact",
        estimated_db_hl=40,
        **ESTIMATE,
    ),
    Threshold(ear="left", frequency_hz=None, level_db=80, scale="nHL", bound="above"),
    Threshold(ear="left", frequency_hz=500, level_db=10, scale="HL", bound="at_most"),
)
UNFINISHED = tuple(
    Threshold(
        ear=ear,
        frequency_hz=hz,
        level_db=db,
        scale="nHL",
        bound=bound,
        finished=hz < 2000,
        estimated_db_hl=None if bound == "above" else db - 5,
        **ESTIMATE,
    )
    for ear, hz, db, bound in [
        ("right", 500, 30, "exact"),
        ("right", 1000, 20, "exact"),
        ("right", 2000, 40, "exact"),
        ("right", 4000, 50, "above"),
        ("left", 4000, 50, "above"),
    ]
)
FITTED = tuple(
    Threshold(
        ear=ear,
        conduction=conduction,
        frequency_hz=hz,
        level_db=db,
        scale="nHL",
        bound=bound,
        estimated_db_hl=estimate,
        interval_db_hl=interval,
        masked=(conduction, hz) == ("bone", 2000),
        finished=(ear, hz) not in [("left", 1000), ("left", 4000)],
        **ESTIMATE,
    )
    for ear, conduction, hz, db, bound, estimate, interval in [
        ("right", "air", 2000, 60, "exact", 52, (45, 60)),
        ("right", "bone", 2000, 20, "at_most", 12, (-5, 22)),
        ("right", "air", 500, 70, "exact", 58.4, (48, 66)),
        ("right", "bone", 500, 20, "exact", 18, (8, 25)),
        ("left", "air", 500, 35, "at_most", 15, (0, 25)),
        ("left", "air", 1000, 55, "exact", 44, (30, 55)),
        ("left", "air", 2000, 85, "above", 86, (82, 130)),
        ("left", "air", 4000, 50, "above", None, (45, 115)),
        ("left", "bone", 2000, 60, "above", 56, (55, 120)),
        ("left", "bone", 500, 20, "exact", 20, (10, 28)),
    ]
)
DIAGNOSIS = {
    "summary": "Made-up summary.",
    "thresholds": FITTED,
    "hearing": (
        EarHearing(ear="right", degree="moderate", type="conductive", mean_db_hl=55.2),
        EarHearing(
            ear="left",
            degree="moderate",
            type="sensorineural",
            mean_db_hl=48.3,
            note=say("thresholds.degree_at_least"),
        ),
    ),
}
"""Air and bone at the same frequencies, with every kind of bound, finished and not."""
_AS_RELEASED = {"ear": "left", "frequency_hz": 1000, "level_db": 50, "scale": "nHL"}
CUT_SHORT = {
    "thresholds": [Threshold(**_AS_RELEASED, bound="above", estimated_db_hl=45, **ESTIMATE)],
    "carry_on": {"search_version": 1},
}
"""A stopped search of version 1, which had no `finished`."""


def add_baby(records, number="00123", **details):
    usual = {
        "family_name": "Example",
        "given_name": "Ada",
        "birth_date": now().date() - timedelta(2),
    }
    return records.patients.add(PatientDetails(record_number=number, **usual | details))


def file_test(records, patient=None, right="pass", left="refer", visit=None, **findings):
    """A screen, unless `right` and `left` are None."""
    outcomes = {"right": right, "left": left}
    usual = {
        "protocol": "abr-screen",
        "ears": [EarResult(ear=ear, outcome=each) for ear, each in outcomes.items() if each],
        "conditions": [CONDITION],
        "figures": [FIGURE] * 2,
        "method": "Made-up method",
        "calibration": "Made-up calibration",
    }
    result = Result(
        test_id=new_id(),
        simulated=records.simulated,
        protocol_version=1,
        protocol_hash="0" * 16,
        software_version="9.9",
        **usual | findings,
    )
    if patient and not visit:
        visit = records.visits.add(patient.id, VisitDetails(), "Nurse Example")
    test = StoredTest(
        id=result.test_id,
        protocol=result.protocol,
        screening=bool(result.ears),
        simulated=records.simulated,
        patient_id=patient and patient.id,
        visit_id=visit and visit.id,
        operator="Nurse Example",
    )
    return records.file_result(test, result)


def file_thresholds(records, patient, **more):
    return file_test(
        records, patient, None, None, protocol="made-up", thresholds=THRESHOLDS, **more
    )


def conclude(records, test, right, left, next_step, **more):
    """Each ear is its degree and type, such as "mild conductive"."""
    ears = [
        dict(zip(("ear", "degree", "type"), [ear, *found.split()], strict=True))
        for ear, found in (("right", right), ("left", left))
    ]
    signature = Signature(conclusion={"ears": ears, "next_step": next_step, **more})
    records.review(test.id, signature, "Dr Example")


def export_path(records, subject, kind, **options):
    request = ExportRequest(id=subject and subject.id, format=kind, **options)
    return write_export(records, request, records.folder.parent, standing)


def export(records, subject, kind, **options):
    return export_path(records, subject, kind, **options).read_bytes()
