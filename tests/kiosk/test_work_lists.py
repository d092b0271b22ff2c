"""A list's open questions, and the admissions feed's screens."""

from hl7.client import MLLPClient
from playwright.sync_api import expect

from device_service.api.admissions import feed_of
from tests.worklists.adt import adt, answer

WORK_LIST = (
    "NHC,Expediente,Nombre,Fecha de nacimiento,Sexo,Sala,Factores de riesgo\n"
    "900,0071,RN de Eva Olmo Haya,2026-03-25 0325,M,UCIN,CMV y otros\n"
)


def test_the_kiosk_asks_what_a_list_leaves_open(kiosk, service):
    kiosk.enter("Screener").open("import")
    file = {"name": "sala.csv", "mimeType": "text/csv", "buffer": WORK_LIST.encode()}
    kiosk.front.get_by_label("Choose a file").set_input_files(file)
    kiosk.sees("Which column holds this")
    kiosk.check("import-which-column")
    kiosk.tap_row("Expediente")
    kiosk.tap("Female (mujer)")
    expect(kiosk.page.get_by_role("row", name="0071 Olmo Haya")).to_contain_text("Intensive-care")
    kiosk.check("import-follow-up", axe=False)
    kiosk.tap("Import")
    kiosk.sees("The list was imported.")
    assert service.records.patients.by_record_number("0071").sex == "female"


def test_an_admin_starts_the_feed_and_sees_what_it_refused(kiosk, service):
    kiosk.expected_failures.add(422)
    kiosk.enter("Admin").tap("Menu", "Admissions feed", "Settings")
    kiosk.switch("Take admissions")
    kiosk.fill("Port", 0)
    kiosk.fill("Key file", "missing.key")
    kiosk.tap("Save")
    kiosk.sees("needs TLS with client certificates")
    kiosk.fill("Key file", "")
    kiosk.fill("Only from these wards", "Oak, Maple")
    kiosk.check("admissions-settings")
    kiosk.tap("Save")
    kiosk.sees("Listening on 127.0.0.1")
    with MLLPClient("127.0.0.1", feed_of(service.service).view().listening_port) as sender:
        messages = (adt("A01", msh_11="T"), adt("A08", msh_11="T", pid_7="19510101"))
        assert [answer(sender.send_message(each)) for each in messages] == ["AA", "AE 205"]
    kiosk.tap("Refresh")
    kiosk.sees("Babies added")
    kiosk.check("admissions")
    kiosk.tap_row("another name or birth date")
    kiosk.at("patient")
