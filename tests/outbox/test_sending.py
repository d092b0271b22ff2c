import json
from datetime import timedelta

import pytest

from device_service.clinic.filing import move_test
from device_service.outbox import sending
from device_service.outbox.destination import Destination
from device_service.outbox.sending import OutboxSettings, send_due, set_destination
from device_service.outbox.transport import Answer, deliver
from device_service.records.outbox import Delivery
from device_service.records.results import Origin
from device_service.records.reviews import ThresholdChange
from device_service.records.store import Records
from device_service.records.terms import now
from device_service.records.visits import VisitDetails
from protocols.terms import WavefiveError
from tests.outbox.listeners import listening
from tests.reports.helpers import add_baby, file_test, file_thresholds


@pytest.fixture
def records(tmp_path):
    with Records(tmp_path, simulated=False) as opened:
        yield opened


@pytest.fixture(params=["fhir", "hl7"])
def listener(request, records):
    with listening(request.param) as opened:
        set_destination(records, Destination(url=opened.url))
        yield opened


@pytest.fixture
def wait(monkeypatch):
    ahead = [timedelta(0)]
    monkeypatch.setattr(sending, "now", lambda: now() + sum(ahead, timedelta(0)))
    return lambda **span: ahead.append(timedelta(**span))


def states(records):
    return [item.state for item in records.outbox.where()]


def gist(body):
    """A message's record number, and F (final), C (corrected) or W (withdrawn)."""
    if body.startswith(b"MSH"):
        segments = {line[:3]: line.split("|") for line in body.decode().split("\r")}
        return segments["PID"][3].split("^")[0], segments["OBX"][11]
    patient, *_, report = (entry["resource"] for entry in json.loads(body)["entry"])
    letters = {"final": "F", "corrected": "C", "entered-in-error": "W"}
    return patient.get("identifier", [{}])[-1].get("value"), letters[report["status"]]


def gists(listener):
    return [gist(body) for body in listener.received]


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


def test_a_review_is_sent_as_a_correction(records, listener):
    test = file_thresholds(records, add_baby(records))
    send_due(records)
    records.review(test.id, ThresholdChange(index=0, level_db=55, reason="Noisy"), "Dr Example")
    send_due(records)
    assert gists(listener) == [("00123", "F"), ("00123", "C")]
    assert b"changed to 55 dB nHL" in listener.received[1]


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


def test_a_withdrawal_that_cannot_be_addressed_is_shown(records, listener):
    wrong = add_baby(records, "wrong")
    test = file_test(records, wrong)
    send_due(records)
    move_test(records, test.id, add_baby(records, "right").id, "Duplicate", "Dr Example")
    records.erase_patient(wrong.id, "Admin Example")
    send_due(records)
    assert gists(listener)[-1] == ("right", "F")
    needs_a_person = listener.url.startswith("mllp")
    assert ("since erased" in records.outbox.where()[-1].detail) == needs_a_person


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
