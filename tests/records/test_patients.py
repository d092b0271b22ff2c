import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from device_service.records.patients import Likeness, PatientDetails
from device_service.records.terms import Conflict, new_id
from tests.records.helpers import add_baby, days_ago


def found(records, text):
    return [patient.family_name for patient in records.patients.search(text)]


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow])
@given(name=st.text(max_size=50), notes=st.text(max_size=200))
def test_any_text_is_stored_as_typed_and_found_again(records, name, notes):
    details = PatientDetails(record_number=new_id(), family_name=name, notes=notes)
    patient = records.patients.add(details)
    assert records.patients.get(patient.id).details == details
    assert patient in records.patients.search(f"{details.record_number} {name}")


def test_search_ignores_case_accents_punctuation_and_word_order(records):
    add_baby(records, "O'Néill-Example", given_name="Zoë")
    add_baby(records, "李", given_name="小例")
    for text in ("oneill", "ZOE o'neill", "example"):
        assert found(records, text) == ["O'Néill-Example"]
    assert found(records, "李") == ["李"]


@pytest.mark.parametrize("text", ["%", "_", "' OR 1=1 --", '"', "*"])
def test_search_text_is_never_a_pattern_or_sql(records, text):
    add_baby(records)
    assert found(records, text) == []


def test_a_scanned_number_comes_before_newer_patients_who_merely_contain_it(records):
    add_baby(records, "Scanned", record_number="0012")
    for index in range(60):
        add_baby(records, "Other", record_number=f"0012{index}")
    assert found(records, "0012")[0] == "Scanned"
    pages = [records.patients.search("0012", limit=25, offset=at) for at in (0, 25, 50)]
    assert len({p.id for page in pages for p in page}) == sum(map(len, pages)) == 61


def test_adding_many_with_one_taken_number_adds_none(records):
    add_baby(records, record_number="a1")
    with pytest.raises(Conflict, match="'A1'"):
        records.patients.add_many(PatientDetails(record_number=n) for n in ("b2", "A1"))
    assert records.patients.count() == 1


@pytest.mark.parametrize(
    ("new", "likeness"),
    [
        ({"family_name": "Exampel", "given_name": "Ada"}, Likeness.LIKELY_DUPLICATE),
        ({"family_name": "Ada", "given_name": "Example"}, Likeness.LIKELY_DUPLICATE),
        ({"family_name": "Example"}, Likeness.LIKELY_DUPLICATE),
        ({"family_name": "Example", "given_name": "Ada", "birth_order": 2}, Likeness.TWIN),
        ({"family_name": "Example", "given_name": "Bea", "birth_date": days_ago(1)}, Likeness.TWIN),
        ({"record_number": "x1", "birth_date": None}, Likeness.SAME_RECORD_NUMBER),
        ({"family_name": "Example", "given_name": "Ada", "birth_date": days_ago(400)}, None),
        ({"family_name": "Sample", "given_name": "Ada"}, None),
    ],
)
def test_duplicates_are_flagged_and_twins_kept_apart(records, new, likeness):
    add_baby(records, given_name="Ada", record_number="X1", birth_order=1)
    matches = records.patients.alike(PatientDetails(**{"birth_date": days_ago(2), **new}))
    assert [match.likeness for match in matches] == ([likeness] if likeness else [])


@pytest.mark.parametrize(
    "details", [{}, {"record_number": " "}, {"family_name": "A", "birth_date": "0206-01-01"}]
)
def test_a_patient_with_no_identity_or_an_impossible_birth_is_refused(details):
    with pytest.raises(ValidationError):
        PatientDetails(**details)
