"""The screens keep the rules in the other language and theme, and at a laptop's size."""

import re

import pytest
from playwright.sync_api import expect

from tests.api.helpers import finish, ok, start
from tests.kiosk.helpers import ROOT, new_page

AREAS = "".join(each.read_text() for each in sorted((ROOT / "ui_kiosk" / "areas").iterdir()))
SCREENS = re.findall(r'/screens/([a-z-]+)\.js"', AREAS)
MAIN_SCREENS = ["patients", "patient-form", "prepare", "result", "review", "peaks", "menu"]
RIG = {
    "sound": {"card": "Virtual sound card", "left": 1, "right": 2, "sync": 3},
    "amplifier": {"stream": "Virtual amplifier", "channels": ["Cz-M1"], "sync": "AUX"},
}


@pytest.mark.parametrize(
    ("look", "choices", "device", "screens"),
    [
        ("es-light", ["Light", "Español"], {}, sorted(set(SCREENS) - {"live"})),
        ("laptop", [], {"size": (1366, 768), "touch": False}, MAIN_SCREENS),
    ],
    ids=["spanish-light", "laptop"],
)
def test_every_screen_keeps_the_rules(
    browser, touchscreen, service, open_kiosk, look, choices, device, screens
):
    admin = service.login()
    baby = service.records.patients.by_record_number("DEMO-003").id
    test = start(admin, patient_id=baby, simulation={"patient": "newborn-deaf-left"})
    finish(admin, test)
    ok(admin.put("/rig", json=RIG))
    ok(admin.post("/rig/calibration", json={"meter_serial": "SLM-7"}))
    kiosk = open_kiosk(service.url, new_page(browser, **device) if device else touchscreen).enter(
        "Admin"
    )
    for choice in choices:
        kiosk.open("display")
        kiosk.press(kiosk.front.get_by_label(choice))
    assert len(SCREENS) > 30
    for screen in screens:
        kiosk.open(f"{screen}?patient={baby}&test={test}&figure=0")
        expect(kiosk.page.locator("h1")).not_to_have_text(re.compile("cannot be shown|No se puede"))
        expect(kiosk.front.locator(":disabled")).to_have_count(0)
        kiosk.check(f"{look}-{screen}", axe=look != "laptop")

    with service.holding(lambda status: status.figures):
        start(admin, patient_id=baby, simulation={"patient": "newborn-deaf", "speed": 1})
        kiosk.page.goto(kiosk.url)
        expect(kiosk.front.locator(".plot").first).to_be_attached()
        kiosk.check(f"{look}-live")
        if choices:
            expect(kiosk.page.locator("html")).to_have_attribute("lang", "es")
            expect(kiosk.page.locator("html")).to_have_attribute("data-theme", "light")
            kiosk.sees("Cribado auditivo neonatal")
        kiosk.press(kiosk.front.get_by_role("button").first)
        kiosk.at("login")
        kiosk.check(f"{look}-locked")
