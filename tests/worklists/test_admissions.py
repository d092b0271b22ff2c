"""What ADT messages do to the records."""

import sqlite3
from contextlib import closing
from datetime import date, time
from itertools import count

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from device_service.clinic.programme import standing
from device_service.records.database import StorageError
from device_service.records.store import Records
from device_service.worklists.admissions import events
from device_service.worklists.admissions.receiving import Receiver
from device_service.worklists.admissions.settings import FeedSettings
from device_service.worklists.importing import import_work_list
from device_service.worklists.reading import ReadingOptions
from tests.records.helpers import add_baby, file_test
from tests.worklists.adt import adt, answer

BORN = date(2026, 3, 25)
ADULT = {"pid_5": "Sample^Mia", "pid_7": "19900201"}
_NUMBERS = count(1000, 2)
sharing_records = settings(suppress_health_check=list(HealthCheck), max_examples=25)


@pytest.fixture
def records(tmp_path):
    with Records(tmp_path, simulated=False) as opened:
        yield opened


@pytest.fixture
def send(records):
    def send_one(message, receiver=Receiver(records), **chosen):  # noqa: B008
        data = message if isinstance(message, bytes) else message.encode()
        reply = receiver.receive(data, FeedSettings(**chosen))
        return reply and answer(reply)

    return send_one


def baby(records, number="71"):
    return records.patients.by_record_number(number)


@pytest.mark.parametrize("event", ["A01", "A04", "A05", "A28", "A08"])
def test_a_baby_is_added_with_the_mother_as_guardian(records, send, event):
    kin = ["NK1|1|Sample^Pat|FTH", "NK1|2|Sample^Mia|MTH|1 Elm St^^Exampleton|^PRN^PH^^^555^0100"]
    numbers = "900^^^GENERAL^MR~5512^^^GENERAL^AN~71^^^GENERAL^MR"
    twin = {"pid_21": "900^^^GENERAL", "pid_24": "Y", "pid_25": 2, "pid_15": "spa^Spanish"}
    assert send(adt(event, more=kin, pid_3=numbers, **twin)) == "AA"
    (added,) = records.patients.all()
    assert added.details.model_dump(exclude_defaults=True) == {
        **{"record_number": "71", "family_name": "Example", "given_name": "Baby Girl"},
        **{"birth_date": BORN, "birth_time": time(3, 25), "sex": "female", "birth_order": 2},
        **{"ward": "Maple", "language": "es", "guardian_name": "Mia Sample"},
        **{"guardian_phone": "555 0100", "guardian_address": "1 Elm St, Exampleton"},
    }
    trail = records.audit.entries()
    assert [each.action for each in trail] == ["admissions.receive", "patient.add"]
    assert "Example" not in str(trail)


@pytest.mark.parametrize(
    ("message", "chosen", "expected"),
    [
        (adt("A01", **ADULT), {}, "AA"),
        (adt("A01", day="19000101", **ADULT), {}, "AA"),
        (adt("A01", pid_7="1951"), {}, "AA"),
        (adt("A01", pid_7=""), {}, "AA"),
        (adt("A01", pid_3="", **ADULT), {}, "AA"),
        (adt("A40", prior="70", **ADULT), {}, "AA"),
        (adt("A01", pid_30="Y"), {}, "AA"),
        (adt("A11"), {}, "AA"),
        (adt("A17"), {}, "AA"),
        (adt("A01"), {"wards": ["Oak"]}, "AA"),
        (adt("A01"), {"assigning_authority": "COUNTY"}, "AA"),
        (adt("A01", pid_3="71"), {"assigning_authority": "GENERAL"}, "AE 101"),
        (adt("A01", pid_21="71"), {}, "AE 101"),
        (adt("A01", pid_3="71^^^GENERAL^MR~9^^^COUNTY^MR"), {}, "AE 205"),
        (adt("A01", pid_7="20260231"), {}, "AE 102"),
        (adt("A01", pid_7="21260325"), {}, "AE 102"),
        (adt("A40"), {}, "AE 100"),
        (adt("A01", msh_10=""), {}, "AE 101"),
        (adt("A01", msh_18="KS X 1001"), {}, "AE 103"),
        (adt("A01", msh_18="UNICODE UTF-8", pid_5="Ñu").encode("latin-1"), {}, "AE 102"),
        (adt("A01", msh_9="ORU^R01"), {}, "AR 200"),
        (adt("A01", msh_11="T"), {}, "AR 202"),
        (adt("A01", msh_12="3"), {}, "AR 203"),
        ("hello", {}, "AR 200"),
    ],
    ids=count(),
)
def test_strangers_and_faulty_messages_add_nobody(records, send, message, chosen, expected):
    assert send(message, **chosen) == expected
    assert records.patients.all() == []
    assert len(records.audit.entries()) == (expected != "AA")


def test_the_sites_own_number_is_taken(records, send):
    numbers = "9^^^COUNTY^MR~71^^^&1.2.3&ISO^MR"
    assert send(adt("A01", pid_3=numbers), assigning_authority="urn:oid:1.2.3") == "AA"
    assert send(adt("A05", "72", pid_7="", pv1_4="N"), wards=["maple"]) == "AA"
    assert [each.record_number for each in records.patients.all()] == ["71", "72"]


@pytest.mark.parametrize(
    ("written", "encoding", "named"),
    [
        ("Muñoz \\T\\ O\\S\\E\\F\\\\R\\\\E\\", "utf-8", "UNICODE UTF-8"),
        ("Muñoz \\T\\ O\\S\\E\\F\\\\R\\\\E\\", "latin-1", "8859/1"),
        ("Muñoz \\T\\ O\\S\\E\\F\\\\R\\\\E\\", "latin-1", ""),
        ("\\H\\Mu\\XC3B1\\oz\\N\\\\.br\\\\T\\\\X0A\\O\\S\\E\\F\\\\R\\\\E\\&x", "ascii", ""),
    ],
)
def test_escapes_and_character_sets(records, send, written, encoding, named):
    assert send(adt("A01", pid_5=f"{written}^Zoe", msh_18=named).encode(encoding)) == "AA"
    assert baby(records).family_name == "Muñoz & O^E|~\\"


def test_the_acknowledgement_mirrors_the_senders_header_and_marks(records):
    message = adt("A01", msh_10="X1").translate(str.maketrans("|^\r", "#$\n"))
    reply = Receiver(records).receive(message.encode(), FeedSettings())
    assert reply.startswith(b"MSH#$~\\&#Wavefive##HIS#GENERAL#")
    assert b"#ACK$A01$ACK#" in reply
    assert reply.endswith(b"#P#2.5.1\rMSA#AA#X1\r")
    assert baby(records).given_name == "Baby Girl"


@pytest.mark.parametrize(
    ("accept", "application", "good", "bad"),
    [("AL", "NE", "CA", "CE 102"), ("NE", "AL", "AA", "AE 102"), ("ER", "NE", None, "CE 102")],
)
def test_enhanced_acknowledgement(send, accept, application, good, bad):
    asked = {"msh_15": accept, "msh_16": application}
    assert (send(adt("A01", **asked)), send(adt("A08", pid_7="soon", **asked))) == (good, bad)


def test_a_resend_changes_nothing_even_after_a_restart(records, send):
    admission = adt("A01", msh_10="1")
    assert [send(admission), send(adt("A02", ward="Oak", msh_10="1"))] == ["AA", "AA"]
    assert send(admission.replace("1200|", "1300|", 1), Receiver(records)) == "AA"
    assert baby(records).ward == "Oak"


def test_only_what_is_committed_is_acknowledged(records, send, monkeypatch):
    message, record = adt("A01"), records.audit.record

    def fail_at_the_receipt(actor, action, *more):
        if action == "admissions.receive":
            raise StorageError("The disk is full.")
        record(actor, action, *more)

    with monkeypatch.context() as patch:
        patch.setattr(records.audit, "record", fail_at_the_receipt)
        assert (send(message), records.patients.all()) == ("AR 207", [])
    assert send(message) == "AA"
    with closing(sqlite3.connect(records.database.path)) as other:
        assert other.execute("SELECT record_number FROM patients").fetchall() == [("71",)]


def test_a_device_clock_years_ahead_turns_no_baby_away(records, send, monkeypatch):
    later = events.now().replace(year=2040, day=1)
    monkeypatch.setattr(events, "now", lambda: later)
    assert send(adt("A01")) == "AA"
    assert baby(records)


def test_the_hospital_names_and_corrects_only_a_baby_that_it_has_vouched_for(records, send):
    named = {"pid_5": "Sample^Ada", "pid_7": "20260324"}
    assert [send(adt("A01")), send(adt("A31", **named))] == ["AA", "AA"]
    assert send(adt("A08", pid_7='""', pid_8='""')) == "AA"
    after = baby(records)
    assert (after.family_name, after.given_name, after.sex) == ("Sample", "Ada", "female")
    assert after.birth_date == date(2026, 3, 24)
    assert send(adt("A08", **ADULT)) == "AE 205"
    typed = add_baby(records, "Other", record_number="72", birth_date=BORN)
    assert [send(adt("A08", "72", **each)) for each in ({}, ADULT)] == ["AE 205"] * 2
    assert baby(records, "72") == typed
    assert records.audit.entries(limit=1)[0].subject == typed.id


def test_transfers_date_a_stay_in_intensive_care(records, send):
    def stay(event, ward, day):
        assert (
            send(adt(event, ward=ward, day=f"202604{day:02}"), intensive_care_wards=["4w"]) == "AA"
        )
        found = baby(records)
        days = (found.intensive_care_from, found.intensive_care_until)
        return found.ward, *(each and each.day for each in days)

    assert stay("A01", "Maple", 1) == ("Maple", None, None)
    assert stay("A02", "4W", 2) == ("4W", 2, None)
    assert stay("A02", "Maple", 3) == ("Maple", 2, 3)
    assert stay("A08", "Maple", 4) == ("Maple", 2, 3)
    assert stay("A12", "4W", 5) == ("4W", 2, None)
    assert stay("A03", "4W", 9) == ("", 2, 9)
    assert "intensive_care_over_5_days" in records.risks(baby(records))
    assert "Discharged on 2026-04-09." in baby(records).notes
    assert stay("A13", "4W", 10) == ("4W", 2, None)


@pytest.mark.parametrize("event", ["A40", "A34", "A18"])
def test_a_merge_brings_the_tests_and_risks_along(records, send, event):
    old = add_baby(records, record_number="70", birth_date=BORN, risk_factors=["ecmo"])
    test = file_test(records, old, right="pass", left="refer")
    assert [send(adt("A01")), send(adt(event, prior="70"))] == ["AA", "AA"]
    (kept,) = records.patients.all()
    assert (kept.record_number, kept.risk_factors) == ("71", ("ecmo",))
    assert records.tests.get(test.id).patient_id == kept.id


def test_a_number_changes_unless_that_would_join_two_children(records, send):
    assert [send(adt("A01", number, pid_25=order)) for number, order in ((71, 1), (72, 2))] == [
        "AA"
    ] * 2
    before = records.patients.all()
    for message in (
        adt("A47", "72", prior="71"),
        adt("A40", "72", prior="71"),
        adt("A40", "900", prior="71", **ADULT),
        adt("A40", "75", prior="71")
        + "\r"
        + adt("A40", "900", prior="72", **ADULT).split("\r", 2)[2],
    ):
        assert (send(message), records.patients.all()) == ("AE 205", before)
    assert [send(adt("A47", "73", prior="71")), send(adt("A40", "74", prior="73"))] == ["AA", "AA"]
    assert baby(records, "74").id == before[0].id
    assert "The record number was 71." in baby(records, "74").notes


_NEWS = st.tuples(
    st.sampled_from(["A01", "A02", "A03", "A08", "A11", "A13", "A29", "A40", "A47", "list"]),
    st.sampled_from(["", "Maple", "NICU"]),
    st.sampled_from([{}, {"pid_30": "Y"}, {"pid_7": "20260326"}, {"pid_5": '""', "pid_7": '""'}]),
    st.booleans(),
)


@sharing_records
@given(st.lists(_NEWS, min_size=1, max_size=5))
def test_no_news_ends_a_referral_or_clears_a_risk(records, send, news):
    numbers = [str(first := next(_NUMBERS)), str(first + 1)]
    known = {"birth_date": BORN, "intensive_care": True, "risk_factors": ["meningitis"]}
    referred = add_baby(records, record_number=numbers[0], **known)
    test = file_test(records, referred, right="pass", left="refer")
    risks = records.risks(referred).keys()
    for event, ward, changed, is_other in news:
        number, prior = numbers[is_other], numbers[not is_other]
        if event == "list":
            text = f"MRN,Ward,NICU,Risks,Consent,NICU discharge\n{number},{ward},no,none,no,{BORN}"
            import_work_list(records, text.encode(), ReadingOptions(), "Nurse", skip_errors=True)
        else:
            assert send(adt(event, number, ward, prior=prior, **changed)) in ("AA", "AE 205")
        patient = records.patients.get(records.tests.get(test.id).patient_id)
        assert standing(records, patient).step == "audiology"
        assert records.risks(patient).keys() >= risks


@sharing_records
@given(st.lists(st.tuples(st.integers(0, 170), st.binary(max_size=3)), max_size=6))
def test_a_damaged_message_is_answered_without_a_fault_of_ours(records, damage):
    data = bytearray(adt("A01", str(next(_NUMBERS)), msh_10="1").encode())
    for place, piece in damage:
        data[place : place + 1] = piece
    reply = Receiver(records).receive(bytes(data), FeedSettings())
    assert reply.startswith(b"MSH")
    assert b"internal error" not in reply


@pytest.mark.parametrize("is_on_file", [True, False])
@pytest.mark.parametrize(
    "other", [{"pid_8": "Male"}, {"pid_5": "Example^Bea"}, {"pid_7": "202603250341"}, {"pid_25": 2}]
)
def test_twins_are_not_merged_whatever_tells_them_apart(records, send, other, is_on_file):
    ada = {"pid_5": "Example^Ada", "pid_25": 1}
    send(adt("A01", **ada))
    if is_on_file:
        send(adt("A01", "72", **ada | other))
    before = records.patients.all()
    assert send(adt("A40", "72", prior="71", **ada | other)) == "AE 205"
    assert records.patients.all() == before


def test_another_child_with_the_same_number_replaces_nobody(records, send):
    send(adt("A01"))
    add_baby(records, record_number="72", given_name="Ada", birth_date=None)
    before = records.patients.all()
    for number, other in (("71", {"pid_8": "M"}), ("71", {"pid_7": "20260320"}), ("72", {})):
        assert send(adt("A01", number, pid_5="Oak^Ada", **other)) == "AE 205"
    assert records.patients.all() == before
    assert send(adt("A08", pid_8="M", pid_5="Example^Baby Boy")) == "AA"


@pytest.mark.parametrize("event", ["A40", "A47"])
def test_late_news_does_not_bring_a_former_number_back(records, send, event):
    for number in ("70", "71")[: 1 + (event == "A40")]:
        send(adt("A01", number))
    assert [send(adt(event, prior="70")), send(adt("A08", "70"))] == ["AA", "AE 204"]
    assert [each.record_number for each in records.patients.all()] == ["71"]


def test_the_habits_of_hospital_systems(records, send):
    assert send(adt("A01", pid_7="19000101", pv1_4="N")) == "AA"
    assert baby(records).birth_date is None
    numbers = "5^^^GENERAL^AN~72^^^GENERAL^EPI"
    planned = adt("A01", ward="NICU", pid_3=numbers, pv1_45="20260327")
    assert send(planned, assigning_authority="GENERAL") == "AA"
    assert (baby(records, "72").ward, baby(records, "72").intensive_care_until) == ("NICU", None)
    send(adt("A03", "72", "NICU", day="20260328"))
    send(adt("A04", "72", "NICU follow-up", day="20260501", pv1_2="O"))
    assert baby(records, "72").intensive_care_until == date(2026, 3, 28)
    send(adt("A03", pv1_36="20"))
    assert "has died" in baby(records).notes


def test_a_message_that_was_cut_short_does_not_lend_its_event_to_the_next(records, send):
    cut_short = adt("A03").partition("PID")[0]
    assert (send(f"{cut_short}\x0b{adt('A01')}"), records.patients.all()) == ("AE 100", [])
