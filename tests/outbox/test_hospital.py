"""Finding the right chart on Medplum's router, and what is written in it."""

import json

import pytest
from fhir.resources.R4B.bundle import Bundle
from hl7apy.consts import VALIDATION_LEVEL
from hl7apy.parser import parse_message

from device_service.clinic.filing import move_test
from device_service.outbox.destination import Destination
from device_service.outbox.sending import retry, set_destination
from device_service.outbox.settling import confirm_match
from device_service.outbox.transport import deliver
from device_service.records.conclusions import Conclusion
from device_service.records.outbox import Delivery
from device_service.records.reviews import Signature
from device_service.records.terms import Conflict
from protocols.terms import Bound
from tests.outbox.helpers import edit, our_charts, results_in, send
from tests.outbox.listeners import listening
from tests.outbox.receivers import NUMBERS, as_server_has
from tests.reports.helpers import DIAGNOSIS, FITTED, add_baby, export, file_test

pytestmark = pytest.mark.filterwarnings("ignore:datetime.datetime.utcnow")


@pytest.fixture(autouse=True)
def _sending_to_the_hospital(records, hospital):
    set_destination(records, hospital.destination())


def diagnose(records, baby, **findings):
    return file_test(records, baby, None, None, protocol="made-up", **DIAGNOSIS | findings)


def subjects(hospital):
    return {each["subject"]["reference"] for each in hospital.all("DiagnosticReport")}


def test_a_mistyped_number_writes_nothing_and_is_sent_once_corrected(records, hospital):
    baby = add_baby(records, "1951")
    adult = as_server_has(baby, birthDate="1951-06-07", name=[{"family": "Sample"}])
    hospital.control(put=adult)
    file_test(records, baby)
    (held,) = send(records)
    assert (held.state, held.mismatch.doubts) == (Delivery.HELD, ("birth_date", "family_name"))
    with pytest.raises(Conflict, match="cannot be one child"):
        confirm_match(records, held.id, held.mismatch.pair)
    retry(records, held.id)
    assert [each.state for each in send(records)] == [Delivery.HELD]
    assert hospital.control()["writes"] == 0

    hospital.control(put=as_server_has(edit(records, baby, record_number="1915")))
    assert send(records) == []
    assert subjects(hospital) == {"Patient/hospital-1915"}
    assert not records.database.value("SELECT 1 FROM outbox WHERE mismatch LIKE '%Sample%'")


def test_a_screen_under_the_mothers_own_details_is_held_until_it_is_moved(records, hospital):
    mother = add_baby(records, "1", given_name="Eva", birth_date="1995-06-07")
    hospital.control(put=as_server_has(mother))
    screen = file_test(records, mother)
    assert [each.mismatch.doubts for each in send(records)] == [("too_old",)]
    assert hospital.control()["writes"] == 0
    move_test(records, screen.id, add_baby(records, "2").id, "The mother's band", "Dr Example")
    diagnose(records, mother)
    assert send(records) == []
    assert results_in(hospital) == our_charts(records)


def test_a_withdrawal_names_no_patient_of_the_last_server_to_the_next(records, hospital):
    baby = add_baby(records)
    hospital.control(put=as_server_has(baby))
    test = file_test(records, baby)
    send(records)
    with listening("fhir") as other:
        set_destination(records, Destination(url=other.url))
        records.erase_test(test.id, "Admin Example")
        assert send(records) == []
    (body,) = other.received
    assert (b"entered-in-error" in body, b"Patient/" in body) == (True, False)


@pytest.mark.parametrize("finished", [True, False])
def test_an_ear_that_gave_no_response_is_sent_with_no_upper_limit(records, hospital, finished):
    silent = {"bound": Bound.ABOVE, "interval_db_hl": (85, 120), "finished": finished}
    test = diagnose(records, add_baby(records), thresholds=[FITTED[0].model_copy(update=silent)])
    send(records)
    sent = hospital.charts()["00123"][test.id]
    assert [sent[code] for code in sent if code.startswith("interval")] == [">=^85"]


def test_a_confirmed_match_lasts_until_either_side_changes(records, hospital):
    baby = add_baby(records)
    hospital.control(put=as_server_has(baby, name=[{"family": "Sample"}]))
    for _ in range(2):
        file_test(records, baby)
    first, _ = send(records)
    with pytest.raises(Conflict, match="have changed"):
        confirm_match(records, first.id, "another pair")
    confirm_match(records, first.id, first.mismatch.pair)
    file_test(records, baby)
    assert send(records) == []
    assert results_in(hospital) == our_charts(records)
    assert hospital.all("Patient")[0]["name"] == [{"family": "Sample"}]
    hospital.control(put=as_server_has(baby, name=[{"family": "Other"}]))
    file_test(records, baby)
    assert [each.state for each in send(records)] == [Delivery.HELD]


def test_twins_whose_numbers_were_swapped_are_held_and_then_put_right(records, hospital):
    twins = [add_baby(records, f"T{n}", given_name="Baby Girl", birth_order=n) for n in (1, 2)]
    for twin, order in zip(twins, (2, 1), strict=True):
        hospital.control(put=as_server_has(twin, multipleBirthInteger=order))
        file_test(records, twin)
    assert [each.mismatch.doubts for each in send(records)] == [("birth_order",)] * 2
    assert hospital.control()["writes"] == 0
    for twin, number in [(twins[0], None), (twins[1], "T1"), (twins[0], "T2")]:
        edit(records, twin, record_number=number)
    assert send(records) == []
    assert results_in(hospital) == our_charts(records)


def test_numbers_are_swapped_between_patients_that_wavefive_made(records, hospital):
    twins = [add_baby(records, number, given_name="") for number in "12"]
    for twin, left in zip(twins, ("pass", "refer"), strict=True):
        file_test(records, twin, left=left)
    send(records)
    for twin, number in [(twins[0], None), (twins[1], "1"), (twins[0], "2")]:
        edit(records, twin, record_number=number)
    assert send(records) == []
    assert results_in(hospital) == our_charts(records)


def test_results_sent_before_the_number_leave_the_duplicate(records, hospital):
    baby = add_baby(records, None)
    file_test(records, baby)
    diagnose(records, baby)
    send(records)
    hospital.control(put=as_server_has(edit(records, baby, record_number="7")))
    assert send(records) == []
    duplicate, _ = hospital.all("Patient")
    link = {"other": {"reference": "Patient/hospital-7"}, "type": "replaced-by"}
    assert (duplicate["active"], duplicate["link"]) == (False, [link])
    assert subjects(hospital) == {"Patient/hospital-7"}


def test_a_wrong_new_number_takes_the_result_out_of_the_old_chart_and_into_none(records, hospital):
    baby = add_baby(records, "1")
    hospital.control(put=as_server_has(baby))
    file_test(records, baby)
    send(records)
    renumbered = edit(records, baby, record_number="2")
    hospital.control(put=as_server_has(renumbered, birthDate="1951-06-07"))
    assert [each.state for each in send(records)] == [Delivery.HELD]
    assert (hospital.charts(), subjects(hospital)) == ({}, {"Patient/hospital-1"})


def test_wavefives_own_patient_is_kept_up_until_the_hospital_edits_it(records, hospital):
    baby = add_baby(records, given_name="Baby Girl", birth_date="2026-01-02")
    file_test(records, baby)
    send(records)
    edit(records, baby, birth_date="2026-01-03", record_number="456")
    send(records)
    (made,) = hospital.all("Patient")
    assert (made["birthDate"], made["identifier"][1]["value"]) == ("2026-01-03", "456")
    theirs = made | {"name": [{"family": "Example", "given": ["Ada"]}]}
    hospital.control(put=theirs)
    edit(records, baby, guardian_name="Pat Example")
    assert send(records) == []
    assert [each | {"meta": 0} for each in hospital.all("Patient")] == [theirs | {"meta": 0}]
    edit(records, baby, record_number="789")
    assert [each.mismatch.doubts for each in send(records)] == [("record_number",)]


def test_a_merge_on_the_server_is_followed_and_a_shared_number_is_held(records, hospital):
    baby = add_baby(records, "old")
    link = [{"other": {"reference": "Patient/kept"}, "type": "replaced-by"}]
    hospital.control(put=as_server_has(baby, active=False, link=link))
    hospital.control(put=as_server_has(baby, id="kept", identifier=[{"value": "new"}]))
    file_test(records, baby)
    send(records)
    assert subjects(hospital) == {"Patient/kept"}
    hospital.control(put=as_server_has(baby, id="second"))
    file_test(records, baby)
    (held,) = send(records)
    assert (held.mismatch.doubts, held.mismatch.may_confirm) == (("several",), False)


@pytest.mark.parametrize("number", ["a|b,c\\d$e", "A&B=C #1+%20"])
def test_a_record_number_stays_text_in_a_search(records, hospital, number):
    baby = add_baby(records, number)
    hospital.control(
        put=as_server_has(baby, id="other", identifier=[{"system": NUMBERS, "value": "a"}])
    )
    file_test(records, baby)
    send(records)
    assert "Patient/other" not in subjects(hospital)


@pytest.mark.parametrize("copies", [1, 2])
def test_the_router_takes_a_whole_audiogram_from_the_outbox_or_from_a_file(
    records, hospital, copies
):
    higher = [each.model_copy(update={"frequency_hz": each.frequency_hz + 1}) for each in FITTED]
    test = diagnose(records, add_baby(records), thresholds=[*FITTED, *higher][: 10 * copies])
    bundle = export(records, test, "fhir")
    assert (len(json.loads(bundle)["entry"]) > 50) == (copies == 2)
    assert deliver(hospital.destination(), bundle).state is Delivery.SENT
    assert results_in(hospital) == our_charts(records)
    hospital.reset()
    assert send(records) == []
    assert results_in(hospital) == our_charts(records)


def test_the_conclusion_next_step_and_birth_time_reach_both_receivers(records, hospital, registry):
    authority = {"assigning_authority": "EXAMPLE&1.2.3&ISO"}
    set_destination(records, hospital.destination(**authority))
    set_destination(records, registry.destination(**authority, application_ack=True), None, "2")
    baby = add_baby(records, birth_date="2026-01-02", birth_time="03:04")
    test = diagnose(
        records, baby, thresholds=[FITTED[0].model_copy(update={"may_be_crossed": True})]
    )
    ear = {"ear": "right", "degree": "severe", "type": "sensorineural", "or_worse": True}
    conclusion = Conclusion(ears=[ear], next_step="retest", due_on="2099-01-02")
    records.review(test.id, Signature(conclusion=conclusion), "Dr Example")
    bodies = []
    assert send(records, lambda to, body: bodies.append(body) or deliver(to, body)) == []
    *bundles, message = bodies
    assert all(map(Bundle.model_validate_json, bundles))
    assert parse_message(message.decode(), validation_level=VALIDATION_LEVEL.STRICT).validate()

    assert hospital.charts() == registry.charts()
    sent = hospital.charts()["00123"][test.id]
    assert {sent[code] for code in sent if "2000" in code or code == "89019-4"} == {
        *(">=^60", ">=^52", ">=^45")
    }
    assert (sent["degree-right"], sent["advice"]) == ("degree-severe-or-worse", "advice-retest")
    assert (sent["degree-left"], sent["next-step"][:5]) == ("degree-moderate", "step-")
    assert sent["next-step-due"].isdigit()
    (report,), (patient,) = hospital.all("DiagnosticReport"), hospital.all("Patient")
    assert (report["status"], report["category"][0]["coding"][0]["code"]) == ("final", "AU")
    assert "Right ear: degree severe or worse, type sensorineural." in report["conclusion"]
    assert patient["_birthDate"]["extension"][0]["valueDateTime"].startswith("2026-01-02T03:04")
    assert patient["identifier"][1]["assigner"] == {"display": "EXAMPLE"}
    (received,) = registry.messages
    assert str(received.segment("PID")[3]).startswith("00123^^^EXAMPLE&1.2.3&ISO^MR~")
    assert received["PID.F7"].startswith("202601020304")
    assert [received[each] for each in ("MSH.F16", "OBR.F24", "OBR.F25")] == ["AL", "AU", "F"]
