import io
import zipfile
from datetime import date, time

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from device_service.worklists import sheets
from device_service.worklists.dates import DateOrder, parse_date
from device_service.worklists.reading import ReadingOptions, read_work_list
from protocols.terms import WavefiveError

TODAY = date(2026, 6, 30)
HEADER = "MRN,Surname,First name,DOB\n"
BODY = "00123,Muñoz,José,2026-03-25\n00456,García,Zoë,2026-04-03\n"
CLEAN = HEADER + BODY
BABIES = [
    ("00123", "Muñoz", "José", date(2026, 3, 25)),
    ("00456", "García", "Zoë", date(2026, 4, 3)),
]


def read(data, **options):
    data = data.encode() if isinstance(data, str) else data
    return read_work_list(data, ReadingOptions(**options), TODAY)


def babies(data, **options):
    work_list = read(data, **options)
    assert work_list.errors == []
    return [(d.record_number, d.family_name, d.given_name, d.birth_date) for _, d in work_list.rows]


def saved(book):
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize(
    "data",
    [
        *(
            CLEAN.encode(e)
            for e in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252", "mac_roman", "cp850")
        ),
        *(CLEAN.replace(",", separator) for separator in (";", "\t", "|", " , ")),
        *(CLEAN.replace("\n", end) for end in ("\r", "\r\n", "\r\r\n", ",,\n\n")),
        "sep=:\n" + CLEAN.replace(",", ":"),
        "Maple ward; births, March\n,,,\n" + CLEAN + "Total,2,,\nPrinted 30/06/2026\n",
        CLEAN.replace("00456", HEADER + "00456"),
        CLEAN.replace("00123", '="00123"').replace("00456", "'00456"),
        CLEAN.replace("ñ", "n\u0303").replace("José", "\x1b[32mJosé\x1b[0m\u200b"),
        "Nº Historia,APELLIDOS,Nombre,Fecha de nacimiento (dd/mm/aaaa)\n" + BODY,
        "Medical Record #,Baby's Last Name,given_name,D.O.B.\n" + BODY,
        'ID,Name,MRN,Born\n1,"Muñoz, José",00123,25/3/26\n2,Zoë García,00456,3/4/26\n',
        HEADER + "00123,Muñoz,José,3/25/2026\n00456,García,Zoë,4/3/2026\n",
    ],
)
def test_a_list_as_people_save_it_reads_like_a_clean_one(data):
    assert babies(data) == BABIES


@pytest.mark.parametrize(
    "text",
    [
        *("2026/3/25", "20260325", "25032026", "25.03.2026", "25-Mar-26", "25MAR2026", "46106"),
        *("March 25th, 2026", "Wednesday, 25 March 2026", "25 de marzo de 2026", "46106.5"),
        *("2026-03-25T23:30:00-05:00", "3/25/2026 2:30 PM", "2026年3月25日", "202603251430"),
    ],
)
def test_any_common_spelling_of_a_date_is_read(text):
    assert babies(f'MRN,DOB\n1,"{text}"')[0][3] == date(2026, 3, 25)


@given(st.dates(date(1930, 1, 1), TODAY), st.sampled_from("/.- "), st.sampled_from(["%y", "%Y"]))
def test_a_date_written_in_a_known_order_reads_back(day, mark, year):
    orders = {"day-first": ["%d", "%m", year], "month-first": ["%m", "%d", year]}
    for order, parts in (orders | {"year-first": [year, "%m", "%d"]}).items():
        assert parse_date(day.strftime(mark.join(parts)), DateOrder(order), TODAY) == day


def test_an_ambiguous_date_is_refused_until_its_order_is_given():
    data = "MRN,DOB\n1,05/05/2026\n2,03/04/2026"
    with pytest.raises(WavefiveError, match=r"'03/04/2026' in row 3 is ambiguous.*--date-order"):
        read(data)
    assert babies(data, date_order="month-first")[1][3] == date(2026, 3, 4)
    with pytest.raises(WavefiveError, match="disagree"):
        read("MRN,DOB\n1,25/03/2026\n2,03/25/2026")


def test_an_unclear_encoding_is_refused_until_it_is_named():
    data = "MRN,Surname\n1,Иванова".encode("cp1251")
    with pytest.raises(WavefiveError, match="--encoding"):
        read(data)
    assert babies(data, encoding="cp1251")[0][1] == "Иванова"
    with pytest.raises(WavefiveError, match="Line 4 is not UTF-8"):
        read(CLEAN.encode() + b"7,P\xe9rez,,")


@pytest.mark.parametrize(
    ("title", "name", "expected"),
    [
        ("Name", "Baby Girl van der Example", ("van der Example", "Baby Girl")),
        ("Name", "EXAMPLE Ada Jo", ("EXAMPLE", "Ada Jo")),
        (
            "Nombre completo",
            "Ana María de la Prueba Ejemplo",
            ("de la Prueba Ejemplo", "Ana María"),
        ),
        ("Apellidos y nombre", "Prueba Ejemplo Ana", ("Prueba Ejemplo", "Ana")),
    ],
)
def test_one_name_column_is_split(title, name, expected):
    assert babies(f"MRN,{title}\n1,{name}")[0][1:3] == expected


def test_further_columns_are_read_and_an_unclear_value_is_kept_as_a_note():
    work_list = read(
        "MRN;DOB;Sexo;Gestation;NICU;Risk factors\n"
        "1;2026-03-25 14:05;M;36+2;yes;Meningitis, ECMO\n2;;H;39,5;no;grandmother deaf"
    )
    first, second = (details for _, details in work_list.rows)
    assert (first.sex, first.gestational_age_weeks, first.birth_time) == (
        "female",
        36.29,
        time(14, 5),
    )
    assert (first.intensive_care, first.risk_factors) == (True, ("meningitis", "ecmo"))
    assert (second.sex, second.gestational_age_weeks) == ("male", 39.5)
    assert "grandmother deaf" in second.notes
    assert "Row 3" in work_list.warnings[-1]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("7,Example,Ada,31/02/2026", "'31/02/2026' is not a date"),
        ("7,Example,Ada,2062-01-01", "future"),
        ("1.23457E+11,Example,Ada,2026-01-01", "spoiled"),
        ("7,Example,Jr,Ada,2026-01-01", "more cells"),
        (",,Ada,2026-01-01", "needs a record number"),
    ],
)
def test_a_bad_row_is_named_with_its_cause(row, cause):
    (error,) = read(CLEAN + row).errors
    assert error.row == 4
    assert cause in error.message


def test_an_unclosed_quote_does_not_swallow_babies():
    with pytest.raises(WavefiveError, match="Row 2 has a quotation mark"):
        read(CLEAN.replace("José", '"José'))


def test_a_workbook_is_read_as_the_user_sees_it():
    book = openpyxl.Workbook()
    book.active.append(["How to fill in this list"])
    sheet = book.create_sheet("Maple")
    for row in (["Births"], [], HEADER.strip().split(","), [123, *BABIES[0][1:]]):
        sheet.append(row)
    sheet.append([456.0, "García", "Zoë", 46115, "a note at the side"])
    sheet["A4"].number_format = sheet["A5"].number_format = "00000"
    other = book.create_sheet("Oak")
    other.append(["MRN", "Name"])
    other.append([12345, "Ada Example"])
    other["A2"].number_format = '"H"000\\-0000'
    assert babies(saved(book)) == BABIES
    assert "'Oak' was not read" in read(saved(book)).warnings[0]
    assert babies(saved(book), sheet="Oak")[0][0] == "H001-2345"


def zipped(name, piece, count):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(name, piece * count)
    return file.getvalue()


def test_a_list_past_a_limit_is_refused_unparsed(monkeypatch):
    over = sheets.LIMIT_ROWS + 1000
    monkeypatch.setattr(sheets, "LIMIT_UNPACKED_BYTES", 10_000_000)
    monkeypatch.setattr(sheets, "_limited", None)
    for data, limit in [
        (HEADER + '1,"a",b,c\n' * over, "200,000 rows"),
        (bytes(sheets.LIMIT_BYTES + 1), "60 MB"),
        (zipped("xl/worksheets/sheet1.xml", b"<row><c></c></row>", over), "200,000 rows"),
        (zipped("xl/sharedStrings.xml", b" ", 10_000_001), "unpacks to over"),
    ]:
        with pytest.raises(WavefiveError, match=limit):
            read(data)


@given(st.sampled_from([b"", b"PK\x03\x04", HEADER.encode(), b"\xff\xfe"]), st.binary(max_size=80))
def test_any_bytes_are_read_or_refused_in_one_line(start, rest):
    try:
        work_list = read(start + rest)
    except WavefiveError as refusal:
        assert "\n" not in str(refusal)
    else:
        assert start == HEADER.encode() or not work_list.rows
