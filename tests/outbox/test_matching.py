import pytest
from hypothesis import given
from hypothesis import strategies as st

from device_service.outbox.fhir_patients import FhirPatient
from device_service.outbox.matching import could_be, doubts_about
from device_service.records.patients import PatientDetails

BORN = "2026-03-04"


def ours(name, **more):
    family, _, given = name.partition(", ")
    usual = {"record_number": "1", "family_name": family, "given_name": given, "birth_date": BORN}
    return PatientDetails(**usual | more)


def theirs(*names, **more):
    parts = (each.partition(", ") for each in names)
    name = [{"family": family, "given": given.split()} for family, _, given in parts]
    resource = {"id": "1", "name": name, "birthDate": BORN} | more
    return FhirPatient(**resource, resource=resource)


@pytest.mark.parametrize(
    ("here", "there", "doubts"),
    [
        ("Exámple, Ada", "EXAMPLE, ADA MAE", ""),
        ("O'Example, Ada", "O Example, Ada", ""),
        ("Ejemplo, Ada", "de Ejemplo-Muestra, Ada", ""),
        ("Ejemplo Prueba, Ada", "Ejemplo Muestra, Ada", "family_name"),
        ("de Ejemplo, Ada", "de Muestra, Ada", "family_name"),
        ("Example, Ada", "Exampel, Ada", "family_name"),
        ("Example, Ada", "Example, Ida", "given_name"),
        (", Ada", "Example, Ada", "family_name"),
        ("Example, Ada", "Example, Baby Girl", ""),
        ("Example, Ada", "Example, GirlEva", ""),
        ("Example, BG", "Example, Ada", ""),
        ("Example Baby Girl", "Example, Ada", ""),
        ("Ejemplo, RN de Eva", "Ejemplo, Hija de Eva", ""),
        ("Ejemplo, RN de Eva", "Ejemplo, RN de Ana", "given_name"),
        ("Example, Baby of Jo", "Example, Baby of Li", "given_name"),
        ("Example, Baby of Jo", "Example, BG Jo", ""),
        ("Example, Baby Girl", "Sample, Baby Girl", "family_name"),
        ("Example, Baby Girl", "Example, Baby Boy", "sex"),
        ("Example, Twin A", "Example, Baby Girl 1", ""),
        ("Example, Twin A", "Example, Baby Girl B", "birth_order"),
        ("Example, Baby Boy A", "Example, 2BoyEva", "birth_order"),
        ("Example, Ada", "Example, Twin 2", "twin"),
        ("Example, Twin", "Example, Twin", "twin"),
    ],
)
def test_names(here, there, doubts):
    assert doubts_about(ours(here), theirs(there)) == doubts.split()


@pytest.mark.parametrize(
    ("here", "there", "doubts", "is_possible"),
    [
        ({}, {"birthDate": "1951-03-04"}, "birth_date", False),
        ({}, {"birthDate": "2026-03-05"}, "birth_date", True),
        ({}, {"birthDate": "1951"}, "no_birth_date birth_date", False),
        ({}, {"birthDate": "2026-03"}, "no_birth_date", True),
        ({}, {"birthDate": ""}, "no_birth_date", True),
        ({"birth_date": None}, {}, "no_birth_date", True),
        ({"sex": "female"}, {"gender": "male"}, "sex", True),
        ({"birth_order": 1}, {"multipleBirthInteger": 2}, "birth_order", True),
        ({"birth_order": 1}, {"multipleBirthBoolean": True}, "", True),
        ({"given_name": ""}, {"multipleBirthBoolean": True}, "twin", True),
        ({"birth_order": 1}, {"name": [{"text": "Ada Example"}]}, "", True),
        ({}, {"name": [{"text": "Ada Sample"}]}, "family_name", True),
        ({}, {"name": []}, "family_name", True),
        ({}, {"active": False}, "inactive", True),
    ],
)
def test_other_details(here, there, doubts, is_possible):
    pair = ours("Example, Ada", **here), theirs("Example, Ada", **there)
    assert (doubts_about(*pair), could_be(*pair)) == (doubts.split(), is_possible)


def test_an_earlier_name_serves_but_does_not_hide_a_later_one():
    renamed = theirs("Sample, Ada", "Example, Baby Girl")
    assert doubts_about(ours("Example, Baby Girl"), renamed) == []
    assert doubts_about(ours("Example, Eva"), renamed) == ["given_name"]


def test_a_twin_on_file_needs_a_name_or_an_order_on_both_sides():
    pair = ours("Example, Baby Girl"), theirs("Example, Baby Girl")
    assert (doubts_about(*pair), doubts_about(*pair, has_twin=True)) == ([], ["twin"])


NAMES = st.lists(st.sampled_from(["Baby", "Twin", "B", "de", "Ada", ",", "-", "é", "#2", "of"]))


@given(NAMES.map(" ".join), NAMES.map(" ".join), st.dates().map(str).filter(BORN.__ne__))
def test_no_name_outweighs_another_birth_date(here, there, born):
    assert "birth_date" in doubts_about(ours(here[:150]), theirs(there, birthDate=born))
