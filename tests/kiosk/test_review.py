"""The stack of traces, the signed conclusion and the combined audiogram."""

from datetime import timedelta

import pytest
from playwright.sync_api import expect

from device_service.records.terms import now
from tests.kiosk import reviewing
from tests.records.helpers import file_test
from tests.review.helpers import brainstem, diagnosis, series

PHONE, KIOSK = {"width": 390, "height": 844}, {"width": 800, "height": 480}
_FILTERED_TONES = """async () => {
    const { inBand } = await import("./core/waveforms.js");
    const tone = (hz) =>
        Array.from({ length: 201 }, (_, n) => Math.cos((Math.PI * hz * (n - 100)) / 4000));
    const look = { lowCutHz: 150, highCutHz: 1500 };
    return [40, 500, 1500, 3000].map((hz) => inBand({ step_ms: 0.125 }, tone(hz), look)[100]);
}"""


def test_a_review_by_touch_mouse_and_keys_ends_in_a_conclusion_and_an_audiogram(kiosk, service):
    records, page = service.records, kiosk.page
    baby = records.patients.by_record_number("DEMO-003")
    traces = series("left", "10- 15+", [500]) + series("right", "80-", [4000])
    earlier = brainstem(traces, neuropathic=["right"])
    file_test(records, baby, at=now() - timedelta(90), **earlier)
    test = file_test(records, baby, **diagnosis())
    status, chosen = page.locator(".stack-status"), page.locator(".level.chosen")

    kiosk.enter("Audiologist").open(f"audiogram?patient={baby.id}")
    kiosk.sees("Right ear: auditory neuropathy")
    kiosk.open(f"review?test={test.id}")
    reviewing.open_traces(kiosk, "Left · 2000 Hz")
    expect(status).to_have_text("Threshold: ≤ 40 dB nHL · ≤ 35 dB HL")
    reviewing.touch(kiosk, 14, "30 dB")  # The first touch only chooses the trace.
    expect(chosen).to_contain_text("30 dB")
    expect(chosen.locator(".marker")).to_have_count(0)
    reviewing.move_wave(kiosk, 10.5)
    reviewing.call_level(kiosk, "30 dB", "Clear")
    expect(status).to_contain_text("Threshold: 30 dB nHL · 25 dB HL")
    kiosk.check("traces")

    page.mouse.move(*reviewing.place_of(kiosk, 10, "40 dB"))
    page.mouse.down()
    page.mouse.move(*reviewing.place_of(kiosk, 12, "40 dB"))
    page.mouse.up()
    for key in ("ArrowRight", "ArrowRight", "ArrowUp", "Delete", "Enter"):
        page.keyboard.press(key)
    expect(kiosk.control("Save")).to_have_count(0)
    peaks_ms = {each.event: each.peaks_ms for each in records.dossier(test.id).reviewed.conditions}
    assert [peaks_ms[f"left 2000 Hz {db} dB"].get("V") for db in (30, 40, 50)] == [
        pytest.approx(10.5, abs=0.06),
        pytest.approx(12.1, abs=0.06),
        None,
    ]

    kiosk.tap("View", "Mean")
    expect(chosen.locator("polyline")).to_have_count(1)
    (before,) = kiosk.boxes(chosen.locator("polyline"))
    kiosk.tap("Less gain", "Shorter window")
    assert kiosk.boxes(chosen.locator("polyline"))[0]["height"] < 0.85 * before["height"]
    expect(page.locator(".tick").first).not_to_have_text("0")
    kiosk.tap("Sum, difference", "Cursors")
    expect(chosen.locator("polyline")).to_have_count(2)
    reviewing.touch(kiosk, 5)
    kiosk.sees("A: 5 ms")
    assert page.evaluate(_FILTERED_TONES) == pytest.approx([0, 1, 0.5, 0], abs=0.04)

    kiosk.tap("Mark", "Later", "Back")
    kiosk.sees("marked and not saved")
    kiosk.tap("Traces", "Discard", "Back", "Sign")
    kiosk.choose("Next step", "Discharge")
    kiosk.tap("Sign")
    kiosk.sees("Discharge needs both ears to be normal")
    kiosk.choose("Left ear: Degree", "Normal")
    kiosk.tap("Sign")
    kiosk.sees("Say in the note what does")
    kiosk.check("sign")
    kiosk.tap("Back")
    reviewing.sign(kiosk, "See a doctor", left=("Mild", "Conductive"))
    conclusion = records.dossier(test.id).conclusion
    assert [each.type for each in conclusion.ears] == ["normal", "conductive"]
    assert conclusion.next_step == "medical"

    kiosk.open(f"audiogram?patient={baby.id}")
    expect(page.get_by_role("row", name="Left · 500 Hz")).to_contain_text("Worse · 25 dB")
    expect(page.get_by_role("row", name="Left · 2000 Hz")).to_contain_text("25 dB HL")
    expect(page.get_by_text("auditory neuropathy.")).to_have_count(0)
    kiosk.check("audiogram")
    page.set_viewport_size(PHONE)
    try:
        for screen in ("audiogram", "review", "peaks", "sign"):
            kiosk.open(f"{screen}?test={test.id}&patient={baby.id}")
            kiosk.check(f"phone-{screen}", axe=False)
    finally:
        page.set_viewport_size(KIOSK)


def test_what_the_other_ear_may_have_given_is_shown_as_a_lower_limit(kiosk, service):
    found = brainstem(series("left", "60- 70+"))
    test = file_test(service.records, **found)
    kiosk.enter("Screener").open(f"review?test={test.id}")
    expect(kiosk.page.locator(".hearing[data-ear=left]")).to_contain_text("moderate or worse")
    row = kiosk.page.get_by_role("row", name="Left · 500 Hz ≥")
    expect(row.get_by_role("cell")).to_contain_text(["≥ 70 dB nHL", "≥ 65 dB HL"])
    expect(kiosk.page.locator(".audiogram .plot .limit")).to_have_count(8)
    expect(kiosk.page.locator(".audiogram .plot :is(.join, .bound)")).to_have_count(0)
    kiosk.check("review-crossed", axe=False)
    kiosk.tap("Traces")
    expect(kiosk.control("Cursors")).to_be_visible()
    expect(kiosk.control("Mark")).to_have_count(0)
