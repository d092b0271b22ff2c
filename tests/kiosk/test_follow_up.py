from playwright.sync_api import expect

from tests.clinic.diagnosing import conclude, diagnose
from tests.records.helpers import add_baby, days_ago, file_test


def test_a_typed_form_is_not_left_without_asking_and_a_risk_takes_its_date(kiosk, service):
    baby = add_baby(service.records, "Dated", birth_date=days_ago(40))
    file_test(service.records, baby, right="pass", left="pass")
    kiosk.enter("Screener").open(f"patient?patient={baby.id}")
    kiosk.tap("Edit")
    kiosk.at("patient-form")
    kiosk.tap("Back")
    kiosk.tap("Edit")
    kiosk.choose("Risk factors", "Meningitis")
    kiosk.tap("Back")
    kiosk.sees("Leave without saving?")
    kiosk.check("form-unsaved")
    kiosk.tap("Cancel")
    date = kiosk.front.get_by_role("group", name="Meningitis: when?")
    kiosk.press(date.get_by_role("button", name="Yesterday"))
    kiosk.switch("Intensive-care baby")
    kiosk.check("form-risks")
    kiosk.tap("Save")
    kiosk.sees("Meningitis: hearing test by")
    kiosk.sees("Over 5 days in intensive care: hearing test by")
    assert service.records.patients.get(baby.id).risk_dates == {"meningitis": days_ago(1)}

    kiosk.tap("Edit")
    kiosk.fill("Ward", "Elsewhere")
    kiosk.page.evaluate("history.back()")
    kiosk.tap("Discard")
    kiosk.at("patient")
    assert service.records.patients.get(baby.id).ward == ""


def test_a_loss_is_followed_to_intervention_and_shows_in_the_figures_and_the_log(kiosk, service):
    records = service.records
    baby = add_baby(records, "Followed", record_number="F-1", birth_date=days_ago(10))
    file_test(records, baby, right="pass", left="pass")
    test = diagnose(records, baby, "deaf_left")
    kiosk.enter("Admin").open("patients?list=due")
    expect(kiosk.front.locator(".row", has_text="Followed")).to_contain_text("To conclude")
    kiosk.tap_row("Followed")
    kiosk.sees("A diagnostic test was not normal.")
    kiosk.check("patient-to-conclude")

    conclude(records, test, "intervention")
    kiosk.tap("Enter milestones")
    began = kiosk.front.get_by_role("group", name="Intervention began")
    kiosk.press(began.get_by_role("button", name="Today"))
    kiosk.check("milestones")
    kiosk.tap("Save")
    kiosk.sees("Intervention has begun.")

    kiosk.open("programme")
    helped = kiosk.front.locator(".card", has_text="Intervention by 6 months")
    expect(helped).to_contain_text("1 of 1")
    kiosk.check("figures")
    kiosk.tap("Week")
    expect(helped).to_contain_text("0 of 0")

    kiosk.open("audit")
    kiosk.tap("Filter")
    kiosk.fill("Record number", "f-1")
    kiosk.choose("What", "Signed")
    kiosk.check("audit-filter", axe=False)
    kiosk.tap("Continue")
    expect(kiosk.front.locator("tbody tr")).to_have_count(1)
    expect(kiosk.front.locator("tbody tr")).to_contain_text("Test · SignedFollowed (F-1)")
    kiosk.check("audit-filtered")
