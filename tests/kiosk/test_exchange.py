"""Work lists in, and results out."""

import json

from playwright.sync_api import expect

from device_service.reports import media
from tests.api.helpers import wait_until
from tests.outbox.listeners import listening
from tests.records.helpers import file_test

WORK_LIST = "MRN;Surname;DOB\n007;Núñez <b>;03/04/2024\n008;Nobody;never\n".encode("cp1252")


def test_a_work_list_is_previewed_with_its_errors_before_anything_is_stored(kiosk, service):
    def choose_file():
        file = {"name": "ward.csv", "mimeType": "text/csv", "buffer": WORK_LIST}
        kiosk.front.get_by_label("Choose a file").set_input_files(file)
        kiosk.tap("3 April (day first)")

    kiosk.expected_failures.add(422)
    kiosk.enter("Screener").tap("Menu", "Import a work list")
    choose_file()
    expect(kiosk.page.get_by_role("row", name="007 Núñez <b> 3 Apr 2024")).to_be_visible()
    kiosk.sees("Row 3:")
    kiosk.check("import-preview")
    assert not service.records.patients.by_record_number("007")
    kiosk.tap("Import the good rows only")
    kiosk.sees("The list was imported.")
    assert str(service.records.patients.by_record_number("007").birth_date) == "2024-04-03"
    choose_file()
    kiosk.sees("would change nothing")


def test_a_result_is_downloaded_or_written_to_a_stick(kiosk, service, monkeypatch, tmp_path):
    drives = []
    monkeypatch.setattr(media, "removable_drives", lambda: drives)
    baby = service.records.patients.by_record_number("DEMO-002")
    test = file_test(service.records, baby, right="pass", left="refer")
    kiosk.enter("Audiologist").open(f"export?test={test.id}")
    kiosk.choose("What to export", "FHIR")
    assert json.loads(kiosk.download("Download"))["resourceType"] == "Bundle"
    kiosk.choose("What to export", "Letter for parents")
    kiosk.choose("Language", "Español")
    assert kiosk.download("Download").startswith(b"%PDF")
    kiosk.check("export")

    kiosk.tap("Menu", "Export a period", "Save to USB stick")
    kiosk.sees("No USB stick was found")
    (stick := tmp_path / "stick").mkdir()
    drives.append(media.Drive("1", "WARD", 10**9, stick))
    kiosk.tap("Save to USB stick")
    kiosk.sees("You can pull the stick out")
    (written,) = stick.iterdir()
    assert b"DEMO-002" in written.read_bytes()
    kiosk.switch("Leave out who the patient is")
    assert b"DEMO-002" not in kiosk.download("Download")


def test_the_outbox_shows_a_refusal_and_sends_again(kiosk, service):
    records = service.records

    def wait_for_outbox(state):
        wait_until(lambda: records.outbox.count("state = ?", [state]))

    with listening("fhir") as server:
        server.script = ["refuse"]
        kiosk.enter("Admin").tap("Menu", "Outbox", "Destination")
        kiosk.fill("Address", server.url)
        kiosk.tap("Save")
        kiosk.at("outbox")
        file_test(records, records.patients.by_record_number("DEMO-001"), right="pass", left="pass")
        wait_for_outbox("refused")
        kiosk.open("patients")
        kiosk.tap("Results refused: 1")
        kiosk.sees("Unknown patient")
        kiosk.check("outbox-refused")
        kiosk.tap("Try again")
        wait_for_outbox("sent")
        kiosk.tap("Refresh")
        expect(kiosk.front.locator(".row .tag")).to_have_text("Sent")
