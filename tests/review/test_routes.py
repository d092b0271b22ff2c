"""Reviewing, signing and the combined audiogram, as a client of the API meets them."""

from datetime import timedelta

import pytest

from device_service.clinic.audiogram import combined_audiogram
from device_service.records.reviews import Signature
from device_service.records.terms import now
from protocols.results import Threshold
from tests.api.helpers import ok, serving
from tests.records.helpers import add_baby, days_ago, file_test
from tests.review.helpers import diagnosis

FOUND = diagnosis()
RIGHT, LEFT = ({"ear": ear, "degree": "normal", "type": "normal"} for ear in ("right", "left"))


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("review")) as service:
        yield service


@pytest.fixture(scope="module")
def doctor(running):
    return running.login("audiologist")


@pytest.fixture(scope="module")
def refusing(running):
    return f"/tests/{file_test(running.records, **FOUND).id}"


def test_a_review_goes_from_a_call_to_a_signed_conclusion(running, doctor):
    baby = add_baby(running.records)
    path = f"/tests/{file_test(running.records, baby, **FOUND).id}"

    def review(**change):
        return doctor.post(f"{path}/reviews", json=change)

    assert "give a reason" in review(kind="threshold", index=6, level_db=30).json()["detail"]
    ok(review(kind="level", event="left 2000 Hz 30 dB", response="present"))
    stack = ok(doctor.get(f"{path}/traces"))[5]
    assert [stack[each]["level_db"] for each in ("automatic_threshold", "threshold")] == [40, 30]
    view = ok(review(kind="threshold", index=6, level_db=30))
    proposal = view["proposed_conclusion"]
    assert [each["degree"] for each in proposal["ears"]] == ["normal", "mild"]
    assert (proposal["next_step"], view["conclusion"]) == ("retest", None)
    proposal["due_on"] = str(days_ago(-30))
    assert ok(review(kind="sign", conclusion=proposal))["conclusion"] == proposal

    audiogram = ok(doctor.get(f"/patients/{baby.id}/audiogram"))
    point = audiogram["thresholds"][6]
    assert (point["level_db"], point["method"]) == (30, "Brainstem thresholds")
    assert point["tested_on"] == str(days_ago(0)) and audiogram["simulated"]
    assert audiogram["tests"][0]["conclusion"] == proposal
    assert "patient.audiogram" in running.login().get("/audit").text
    assert doctor.get("/patients/nobody/audiogram").status_code == 404
    against = {"ears": [RIGHT, LEFT], "next_step": "discharge", "note": "Normal elsewhere."}
    ok(review(kind="sign", conclusion=against))
    for kind in ("pdf", "csv", "fhir", "hl7"):
        assert doctor.get(f"{path}/export", params={"format": kind}).status_code == 200


@pytest.mark.parametrize(
    ("conclusion", "why"),
    [
        ({"ears": [LEFT, LEFT]}, "each ear once"),
        ({"ears": [LEFT | {"ear": "both"}]}, "each by itself"),
        ({"ears": [LEFT | {"degree": "severe"}]}, "in both degree and type"),
        ({"ears": [LEFT | {"type": "conductive"}]}, "in both degree and type"),
        ({"ears": [LEFT | {"or_worse": True}]}, "lower limit"),
        ({"ears": [LEFT], "next_step": "discharge"}, "both ears concluded normal"),
        ({"next_step": "discharge", "due_on": str(days_ago(-9))}, "Nothing is due"),
        ({"next_step": "intervention"}, "needs a loss"),
        ({"next_step": "discharge", "note": " "}, "does not show the left ear to be normal"),
        ({"due_on": str(days_ago(2))}, "between today and 3 years"),
        ({"due_on": str(days_ago(-4000))}, "between today and 3 years"),
    ],
)
def test_a_conclusion_that_contradicts_itself_is_refused(doctor, refusing, conclusion, why):
    conclusion = {"ears": [RIGHT, LEFT], "next_step": "monitor"} | conclusion
    answer = doctor.post(f"{refusing}/reviews", json={"kind": "sign", "conclusion": conclusion})
    assert answer.status_code == 422 and why in answer.json()["detail"]
    assert ok(doctor.get(refusing))["reviews"] == []


def measured(level_db, days=0, signed=False, options=None, **more):
    known = {"ear": "left", "frequency_hz": 2000, "scale": "nHL", "bound": "exact"}
    threshold = Threshold(**known | {"estimated_db_hl": level_db} | more, level_db=level_db)
    return threshold, now() - timedelta(days), signed, options or {}


@pytest.mark.parametrize(
    ("history", "level_db", "trend", "change_db", "doubt_db"),
    [
        ([measured(20, 90), measured(50)], 50, "worse", 30, None),
        ([measured(50, 90), measured(20, bound="at_most")], 20, "better", None, None),
        ([measured(40, 90), measured(45)], 45, "unchanged", 5, None),
        ([measured(40, 90), measured(60, bound="at_most")], 40, None, None, None),
        ([measured(70, 90), measured(50, bound="above")], 70, None, None, None),
        ([measured(40, 90), measured(85, bound="above")], 85, "worse", None, None),
        ([measured(70, 90), measured(30, finished=False)], 70, None, None, None),
        ([measured(90, 90), measured(60, may_be_crossed=True)], 90, None, None, None),
        (
            [measured(20, 90), measured(70, finished=False, interval_db_hl=(60, 80))],
            20,
            None,
            None,
            70,
        ),
        ([measured(20, 90), measured(85, bound="above", estimated_db_hl=None)], 20, None, None, 85),
        ([measured(40, signed=True), measured(20)], 40, None, None, None),
        ([measured(70, 90), measured(25, options={"aided": True})], 70, None, None, None),
        (
            [measured(40, 90), measured(35, scale="HL", stimulus="tone", estimated_db_hl=None)],
            35,
            "unchanged",
            -5,
            None,
        ),
    ],
)
def test_the_latest_sure_threshold_stands(running, history, level_db, trend, change_db, doubt_db):
    records = running.records
    baby = add_baby(records)
    for threshold, at, signed, options in history:
        found = {"protocol": "abr-threshold", "thresholds": [threshold], "options": options}
        test = file_test(records, baby, at=at, **found)
        if signed:
            records.review(test.id, Signature(), "Dr Example")
    (point,) = combined_audiogram(records, baby.id).thresholds
    assert (point.estimated_db_hl, point.trend, point.change_db) == (level_db, trend, change_db)
    assert (point.doubted_by and point.doubted_by.level_db) == doubt_db
