import csv
import io
import json
import re
from datetime import timedelta

import pytest
from fhir.resources.R4B.bundle import Bundle
from hl7apy.consts import VALIDATION_LEVEL
from hl7apy.parser import parse_message
from hypothesis import given
from hypothesis import strategies as st

from device_service.records.reviews import ThresholdChange
from device_service.records.terms import now
from device_service.records.visits import NotPerformed, VisitDetails
from device_service.reports.spreadsheet import COLUMNS, results_csv
from tests.reports.helpers import (
    HOSTILE_NAMES,
    add_baby,
    export,
    export_path,
    file_test,
    file_thresholds,
)


def fhir(records, subject):
    """The validated bundle's resources."""
    data = export(records, subject, "fhir")
    Bundle.model_validate_json(data)
    assert not re.search(rb': (""|\[\]|\{\}|null)', data)
    return [entry["resource"] for entry in json.loads(data)["entry"]]


def by_code(resources):
    return {r["code"]["coding"][0]["code"]: r for r in resources if "code" in r}


def answers(resources):
    coded = {k: r for k, r in by_code(resources).items() if "valueCodeableConcept" in r}
    return {k: r["valueCodeableConcept"]["coding"][0]["code"] for k, r in coded.items()}


def hl7(records, subject):
    """The validated message's segments, as lists of fields."""
    text = export(records, subject, "hl7").decode()
    assert parse_message(text, validation_level=VALIDATION_LEVEL.STRICT).validate()
    return [segment.split("|") for segment in text.split("\r")[:-1]]


def hl7_answers(segments):
    return {
        s[3].split("^")[0]: s[5].split("^")[0] for s in segments if s[:1] + s[2:3] == ["OBX", "CWE"]
    }


def table(data):
    return list(csv.DictReader(io.StringIO(data.decode("utf-8-sig"), newline="")))


@pytest.mark.parametrize(
    ("right", "left", "expected"),
    [
        ("pass", "refer", {"54109-4": "LA10392-1", "54108-6": "LA10393-9"}),
        ("incomplete", None, {"54109-4": "LA7304-4", "73742-9": "LA12408-3"}),
    ],
)
def test_each_ear_gets_its_own_code_and_answer(records, right, left, expected):
    baby = add_baby(records, guardian_name="Pat Example", guardian_phone="555 0100", birth_order=2)
    test, expected = file_test(records, baby, right, left), expected | {"54106-0": "LA10387-1"}
    assert answers(fhir(records, test)) == expected
    segments = hl7(records, test)
    assert hl7_answers(segments) == expected
    assert [s[0] for s in segments[:5]] == ["MSH", "PID", "NK1", "PV1", "OBR"]
    panels = [s[4][:7] for s in segments if s[0] == "OBR"]
    assert panels == ["54111-0", "73744-5", "73741-1"][: 3 if left else 2]


@pytest.mark.parametrize(
    ("reason", "code"),
    [(NotPerformed.PARENTAL_REFUSAL, "LA6644-4"), (NotPerformed.DISCHARGED, "discharged")],
)
def test_a_screen_not_performed_gives_each_ear_its_reason(records, reason, code):
    visit = records.visits.add(add_baby(records).id, VisitDetails(not_performed=reason), "Nurse")
    expected = {"54109-4": "LA7304-4", "54108-6": "LA7304-4", "73742-9": code, "73739-5": code}
    assert answers(fhir(records, visit)) == hl7_answers(hl7(records, visit)) == expected


def test_only_hearing_level_goes_under_a_pure_tone_code(records):
    test = file_thresholds(records, add_baby(records))
    found = by_code(fhir(records, test))
    levels = {
        code: (q.get("comparator"), q["value"], q["unit"])
        for code, resource in found.items()
        if (q := resource.get("valueQuantity"))
    }
    assert levels == {
        "threshold-right-2000-hz": (None, 45, "dB nHL"),
        "89019-4": (None, 40, "dB HL"),
        "98481-5": (">", 80, "dB nHL"),
        "89024-4": ("<=", 10, "dB HL"),
    }
    assert "Estimated" in found["89019-4"]["method"]["text"]
    assert "provisional" in found["89019-4"]["note"][0]["text"]
    assert [s[5] for s in hl7(records, test) if s[0] == "OBX"] == ["^45", "^40", ">^80", "<=^10"]


def test_an_unidentified_test_of_any_other_protocol_is_valid(records):
    test = file_test(records, None, None, None, protocol="made-up", summary="Heard.")
    assert (
        answers(fhir(records, test)) == hl7_answers(hl7(records, test)) == {"response": "present"}
    )


def test_a_review_changes_values_and_keeps_identifiers(records):
    test = file_thresholds(records, add_baby(records))
    before = fhir(records, test)
    assert fhir(records, test) == before
    records.review(test.id, ThresholdChange(index=0, level_db=55, reason="Noisy"), "Dr Example")
    after = fhir(records, test)
    assert [each.get("id") for each in after] == [each.get("id") for each in before]
    assert by_code(after)["89019-4"]["valueQuantity"]["value"] == 50
    assert "45 dB nHL (automatic)" in after[-1]["conclusion"]
    row = table(export(records, test, "csv"))[0]
    assert (row["level_db"], row["automatic_level_db"]) == ("55", "45")


def test_every_export_of_a_simulated_test_says_so(simulated):
    test = file_test(simulated, add_baby(simulated))
    assert all(r["meta"]["security"][0]["code"] == "HTEST" for r in fhir(simulated, test))
    assert hl7(simulated, test)[0][10] == "T"
    for kind in ("fhir", "hl7", "csv"):
        path = export_path(simulated, test, kind)
        assert path.name.startswith("SIMULATED-")
        assert b"SIMULATED" in path.read_bytes()


@pytest.mark.parametrize("name", HOSTILE_NAMES)
def test_a_name_stays_text_in_every_format_and_file_name(records, name):
    baby = add_baby(records, name, family_name=name, guardian_name=name)
    test, words = file_test(records, baby, summary=name), name.split()
    assert fhir(records, test)[0]["name"][0]["family"].split() == words
    segments = hl7(records, test)
    assert {s[0] for s in segments} == {"MSH", "PID", "NK1", "PV1", "OBR", "OBX", "NTE"}
    family, given = segments[1][5].split("^")
    separators = dict(zip("FSRTE", "|^~&\\", strict=True))
    assert (re.sub(r"\\(.)\\", lambda m: separators[m[1]], family).split(), given) == (words, "Ada")
    cell = table(export(records, test, "csv"))[0]["family_name"]
    assert cell == "'" * name.startswith("=") + " ".join(words)
    path = export_path(records, test, "csv")
    assert path.parent == records.folder.parent
    assert re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9-]*\.csv", path.name)


@given(st.text("=+-@\t\r\n ,;\"'a1"))
def test_no_text_becomes_a_formula_or_another_cell(text):
    (row,) = table(results_csv([{"reason": text, "level_db": -5.0}], simulated=False))
    assert tuple(row) == COLUMNS
    assert not row["reason"].startswith(tuple("=+-@\t\r "))
    assert row["level_db"] == "-5"


def test_a_period_holds_its_own_days_and_can_be_deidentified(records):
    baby, today = add_baby(records), now().astimezone().date()
    test, old = file_test(records, baby), file_test(records, baby)
    records.tests.save(old.model_copy(update={"started_at": now() - timedelta(days=2)}))
    records.visits.add(baby.id, VisitDetails(not_performed="unsettled"), "Nurse Example")
    period = {"first_day": today - timedelta(days=1), "last_day": today}
    rows = table(export(records, None, "csv", **period))
    assert [row["kind"] for row in rows] == ["ear", "ear", "condition", "not_performed"]
    assert {row["test_id"] for row in rows} == {test.id, ""}
    text = export(records, None, "csv", deidentify=True, **period).decode()
    assert "refer" in text
    assert not any(each in text for each in ("Example", "00123", test.id, str(today.year)))
