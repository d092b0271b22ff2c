"""Exports, work lists and the outbox through the real service."""

import os

import mne
import numpy as np
import pytest

from device_service.api import outbox
from device_service.cli.main import run_command
from device_service.clinic.filing import move_test
from device_service.recordings.journal import JournalReader
from device_service.reports.apart import run_apart
from protocols.terms import Modality
from tests.api.helpers import code, finish, ok, serving, start, wait_until
from tests.outbox.listeners import listening
from tests.reports.helpers import add_baby, file_test, pages


@pytest.fixture
def running(tmp_path, monkeypatch):
    monkeypatch.setattr(outbox, "ROUND_EVERY_S", 0.05)
    with serving(tmp_path / "data") as running:
        yield running


def process_and_niceness(_records):
    return os.getpid(), os.nice(0)


def test_reports_are_made_in_another_process_at_low_priority(records):
    pid, niceness = run_apart(process_and_niceness, records)
    assert (pid != os.getpid(), niceness) == (True, min(19, os.nice(0) + 10))


def test_a_download_is_audited_and_leaves_no_file(running):
    test = file_test(running.records, add_baby(running.records))
    url, screener = f"/tests/{test.id}/export", running.login("screener")
    assert running.client().get(url).status_code == 401
    assert code(screener.get(url, params={"format": "raw"})) == (403, "forbidden")
    assert screener.get(url, params={"deidentify": True}).status_code == 422
    response = screener.get(url)
    assert "PASS" in pages(response.content)[0]
    assert 'filename="SIMULATED-00123-' in response.headers["content-disposition"]
    actions = running.records.database.query(
        "SELECT action FROM audit WHERE subject = ?", [test.id]
    )
    assert actions == [{"action": "test.export"}]
    assert not [*running.records.folder.rglob("*.pdf")]


def test_an_export_is_written_to_the_chosen_stick(running, stick):
    test, client = file_test(running.records, add_baby(running.records)), running.login("screener")
    (drive,) = ok(client.get("/drives"))
    url = f"/drives/{drive['id']}/exports"
    written = ok(client.post(url, json={"id": test.visit_id, "format": "hl7"}))
    assert (stick / written["name"]).read_bytes().startswith(b"MSH|")
    period = {"format": "csv", "first_day": "2026-01-01", "last_day": "2026-01-31"}
    assert client.post(url, json=period).status_code == 403


def test_a_work_list_is_previewed_then_imported(running):
    client, data = running.login("screener"), b"MRN,DOB\n007,03/04/2024" + b"\n" * 1_000_001
    assert running.client().post("/worklists/import", content=b"MRN\n1").status_code == 401
    assert "ambiguous" in client.post("/worklists/preview", content=data[:30]).json()["detail"]
    with running.service.station.claim("test"):
        assert client.post("/worklists/import", content=data).status_code == 409
    summary = ok(client.post("/worklists/import?date_order=day-first", content=data))
    assert (summary["added"], summary["rows"][0]["patient"]["birth_date"]) == (1, "2024-04-03")
    assert running.records.patients.by_record_number("007")


def test_the_service_sends_shows_a_refusal_and_retries(running):
    admin, screener = running.login("admin"), running.login("screener")
    assert not ok(screener.get("/outbox"))["has_destination"]
    with listening("fhir") as listener:
        listener.script = ["refuse"]
        destination = {"url": listener.url, "token": "made-up", "for_testing": True}
        assert screener.put("/outbox/destination", json=destination).status_code == 403
        assert admin.put("/outbox/destination", json={"url": listener.url}).status_code == 422
        assert "made-up" not in str(ok(admin.put("/outbox/destination", json=destination)))
        file_test(running.records, add_baby(running.records))
        (item,) = wait_until(lambda: ok(screener.get("/outbox?state=refused"))["items"])
        assert "Unknown patient" in item["detail"]
        ok(screener.post(f"/outbox/items/{item['id']}/retry"))
        wait_until(lambda: ok(screener.get("/outbox"))["counts"]["sent"])
    assert listener.tokens == ["Bearer made-up"] * 2


def test_a_screens_bdf_opens_in_mne_with_sample_exact_events(running, tmp_path):
    client, records = running.login("audiologist"), running.records
    test_id = start(client, options={"ear": "right"})
    finish(client, test_id)
    move_test(records, test_id, add_baby(records).id, "Identified", "Nurse Example")
    command = ["export", test_id, "--format", "raw", "--data-dir", str(tmp_path / "data")]
    assert run_command([*command, "--out", str(tmp_path / "named.bdf")]) == 0
    assert run_command([*command, "--out", str(tmp_path), "--deidentify"]) == 0

    raw = mne.io.read_raw_bdf(tmp_path / "named.bdf", verbose="error")
    events, _ = mne.events_from_annotations(raw, regexp=r".*/[+-]$", verbose="error")
    chunks = JournalReader(records.journal_path(test_id)).recording(Modality.EEG).chunks()
    onsets = np.sort(np.concatenate([each.onsets for chunk in chunks for each in chunk.events]))
    assert len(onsets) > 100
    # Onsets fall between samples; MNE rounds them to a microsecond, then to the nearest sample.
    assert np.abs(events[:, 0] - onsets).max() <= 0.5 + 1e-6 * raw.info["sfreq"]

    (nameless,) = tmp_path.glob("SIMULATED-deidentified-*.bdf")
    headers = [path.read_bytes()[:256] for path in (tmp_path / "named.bdf", nameless)]
    assert [(b"00123" in each, b"Example" in each) for each in headers] == [
        (True,) * 2,
        (False,) * 2,
    ]
    assert all(b"SIMULATED" in each for each in headers)
