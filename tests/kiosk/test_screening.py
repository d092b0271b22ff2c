"""A screener's day, by touch at 800x480."""

import io
import re
import subprocess

from playwright.sync_api import expect
from pypdf import PdfReader

from tests.api.helpers import ok
from tests.kiosk.helpers import ROOT
from tests.records.helpers import add_baby, days_ago


def with_a_seed(route):
    route.continue_(post_data={**route.request.post_data_json, "seed": 1})


def test_scripts_run_serves_a_kiosk_that_passes_a_baby_in_three_taps_and_gives_the_pdf(
    open_kiosk, tmp_path
):
    command = [ROOT / "scripts" / "run", "serve", "--simulate", "--port", "0", "--speed", "10"]
    with subprocess.Popen([*command, "--data-dir", tmp_path], stdout=subprocess.PIPE) as process:
        try:
            kiosk = open_kiosk(process.stdout.readline().decode().split()[-1])
            kiosk.check("login-demo")
            kiosk.enter("Screener").check("patients")
            kiosk.tap_row("Example, Ada")
            kiosk.sees("All contacts are good")
            kiosk.check("prepare")
            kiosk.page.route("**/api/v1/tests", with_a_seed)
            kiosk.tap("Start screen")
            expect(kiosk.outcome("right")).to_have_text("Pass")
            expect(kiosk.outcome("left")).to_have_text("Pass")
            assert kiosk.taps <= 3
            kiosk.sees("No further screen is needed")
            expect(kiosk.page.locator("header")).to_contain_text("DEMO-001")
            kiosk.check("result-pass")
            (page,) = PdfReader(io.BytesIO(kiosk.download("PDF"))).pages
            assert all(word in page.extract_text() for word in ("DEMO-001", "SIMULATED"))
            kiosk.leave()
        finally:
            process.terminate()


def test_a_refer_leads_to_a_rescreen_of_both_ears_and_then_to_the_programmes_limit(kiosk):
    kiosk.enter("Screener").tap_row("Sample, Ben")
    kiosk.tap("Start screen")
    expect(kiosk.outcome("left")).to_have_text("Refer")
    expect(kiosk.outcome("right")).to_have_text("Pass")
    kiosk.sees("Screen both ears again.")
    kiosk.sees("Ask for a CMV test by")
    kiosk.check("result-refer")

    kiosk.tap("Screen again")
    kiosk.sees("Newborn hearing screen · Both ears")
    kiosk.tap("Start screen")
    expect(kiosk.outcome("right")).to_have_text("Pass")
    expect(kiosk.outcome("left")).to_have_text("Refer")
    kiosk.sees("Book an outpatient rescreen")
    expect(kiosk.control("Screen again")).to_have_count(0)
    kiosk.check("result-rescreen")

    kiosk.tap("Back")
    kiosk.at("patient")
    kiosk.check("patient")
    kiosk.tap("Outpatient rescreen", "Start screen")
    kiosk.sees("Only go on if this is the outpatient rescreen")
    kiosk.expected_failures.add(409)
    kiosk.tap("Yes, start")
    kiosk.sees("at least 12 hours after the last refer")


def test_a_lost_electrode_shows_red_pauses_with_advice_and_never_passes(kiosk, service):
    kiosk.enter("Screener").tap_row("Example, Ada")
    kiosk.simulate("newborn-deaf", speed=5, electrode_off_s=2)
    kiosk.sees("No contact. Stick it on")
    expect(kiosk.page.locator(".head .contact.poor").first).to_be_visible()
    kiosk.check("prepare-poor")
    with service.holding(lambda status: status.paused_for == "contact"):
        kiosk.tap("Start screen", "Yes, start")
        kiosk.sees("Paused: An electrode lost contact")
        kiosk.sees(re.compile(r"lost contact \(.*, Cz\)"))
        kiosk.check("live-contact")
    for ear in ("right", "left"):
        expect(kiosk.outcome(ear)).to_have_text("Incomplete")
    kiosk.sees("Press each electrode on again")
    kiosk.check("result-incomplete")


def is_going_well(status):
    is_calm = not status.paused_for and not status.progress.advice
    return is_calm and status.elapsed_s > 1 and status.noise_fraction is not None


def test_a_reloaded_page_finds_its_test_and_stop_ends_it(kiosk, service):
    kiosk.enter("Screener").tap_row("Sample, Ben")
    kiosk.simulate("newborn-deaf", speed=1)
    with service.holding(is_going_well):
        kiosk.tap("Start screen")
        kiosk.sees("will end by itself")
        expect(kiosk.page.get_by_role("meter", name="Noise")).to_be_visible()
        kiosk.check("live")
        test_id = service.service.station.running.test.id

        with kiosk.page.expect_response("**/station/pause"):
            kiosk.tap("Pause")
    expect(kiosk.control("Resume")).to_be_visible()
    kiosk.page.reload()
    with service.holding(is_going_well):
        with kiosk.page.expect_response("**/station/resume"):  # Leaving would cancel it.
            kiosk.tap("Resume")
        kiosk.page.goto("about:blank")
        kiosk.page.goto(kiosk.url)
        kiosk.sees("will end by itself")
        expect(kiosk.page.locator("header")).to_contain_text("Sample, Ben")
        expect(kiosk.control("Stop")).to_be_in_viewport(ratio=1)

        with kiosk.page.expect_response("**/station/stop"):
            kiosk.tap("Stop")
    expect(kiosk.outcome("left")).to_have_text("Incomplete")
    assert [each.id for each in service.records.tests.where()] == [test_id]


def test_a_twin_is_confirmed_by_band_within_three_taps(kiosk, service):
    kiosk.enter("Screener").tap_row("Pretend, Cleo")
    expect(kiosk.page.locator("header .twin")).to_have_text("Twin 1")
    kiosk.tap("Start screen")
    expect(kiosk.page.get_by_role("dialog")).to_contain_text(re.compile("Twin 1.*DEMO-003"))
    kiosk.check("prepare-twin")
    assert not service.records.tests.where()
    kiosk.tap("Yes, start")
    expect(kiosk.outcome("right")).to_have_text("Pass")
    assert kiosk.taps == 3


def test_a_scan_opens_the_baby_and_warns_of_another_babys_band(kiosk):
    kiosk.enter("Screener").scan("DEMO-004")
    kiosk.at("prepare")
    expect(kiosk.page.locator("header .twin")).to_have_text("Twin 2")
    kiosk.scan("DEMO-003")
    kiosk.sees("This is another baby’s band")
    kiosk.check("prepare-wrong-band")
    kiosk.tap("Close")
    kiosk.scan("DEMO-004")
    kiosk.sees("The band matches this baby.")

    kiosk.open("patients")
    kiosk.tap_row("Example, Ada")
    kiosk.at("prepare")
    kiosk.scan("DEMO-002")
    kiosk.tap("Close", "Start screen")
    kiosk.sees("Check the baby’s band")


def test_a_new_patient_is_typed_on_the_screen_and_a_likely_duplicate_is_queried(kiosk, service):
    keyboard = kiosk.page.get_by_role("group", name="On-screen keyboard")

    def keys(*faces):
        for face in faces:
            kiosk.press(keyboard.get_by_role("button", name=face, exact=True))

    ada = service.records.patients.by_record_number("DEMO-001")
    kiosk.enter("Screener").scan("000417")
    kiosk.sees("Nobody matches “000417”")
    kiosk.tap("New")
    kiosk.press(kiosk.front.get_by_label("Family name"))
    keys(*"Exampk", "Backspace", *"le", "Next", *"Ada")
    kiosk.check("patient-form-keyboard")
    keys("Done")
    kiosk.fill("Day", 31)
    kiosk.fill("Month", 2)
    kiosk.fill("Year", ada.birth_date.year)
    kiosk.tap("Save")
    kiosk.sees("Date of birth: give a real day")
    kiosk.fill("Day", ada.birth_date.day)
    kiosk.fill("Month", ada.birth_date.month)
    kiosk.press(kiosk.front.get_by_label("Gestational age"))
    keys(*"38.5")
    kiosk.check("patient-form-digits")
    keys("Done")
    kiosk.fill("Phone", "555 0100")
    kiosk.choose("Consent", "Given")
    kiosk.choose("Risk factors", "Meningitis")
    kiosk.tap("Save")
    expect(kiosk.page.get_by_role("dialog")).to_contain_text("Likely duplicate")
    kiosk.check("patient-duplicate")
    kiosk.tap("Add as another child")
    kiosk.at("patient")

    added = service.records.patients.by_record_number("000417")
    assert (added.family_name, added.given_name) == ("Example", "Ada")
    assert (added.birth_date, added.gestational_age_weeks) == (ada.birth_date, 38.5)
    assert (added.consent, added.risk_factors) == ("given", ("meningitis",))
    assert added.guardian_phone == "555 0100"

    kiosk.tap("Not performed")
    kiosk.choose("Why not?", "Parents declined")
    kiosk.check("not-performed")
    kiosk.tap("Save")
    kiosk.sees("Not performed: Parents declined")
    assert service.records.visits.of_patient(added.id)[0].not_performed == "parental_refusal"
    expect(kiosk.control("Screen")).to_be_visible()  # They may change their minds.


def test_the_due_list_goes_on_past_its_first_page(kiosk, service):
    with service.records.transaction():
        for _ in range(200):
            add_baby(service.records, "Late", birth_date=days_ago(60))
    kiosk.enter("Screener").open("patients?list=due")
    kiosk.sees("Overdue since")
    expect(kiosk.page.get_by_text("Sample, Ben")).to_have_count(0)
    kiosk.tap("Show more")
    kiosk.sees("Sample, Ben")
    kiosk.check("due")


def test_names_holding_markup_stay_text(kiosk, service):
    family = "<img src=x onerror=alert(1)><b>=1+1</b>"
    given = '|^~\\& "O\'Nobody" $& 王小明 ' + "W" * 60
    details = {"family_name": family, "given_name": given, "record_number": "<i>7</i>"}
    details |= {"birth_order": 2, "notes": "one\n<script>two</script>"}
    patient_id = ok(service.login().post("/patients", json=details))["id"]

    def holds_only_text(name):
        expect(kiosk.page.locator(".name").first).to_have_text(f"{family}, {given}")
        expect(kiosk.page.locator("body :is(b, i, script, img:not(.logo))")).to_have_count(0)
        for part in (".record", ".twin"):
            expect(kiosk.page.locator(part).first).to_be_in_viewport(ratio=1)
        kiosk.check(name)

    kiosk.enter("Screener")
    holds_only_text("markup-list")
    kiosk.tap_row("<i>7</i>")
    kiosk.tap("Start screen", "Yes, start")
    kiosk.at("result")
    holds_only_text("markup-result")
    kiosk.tap("Back", "Edit", "Save")
    kiosk.at("patient")
    holds_only_text("markup-patient")
    stored = service.records.patients.get(patient_id)
    assert {name: getattr(stored, name) for name in details} == details
