from datetime import timedelta

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from device_service.clinic.figures import Period, programme_figures
from device_service.clinic.filing import move_test
from device_service.clinic.lists import due_list, work_list
from device_service.clinic.orders import NoConsent, Order, RescreenLimit, admit
from device_service.clinic.programme import standing
from device_service.clinic.rules import ProgrammeRules
from device_service.records.results import Origin
from device_service.records.reviews import Comment
from device_service.records.standing import Caution, Step
from device_service.records.terms import now
from device_service.records.visits import Setting, VisitDetails
from protocols.terms import WavefiveError
from tests.records.helpers import add_baby, days_ago, file_test

OUTCOMES = {"P": "pass", "R": "refer", "I": "incomplete", "-": None}


def with_history(records, history, **details):
    """Sittings on earlier days, split by `|`. A test is right then left; `@` marks outpatient."""
    baby = add_baby(records, **details)
    sittings = history.split("|") if history else []
    for index, sitting in enumerate(sittings):
        at = now() - timedelta(len(sittings) - index)
        place = VisitDetails(setting="outpatient" if "@" in sitting else "inpatient")
        visit = records.visits.add(baby.id, place, "Nurse Example", at)
        for right, left in sitting.replace("@", "").split():
            file_test(records, baby, right=OUTCOMES[right], left=OUTCOMES[left], visit=visit, at=at)
    return baby


@pytest.mark.parametrize(
    ("history", "step"),
    [
        ("", Step.SCREEN),
        ("PP", Step.DONE),
        ("P- -P", Step.DONE),
        ("PR -P", Step.DONE),
        ("PP II", Step.DONE),
        ("P-", Step.SCREEN),
        ("P- | -P", Step.SCREEN),
        ("II II", Step.SCREEN),
        ("II II II", Step.AUDIOLOGY),
        ("PI | PI | PI", Step.AUDIOLOGY),
        ("P- | P- | P-", Step.AUDIOLOGY),
        ("I- I- P-", Step.SCREEN),
        ("II II II PP", Step.DONE),
        ("RR RR PP", Step.OUTPATIENT_RESCREEN),
        ("PR", Step.RESCREEN),
        ("R- -R", Step.RESCREEN),
        ("PR | -P", Step.OUTPATIENT_RESCREEN),
        ("PR RP", Step.OUTPATIENT_RESCREEN),
        ("RR | RR", Step.OUTPATIENT_RESCREEN),
        ("RR | RR | @PP", Step.DONE),
        ("RR | RR | @II", Step.OUTPATIENT_RESCREEN),
        ("RR | RR | @PR", Step.AUDIOLOGY),
        ("RR | @PR", Step.AUDIOLOGY),
        ("@RR", Step.OUTPATIENT_RESCREEN),
        ("@RR | @RR", Step.AUDIOLOGY),
        ("RR | RR | @RR | @PP", Step.AUDIOLOGY),
    ],
)
def test_the_next_step_follows_the_programme(records, history, step):
    assert standing(records, with_history(records, history)).step is step


def test_a_rescreen_covers_both_ears_unless_the_site_says_otherwise(records):
    today = add_baby(records)
    file_test(records, today, right="pass", left="refer")
    assert standing(records, today).ears == ("right", "left")
    records.settings.put(ProgrammeRules(rescreen_both_ears=False))
    assert standing(records, today).ears == ("left",)
    assert standing(records, with_history(records, "PR")).ears == ("right", "left")


def test_a_site_may_accept_ears_that_passed_on_different_days(records):
    records.settings.put(ProgrammeRules(both_ears_in_one_sitting=False))
    assert standing(records, with_history(records, "PR | -P")).step is Step.DONE


def test_an_intensive_care_baby_goes_straight_to_audiology(records):
    baby = with_history(records, "PR", intensive_care=True)
    assert standing(records, baby).step is Step.AUDIOLOGY
    with pytest.raises(RescreenLimit, match="audiology"):
        admit(records, Order("abr-screen", patient_id=baby.id, setting=Setting.OUTPATIENT))


def test_a_pass_with_a_risk_factor_is_followed_up_provisionally_until_confirmed(records):
    baby = with_history(records, "PP", risk_factors=["ecmo"])
    next_step = standing(records, baby)
    assert (next_step.step, next_step.provisional) == (Step.RISK_FOLLOW_UP, True)
    records.settings.put(ProgrammeRules(confirmed=True))
    assert not standing(records, baby).provisional


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow])
@given(st.lists(st.tuples(st.sampled_from("PRI"), st.sampled_from(Setting)), max_size=8))
def test_a_deaf_ear_gets_at_most_three_chances_and_is_never_done(records, attempts):
    baby, chances = add_baby(records), 0
    for right, setting in attempts:
        order = Order("abr-screen", patient_id=baby.id, setting=setting)
        try:
            visit = admit(records, order).visit(records, order)
        except RescreenLimit:
            continue
        file_test(records, baby, right=OUTCOMES[right], left="refer", visit=visit)
        chances += 1
        assert standing(records, baby).step is not Step.DONE
    assert min(len(attempts), 1) <= chances <= 3


def test_a_reason_overrides_the_limit_and_the_site_sets_the_stimulus(records):
    records.settings.put(ProgrammeRules(screening_options={"stimulus": "click"}))
    baby = with_history(records, "RR RR")
    with pytest.raises(RescreenLimit, match="outpatient"):
        admit(records, Order("abr-screen", patient_id=baby.id))
    admission = admit(records, Order("abr-screen", patient_id=baby.id, override_reason="Vernix"))
    assert admission.overrides_limit
    assert admission.request.options == {"stimulus": "click"}
    assert [each.test_id for each in admission.request.earlier] == [
        test.id for test in reversed(records.tests.of_patient(baby.id))
    ]


def test_a_typed_age_cannot_lift_a_babys_level_ceiling(records):
    baby = add_baby(records)
    with pytest.raises(WavefiveError, match="date of birth"):
        admit(records, Order("abr-screen", patient_id=baby.id, age_days=9000))
    order = Order("abr-screen", patient_id=baby.id, assumed_age_days=9000)
    assert admit(records, order).request.age_days < 4


def test_no_test_without_consent(records):
    with pytest.raises(NoConsent):
        admit(records, Order("abr-screen", patient_id=add_baby(records, consent="refused").id))
    records.settings.put(ProgrammeRules(consent_required=True))
    with pytest.raises(NoConsent):
        admit(records, Order("abr-screen", patient_id=add_baby(records).id))


def test_a_baby_outside_the_screening_ages_is_flagged(records):
    def cautions(**details):
        return standing(records, add_baby(records, consent="given", **details)).cautions

    born = (now() - timedelta(hours=3)).astimezone()
    assert cautions() == ()
    assert cautions(birth_date=born.date(), birth_time=born.time()) == (Caution.TOO_YOUNG,)
    assert cautions(gestational_age_weeks=30) == (Caution.TOO_PRETERM,)
    assert cautions(birth_date=days_ago(300)) == (Caution.TOO_OLD,)
    assert cautions(birth_date=None) == (Caution.AGE_UNKNOWN,)


def test_the_due_list_holds_everyone_with_a_step_outstanding_longest_overdue_first(records):
    expected = [
        with_history(records, "RR | @RR", birth_date=days_ago(900)),
        with_history(records, "", birth_date=days_ago(40)),
        with_history(records, "PP | PR", birth_date=days_ago(20)),
        with_history(records, "P-", birth_date=days_ago(10)),
        with_history(records, "", birth_date=None),
        with_history(records, "PP", risk_factors=["syndrome"], birth_date=days_ago(100)),
    ]
    with_history(records, "PP")
    with_history(records, "RR | @RR", closed="seen_by_audiology")
    records.visits.add(add_baby(records).id, VisitDetails(not_performed="parental_refusal"), "x")
    due = due_list(records)
    assert [each.patient for each in due] == expected
    assert [each.standing.overdue for each in due] == [True, True, False, False, False, False]
    assert due_list(records, until=days_ago(0)) == due_list(records, limit=2) == due[:2]
    assert due_list(records, limit=5) == due[:5]


def test_the_work_list_puts_those_waiting_before_those_done_today(records):
    waiting, done, old = (add_baby(records, ward="North") for _ in range(3))
    elsewhere = add_baby(records, ward="South")
    file_test(records, done, right="pass", left="pass")
    records.patients.save(
        old.model_copy(update={"added_at": now() - timedelta(30), "birth_date": days_ago(30)})
    )
    assert [each.patient for each in work_list(records)] == [elsewhere, waiting, done]
    assert [each.patient for each in work_list(records, ward="north")] == [waiting, done]


def test_moving_a_test_moves_its_verdict_and_leaves_a_trace(records):
    wrong, right = add_baby(records, "Wrongname"), add_baby(records, "Rightname")
    test = file_test(records, wrong, right="pass", left="pass")
    records.review(test.id, Comment(text="Quiet"), "Dr Example")
    move_test(records, test.id, right.id, "Twins mixed up", "Dr Example")
    assert (standing(records, wrong).step, standing(records, right).step) == ("screen", "done")
    assert records.visits.of_patient(wrong.id) == []
    assert records.dossier(test.id).reviews[-1].change.from_patient_id == wrong.id
    assert "Wrongname" not in records.copy_path(test.id).read_text()
    records.erase_patient(wrong.id, "Admin Example")
    assert records.dossier(test.id).patient == right


def test_figures_count_screens_by_day_and_operator(records):
    yesterday = now() - timedelta(1)
    file_test(records, right="pass", left="pass", duration_s=20, operator="A", at=yesterday)
    file_test(records, right="incomplete", left="refer", duration_s=180, operator="A")
    file_test(records, right="pass", left="incomplete", duration_s=50, operator="B")
    file_test(records, right="refer", left="refer", at=now() - timedelta(9))
    file_test(records, protocol="abr-threshold")
    figures = programme_figures(records, days_ago(1), days_ago(0), Period.DAY)
    total = figures.total
    assert (total.refer_rate, total.incomplete_rate, total.median_duration_s) == (0.5, 1 / 3, 50)
    assert [each.screens for each in figures.by_period] == [1, 2]
    assert [(each.label, each.refer_rate) for each in figures.by_operator] == [
        ("A", 0.5),
        ("B", None),
    ]


def test_one_ears_pass_is_counted_as_a_pass_only_beside_the_others(records):
    with_history(records, "P-")
    with_history(records, "P- -P")
    total = programme_figures(records, days_ago(5), days_ago(0), Period.DAY).total
    assert (total.screens, total.passed, total.incomplete) == (3, 1, 2)


def test_an_analysis_of_files_can_refer_a_baby_but_never_clear_one(records):
    def with_analysis(history, left):
        baby, test = with_history(records, history), file_test(records, right="pass", left=left)
        records.tests.save(test.model_copy(update={"origin": Origin.FILES}))
        move_test(records, test.id, baby.id, "An old recording", "Dr Example")
        return baby

    babies = [with_analysis("PR", "pass"), with_analysis("", "pass"), with_analysis("PP", "refer")]
    steps = [standing(records, baby).step for baby in babies]
    assert steps[:2] == [Step.RESCREEN, Step.SCREEN]
    assert steps[2].is_screen
    assert [each.patient for each in due_list(records)] == babies


def test_a_long_stay_in_intensive_care_counts_as_intensive_care(records):
    baby = with_history(records, "PR", risk_factors=["intensive_care_over_5_days"])
    assert standing(records, baby).step is Step.AUDIOLOGY
