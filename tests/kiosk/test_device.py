"""Logging in, the lock, a service out of reach, and an admin's screens."""

from datetime import timedelta

import pytest
from playwright.sync_api import expect

from device_service.backups.archive import read_archive
from device_service.records.salvage import LastRecovery, Recovery
from device_service.records.terms import now
from tests.api.helpers import PIN, ok, serving, start
from tests.kiosk.helpers import new_page
from tests.records.helpers import add_baby, days_ago, file_test


@pytest.fixture
def site(tmp_path):
    """Virtual patients, but real logins."""
    with serving(tmp_path) as running:
        yield running


def test_the_first_start_makes_an_admin_who_adds_a_screener_who_logs_in_by_pin(site, open_kiosk):
    kiosk = open_kiosk(site.url)
    kiosk.expected_failures.add(401)
    kiosk.fill("Name", "Admin Example")
    kiosk.fill("PIN or password", PIN)
    kiosk.fill("The same again", "820462")
    kiosk.check("first-admin")
    kiosk.tap("Make the admin")
    kiosk.sees("The two PINs differ")
    kiosk.fill("The same again", PIN)
    kiosk.tap("Make the admin")
    kiosk.sees("No babies are waiting")

    kiosk.tap("Menu", "Operators", "Add an operator")
    kiosk.fill("Name", "Nurse Example")
    kiosk.fill("PIN or password", "730519")
    kiosk.fill("The same again", "730519")
    kiosk.check("operator-add")
    kiosk.tap("Save")
    kiosk.sees("Nurse Example")
    kiosk.tap("Menu", "Log out")
    kiosk.choose("Who are you?", "Nurse Example")
    kiosk.tap(*PIN, "Log in")
    expect(kiosk.page.locator(".message.bad")).to_be_visible()
    kiosk.check("login-wrong")
    kiosk.tap(*"7305198", "Backspace", "Log in")
    kiosk.at("patients")
    kiosk.tap("Menu")
    expect(kiosk.control("Daily check")).to_be_visible()
    expect(kiosk.control("Operators")).to_have_count(0)


def test_the_idle_lock_hides_the_patient_while_the_test_goes_on_and_stop_works(site, open_kiosk):
    baby, client = add_baby(site.records, "Sleepy"), site.login("admin")
    start(client, patient_id=baby.id, simulation={"patient": "newborn-deaf", "speed": 1})
    ok(client.post("/station/pause"))
    kiosk = open_kiosk(site.url)
    kiosk.expected_failures.add(401)
    kiosk.tap(*PIN, "Log in")
    kiosk.sees("Sleepy")
    site.pass_time(301)
    kiosk.sees("Locked")
    assert "Sleepy" not in kiosk.page.content()
    kiosk.check("locked")
    assert site.service.station.running
    kiosk.tap("Stop")
    expect(kiosk.control("Stop")).to_have_count(0)
    assert site.records.tests.of_patient(baby.id)[0].ended_by == "stopped"
    kiosk.tap(*PIN, "Log in")
    expect(kiosk.outcome("left")).to_have_text("Incomplete")


def test_a_service_out_of_reach_is_announced_and_no_light_stays_green(kiosk):
    kiosk.expected_failures.add("ERR_")
    kiosk.enter("Screener").tap_row("Example, Ada")
    kiosk.sees("All contacts are good")
    kiosk.page.context.set_offline(True)
    expect(kiosk.page.get_by_role("alert")).to_contain_text("The service is out of reach")
    expect(kiosk.page.locator(".contact.good")).to_have_count(0)
    kiosk.check("offline")
    kiosk.page.context.set_offline(False)
    kiosk.sees("All contacts are good")
    expect(kiosk.page.get_by_role("alert")).to_be_empty()


def test_the_screen_locks_by_itself_once_the_service_has_gone(browser, open_kiosk, tmp_path):
    with serving(tmp_path, demo=True) as running:
        add_baby(running.records, "Sleepy")
        page = new_page(browser)  # A page keeps a false clock for good.
        page.clock.install()
        kiosk = open_kiosk(running.url, page)
        kiosk.expected_failures.add("ERR_")
        kiosk.enter("Screener").sees("Sleepy")
    kiosk.sees("The service is out of reach")
    kiosk.page.clock.fast_forward(301_000)
    kiosk.sees("Locked")
    assert "Sleepy" not in kiosk.page.content()


def test_an_admin_sees_to_the_notices_of_a_real_device(open_kiosk, tmp_path, monkeypatch):
    monkeypatch.setattr("device_service.clinic.disk.LOW_BYTES", 10**18)
    with serving(tmp_path, simulated=False) as real:
        clock = real.service.station.clock
        clock.source, clock.error = False, timedelta(days=30)
        recovery = Recovery(at=now(), kept_in="damaged/1", patients=6, tests=0)
        real.records.settings.put(LastRecovery(recovery=recovery))
        real.login("admin")
        test = file_test(real.records, add_baby(real.records), right="pass", left="pass")
        real.records.journal_path(test.id).write_bytes(bytes(300_000))
        kiosk = open_kiosk(real.url)
        kiosk.tap(*PIN, "Log in")
        kiosk.press(kiosk.front.get_by_role("link", name="The disk is nearly full"))
        kiosk.sees("6 patients and 0 tests were recovered")
        kiosk.sees("No rig is set up")
        kiosk.check("device-notices", simulated=False)
        kiosk.tap("Set the clock")
        kiosk.sees("The clock is 30 days past")
        kiosk.check("set-clock", simulated=False)
        kiosk.tap("Save")
        expect(kiosk.page.get_by_text("Check the clock")).to_have_count(0)
        assert abs(clock.error) < timedelta(minutes=10)
        kiosk.tap("Dismiss the recovery notice")
        expect(kiosk.page.get_by_text("The database was recovered")).to_have_count(0)

        kiosk.tap("Backup")
        kiosk.sees("Last backup: none yet")
        kiosk.fill("Passphrase", "purple ladder kettle")
        kiosk.fill("The same again", "purple ladder")
        kiosk.tap("Download")
        kiosk.sees("The two passphrases differ")
        kiosk.fill("The same again", "purple ladder kettle")
        (saved := tmp_path / "backup").write_bytes(kiosk.download("Download"))
        assert (
            f"recordings/{test.id}.wavefive" in read_archive(saved, "purple ladder kettle").sha256
        )
        kiosk.check("backup", simulated=False)
        kiosk.tap("Menu", "Make room")
        kiosk.at("space")
        kiosk.check("space", simulated=False)
        kiosk.tap("Remove", "Remove for good")
        kiosk.sees("0.3 MB was freed")
        assert not real.records.journal_path(test.id).exists()
        kiosk.leave()


def test_an_admin_changes_settings_issues_a_token_erases_and_verifies_the_log(kiosk, service):
    records, client = service.records, service.login()
    kiosk.enter("Admin").tap("Menu", "Site settings")
    kiosk.fill("Site name", "Example Hospital")
    kiosk.choose("Paper", "US Letter")
    kiosk.tap("Save")
    kiosk.sees("Saved.")
    assert (records.settings.site.name, records.settings.site.paper) == (
        "Example Hospital",
        "letter",
    )
    rules = ok(client.get("/settings/programme"))
    kiosk.tap("Menu", "Programme rules")
    kiosk.fill("Screens before discharge", 1)
    kiosk.choose("Level (dB nHL)", "30")
    kiosk.tap("Save")
    kiosk.sees("Saved.")
    rules |= {"inpatient_screens": 1, "screening_options": {"level": 30, "stimulus": "chirp"}}
    assert ok(client.get("/settings/programme")) == rules

    kiosk.tap("Menu", "Tokens", "Add a token")
    kiosk.fill("Name", "Ward system")
    kiosk.tap("Save")
    program = service.client(kiosk.page.locator(".secret").inner_text())
    kiosk.check("token-new")
    assert program.get("/patients").status_code == 200
    kiosk.tap("Close", "Revoke", "Revoke")
    kiosk.sees("Revoked")
    assert program.get("/patients").status_code == 401

    baby = records.patients.by_record_number("DEMO-001")
    file_test(records, baby, right="pass", left="pass")
    kiosk.open(f"patient?patient={baby.id}")
    kiosk.tap("Erase this patient", "Erase for good")
    kiosk.sees("Turn on the switch to confirm.")
    assert records.patients.find(baby.id)
    kiosk.switch("cannot be undone")
    kiosk.check("erase")
    kiosk.tap("Erase for good")
    kiosk.sees("Backups and exported files")
    assert not records.patients.find(baby.id)
    assert not records.tests.where()
    kiosk.tap("Close")
    kiosk.at("patients")
    kiosk.tap("Menu", "Audit log", "Verify the log")
    kiosk.sees("The log is intact")
    kiosk.sees("Token · Revoked")


def test_diagnostic_set_up_places_a_baby_s_electrodes_and_warns_of_an_unsuited_test(kiosk, service):
    baby = add_baby(service.records, birth_date=days_ago(245))
    kiosk.enter("Audiologist").open(f"prepare?patient={baby.id}&protocol=abr-threshold")
    kiosk.sees("The ground goes on the skin of a cheek")
    expect(kiosk.page.locator(".contacts")).to_contain_text("High forehead")
    expect(kiosk.page.locator(".head")).to_contain_text("Ground")
    expect(kiosk.page.get_by_text("Too young")).to_have_count(0)
    kiosk.open(f"options?patient={baby.id}&protocol=audiometry")
    kiosk.sees("Too young for this test")
    kiosk.tap("Continue", "Start test")
    expect(kiosk.page.locator(".dialog")).to_contain_text("It is meant for ages from 5 years")
    assert not service.records.tests.count()
