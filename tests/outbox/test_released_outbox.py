"""A data folder of release 0.1.0, with its one destination and its queue."""

import json
import sqlite3
from contextlib import closing

import pytest

from device_service.clinic.programme import standing
from device_service.outbox.destination import Destination
from device_service.outbox.sending import queue_new, set_destination
from device_service.outbox.targets import targets
from device_service.records.store import Records
from tests.outbox.helpers import edit, send
from tests.outbox.listeners import listening
from tests.outbox.receivers import NUMBERS
from tests.released.test_released import FROZEN, unpacked

SENT_AT = "2026-01-01T00:00:00.000000+00:00"


def released_folder(tmp_path, destination, states):
    """The screen, the signed diagnostic test and the missed visit get an item each."""
    root = unpacked(FROZEN[0], tmp_path)
    with closing(sqlite3.connect(root / "records.db")) as database, database:
        settings = {"destination": destination, "since": SENT_AT, "after_test": 0, "after_visit": 0}
        database.execute("INSERT INTO settings VALUES ('outbox', ?)", [json.dumps(settings)])
        subjects = database.execute(
            "SELECT id, NULL, revision FROM tests "
            "UNION ALL SELECT NULL, id, 0 FROM visits WHERE not_performed NOTNULL"
        ).fetchall()
        for place, (subject, state) in enumerate(zip(subjects, states, strict=True)):
            sent_at = SENT_AT if state == "sent" else None
            database.execute(
                "INSERT INTO outbox VALUES (NULL, ?, ?, ?, ?, 'site', ?, ?, ?, NULL, ?, '')",
                [f"item-{place}", *subject, state, SENT_AT, state != "waiting", sent_at],
            )
    return root


def letters(listener):
    lines = (body.decode().split("\r") for body in listener.received)
    fields = ({each[:3]: each.split("|") for each in reversed(body)} for body in lines)
    return [(each["PID"][3].split("^")[0], each["OBX"][11]) for each in fields]


def test_what_waited_is_sent_and_what_was_sent_can_be_corrected(tmp_path):
    with listening("hl7") as listener:
        destination = {"url": listener.url, "token": None, "receiving_facility": "WARD"}
        root = released_folder(tmp_path, destination, ["sent", "waiting", "refused"])
        with Records(root, simulated=False) as records:
            assert targets(records)["site"].destination.receiving_facility == "WARD"
            assert [each.id for each in send(records)] == ["item-2"]
            assert records.outbox.get("item-1").state == "sent"
            assert letters(listener) == [("000123", "F")]
            records.erase_test(records.outbox.get("item-0").test_id, "Admin Example")
            send(records)
            assert letters(listener)[-1] == ("000123", "W")


@pytest.mark.parametrize("is_numbered_late", [False, True])
def test_a_result_that_the_release_left_on_a_duplicate_is_put_right(tmp_path, is_numbered_late):
    with listening("hl7") as listener:
        root = released_folder(tmp_path, {"url": listener.url}, ["sent", "cancelled", "cancelled"])
        with Records(root, simulated=False) as records:
            (baby,) = records.patients.all()
            if is_numbered_late:
                records.audit.record("Nurse", "patient.change", baby.id, "record_number")
            assert send(records) == []
    assert letters(listener) == [(baby.id, "W"), ("000123", "F")] * is_numbered_late


@pytest.mark.parametrize("record_system", [NUMBERS, None])
def test_the_patient_that_the_release_made_is_used_again(tmp_path, hospital, record_system):
    destination = hospital.destination(record_system=record_system).model_dump()
    root = released_folder(tmp_path, destination, ["sent"] * 3)
    with Records(root, simulated=False) as records:
        (baby,) = records.patients.all()
        made = {
            "resourceType": "Patient",
            "id": "chosen-by-the-server",
            "identifier": [{"system": "urn:wavefive:patient", "value": baby.id}],
            "name": [{"family": baby.family_name, "given": [baby.given_name]}],
            "birthDate": str(baby.birth_date),
        }
        hospital.control(put=made)
        queue_new(records, standing)
        assert (send(records), hospital.control()["writes"]) == ([], 0)
        edit(records, baby, record_number="456")
        assert send(records) == []
    assert [each["id"] for each in hospital.all("Patient")] == [made["id"]]
    assert {number: len(chart) for number, chart in hospital.charts().items()} == {"456": 3}


@pytest.mark.parametrize("record_system", [NUMBERS, None])
def test_a_server_that_only_takes_bundles_still_works_or_says_why_not(tmp_path, record_system):
    with listening("fhir") as server:
        destination = {"url": server.url, "record_system": record_system}
        root = released_folder(tmp_path, destination, ["sent", "waiting", "cancelled"])
        with Records(root, simulated=False) as records:
            if record_system:
                (refused,) = send(records)
                assert (refused.state, server.received) == ("refused", [])
                assert "remove the destination's URI of record numbers" in refused.detail
                set_destination(records, Destination(url=server.url))
            assert send(records) == []
    kinds = [each["resourceType"] for each in server.resources.values()]
    assert kinds.count("Patient") == 1
    assert kinds.count("DiagnosticReport") >= 2
