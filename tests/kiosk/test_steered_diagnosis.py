"""A referred baby's diagnosis, from the first sound to the letter, by touch at 800x480."""

import io

from playwright.sync_api import expect
from pypdf import PdfReader

from device_service.engine.replay import replay
from tests.api.helpers import ok
from tests.kiosk.reviewing import move_wave, open_traces, sign
from tests.records.helpers import add_baby, days_ago, file_test

PHONE, LAPTOP, TOUCHSCREEN = (390, 844), (1366, 768), (800, 480)


def check_at_every_size(kiosk, name, scrolls=True):
    for width, height in (PHONE, LAPTOP, TOUCHSCREEN):
        kiosk.page.set_viewport_size({"width": width, "height": height})
        kiosk.check(f"{name}-{width}", axe=width != LAPTOP[0])
        hidden = kiosk.page.locator(".content").evaluate("e => e.scrollHeight - e.clientHeight")
        assert scrolls or hidden == 0, (name, width)


def first_page(pdf):
    return " ".join(PdfReader(io.BytesIO(pdf)).pages[0].extract_text().split())


def test_a_referred_baby_is_steered_reviewed_concluded_and_reported(kiosk, service):
    records = service.records
    baby = add_baby(records, "Fictitious", birth_date=days_ago(30), intensive_care=True)
    file_test(records, baby, right="pass", left="refer")
    kiosk.enter("Audiologist").open(f"options?patient={baby.id}&protocol=abr-threshold")
    kiosk.choose("Virtual patient", "child-conductive")
    kiosk.fill("Speed", 8)
    kiosk.tap("Continue", "Start test")
    mode, heading = kiosk.front.locator(".times strong"), kiosk.front.locator(".searching h2")
    expect(mode).to_have_text("Automatic")

    kiosk.press(kiosk.front.get_by_role("button", name="Left ear 4 kHz"))
    kiosk.tap("Level", *["+10"] * 6, "−5")
    expect(kiosk.front.locator("output")).to_have_text("75 dB nHL")  # It stopped at the ceiling.
    kiosk.choose("For how long", "Hold it")
    kiosk.check("live-level")
    kiosk.tap("Play")
    expect(mode).to_have_text("Holding: Left ear · 4 kHz")
    expect(heading).to_contain_text("75 dB nHL")
    kiosk.sees("Present")
    expect(kiosk.front.locator(".searching .series polyline")).to_have_count(2)
    kiosk.tap("Pause")
    kiosk.sees("No sound is playing")
    check_at_every_size(kiosk, "live-search", scrolls=False)

    kiosk.tap("Lock")
    expect(kiosk.page.get_by_role("progressbar")).to_be_visible()
    expect(kiosk.page.locator("body")).not_to_contain_text("Fictitious")
    kiosk.tap("Stop")
    kiosk.sees("The test has ended")
    kiosk.check("locked-ended")
    kiosk.press(kiosk.page.get_by_role("button", name="Audiologist"))
    kiosk.at("result")
    test = records.tests.of_patient(baby.id)[-1]
    stored, again = records.tests.result(test.id), replay(records.journal_path(test.id))
    assert [each.rows[-1][1:] for each in stored.tables if each.id == "orders"] == [
        ("Hold", "left 4000 Hz", 75)
    ]
    assert again.model_dump(exclude={"duration_s"}) == stored.model_dump(exclude={"duration_s"})

    kiosk.tap("Review")
    open_traces(kiosk, "Left · 4000 Hz")
    move_wave(kiosk, 9.0, level="75 dB")
    check_at_every_size(kiosk, "traces", scrolls=False)
    kiosk.tap("Back")
    sign(kiosk, "See a doctor", right=("Mild", "Conductive"), left=("Moderate", "Conductive"))
    check_at_every_size(kiosk, "signed")
    view = ok(service.login().get(f"/tests/{test.id}"))
    (held,) = (e for e in view["reviewed"]["conditions"] if "4000 Hz 75 dB" in e["event"])
    assert abs(held["peaks_ms"]["V"] - 9.0) <= 0.15
    assert view["standing"]["step"] == "medical"

    kiosk.open(f"result?test={test.id}")
    report = first_page(kiosk.download("PDF"))
    assert "moderate conductive" in report.lower() and "Fictitious" in report
    kiosk.tap("Export")
    kiosk.press(kiosk.front.get_by_label("Letter for parents"))
    assert "doctor" in first_page(kiosk.download("Download"))
