"""Intervals, bone conduction, each ear's degree and type, and the operator's tasks."""

from playwright.sync_api import expect

from device_service.rig.ports import Rig
from device_service.simulator import virtual_rig
from protocols.catalogue import Protocol
from protocols.plan import Block, Prompt
from protocols.terms import AUDIO_RATE_HZ
from tests.records.helpers import file_test
from tests.reports.helpers import DIAGNOSIS


def test_a_diagnosis_is_shown_until_a_reviewer_overrules_what_it_rests_on(kiosk, service):
    test = file_test(service.records, protocol="abr-threshold", **DIAGNOSIS)
    page = kiosk.page
    measured, estimated = (page.locator(".audiogram .plot").nth(n) for n in (0, 1))
    right, left = (page.locator(f".hearing[data-ear={ear}]") for ear in ("right", "left"))

    def draws(plot, **counts):
        for part, count in counts.items():
            expect(plot.locator(f".{part}")).to_have_count(count)

    kiosk.enter("Audiologist").open(f"result?test={test.id}")
    expect(right).to_contain_text("Degree: moderateType: conductive")
    expect(left).to_contain_text("the loss may be greater")
    draws(measured, whisker=0, bound=5, bone=4, join=1, query=2)
    draws(estimated, whisker=8, bound=2, bone=4, join=1, query=2)
    kiosk.sees("Right, bone, masked")
    kiosk.check("result-diagnosis")

    kiosk.tap("Review")
    row = page.get_by_role("row").filter(has_text="Right · 2000 Hz · bone")
    expect(row.get_by_role("cell")).to_contain_text(["≤ 20 dB nHL", "10 dB HL", "−5 to 25"])
    expect(row).not_to_contain_text("≤ 10")
    kiosk.tap("Overrule Right · 2000 Hz · bone · masked")
    kiosk.fill("Level", 40)
    kiosk.fill("Reason", "Artefact")
    kiosk.tap("Save")
    expect(row).to_contain_text("≤ 35 dB HL")
    expect(row).not_to_contain_text("−5 to 25")
    draws(estimated, whisker=7)
    expect(right.locator(".outcome")).to_have_text("Degree: undeterminedType: undetermined")

    kiosk.open("display")
    kiosk.choose("Language", "Español")
    kiosk.open(f"review?test={test.id}")
    expect(right).to_contain_text("ya no valen. Antes de la revisión, grado: moderado")
    expect(left).to_contain_text("la pérdida puede ser mayor")
    kiosk.check("review-diagnosis-es", axe=False)


def test_a_test_waits_for_each_task_until_the_operator_taps_done(kiosk, service, monkeypatch):
    usual_plan, asked = Protocol.plan, []

    def plan(protocol, options, context):
        asked.append(options)
        for task, ear in [("place_vibrator", "right"), ("clamp_tube", "left")]:
            yield Block(AUDIO_RATE_HZ // 2, prompt=Prompt(task=task, ear=ear))
        return (yield from usual_plan(protocol, options, context))

    monkeypatch.setattr(Protocol, "plan", plan)
    monkeypatch.setattr(virtual_rig, "Rig", lambda **parts: Rig(**parts | {"operator": None}))
    kiosk.enter("Audiologist").open("options?protocol=abr-short")
    kiosk.tap("Continue", "Start test")
    card = kiosk.page.locator(".prompt")
    expect(card).to_contain_text("Right earPlace the bone vibrator")
    assert asked[-1].until_sure  # The kiosk's own default, which the protocol declares.
    kiosk.check("live-prompt", axe=False)

    kiosk.tap("Done")
    expect(card).to_contain_text("Left earClamp the earphone")
    kiosk.tap("Lock")
    kiosk.sees("Left ear: Clamp the earphone")
    kiosk.tap("Español")
    kiosk.sees("Oído izquierdo: Pince el tubo")
    kiosk.check("locked-prompt-es", axe=False)
    assert service.service.station.running.session.status.prompt.task == "clamp_tube"
