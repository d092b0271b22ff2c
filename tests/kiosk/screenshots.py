"""Makes the pictures in docs/images again: `python -m tests.kiosk.screenshots`."""

import tempfile
from pathlib import Path

from playwright.sync_api import expect

from tests.api.helpers import finish, start, wait_until
from tests.kiosk.helpers import ROOT, Kiosk, chromium, demonstration, new_page
from tests.kiosk.reviewing import open_traces

IMAGES = ROOT / "docs" / "images"


def has_a_picture(status):
    """Half the audiogram is in, and the first sound that is playing has a trace."""
    if len(status.progress.thresholds) < 4:
        return False
    playing = next((e for e in status.progress.steering.points if e.state == "testing"), None)
    drawn = {each.id for each in status.figures}
    return bool(playing and playing.latest.event in drawn and playing.latest.sweeps > 2000)


def take_pictures(browser, service):
    client, patients = service.login("audiologist"), service.records.patients
    ben, fay = (patients.by_record_number(f"DEMO-00{number}").id for number in (2, 6))
    kiosk = Kiosk(new_page(browser), service.url).enter("Screener")
    kiosk.tap_row("Sample, Ben")
    kiosk.sees("All contacts are good")
    kiosk.page.screenshot(path=IMAGES / "kiosk-electrodes.png")

    start(client, patient_id=ben, simulation={"speed": 4})
    session = service.service.station.running.session
    kiosk.page.goto(kiosk.url)
    expect(kiosk.page.locator("[data-ear=right] .outcome")).to_have_text("Pass")
    wait_until(lambda: session.status.progress.fraction > 0.7)
    kiosk.page.screenshot(path=IMAGES / "kiosk-screening.png")
    kiosk.at("result")
    kiosk.page.screenshot(path=IMAGES / "kiosk-result.png")

    kiosk = Kiosk(new_page(browser), service.url).enter("Audiologist")
    with service.holding(has_a_picture):
        test = start(client, protocol="abr-threshold", patient_id=fay)
        session = service.service.station.running.session
        wait_until(lambda: has_a_picture(session.status), within_s=900)
        kiosk.open("live")
        expect(kiosk.page.locator(".searching .series polyline")).to_have_count(2)
        kiosk.page.screenshot(path=IMAGES / "kiosk-search.png")
        session.stop()
    finish(client, test)
    kiosk.open("display")
    kiosk.choose("Theme", "Light")
    kiosk.open(f"review?test={test}")
    open_traces(kiosk, "Right · 2000 Hz")
    kiosk.boxes(kiosk.page.locator(".stack-plot"))
    kiosk.page.screenshot(path=IMAGES / "kiosk-review.png")


if __name__ == "__main__":
    IMAGES.mkdir(exist_ok=True)
    with (
        tempfile.TemporaryDirectory() as folder,
        demonstration(Path(folder)) as running,
        chromium() as opened,
    ):
        take_pictures(opened, running)
