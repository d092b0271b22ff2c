"""What matters most in a list: whose column it is, wards, risks, stand-in names and times."""

import io
import json
import sys
import zipfile
from datetime import date, time

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from device_service.cli.main import run_command
from device_service.records.patients import RiskFactor
from device_service.worklists import packages
from device_service.worklists.reading import ReadingOptions, read_work_list
from device_service.worklists.risks import read_risks
from device_service.worklists.times import read_time
from device_service.worklists.wards import names_intensive_care
from protocols.terms import WavefiveError
from tests.worklists.test_reading import read, saved

LONG_STAY = "intensive_care_over_5_days"


def only(data, **options):
    work_list = read(data, **options)
    assert work_list.errors == []
    ((_, details),) = work_list.rows
    return details


@pytest.mark.parametrize(
    ("file", "field", "expected"),
    [
        ("mother-columns-first", "record_number", ["000201"]),
        ("mother-columns-first", "birth_date", [date(2026, 12, 18)]),
        (
            "risk-words",
            "risk_factors",
            [
                ("congenital_infection",),
                ("family_history", "aminoglycosides"),
                (LONG_STAY,),
                ("other",),
            ],
        ),
        ("neonatal-wards", "intensive_care", [True, True, True, True, False]),
        ("row-number-id", "record_number", ["000231", "000232"]),
        ("newborn-names", "family_name", ["NUTMEG", "Oak", "PINE", "Quince"]),
        ("newborn-names", "birth_order", [1, None, None, 2]),
        ("spanish-all-girls", "sex", ["unknown", "unknown"]),
        ("his-dates", "birth_time", [time(3, 25), time(14, 10), time(3, 25)]),
    ],
)
def test_the_lists_that_were_misread_give_their_right_values(reference_data, file, field, expected):
    data = (reference_data / "faults" / "work-lists" / f"{file}.csv").read_bytes()
    work_list = read_work_list(data, ReadingOptions(), date(2026, 12, 25))
    assert [getattr(details, field) for _, details in work_list.rows] == expected
    assert any("either sex" in each for each in work_list.warnings) == (field == "sex")


def test_the_workbook_of_many_styles_is_refused_unparsed(reference_data):
    with pytest.raises(WavefiveError, match="MB of styles"):
        read((reference_data / "faults" / "work-lists" / "many-styles.xlsx").read_bytes())


@pytest.mark.parametrize(
    "header",
    [
        "Mother's MRN,Mother DOB,Mother's name,MRN,DOB,Name",
        "MRN,DOB,Name,Baby MRN,Baby's date of birth,Infant name",
        "Patient MRN,Patient DOB,Patient,MRN - newborn,DOB [newborn],Baby",
        "MaternalMRN,MOTHERSDOB,mom_name,BabyMRN,BABYDOB,baby_name",
        "Hospital no. (mum),Birth date of the mother,Mother,Child MR #,Born (child),Name of baby",
        "NHC madre,Fecha de nacimiento de la madre,Madre,NHC RN,F. nac. del bebé,Recién nacido",
        "Historia materna,F. nacimiento (mamá),Nombre (madre),Nº historia,Fecha del parto,Nombre",
        "Mother,,,Baby,,\nMRN,DOB,Name,MRN,DOB,Name",
        "Father's ID,DOB (father),Name (midwife),Baby ID,DOB,Name",
    ],
)
def test_the_mothers_details_are_never_the_babys(header):
    baby = only(f"{header}\n900,1990-02-01,Mia Sample,0071,2026-03-25,Ada Example")
    assert (baby.record_number, baby.birth_date) == ("0071", date(2026, 3, 25))
    assert (baby.family_name, baby.given_name) == ("Example", "Ada")


def test_a_list_with_the_mothers_number_alone_gives_the_baby_none():
    data = "Mother MRN,Mother surname,Mother first name,Surname,DOB\n900,Sample,Mia,Example,"
    assert (only(data).record_number, only(data).guardian_name) == (None, "Mia Sample")
    assert "not the baby's: 'Mother MRN'" in read(data).warnings[0]
    assert "not the mothers' details" in read("MRN,DOB\n900,1990-02-01").warnings[0]


@pytest.mark.parametrize(
    ("data", "field", "expected"),
    [
        ("MRN,Hospital number,Surname\n900,0071,Example", "record_number", "0071"),
        ("MRN,Baby ID,Surname\n900,0071,Example", "record_number", "0071"),
        ("ID,Folio,Surname\n1,0071,Example", "record_number", "0071"),
        ("DOB,MRN,Baby DOB\n1990-02-01,0071,2026-03-25", "record_number", "0071"),
        ("DOB,Delivery date,MRN\n1990-02-01,2026-03-25,7", "birth_date", date(2026, 3, 25)),
        ("Surname,Surname,MRN\nSample,Example,7", "family_name", "Example"),
    ],
)
def test_where_two_columns_could_be_meant_a_person_chooses(data, field, expected):
    with pytest.raises(WavefiveError, match=f"ambiguous: give .*--column {field}=2"):
        read(data)
    assert getattr(only(data, column=[f"{field}=2"]), field) == expected


def test_in_a_list_of_mothers_no_plain_column_is_taken_for_the_babys():
    data = "MRN,Name,DOB,Baby ref,Baby came\n900,Mia Sample,1990-02-01,0071,2026-03-25"
    answers = []
    for answer in ("record_number=4", "name=none", "birth_date=5"):
        with pytest.raises(WavefiveError, match=f"--column {answer}"):
            read(data, column=answers)
        answers.append(answer)
    baby = only(data, column=answers)
    assert (baby.record_number, baby.family_name, baby.birth_date.year) == ("0071", "", 2026)


def test_columns_that_agree_or_are_empty_raise_no_question():
    assert only("MRN,Hospital no,Chart no,NHS number\n,7,7,999").record_number == "7"
    assert (
        only("ID,Folio,Surname\n1,7,Example", column=["record_number=folio"]).record_number == "7"
    )
    for answer, refusal in (("number=1", "FIELD is one of"), ("ward=9", "from 1 to 2")):
        with pytest.raises(WavefiveError, match=refusal):
            read("MRN,Surname\n7,Example", column=[answer])


def test_the_command_asks_at_a_terminal_and_refuses_without_one(tmp_path, capsys, monkeypatch):
    (tmp_path / "list.csv").write_text("NHC,Expediente,Sexo\n900,0071,M\n")
    command = ["patients", "import", f"{tmp_path}/list.csv", "--json", "--data-dir", str(tmp_path)]
    assert run_command(command) == 2
    assert "--column record_number=2 for 'Expediente' (0071)" in capsys.readouterr().err
    monkeypatch.setattr(sys, "stdin", io.StringIO("what\n2\n2\n"))
    for stream in (sys.stdin, sys.stderr):
        monkeypatch.setattr(stream, "isatty", lambda: True)
    assert run_command(command) == 0
    baby = json.loads(capsys.readouterr().out)["rows"][0]["patient"]
    assert (baby["record_number"], baby["sex"]) == ("0071", "female")


@pytest.mark.parametrize(
    ("title", "other", "meaning"),
    [
        ("Sexo", "F", "male"),
        ("Sexo", "V", "female"),
        ("Género", "", "unknown"),
        ("Sex", "", "male"),
    ],
)
def test_m_takes_its_meaning_from_the_column(title, other, meaning):
    data = f"MRN,{title}\n7,M\n8,{other}"
    assert read(data).rows[0][1].sex == meaning
    assert read(data, sex_m="female").rows[0][1].sex == "female"


def test_wards_are_intensive_care_or_not():
    intensive = (
        "N.I.C.U.|NICU2|4NICU|Special Care Baby Unit|special care nursery|Neonatal|LNU|PICU|ex-NICU"
        "|Level III nursery|High dependency|Neonatología|Unidad Neonatal|UCI-N|UTIN|Room no 3 NICU"
        "|Cuidados intermedios|Terapia intensiva neonatal|Neonatal intensive care unit|Neonatal 2"
    )
    ordinary = (
        "Non-NICU|nonNICU|not in NICU|Postnatal|Well baby nursery|Newborn nursery|Lucina|Maternidad"
        "|No UCIN|Non intensive care|Neonatal screening clinic|Nicula ward|Level 3|Well neonatal"
        "|Alojamiento conjunto|Consulta de neonatología"
    )
    assert [ward for ward in intensive.split("|") if not names_intensive_care(ward)] == []
    assert [ward for ward in ordinary.split("|") if names_intensive_care(ward)] == []
    assert only("MRN,Ward,Unit\n7,Bay 2,SCBU").intensive_care


@pytest.mark.parametrize(
    ("expected", "texts"),
    [
        ("", "None|nil|N/A|-|No known risk factors|no risks|Sin factores de riesgo|Ninguno|0|N"),
        (
            "",
            "No family history of hearing loss|CMV negative|CMV -ve|meningitis ruled out|CMV - no",
        ),
        ("", "no CMV or meningitis|sin antecedentes familiares ni meningitis|No NICU|no jaundice"),
        ("congenital_infection", "cCMV|CMV +ve|CMV+|toxoplasmosis|Sífilis congénita|?CMV"),
        ("congenital_infection", "CMV not ruled out|no meningitis, CMV|No CMV?|CMV, no ECMO"),
        ("family_history aminoglycosides", "FHx/gentamicin|Mother deaf and amikacin x 7 days"),
        ("family_history aminoglycosides", "antecedentes familiares de sordera y gentamicina"),
        ("meningitis", "no family history but had bacterial meningitis"),
        (LONG_STAY, "NICU>5d|12 days in SCBU|UCIN más de 5 días|prolonged NICU stay|NICU 2 weeks"),
        (LONG_STAY, "intensive_care_over_5_days|NICU 5+ days|NICU stay (≥ 5 days)"),
        (
            "other",
            "Yes|Y|S|1|Sí|X|✓|?|+|see notes|NICU|NICU < 5 days|NICU 48 h|jaundice|hearing loss",
        ),
        ("other", "no response to sound|not screened for anything|high risk|no hearing"),
        ("syndrome craniofacial other", "Down's syndrome; cleft palate; ventilated"),
    ],
)
def test_risk_words(expected, texts):
    found = {text: " ".join(read_risks(text).factors) for text in texts.split("|")}
    assert found == dict.fromkeys(found, expected)


@given(
    st.lists(st.tuples(st.sampled_from(RiskFactor), st.sampled_from(["{}", "no {}", "{}: no"]))),
    st.sampled_from([", ", ";", " and ", " + "]),
)
def test_a_denial_never_hides_another_risk(listed, mark):
    text = mark.join(form.format(risk) for risk, form in listed)
    assert set(read_risks(text).factors) == {risk for risk, form in listed if form == "{}"}


def test_risks_are_gathered_from_every_column_that_has_them():
    header = "MRN,Risk 1,Hearing risk 2,Family history?,CMV (Y/N),Meningitis,Days in NICU\n"
    baby = only(header + "7,ECMO,moon fever,Y,positive,no,9")
    risks = {"ecmo", "other", "family_history", "congenital_infection", LONG_STAY}
    assert (set(baby.risk_factors), baby.intensive_care) == (risks, True)
    assert "moon fever" in baby.notes
    assert only(header + "7,none,,N,neg,0,0").risk_factors == ()
    assert only("MRN,NICU\n7,briefly").risk_factors == ("other",)
    stay = only("MRN,NICU admission date,NICU discharge date\n7,03/04/2026,13/04/2026")
    assert (stay.intensive_care_until - stay.intensive_care_from).days == 10


@pytest.mark.parametrize(
    ("family", "order", "names"),
    [
        ("Elm", None, "Baby Elm|Elm Baby Girl|BG Elm|Elm, BB|B/O Mia Elm|Baby boy of Elm, Mia"),
        ("Elm", None, "Mia Elm's baby|Elm BG Mia|Baby Boy, Elm|Elm (baby)|Son of Mia Elm|Elm Male"),
        ("Elm", None, "Infant of Elm|Newborn Female Elm|Gema Elm|Elm, Baby of Mia|Hijo de Elm"),
        ("Elm", 2, "Twin B Elm|Elm Twin II|Ada Elm (Twin 2)|Elm, BoyB|Baby B Elm|2nd twin Elm"),
        ("Elm", 2, "Twin 2 of Mia Elm|Elm Baby Girl #2|Elm Twin Two|Elm, Ada Twin 2|Elm Triplet B"),
        (
            "Olmo Haya",
            None,
            "RN Olmo Haya|Hija de Eva Olmo Haya|Olmo Haya RN|R.N. de Eva Olmo Haya",
        ),
        ("Olmo Haya", 1, "RN1 Olmo Haya|Gemelo 1 de Eva Olmo Haya|Olmo Haya, RN G1"),
        ("de la Haya", None, "RN de la Haya|Baby Girl de la Haya"),
        ("Niño", None, "Ada Niño|Niño, Ada|Baby Niño"),
        ("Elm", 1, "Baby of Mia Elm Twin 1|Baby Elm (Twin A)|Baby Elm 1|Elm F/I A"),
        ("Olmo Haya", 2, "RN Olmo Haya Gemelo 2|Olmo Haya Niña 2"),
        ("BOYD", None, "ADA BOYD|BOYD, BABY GIRL|BOYD BABY BOY"),
        ("Child", None, "Baby Child|Ada Child"),
    ],
)
def test_a_stand_in_is_never_taken_for_the_family_name(family, order, names):
    babies = {name: only(f'MRN,Name\n7,"{name}"') for name in names.split("|")}
    found = {name: (baby.family_name, baby.birth_order) for name, baby in babies.items()}
    assert found == dict.fromkeys(found, (family, order))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("Elm Twin 2,Baby", ("Elm", "Baby Twin 2", 2)),
        ("Baby Girl,Elm", ("Elm", "Baby Girl", None)),
        ("Elm,Girl A", ("Elm", "Girl A", 1)),
        ("Baby of Mia Elm,", ("Elm", "Baby of Mia", None)),
        ("Baby,Ada", ("Baby", "Ada", None)),
    ],
)
def test_a_stand_in_in_either_name_column(cells, expected):
    baby = only(f"MRN,Surname,First name\n7,{cells}")
    assert (baby.family_name, baby.given_name, baby.birth_order) == expected


@given(st.times())
def test_a_time_reads_back_alone_or_beside_its_date(moment):
    minute = moment.replace(second=0, microsecond=0, fold=0)
    forms = "%H:%M|%H%M|%H.%M|%Hh%M|%H%M%S|%-I:%M %p|%-I.%M%p|%H:%M:%S.%f|%H%M hrs|%H:%M h"
    fraction = f"{(minute.hour * 60 + minute.minute) / 1440:.6f}"
    for text in [*map(moment.strftime, forms.split("|")), fraction]:
        assert read_time(text) == minute
    days = "2026-03-25T%H:%M:%S+01:00|20260325%H%M|25/03/2026 %H%M|25-Mar-26 %H.%M|25MAR2026:%H:%M"
    days += "|March 25, 2026 at %-I:%M %p|%H:%M 25.03.2026|20260325%H%M%S-0500"
    for text in [*map(moment.strftime, days.split("|")), f"46106{fraction[1:]}"]:
        baby = only(f'MRN,DOB\n7,"{text}"')
        assert (baby.birth_date, baby.birth_time or time()) == (date(2026, 3, 25), minute)


def test_other_spellings_of_a_time():
    spellings = {"325": time(3, 25), "14.1": time(14, 10), "2 p. m.": time(14), "noon": time(12)}
    assert {text: read_time(text) for text in spellings} == spellings
    assert only("MRN,DOB,Time\n7,2026-03-25,12:05am").birth_time == time(0, 5)
    for unclear in ("0.25", "14", "25:00", "0375", "morning"):
        baby = only(f"MRN,Time of birth\n7,{unclear}")
        assert (baby.birth_time, baby.notes) == (None, f"Time of birth: {unclear!r}")


@pytest.mark.parametrize(
    ("part", "before", "filling", "limit"),
    [
        ("xl/styles.xml", b"</cellXfs>", b"<xf/>" * 3000, "styles, names"),
        ("xl/workbook.xml", b"</sheets>", b"<a/>" * 3000, "styles, names"),
        ("xl/worksheets/sheet1.xml", b"</worksheet>", b"<mergeCell/>" * 3000, "styles, names"),
        ("xl/worksheets/sheet1.xml", b"</row>", b"<c/>" * 600_000, "styles, names"),
        ("xl/worksheets/sheet1.xml", b"</sheetData>", b"<row/>" * 310_000, "formatted empty"),
        ("xl/theme/theme1.xml", b"</a:theme>", b" " * 3_000_000, "MB of styles"),
        ("", b"", b"", "1,000 parts"),
    ],
    ids=["styles", "names", "merges", "one-row", "empty-rows", "theme", "parts"],
)
def test_no_part_of_a_workbook_may_swell(monkeypatch, part, before, filling, limit):
    monkeypatch.setattr(packages, "LIMIT_OTHER_TAGS", 2000)
    monkeypatch.setattr(packages, "LIMIT_HELD_BYTES", 2_000_000)
    book = openpyxl.Workbook()
    for row in (["MRN", "Surname"], ["7", "Example"]):
        book.active.append(row)
    assert only(saved(book)).record_number == "7"
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(saved(book))) as sound, zipfile.ZipFile(file, "w") as swollen:
        for name in sound.namelist():
            data = sound.read(name)
            swollen.writestr(name, data.replace(before, filling + before, name == part))
        for number in range(0 if part else 1000):
            swollen.writestr(f"spare/{number}", b"")
    with pytest.raises(WavefiveError, match=limit):
        read(file.getvalue())


@pytest.mark.parametrize(
    ("expected", "texts"),
    [
        ("meningitis", "meningitis no hearing loss|non-bacterial meningitis|No risk - meningitis"),
        ("aminoglycosides", "gentamicin/CMV negative|no CMV / gentamicin|Gentamicin no anomalies"),
        ("syndrome", "non-syndromic hearing loss|nil.Usher"),
        ("craniofacial", "cleft lip/palate"),
        ("", "No risk factors present|Nil of note|NKRF|aucun|CMV negative PCR|no concerns"),
    ],
)
def test_a_no_denies_only_what_it_belongs_to(expected, texts):
    test_risk_words(expected, texts)


@pytest.mark.parametrize(
    ("data", "field", "expected"),
    [
        ("MRN,NICU\n7,9", "risk_factors", (LONG_STAY,)),
        ("MRN,NICU\n7,NICU 12 days", "risk_factors", (LONG_STAY,)),
        ("MRN,NICU\n7,9.0", "risk_factors", (LONG_STAY,)),
        ("MRN,NICU\n7,1", "risk_factors", ()),
        ("MRN,No risk factors\n7,N", "risk_factors", ("other",)),
        ("MRN,No risk factors\n7,Y", "risk_factors", ()),
        ("MRN,CMV result\n7,Detected", "risk_factors", ("congenital_infection",)),
        ("MRN,CMV result\n7,Not detected", "risk_factors", ()),
        ("MRN,Ototoxic meds\n7,Y", "risk_factors", ("aminoglycosides",)),
        ("MRN,Name,Falls risk,Risk assessed by\n7,Elm,High,Pat", "risk_factors", ()),
        ("MRN,DOB,NICU discharge\n7,2026-03-01,04/03/2026", "risk_factors", ("other",)),
        ("MRN,DOB,NICU discharge\n7,2026-03-01,04/03/2026", "intensive_care", True),
        ("MRN,Surname,First name,RN\n7,Elm,Ada,Pat Sample", "given_name", "Ada"),
        ("MRN,Name,RN name,NB\n7,Ada Elm,Pat Sample,asleep", "family_name", "Elm"),
        ("MRN,Name\n7,Ada Bo", "family_name", "Bo"),
        ("NHC,Apellido paterno RN,Apellido materno RN\n7,Olmo,Haya", "family_name", "Olmo Haya"),
        ("MRN,Mother,Guardian\n7,Mia Elm,Pat Sample", "guardian_name", "Pat Sample"),
        ("MRN,Phone,Guardian phone\n7,5550100,5550101", "guardian_phone", "5550101"),
        ("MRN,DOB,Delivery date\n7,2026-03-25 03:25,25/03/2026", "birth_time", time(3, 25)),
        ("MRN (mère),Surname,Sex\n900,Orme,F", "record_number", None),
        ("MRN,Service,Ward\n7,Neonatology,Maple", "intensive_care", False),
    ],
)
def test_columns_as_other_wards_keep_them(data, field, expected):
    assert getattr(only(data), field) == expected


def test_a_column_called_baby_does_not_silently_replace_the_first_name():
    with pytest.raises(WavefiveError, match="given name"):
        read("MRN,Surname,First name,Baby\n7,Elm,Ada,Twin 1")


def test_a_french_list():
    baby = only(
        "IPP mère;Nom de la mère;IPP;Nom;Prénom de l'enfant;Date de naissance;Sexe;Unité;Risques\n"
        "900;Sapin;71;Orme;Ada;25 mars 2026 à 14h10;Fille;Réanimation néonatale;aucun"
    )
    assert baby.model_dump(exclude_defaults=True) == {
        **{"record_number": "71", "family_name": "Orme", "given_name": "Ada", "sex": "female"},
        **{"birth_date": date(2026, 3, 25), "birth_time": time(14, 10), "guardian_name": "Sapin"},
        **{"ward": "Réanimation néonatale", "intensive_care": True},
    }
