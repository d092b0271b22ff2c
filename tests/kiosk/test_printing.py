"""A report and a letter go from the result screen to a real CUPS server."""

from tests.reports.cups import cups_server
from tests.reports.helpers import DIAGNOSIS, conclude, file_test, pages


def test_a_signed_conclusion_is_shown_and_printed_with_its_letter(kiosk, service, monkeypatch):
    baby = service.records.patients.by_record_number("DEMO-002")
    screen = file_test(service.records, baby)
    with cups_server(monkeypatch) as cups:
        kiosk.enter("Screener").open(f"result?test={screen.id}")
        kiosk.tap("Print")
        kiosk.sees("No printer is set up")
        kiosk.check("result-no-printer", axe=False)

        cups.add("clinic")
        cups.add("ward")
        test = file_test(service.records, baby, None, None, protocol="abr-threshold", **DIAGNOSIS)
        conclude(service.records, test, "normal normal", "severe mixed", "intervention")
        kiosk.open(f"result?test={test.id}")
        kiosk.sees("This is the signed conclusion.")
        kiosk.sees("Type: mixed")
        kiosk.check("result-concluded", axe=False)
        kiosk.tap("Print")
        kiosk.choose("What to print", "Both")
        kiosk.choose("Language", "Español")
        kiosk.choose("Printer", "ward")
        kiosk.check("print")
        kiosk.tap("Print")
        kiosk.sees("Sent to ward.")
        report, letter = (pages(each)[0] for each in cups.documents())
    assert "Pérdida auditiva mixta grave" in report
    assert "Estimada familia" in letter and "Pérdida auditiva grave" in letter
