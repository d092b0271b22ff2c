"""Printing, through the real service and a real CUPS server."""

from device_service.reports import printing
from tests.api.helpers import ok, serving
from tests.reports.cups import cups_server
from tests.reports.helpers import add_baby, file_test, pages


def test_there_is_no_printer_where_cups_is_stopped_or_missing(tmp_path, monkeypatch):
    assert printing.printers() == []
    monkeypatch.setenv("PATH", str(tmp_path))
    assert printing.printers() == []


def test_a_letter_goes_to_a_known_working_printer_and_its_job_names_nobody(tmp_path, monkeypatch):
    with cups_server(monkeypatch) as cups, serving(tmp_path / "data") as running:
        records, client = running.records, running.login("screener")
        test = file_test(records, add_baby(records, language="es"))

        def refusal(**asked):
            response = client.post("/prints", json={"id": test.id, **asked})
            return response.status_code, response.json()["detail"]

        assert "No printer is set up" in refusal()[1]
        cups.add("clinic")
        cups.add("ward;1")
        assert refusal() == (409, "No printer is the default; choose one of: clinic, ward;1.")
        assert refusal(printer="-h")[0] == 404
        assert refusal(format="csv")[0] == refusal(copies=11)[0] == 422
        cups.run("lpadmin", "-d", "ward;1")
        cups.run("cupsdisable", "clinic")
        assert [tuple(each.values()) for each in ok(client.get("/printers"))] == [
            ("ward;1", True, False),
            ("clinic", False, True),
        ]
        assert "is stopped" in refusal(printer="clinic")[1]
        assert cups.documents() == []

        queued = ok(client.post("/prints", json={"id": test.id, "format": "letter"}))
        assert queued == {"printer": "ward;1", "job": "ward;1-1"}
        (document,) = cups.documents()
        assert "Estimada familia" in pages(document)[0]
        audited = records.database.query("SELECT detail FROM audit WHERE subject = ?", [test.id])
        assert audited == [{"detail": "letter, to the printer ward;1"}]

        cups.run("cupsreject", "ward;1")
        assert "not accepting jobs" in refusal()[1]
        job = cups.stop()
        assert b"Wavefive letter" in job and b"A4" in job
        assert not any(each.encode() in job for each in ("Example", "00123", test.id))
