"""Makes the pictures in docs/images again: `python -m tests.kiosk.screenshots`."""

import tempfile
from pathlib import Path

from playwright.sync_api import expect

from tests.api.helpers import finish, start, wait_until
from tests.kiosk.helpers import ROOT, Kiosk, chromium, demonstration, new_page

IMAGES = ROOT / "docs" / "images"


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

    options = {"step_db": 10, "closing_clicks": False}
    test = start(client, protocol="abr-threshold", patient_id=fay, options=options)
    finish(client, test)
    laptop = Kiosk(new_page(browser, (1000, 664), touch=False), service.url).enter("Audiologist")
    laptop.open("display")
    laptop.choose("Theme", "Light")
    laptop.open(f"review?test={test}")
    laptop.page.screenshot(path=IMAGES / "kiosk-review.png")


if __name__ == "__main__":
    IMAGES.mkdir(exist_ok=True)
    with (
        tempfile.TemporaryDirectory() as folder,
        demonstration(Path(folder)) as running,
        chromium() as opened,
    ):
        take_pictures(opened, running)
