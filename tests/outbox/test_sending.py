import json
import re
from datetime import timedelta

import pytest

from device_service.clinic.filing import move_test
from device_service.outbox import sending
from device_service.outbox.destination import Destination
from device_service.outbox.sending import OutboxSettings, send_due, set_destination
from device_service.outbox.settling import before_erasing, settle_erased
from device_service.outbox.transport import Answer, deliver
from device_service.records.holdings import OnErasure
from device_service.records.outbox import Delivery
from device_service.records.results import Origin
from device_service.records.reviews import Comment, Signature, ThresholdChange
from device_service.records.salvage import rebuild
from device_service.records.store import Records
from device_service.records.terms import now
from device_service.records.visits import NotPerformed, VisitDetails
from device_service.reports.message import message_of_test
from protocols.terms import WavefiveError
from tests.outbox.helpers import edit, send
from tests.outbox.listeners import listening
from tests.reports.helpers import add_baby, file_test, file_thresholds


@pytest.fixture(params=["fhir", "hl7"])
def listener(request, records):
    with listening(request.param) as opened:
        set_destination(records, Destination(url=opened.url))
        yield opened


OVERRULE = ThresholdChange(index=0, level_db=55, reason="Noisy")


def states(records):
    return [item.state for item in records.outbox.where()]


def gist(body, numbers):
    """A message's record number, and the HL7 letter of its status."""
    if body.startswith(b"MSH"):
        segments = {line[:3]: line.split("|") for line in body.decode().split("\r")}
        return segments["PID"][3].split("^")[0], segments["OBX"][11]
    patient, *_, report = (entry["resource"] for entry in json.loads(body)["entry"])
    letters = {"final": "F", "corrected": "C", "entered-in-error": "W", "preliminary": "P"}
    if patient["resourceType"] == "Patient":
        numbers[f"Patient/{patient['id']}"] = patient["identifier"][-1]["value"]
    chart = report["subject"]["reference"].replace("urn:uuid:", "Patient/")
    return numbers[chart], letters[report["status"]]


def gists(listener):
    numbers = {}
    return [gist(body, numbers) for body in listener.received]


def test_nothing_is_queued_by_default_nor_from_before_the_destination_was_set(records):
    file_test(records, add_baby(records))
    send_due(records)
    with listening("hl7") as listener:
        set_destination(records, Destination(url=listener.url))
        send_due(records)
        assert states(records) == []
        set_destination(records, Destination(url=listener.url), now() - timedelta(days=1))
        send_due(records)
    assert gists(listener) == [("00123", "F")]


def test_each_identified_result_and_missed_screen_is_sent_once(records, listener, wait):
    baby = add_baby(records)
    test = file_test(records, baby)
    long_ago = now() - timedelta(days=900)  # As on a device whose clock has gone back.
    records.tests.save(test.model_copy(update={"started_at": long_ago, "finished_at": long_ago}))
    file_test(records, None)
    records.visits.add(baby.id, VisitDetails(not_performed="parental_refusal"), "Nurse")
    for _ in range(2):
        send_due(records)
        wait(hours=1)
    assert states(records) == [Delivery.SENT] * 2
    assert len(listener.received) == 2


@pytest.mark.parametrize("fault", ["fail", "drop", "hang"])
def test_after_a_fault_and_a_restart_the_very_same_message_is_sent(records, listener, wait, fault):
    file_test(records, add_baby(records))
    listener.script = [fault]
    send_due(records, deliver=lambda to, body: deliver(to, body, 1.5 if fault == "hang" else 30))
    assert states(records) == [Delivery.WAITING]
    wait(minutes=1)
    with Records(records.folder, simulated=False) as restarted:
        send_due(restarted)
    assert states(records) == [Delivery.SENT]
    assert listener.received[0] == listener.received[1]
    if listener.url.startswith("http"):
        assert len(listener.resources) == len(json.loads(listener.received[0])["entry"])


def test_waits_grow_to_a_limit_and_survive_a_clock_that_goes_back(records, listener, wait):
    file_test(records, add_baby(records))
    tried_at_s, second = [], 0

    def offline(*_):
        tried_at_s.append(second)
        return Answer(Delivery.WAITING, reached=False)

    for second in range(0, 1400, 20):  # noqa: B007
        send_due(records, deliver=offline)
        wait(seconds=20)
    gaps_s = [b - a for a, b in zip(tried_at_s[:-1], tried_at_s[1:], strict=True)]  # noqa: RUF007
    assert gaps_s[0] == 20
    assert gaps_s[0] < gaps_s[2] < gaps_s[-1] == 300
    wait(days=-400)
    send_due(records)
    assert states(records) == [Delivery.SENT]


def test_a_refusal_is_shown_and_holds_up_no_other_result(records, listener, wait):
    file_test(records, add_baby(records, "1"))
    file_test(records, add_baby(records, "2"))
    listener.script = ["refuse"]
    send_due(records)
    wait(hours=1)
    send_due(records)
    refused, sent = records.outbox.where()
    assert (refused.state, sent.state) == (Delivery.REFUSED, Delivery.SENT)
    assert "Unknown patient" in refused.detail
    sending.retry(records, refused.id)
    send_due(records)
    assert gists(listener) == [("1", "F"), ("2", "F"), ("1", "F")]
    if listener.url.startswith("mllp"):
        assert len({each.split(b"|")[9] for each in listener.received}) == 3


def review(records, test, *changes):
    for change in changes:
        records.review(test.id, change, "Dr Example")
    send_due(records)


def test_a_diagnosis_is_preliminary_then_final_then_corrected(records, listener):
    test = file_thresholds(records, add_baby(records))
    exported = []
    for changes in ([], [OVERRULE], [Signature()], [Signature()], [OVERRULE], [Signature()]):
        review(records, test, *changes)
        exported.append(message_of_test(records.dossier(test.id)).status.value[1])
    assert [letter for _, letter in gists(listener)] == exported == list("PPFFCC")
    assert b"changed to 55 dB nHL" in listener.received[1]
    is_unsigned = [b"No audiologist has signed" in each for each in listener.received]
    assert is_unsigned == [True, True, False, False, True, False]


def test_nothing_is_a_correction_until_the_receiver_has_had_it_as_final(records, listener):
    baby = add_baby(records)
    review(records, file_thresholds(records, baby), Signature(), OVERRULE, Signature())
    screen = file_test(records, baby)
    for changes in ([], [Signature()], [Comment(text="Restless")]):
        review(records, screen, *changes)
    assert [letter for _, letter in gists(listener)] == list("FFFC")


def test_a_corrected_visit_or_name_is_sent_again_and_a_note_about_the_patient_is_not(
    records, listener
):
    baby = add_baby(records)
    visit = records.visits.add(baby.id, VisitDetails(not_performed="unsettled"), "Nurse")
    for change in (
        lambda: None,
        lambda: edit(records, baby, notes="Asleep at ten", ward="North"),
        lambda: edit(records, baby, given_name="Eva"),
        lambda: records.visits.save(visit.model_copy(update={"not_performed": NotPerformed.OTHER})),
        lambda: records.visits.save(visit.model_copy(update={"not_performed": None})),
    ):
        change()
        send_due(records)
    assert [letter for _, letter in gists(listener)] == list("FFCW")
    assert b"Eva" in listener.received[1]


def test_only_the_latest_result_carries_the_next_step(records, listener):
    baby = add_baby(records)
    file_test(records, baby, "pass", "refer")
    send(records)
    second = file_test(records, baby, "pass", "pass")
    send(records)
    edit(records, baby, closed="moved_away")
    send(records)
    steps = [re.search(rb"step-(?!due)([a-z_]+)", each)[1] for each in listener.received]
    assert steps == [b"rescreen", b"done", b"closed"]
    assert second.id.encode() in listener.received[2]


def test_retry_after_pauses_that_destination_alone_and_outlasts_a_restart(records, wait):
    with listening("fhir") as busy, listening("hl7") as other:
        set_destination(records, Destination(url=busy.url))
        set_destination(records, Destination(url=other.url), target_id="registry")
        busy.script, busy.retry_after = ["busy"], "3600"
        for number in "12":
            file_test(records, add_baby(records, number))
        for minutes, received in [(0, 1), (59, 1), (2, 3)]:
            wait(minutes=minutes)
            with Records(records.folder, simulated=False) as restarted:
                send_due(restarted)
            assert (len(busy.received), len(other.received)) == (received, 2)


def test_a_cancelled_result_stays_cancelled_until_it_changes(records, listener):
    baby = add_baby(records)
    test = file_test(records, baby)
    sending.queue_new(records)
    sending.cancel(records, records.outbox.waiting()[0].id, "Sent by post")
    edit(records, baby, ward="North")
    send_due(records)
    assert listener.received == []
    review(records, test, Comment(text="Restless"))
    assert gists(listener) == [("00123", "F")]


@pytest.mark.parametrize("first_act", ["accept", "drop"])
def test_a_moved_test_is_withdrawn_from_the_wrong_baby(records, listener, first_act):
    test = file_test(records, add_baby(records, "wrong"))
    listener.script = [first_act]
    send_due(records)
    right = add_baby(records, "right", risk_factors=["meningitis"])
    move_test(records, test.id, right.id, "Wrong cot", "Dr Example")
    send_due(records)
    move_test(records, test.id, None, "Not sure after all", "Dr Example")
    send_due(records)
    assert gists(listener) == [("wrong", "F"), ("wrong", "W"), ("right", "F"), ("right", "W")]
    assert b"Meningitis" not in listener.received[1]
    assert b"LA10392-1" not in listener.received[1]


def test_a_test_moved_while_offline_never_reaches_the_wrong_baby(records, listener):
    test = file_test(records, add_baby(records, "wrong"))
    send_due(records, deliver=lambda *_: Answer(Delivery.WAITING, reached=False))
    move_test(records, test.id, add_baby(records, "right").id, "Wrong cot", "Dr Example")
    send_due(records)
    assert gists(listener) == [("right", "F")]


def test_a_withdrawal_still_names_a_wrong_patient_who_has_been_erased(records, listener):
    wrong = add_baby(records, "wrong")
    test = file_test(records, wrong)
    send_due(records)
    move_test(records, test.id, add_baby(records, "right").id, "Duplicate", "Dr Example")
    before_erasing(records, wrong.id, OnErasure.KEEP)
    records.erase_patient(wrong.id, "Admin Example")
    send_due(records)
    assert gists(listener) == [("wrong", "F"), ("wrong", "W"), ("right", "F")]


def traces_of(records, *words):
    files = [each.read_bytes() for each in records.folder.rglob("*") if each.is_file()]
    return [word for word in words if any(word.encode() in each for each in files)]


@pytest.mark.parametrize(
    ("erased", "at_once", "later", "letters"),
    [
        ("test", None, None, "FW"),
        ("test", OnErasure.KEEP, None, "F"),
        ("patient", OnErasure.WITHDRAW, None, "FW"),
        ("patient", OnErasure.KEEP, None, "F"),
        ("patient", None, OnErasure.WITHDRAW, "FW"),
        ("patient", None, OnErasure.KEEP, "F"),
    ],
)
def test_erasing_withdraws_only_what_someone_said_was_wrong(
    records, listener, erased, at_once, later, letters
):
    baby = add_baby(records, "N-7654321", family_name="Zzyzx", guardian_phone="555-0199")
    test = file_test(records, baby)
    send_due(records)
    record_id = {"test": test.id, "patient": baby.id}[erased]
    before_erasing(records, record_id, at_once)
    getattr(records, f"erase_{erased}")(record_id, "Admin Example")
    if later:
        send_due(records)
        assert (states(records), len(listener.received)) == ([Delivery.HELD], 1)
        needed = ["N-7654321", "Zzyzx"] if listener.url.startswith("mllp") else []
        assert traces_of(records, "N-7654321", "Zzyzx", "555-0199", "LA10393-9") == needed
        settle_erased(records, later, "Admin Example")
    assert send(records) == []
    assert gists(listener) == [("N-7654321", letter) for letter in letters]
    assert records.outbox.holdings.where() == []
    if erased == "patient":
        assert traces_of(records, "N-7654321", "Zzyzx") == []


def test_a_misfiled_copy_is_withdrawn_though_the_true_one_is_kept(records, listener):
    test = file_test(records, add_baby(records, "wrong"))
    send_due(records)
    right = add_baby(records, "right")
    move_test(records, test.id, right.id, "Wrong cot", "Dr Example")
    listener.script = ["refuse"]
    send_due(records)
    before_erasing(records, right.id, None)
    records.erase_patient(right.id, "Admin Example")
    send_due(records)
    settle_erased(records, OnErasure.KEEP, "Admin Example")
    assert send(records) == []
    assert gists(listener)[1:] == [("wrong", "W"), ("right", "F"), ("wrong", "W")]


def test_a_damaged_ledger_is_made_good_by_sending_again(records, listener):
    file_test(records, add_baby(records))
    send_due(records)
    records.database.execute("UPDATE holdings SET version = 'damaged'")
    records.database.close()
    rebuild(records.folder, simulated=False)
    with Records(records.folder, simulated=False) as recovered:
        assert send(recovered) == []
    assert gists(listener) == [("00123", "F")] * 2


def test_a_test_lost_to_damage_is_not_withdrawn(records, listener):
    test = file_test(records, add_baby(records))
    send_due(records)
    records.database.execute("DELETE FROM tests WHERE id = ?", [test.id])
    assert [each.state for each in send(records)] == [Delivery.HELD]


def test_a_simulated_result_never_goes_to_a_real_destination(tmp_path):
    with Records(tmp_path, simulated=True) as records, listening("fhir") as listener:
        real = Destination(url=listener.url)
        with pytest.raises(WavefiveError, match="simulated"):
            set_destination(records, real)
        records.settings.put(OutboxSettings(destination=real, since=now()))  # Past that check.
        file_test(records, add_baby(records))
        send_due(records)
        assert (states(records), listener.received) == ([Delivery.CANCELLED], [])
        set_destination(records, Destination(url=listener.url, for_testing=True))
        file_test(records, add_baby(records, "2"))
        send_due(records)
        assert gists(listener) == [("2", "F")]


def test_an_analysis_of_files_is_sent_as_such(records, listener):
    test = file_test(records, add_baby(records))
    records.tests.save(test.model_copy(update={"origin": Origin.FILES}))
    send_due(records)
    assert b"An analysis of files" in listener.received[0]
