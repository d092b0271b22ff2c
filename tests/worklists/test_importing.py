import json

import pytest

from device_service.cli.main import run_command
from device_service.records.patients import PatientDetails
from device_service.records.store import Records
from device_service.worklists.importing import import_work_list, preview_work_list
from device_service.worklists.reading import ReadingOptions
from protocols.terms import WavefiveError

HEADER = "MRN,Surname,Forename,DOB,Ward,Consent\n"
LIST = HEADER + "001,Example,Ada,2024-03-25,Oak,yes\n,Sample,Bo,2024-03-26,Oak,\n"


@pytest.fixture
def records(tmp_path):
    with Records(tmp_path, simulated=False) as opened:
        yield opened


def load(records, text, **options):
    return import_work_list(records, text.encode(), ReadingOptions(), "Nurse", **options)


@pytest.mark.parametrize("again", [LIST, LIST.replace("001", "1")])
def test_importing_twice_changes_nothing(records, again):
    assert load(records, LIST).added == 2
    before = records.patients.all()
    assert load(records, again).unchanged == 2
    assert records.patients.all() == before


def test_neither_a_preview_nor_a_failed_import_changes_anything(records):
    bad = LIST + "003,Other,Cy,soon,,\n"
    summary = preview_work_list(records, bad.encode(), ReadingOptions())
    assert (summary.added, [error.row for error in summary.errors]) == (2, [4])
    with pytest.raises(WavefiveError, match=r"Row 4: .*Nothing was imported"):
        load(records, bad)
    assert records.patients.all() == []
    assert load(records, bad, skip_errors=True).added == 2


def test_a_fault_part_way_undoes_the_updates_before_it(records, monkeypatch):
    load(records, LIST)
    before = records.patients.all()
    monkeypatch.setattr(records.patients, "add_many", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        load(records, LIST.replace("Oak", "Elm") + "003,Other,Cy,2024-01-01,,\n")
    assert records.patients.all() == before


def test_a_list_updates_but_never_clears_a_risk_or_a_refusal(records):
    known = {"consent": "refused", "risk_factors": ["ecmo"], "guardian_name": "Pat"}
    baby = records.patients.add(PatientDetails(record_number="001", **known))
    assert load(records, LIST).updated == 1
    after = records.patients.get(baby.id)
    assert (after.ward, after.consent, after.guardian_name) == ("Oak", "refused", "Pat")
    assert after.risk_factors == ("ecmo",)


def test_a_known_number_of_another_baby_is_an_error(records):
    load(records, LIST)
    with pytest.raises(WavefiveError, match="check which baby"):
        load(records, LIST.replace("2024-03-25", "2024-05-01"))
    with pytest.raises(WavefiveError, match="check which baby"):
        load(records, "MRN,Surname\n001,Other")


def test_twins_are_never_merged(records):
    twins = HEADER + "{},Example,Baby,2024-03-25,,\n{},Example,{},2024-03-25,,\n"
    for numbers in (("", "", "Baby"), ("7", "7", "Twin")):
        summary = load(records, twins.format(*numbers), skip_errors=True)
        assert (summary.added, summary.error_count) == (0, 1)
    assert load(records, twins.format("7", "8", "Baby")).added == 2


def test_the_commands_import_and_list(tmp_path, capsys):
    (tmp_path / "list.csv").write_text(LIST)
    folder = ["--data-dir", str(tmp_path / "data")]
    assert run_command(["patients", "import", str(tmp_path / "list.csv"), *folder]) == 0
    assert "2 new" in capsys.readouterr().out
    assert run_command(["patients", "list", "--json", *folder]) == 0
    first = json.loads(capsys.readouterr().out)[0]
    names = ("record_number", "family_name", "given_name", "birth_date")
    assert [first[name] for name in names] == ["001", "Example", "Ada", "2024-03-25"]
    assert run_command(["patients", "import", str(tmp_path / "none.csv"), *folder]) == 2


@pytest.mark.parametrize("names", ["Other,Cy,", "Other,Baby,", "Example,Cy,", "Example,Ada,2"])
def test_a_baby_born_the_same_day_never_takes_over_anothers_record(records, names):
    header = "MRN,DOB,Surname,Forename,Birth order\n001,2024-03-25,"
    load(records, header + "Example,Ada,1")
    with pytest.raises(WavefiveError, match="check which baby"):
        load(records, header + names)


def test_a_list_may_name_a_baby_and_an_old_list_does_not_undo_that(records):
    header = "MRN,DOB,Surname,Forename\n001,2024-03-25,"
    for names in ("Exampel,Baby Girl", "Example,Ada", "Sample,Ada", "Sample,Baby Girl"):
        load(records, header + names)
    assert [(p.family_name, p.given_name) for p in records.patients.all()] == [("Sample", "Ada")]


def test_a_ward_named_for_intensive_care_marks_its_babies(records):
    wards = "1,NICU 2,\n2,UCI Neonatal,\n3,Lucina,\n4,NICU,no\n"
    load(records, "MRN,Ward,Intensive care\n" + wards)
    assert [each.intensive_care for each in records.patients.all()] == [True, True, False, False]


def test_refusals_and_likely_duplicates_are_warned_of(records):
    records.patients.add(
        PatientDetails(family_name="Example", given_name="Ada", birth_date="2024-03-25")
    )
    warnings = " ".join(load(records, LIST.replace("yes", "no")).warnings)
    assert "Row 2 may be a patient who is on file" in warnings
    assert "refused consent: 1" in warnings
