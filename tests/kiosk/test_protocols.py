"""Every protocol is started, watched and reviewed through the same generic screens."""

import json
from urllib.parse import parse_qs

import pytest
from playwright.sync_api import expect

from protocols.catalogue import all_protocols, find_protocol
from protocols.figures import Figure, Heatmap, Marker, Series, Style, Table
from protocols.results import ConditionResult, Threshold
from tests.api.helpers import ok, wait_until
from tests.kiosk import reviewing
from tests.kiosk.helpers import PATIENCE_MS
from tests.records.helpers import file_test


def shorten(kiosk, protocol):
    """Uses whatever the form offers: one ear, one of a list, few sweeps and a narrow search."""
    for name, option in protocol["options_schema"]["properties"].items():
        field, kind = kiosk.front.locator(f"[data-field={name}]").first, option.get("type")
        expect(field).to_be_visible()
        is_count = kind == "integer" and "minimum" in option and "db" not in name
        if name == "ear":
            kiosk.choose("Ear", "Right")
        elif kind == "array":
            for box in field.get_by_role("checkbox", checked=True).element_handles()[1:]:
                box.tap()
        elif kind == "boolean":
            field.get_by_role("switch").uncheck()
        elif is_count or name.startswith(("longest", "highest")):
            field.get_by_role("textbox").fill(str(option["minimum"]))
        elif name.startswith("lowest"):
            field.get_by_role("textbox").fill(str(option["maximum"]))
    if protocol["montage"][0]["minimum_rate_hz"] >= 2000 and not protocol["screening"]:
        kiosk.choose("Virtual patient", "adult-asleep")


def choose_test(kiosk, title):
    kiosk.open("protocols")
    kiosk.press(kiosk.front.get_by_text(title, exact=True))
    kiosk.at("options")


def run_and_review(kiosk, records, protocol):
    choose_test(kiosk, protocol["title"])
    shorten(kiosk, protocol)
    kiosk.check(f"options-{protocol['id']}", axe=False)
    kiosk.tap("Continue")
    start = kiosk.control("Start screen" if protocol["screening"] else "Start test")
    expect(start).to_be_enabled()
    kiosk.check(f"prepare-{protocol['id']}", axe=False)
    kiosk.press(start)
    ended = kiosk.control("Review").or_(kiosk.control("Show the result"))
    expect(ended).to_be_visible(timeout=5 * PATIENCE_MS)
    if kiosk.control("Show the result").count():
        kiosk.tap("Show the result")
    kiosk.at("result")
    kiosk.check(f"result-{protocol['id']}", axe=False)
    kiosk.tap("Review")
    kiosk.at("review")

    result = records.tests.result(records.tests.where()[-1].id)
    assert (result.protocol, result.ended_by) == (protocol["id"], None)
    assert result.figures or result.thresholds
    drawn = kiosk.page.locator("figure:not(.audiogram) .plot, .sound-tile")
    expect(drawn).to_have_count(len(result.figures))
    symbols = kiosk.page.locator(".audiogram .plot").first.locator(".symbol")
    expect(symbols).to_have_count(len(result.thresholds))
    kiosk.check(f"review-{protocol['id']}")


@pytest.mark.timeout(2400)
def test_every_protocol_runs_from_its_form_to_its_figures(kiosk, service):
    protocols = ok(service.login().get("/protocols"))
    assert len(protocols) == len(all_protocols())
    kiosk.enter("Audiologist")
    for protocol in protocols:
        run_and_review(kiosk, service.records, protocol)


def test_loud_levels_are_allowed_only_once_confirmed_and_traces_show_live(kiosk, service):
    choose_test(kiosk.enter("Audiologist"), "Brainstem thresholds")
    kiosk.switch("Allow levels above 80 dB HL")
    kiosk.choose("Virtual patient", "adult-asleep")
    kiosk.fill("Speed", 10)
    kiosk.check("options")
    kiosk.tap("Continue", "Start test")
    kiosk.sees("can hurt an ear")
    kiosk.check("prepare-loud")
    kiosk.tap("Cancel")
    assert not service.records.tests.where()
    with kiosk.page.expect_request("**/tests") as asked:
        kiosk.tap("Start test", "Allow loud sounds and start")
    assert asked.value.post_data_json["loud_confirmed"] is True
    expect(kiosk.page.locator("[data-screen=live] .plot polyline").first).to_be_visible()
    kiosk.tap("Pause")
    kiosk.sees("No sound is playing")
    kiosk.check("live-traces")
    kiosk.tap("Stop")
    kiosk.sees("Incomplete: The test was stopped")


def test_a_search_keeps_its_defaults_and_takes_typed_levels_and_a_gestation(kiosk):
    kiosk.enter("Audiologist")
    for protocol in map(find_protocol, ("abr-threshold", "assr-threshold", "caep-threshold")):
        kiosk.open(f"options?protocol={protocol.id}")
        kiosk.tap("Continue")
        kiosk.at("prepare")
        (order,) = parse_qs(kiosk.page.evaluate("location.hash").partition("?")[2])["order"]
        sent = protocol.options(json.loads(order)["options"])
        assert sent == protocol.options({}) and sent.start_at_normal and sent.stop_at_normal

    kiosk.tap("Back")
    kiosk.fill("first level", 60)
    expect(kiosk.front.get_by_role("switch", name="no lower than normal")).to_be_checked()
    kiosk.fill("lowest level", 10)  # The default, which counts too once it is typed.
    kiosk.fill("Gestational age", 32)
    kiosk.tap("Continue")
    kiosk.sees("Give the age too")
    kiosk.fill("Age (days)", 120)
    with kiosk.page.expect_response("**/tests") as started:
        kiosk.tap("Continue", "Start test")
    assert started.value.status == 201
    asked = started.value.request.post_data_json
    assert protocol.options(asked["options"]) == protocol.options({"start_db": 60, "lowest_db": 10})
    assert (asked["age_days"], asked["gestational_age_weeks"]) == (120, 32)


def test_a_test_by_loudspeaker_shows_no_earphones(kiosk):
    choose_test(kiosk.enter("Audiologist"), "Speech frequency-following response")
    kiosk.switch("Play through the loudspeaker")
    kiosk.tap("Continue")
    kiosk.sees("where the loudspeaker was calibrated")
    expect(kiosk.page.locator(".earphone")).to_have_count(0)
    kiosk.check("prepare-loudspeaker", axe=False)


def test_the_response_button_gives_no_cue_and_works_while_locked(kiosk, service):
    page, client = kiosk.page, service.login()
    (protocol, *_) = (
        each
        for each in ok(client.get("/protocols"))
        if any(part["modality"] == "button" for part in each["montage"])
    )
    choose_test(kiosk.enter("Audiologist"), protocol["title"])
    kiosk.fill("Speed", 2)
    kiosk.tap("Continue", "Start test")
    button = kiosk.control("Press when you hear a sound")
    expect(button).to_be_visible()
    assert button.bounding_box()["height"] > 300
    kiosk.check("live-button")

    page.evaluate("""() => {
        window.changes = 0;
        const all = { subtree: true, childList: true, attributes: true, characterData: true };
        new MutationObserver(() => (window.changes += 1)).observe(document, all);
    }""")
    session = service.service.station.running.session
    until_s = session.status.elapsed_s + 12
    wait_until(lambda: session.status.elapsed_s > until_s)
    assert page.evaluate("window.changes") == 0

    for is_locked in (False, True):
        if is_locked:
            kiosk.tap("Lock")
            kiosk.at("login")
            kiosk.check("locked-button")
        with page.expect_response("**/station/button") as pressed:
            kiosk.press(button)
        assert pressed.value.status == 204
    kiosk.tap("Stop")
    expect(button).to_have_count(0)


def file_thresholds(records, patient):
    x = tuple(range(21))
    wave = tuple(0.2 * (at == 7) for at in x)
    rows = [Series(label="Average", x=x, y=wave, ear="right", row=f"{db} dB") for db in (60, 40)]
    markers = [Marker(label="V", x=7, y=0.2, row=f"{db} dB", event=str(db)) for db in (60, 40)]
    styles = [
        Series(label=style, x=(0, 1, 2, 3, 4), y=(1, 2, None, 1, 3), y_upper=(4,) * 5, style=style)
        for style in Style
    ]
    heatmap = Heatmap(
        rows=("a", "b"), columns=("c", "d"), values=((-1, None), (0.5, 1)), low=-1, high=1
    )
    figures = [
        Figure(id="waves", title="Waves", y_label="µV", series=rows, markers=markers),
        Figure(id="styles", title="Styles", series=styles, x_categories=tuple("vwxyz")),
        Figure(id="map", title="Map", heatmap=heatmap),
        Figure(id="empty", title="Empty"),
    ]
    thresholds = [
        Threshold(ear=ear, frequency_hz=hz, level_db=db, scale="nHL", bound=bound, masked=db > 50)
        for ear, hz, db, bound in [
            ("right", 1000, 20, "exact"),
            ("right", 2000, 40, "exact"),
            ("left", 1000, 80, "above"),
            ("left", None, 10, "at_most"),
        ]
    ]
    conditions = [
        ConditionResult(event=str(db), level_db=db, response="present", peaks_ms={"V": 7})
        for db in (60, 40)
    ]
    table = Table(id="t", title="Numbers", columns=("Name", "Size"), rows=(("<b>", 0.012345),))
    found = {"figures": figures, "thresholds": thresholds, "conditions": conditions}
    return file_test(records, patient, protocol="abr-threshold", tables=[table], **found)


def test_every_kind_of_figure_is_drawn_and_the_audiogram_is_standard(kiosk, service):
    test = file_thresholds(service.records, None)
    kiosk.enter("Screener").open(f"review?test={test.id}")
    marks = {".line polyline": 2, ".dashed polyline": 2, ".points circle": 4, ".bars rect": 4}
    for selector, count in {**marks, ".band polygon": 2}.items():  # The missing value is a gap.
        expect(kiosk.page.get_by_role("img", name="Styles").locator(selector)).to_have_count(count)
    expect(kiosk.page.locator(".cell.missing")).to_have_count(1)
    expect(kiosk.page.get_by_role("row", name="<b> 0.0123")).to_be_visible()
    expect(kiosk.control("Comment").or_(kiosk.control("Sign"))).to_have_count(0)

    first, second = kiosk.boxes(kiosk.page.locator(".plot .symbol.ink-right-0"), 2)
    assert second["x"] - first["x"] == pytest.approx(second["y"] - first["y"], abs=0.5)
    assert second["y"] > first["y"]
    kiosk.check("review-kinds")


def test_an_audiologists_changes_stand_beside_the_automatic_result(kiosk, service):
    records = service.records
    wrong, right = (records.patients.by_record_number(f"DEMO-00{n}") for n in (3, 4))
    test = file_thresholds(records, wrong)
    kiosk.enter("Audiologist").tap("Menu", "Recent tests")
    kiosk.tap_row("Pretend, Cleo")
    kiosk.tap("Review", "Traces", "Trace below", "Later", "Later", "Save")
    expect(kiosk.control("Save")).to_have_count(0)
    kiosk.tap("Back")
    kiosk.sees("Automatic: V 7")
    expect(kiosk.page.locator(".marker.automatic")).to_have_count(1)

    kiosk.expected_failures.add(422)
    kiosk.tap("Overrule Right · 2000 Hz")
    kiosk.fill("Level in dB", 45)
    kiosk.tap("Save")
    kiosk.sees("No recorded level supports this threshold")
    kiosk.fill("Reason", "No repeatable wave at 40")
    kiosk.check("overrule")
    kiosk.tap("Save")
    expect(kiosk.page.get_by_role("row", name="2000 Hz 40 dB nHL 45 dB nHL")).to_be_visible()
    kiosk.tap("Comment")
    kiosk.fill("Your comment", "Slept <well>")
    kiosk.tap("Save")
    kiosk.sees("Slept <well>")

    kiosk.tap("Wrong patient?")
    kiosk.front.get_by_role("searchbox").fill("Pretend")
    kiosk.tap_row("DEMO-004")
    kiosk.fill("Reason", "Twins swapped")
    kiosk.check("move")
    kiosk.tap("Move the test")
    kiosk.sees("Moved to another record · Twins swapped")
    expect(kiosk.page.locator("header")).to_contain_text("Twin 2")
    reviewing.sign(kiosk)
    expect(kiosk.front.locator(".tag", has_text="Signed")).to_be_visible()
    kiosk.check("review-changed")

    dossier = records.dossier(test.id)
    assert (dossier.test.patient_id, dossier.test.signed_by) == (right.id, "Demo audiologist")
    for result, latency_ms, level_db in ((dossier.result, 7, 40), (dossier.reviewed, 7.1, 45)):
        assert [each.peaks_ms["V"] for each in result.conditions] == [7, latency_ms]
        assert result.thresholds[1].level_db == level_db
