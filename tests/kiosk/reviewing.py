"""The steps of a review in the kiosk, for any browser test. Each says where it starts."""

import re

from playwright.sync_api import expect


def open_traces(kiosk, sound=None):
    """From the review screen. `sound` is such as "Left · 2000 Hz"."""
    kiosk.tap("Traces")
    kiosk.at("peaks")
    if sound:
        kiosk.press(kiosk.front.get_by_role("button", name=re.compile("^Ear and sound")))
        kiosk.press(kiosk.front.get_by_text(sound, exact=True).last)
        expect(kiosk.control(f"Ear and sound: {sound}")).to_be_visible()


def place_of(kiosk, latency_ms, level=None):
    """On the traces: a point of the trace at `level`, such as "40 dB", or of the chosen one."""
    plot = kiosk.page.locator(".stack-plot")
    row = plot.get_by_text(level, exact=True).first if level else plot.locator(".chosen-row")
    (box,) = kiosk.boxes(row)
    (first_ms, first_px), *_, (last_ms, last_px) = plot.locator(".tick").evaluate_all(
        """all => all.map((tick) => {
            const { x, width } = tick.getBoundingClientRect();
            return [Number(tick.textContent.replace("−", "-").replace(",", ".")), x + width / 2];
        })"""
    )
    across = first_px + (last_px - first_px) * (latency_ms - first_ms) / (last_ms - first_ms)
    return across, box["y"] + box["height"] / 2


def touch(kiosk, latency_ms, level=None):
    has_touch = kiosk.page.evaluate("navigator.maxTouchPoints > 0")
    (kiosk.page.touchscreen.tap if has_touch else kiosk.page.mouse.click)(
        *place_of(kiosk, latency_ms, level)
    )


def choose_level(kiosk, level):
    """On the traces."""
    (box,) = kiosk.boxes(kiosk.page.locator(".stack-plot").get_by_text(level, exact=True).first)
    kiosk.page.mouse.click(box["x"] + 5, box["y"] + 5)
    expect(kiosk.page.locator(".level.chosen")).to_contain_text(level)


def move_wave(kiosk, latency_ms, wave="V", level=None):
    """On the traces: puts a wave within 0.1 ms of here, and saves it."""
    if level:
        choose_level(kiosk, level)
    kiosk.tap(f"Wave {wave}")
    expect(kiosk.control(f"Wave {wave}")).to_have_attribute("aria-pressed", "true")
    touch(kiosk, latency_ms)
    kiosk.tap("Save")
    expect(kiosk.control("Save")).to_have_count(0)


def call_level(kiosk, level, verdict):
    """On the traces. `verdict` is "Clear", "Absent" or "Inconclusive"."""
    choose_level(kiosk, level)
    kiosk.tap(verdict)
    expect(kiosk.control(verdict)).to_have_attribute("aria-pressed", "true")


def sign(kiosk, next_step=None, *, right=(), left=(), note=""):
    """From the review screen and back to it. An ear is such as ("Mild", "Conductive").

    Whatever is left out stays as proposed. Calling an ear normal against the result needs a note.
    """
    kiosk.tap("Sign")
    kiosk.at("sign")
    for ear, choices in (("Right ear", right), ("Left ear", left)):
        for group, choice in zip(("Degree", "Type"), choices, strict=False):
            kiosk.choose(f"{ear}: {group}", choice)
    if next_step:
        kiosk.choose("Next step", next_step)
    if note:
        kiosk.fill("Note", note)
    kiosk.tap("Sign")
    kiosk.sees("Sign this conclusion?")
    kiosk.tap("Sign")
    kiosk.at("review")
    kiosk.sees("Conclusion, signed by")
