"""A site connects to its hospital, fetches a baby by band, and settles what is held."""

import json

import pytest
from playwright.sync_api import expect

from device_service.api import outbox
from tests.api.helpers import wait_until
from tests.outbox.certificates import make_certificates
from tests.outbox.receivers import NUMBERS, as_server_has, medplum_serving
from tests.records.helpers import file_test

PHONE, TOUCHSCREEN = {"width": 390, "height": 844}, {"width": 800, "height": 480}


@pytest.fixture(autouse=True)
def _quick_rounds(monkeypatch):
    monkeypatch.setattr(outbox, "ROUND_EVERY_S", 0.1)


def check_on_both(kiosk, name):
    kiosk.check(name)
    kiosk.page.set_viewport_size(PHONE)
    try:
        kiosk.check(f"{name}-phone", axe=False)
    finally:
        kiosk.page.set_viewport_size(TOUCHSCREEN)


def connect(kiosk, hospital, certificates):
    def choose(field, name):
        box = kiosk.front.locator(f"[data-field={field}]")
        box.get_by_label("Choose a file").set_input_files(certificates.folder / name)
        return box

    kiosk.tap("Menu", "Outbox", "Destination")
    typed = {"Address": hospital.url, "Name": "Hospital", "URI of record": NUMBERS}
    for label, text in (typed | {"Client id": "ward-screener"}).items():
        kiosk.fill(label, text)
    (certificates.folder / "photo").write_bytes(b"\xff\xd8")
    choose("ca_certificate", "photo")
    kiosk.sees("This is not a PEM file.")
    files = {"ca_certificate": "ca.pem", "client_certificate": "client.pem"}
    for field, name in (files | {"client_key": "client.key"}).items():
        expect(choose(field, name)).to_contain_text("Chosen")
    check_on_both(kiosk, "destination")
    kiosk.tap("Save")
    kiosk.sees("Register this device")
    kiosk.check("destination-register")
    hospital.control(keys=json.loads(kiosk.download("Download the public key"))["keys"])
    kiosk.tap("Close", "Destinations")
    kiosk.at("destinations")
    check_on_both(kiosk, "destinations")
    kiosk.tap_row("Hospital")
    kiosk.tap("Save")  # Keeps the keys, which it was never shown.
    kiosk.at("outbox")


def test_from_connecting_to_erasing(kiosk, service, tmp_path):
    records, certificates = service.records, make_certificates(tmp_path)

    def wait_for(state):
        wait_until(lambda: records.outbox.count("state = ?", [state]))

    with medplum_serving(certificates) as hospital:
        connect(kiosk.enter("Admin"), hospital, certificates)
        known = records.patients.by_record_number("DEMO-001")
        newborn = known.model_copy(update={"record_number": "70001", "family_name": "Fictional"})
        hospital.control(put=as_server_has(newborn, gender="female"))
        kiosk.open("patients")
        kiosk.scan("70001")
        kiosk.sees("Found at Hospital")
        check_on_both(kiosk, "band-lookup")
        kiosk.tap("Add this patient")
        kiosk.at("patient")
        baby = records.patients.by_record_number("70001")
        assert (baby.family_name, baby.birth_date) == ("Fictional", known.birth_date)

        renamed = [{"family": "Imaginary-Placeholder", "given": [baby.given_name]}]
        hospital.control(put=as_server_has(baby, name=renamed))
        file_test(records, baby, right="pass", left="refer")
        wait_for("held")
        kiosk.open("patients")
        kiosk.tap("Results held: 1")
        kiosk.at("outbox")
        check_on_both(kiosk, "outbox-held")
        kiosk.tap("Settle")
        kiosk.sees("The family names do not match.")
        check_on_both(kiosk, "mismatch")
        assert hospital.control()["writes"] == 0
        kiosk.tap("Same child", "File the results")
        wait_for("sent")
        assert list(hospital.charts()) == ["70001"]

        kiosk.open(f"patient?patient={baby.id}")
        kiosk.tap("Erase this patient")
        kiosk.sees("What was sent to Hospital is")
        check_on_both(kiosk, "erase-sent")
        kiosk.tap("Cancel")
        records.erase_patient(baby.id, "A script")
        wait_for("held")
        kiosk.open("outbox")
        check_on_both(kiosk, "outbox-erased")
        kiosk.tap("Withdraw them", "Withdraw them")
        wait_for("sent")
        assert hospital.charts() == {}
