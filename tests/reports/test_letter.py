"""The parents' letter never says more than the screens, the conclusion and the standing do."""

import re
from datetime import timedelta

import pytest

from device_service.clinic.programme import standing
from device_service.records.patients import RiskFactor
from device_service.records.results import Origin
from device_service.records.reviews import Comment
from device_service.records.standing import Ground, Step
from device_service.records.terms import now
from device_service.reports.wording import Wording
from device_service.reports.words import messages
from tests.reports.helpers import (
    THRESHOLDS,
    add_baby,
    conclude,
    export,
    file_test,
    file_thresholds,
    pages,
)

ENGLISH = messages("en")
ALL_IS_WELL = ("passed", "No other check", "No other hearing test", "Normal hearing")


def letter(records, test, **options):
    (page,) = pages(export(records, test, "letter", **options))
    return page


@pytest.mark.parametrize(
    ("right", "left", "gist"),
    [
        ("pass", "pass", "pass"),
        ("pass", "refer", "refer"),
        ("refer", "incomplete", "refer"),
        ("pass", "incomplete", "incomplete"),
        ("pass", None, "incomplete"),
        (None, None, "other_tests"),
    ],
)
@pytest.mark.parametrize("language", ["en", "es"])
def test_the_letter_says_passed_only_if_both_ears_did(records, right, left, gist, language):
    test = file_test(records, add_baby(records, language=language), right, left)
    (page,) = pages(export(records, test, "letter"))
    assert messages(language)[f"meaning_{gist}"][:60] in page
    assert (messages(language)["step_done"] in page) == (gist == "pass")


def test_a_late_pass_does_not_reassure_parents_out_of_a_referral(records):
    baby = add_baby(records, intensive_care=True)
    file_test(records, baby, "pass", "refer")
    (page,) = pages(export(records, file_test(records, baby, "pass", "pass"), "letter"))
    assert "still need another test" in page
    assert "full hearing test" in page


def test_every_message_and_step_is_in_both_languages():
    def blanks(language):
        return {k: set(re.findall(r"\{\w+\}", text)) for k, text in messages(language).items()}

    groups = {"step": Step, "next": Step, "risk": RiskFactor, "ground": Ground}
    assert blanks("en") == blanks("es")
    assert {f"{name}_{code}" for name, codes in groups.items() for code in codes} <= ENGLISH.keys()
    assert len({ENGLISH[f"risk_{each}"] for each in RiskFactor}) == len(RiskFactor)


def test_an_earlier_pass_does_not_reassure_parents_about_a_diagnostic_test(records):
    baby = add_baby(records)
    file_test(records, baby, "pass", "pass")
    (page,) = pages(export(records, file_thresholds(records, baby), "letter"))
    assert ENGLISH["step_go_over"] in page
    assert "passed" not in page
    assert "Clear response" not in page


@pytest.mark.parametrize("together", [True, False])
def test_closing_a_record_does_not_turn_two_sittings_into_a_pass(records, together):
    baby = add_baby(records, closed="moved_away")
    file_test(records, baby, "pass", "refer")
    test = file_test(records, baby, "pass" if together else None, "pass")
    (page,) = pages(export(records, test, "letter"))
    assert ("passed the check in both ears" in page) == together


def test_a_letter_keeps_a_refer_that_only_an_analysis_of_files_contradicts(records):
    baby = add_baby(records)
    file_test(records, baby, "pass", "refer")
    analysis = file_test(records, baby, "pass", "pass")
    records.tests.save(analysis.model_copy(update={"origin": Origin.FILES}))
    (page,) = pages(export(records, analysis, "letter"))
    assert "No clear response" in page


@pytest.mark.parametrize("language", ["en", "es"])
def test_after_a_diagnosis_it_follows_the_conclusion_while_that_stands(records, language):
    words, baby = Wording(language), add_baby(records, language=language)
    file_test(records, baby, "pass", "refer")
    test = file_thresholds(records, baby)
    due_on = now().date() + timedelta(20)
    conclude(records, test, "normal normal", "severe sensorineural", "intervention", due_on=due_on)
    page = letter(records, test)
    final = ("hearing_normal", "degree_severe", "type_sensorineural", "step_intervention")
    assert [key for key in final if words(key) not in page] == []
    assert words.long_day(due_on) in page and "Dr Example" in page

    records.review(test.id, Comment(text="On second thoughts"), "Dr Example")
    page = letter(records, test)
    assert [key for key in final if words(key) in page] == []
    assert words("meaning_other_tests") in page


@pytest.mark.parametrize("later", [file_thresholds, file_test], ids=["diagnostic", "refer"])
def test_a_discharge_is_not_repeated_after_a_later_doubt(records, later):
    baby = add_baby(records)
    test = file_thresholds(records, baby)
    conclude(records, test, "normal normal", "normal normal", "discharge")
    assert ENGLISH["step_discharged"] in letter(records, test)
    later(records, baby)
    page = letter(records, test)
    assert [each for each in ALL_IS_WELL if each in page] == []


@pytest.mark.parametrize("left", ["pass", "refer"])
def test_no_later_screen_explains_away_a_concluded_loss(records, left):
    baby = add_baby(records)
    test = file_thresholds(records, baby)
    conclude(records, test, "normal normal", "severe sensorineural", "intervention")
    page = letter(records, file_test(records, baby, "pass", left))
    assert "passed" not in page and "does not have to mean a hearing loss" not in page
    assert "Severe hearing loss" in page or ENGLISH["step_audiology"] in page


def test_a_test_that_settles_nothing_takes_back_no_concluded_loss(records):
    baby, unknown = add_baby(records), "undetermined undetermined"
    first, second = (file_thresholds(records, baby) for _ in range(2))
    conclude(records, first, "normal normal", "severe sensorineural", "intervention")
    assert "Normal hearing" not in letter(records, first)  # The second test doubts it.
    conclude(records, second, unknown, unknown, "retest")
    assert re.search("Right ear Hearing not yet known .* Left ear Severe", letter(records, second))


def test_each_ear_keeps_the_conclusion_of_its_own_test(records):
    baby, unknown = add_baby(records), "undetermined undetermined"
    first = file_test(records, baby, None, None, thresholds=THRESHOLDS[:1])
    conclude(records, first, "moderate conductive", unknown, "retest")
    second = file_test(records, baby, None, None, thresholds=THRESHOLDS[1:], conditions=[])
    conclude(records, second, unknown, "normal normal", "medical")
    assert re.search("Right ear Moderate hearing loss .* Left ear Normal", letter(records, second))


def test_each_risk_has_its_own_words_and_date_after_a_pass(records):
    baby = add_baby(records, risk_factors=["family_history", "meningitis"])
    page, words = letter(records, file_test(records, baby, "pass", "pass")), Wording()
    risks = standing(records, baby).risks
    assert len({each.due_on for each in risks}) == 2
    for each in risks:
        due = words("due", day=words.long_day(each.due_on))
        assert f"{words(f'risk_{each.risk}')} {due}" in page
    assert [each for each in ALL_IS_WELL if each in page] == []


@pytest.mark.parametrize(("age_days", "prompted"), [(2, True), (40, False)])
def test_an_early_refer_prompts_for_a_cmv_test(records, age_days, prompted):
    baby = add_baby(records, birth_date=now().date() - timedelta(age_days))
    test = file_test(records, baby, "pass", "refer")
    assert ("CMV" in letter(records, test)) == prompted
    assert ("CMV" in pages(export(records, test, "pdf", language="es"))[0]) == prompted
