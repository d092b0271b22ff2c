from datetime import datetime, timedelta
from unittest.mock import patch

import pytest

from device_service.clinic.clock import set_clock
from device_service.clinic.figures import Period, programme_figures
from device_service.clinic.filing import move_test
from device_service.clinic.folder import DataFolder
from device_service.clinic.lists import due_list, work_list
from device_service.clinic.orders import Order, RescreenLimit, admit
from device_service.clinic.programme import History, standing
from device_service.clinic.rules import ProgrammeRules
from device_service.records.assessments import BEYOND_LIMIT, findings_of
from device_service.records.audit_names import with_names
from device_service.records.reviews import Comment, Signature, ThresholdChange
from device_service.records.terms import now
from device_service.records.visits import Setting, VisitDetails
from protocols.results import EarHearing
from tests.clinic.diagnosing import conclude, condition, diagnose, threshold
from tests.clinic.test_programme import with_history
from tests.records.helpers import FakeClock, add_baby, days_ago, file_test, made_up_result
from tests.released.test_released import FROZEN, unpacked


def state(records, baby):
    found = standing(records, records.patients.get(baby.id))
    assert (found.due_on is not None) == any(e.patient.id == baby.id for e in due_list(records))
    return found.reason or found.step


def edit(records, baby, **changes):
    details = records.patients.get(baby.id).details
    return records.update_patient(baby.id, type(details)(**dict(details) | changes), "Dr Example")


def hearing(degree, kind):
    return [EarHearing(ear="left", degree=degree, type=kind)]


def test_a_diagnostic_result_is_read_without_knowing_its_protocol():
    absent, soft = condition("absent", level_db=10), condition("present", level_db=30)
    unestimated = {"estimated_db_hl": None}
    cases = {
        None: [
            {"thresholds": [threshold("left")], "conditions": [absent]},
            {"thresholds": [threshold("left", 30)], "hearing": hearing("normal", "normal")},
            {"thresholds": [threshold("left", 35, **unestimated)]},
            {"conditions": [soft, absent]},
            {"conditions": [condition("present"), condition("absent", stimulus="silence")]},
            {"conditions": [condition("present"), condition("absent", event="clamped 80")]},
        ],
        "abnormal": [
            {"thresholds": [threshold("left", 45)]},
            {"thresholds": [threshold("left", 20, bound="above")]},
            {"thresholds": [threshold("left", may_be_crossed=True)]},
            {"thresholds": [threshold("left", 60, **unestimated)]},
            {"hearing": hearing("undetermined", "neuropathy")},
            {"conditions": [condition("present"), absent]},
            {"conditions": [soft, condition("absent", frequency_hz=4000)]},
            {"conditions": [condition("absent", ear=None)]},
        ],
        "unfinished": [
            {},
            {"thresholds": [threshold("right")], "ended_by": "stopped"},
            {"thresholds": [threshold("left")], "carry_on": {}},
            {"thresholds": [threshold("left", finished=False)]},
            {"thresholds": [threshold("left", 60, bound="at_most")]},
            {"thresholds": [threshold("left", scale="SPL", **unestimated)]},
            {"hearing": hearing("undetermined", "undetermined")},
            {"conditions": [condition("inconclusive")]},
        ],
    }
    for expected, results in cases.items():
        for fields in results:
            assert findings_of(made_up_result("a", True, **fields)).get("left") == expected, fields


def test_only_a_standing_conclusion_closes_what_a_diagnostic_test_opened(records):
    baby = with_history(records, "PP")
    first = diagnose(records, baby, "deaf_left")
    assert state(records, baby) == "abnormal_test"
    file_test(records, baby, right="pass", left="pass")
    second = diagnose(records, baby, "normal")
    records.review(second.id, Signature(), "Dr Example")
    assert state(records, baby) == "abnormal_test"
    conclude(records, second, "discharge")
    assert state(records, baby) == "discharged"
    assert [each.standing.step for each in work_list(records)] == ["discharged"]
    records.review(second.id, Comment(text="On second thoughts"), "Dr Example")
    assert state(records, baby) == "abnormal_test"
    last = diagnose(records, baby, "stopped")
    conclude(records, first, "discharge")
    assert state(records, baby) == "unfinished_test"
    conclude(records, last, "monitor", ears=["right"])
    assert state(records, baby) == "unfinished_test"
    conclude(records, last, "discharge")
    file_test(records, baby, right="pass", left="refer")
    assert state(records, baby) == "refer"


def test_an_overrule_can_open_follow_up_but_a_normal_test_closes_no_referral(records):
    passed, referred = with_history(records, "PP"), with_history(records, "RR | @RR")
    test, _ = diagnose(records, passed, "normal"), diagnose(records, referred, "normal")
    assert (state(records, passed), state(records, referred)) == ("done", "awaiting_conclusion")
    overrule = ThresholdChange(index=0, level_db=60, reason="Not replicated")
    records.review(test.id, overrule, "Dr Example")
    assert state(records, passed) == "abnormal_test"


def test_a_conclusion_answers_no_doubt_that_came_after_it_was_signed(records):
    baby, double = add_baby(records), add_baby(records)
    stray, own = diagnose(records, None, "deaf_left"), diagnose(records, baby, "normal")
    diagnose(records, double, "deaf_left")
    last = diagnose(records, baby, "normal")
    overrule = ThresholdChange(index=0, level_db=60, reason="Not replicated")
    for news in (
        lambda: move_test(records, stray.id, baby.id, "Named late", "Dr Example"),
        lambda: records.merge_patients(baby.id, double.id, "feed"),
        lambda: records.review(own.id, overrule, "Dr Example"),
    ):
        conclude(records, last, "discharge")
        assert state(records, baby) == "discharged"
        news()
        assert state(records, baby) == "abnormal_test"


def test_intervention_leaves_an_undetermined_ear_due_and_ends_if_both_hear(records):
    def sign(step, right, left):
        ears = [{"ear": "right", **right}, {"ear": "left", **left}]
        signature = Signature(conclusion={"ears": ears, "next_step": step})
        records.review(diagnose(records, baby, "stopped").id, signature, "Dr Example")

    unknown, normal = ({"degree": each, "type": each} for each in ("undetermined", "normal"))
    baby = with_history(records, "RR | @RR", intervention_on=days_ago(0))
    sign("intervention", unknown, {"degree": "severe", "type": "sensorineural"})
    assert state(records, baby) == "retest"
    assert History.read(records, baby).milestones().lasting_loss
    sign("monitor", normal, normal)
    assert not History.read(records, baby).milestones().lasting_loss


def test_an_older_patient_gets_no_date_from_infancy(records):
    missed, adult = (add_baby(records, birth_date=days_ago(days)) for days in (300, 20_000))
    assert [each.standing.due_on for each in due_list(records)] == [days_ago(270), days_ago(-30)]
    for each in (missed, adult):
        diagnose(records, each, "normal")
    assert [each.patient for each in due_list(records)] == [missed]
    file_test(records, adult, right="pass", left="refer")
    assert (standing(records, adult).due_on, standing(records, adult).cmv_test_by) == (
        days_ago(-30),
        None,
    )


def test_a_doubted_clock_ends_no_cmv_prompt_and_shortens_no_stay(records):
    referred = with_history(records, "PR")
    stayed = with_history(records, "PP", birth_date=days_ago(9), intensive_care_from=days_ago(9))
    set_clock(records, FakeClock(), now(), "Admin Example")
    before = [standing(records, each) for each in (referred, stayed)]
    for days in (2000, -7):
        with patch("device_service.records.terms.datetime") as wall:
            wall.now = lambda zone, days=days: datetime.now(zone) + timedelta(days)
            assert standing(records, referred).cmv_test_by == before[0].cmv_test_by is not None
            assert standing(records, stayed).risks == before[1].risks != ()


def test_a_baby_added_under_a_slow_clock_is_on_the_work_list(records):
    baby = add_baby(records).model_copy(update={"added_at": now() - timedelta(400)})
    records.patients.save(baby)
    assert [each.patient for each in work_list(records)] == [baby]


def test_a_baby_who_was_just_seen_is_not_lost(records):
    with_history(records, "PR", birth_date=days_ago(70))
    lost = programme_figures(
        records, days_ago(70), days_ago(0), Period.DAY
    ).babies.lost_to_follow_up
    assert (lost.count, lost.of) == (0, 1)


def test_an_adults_abnormal_test_is_due_from_its_own_day(records):
    adult = add_baby(records, birth_date=days_ago(20_000))
    diagnose(records, adult, "deaf_left")
    assert standing(records, adult).due_on == days_ago(-7)


def test_a_conclusion_sets_the_step_and_its_day(records):
    baby = with_history(records, "RR | @RR")
    test = diagnose(records, baby, "deaf_left")
    for step, days in {"retest": 28, "medical": 56, "monitor": 183, "intervention": 181}.items():
        conclude(records, test, step)
        assert (state(records, baby), standing(records, baby).due_on) == (step, days_ago(-days))
    conclude(records, test, "intervention", due_on=days_ago(-3))
    assert due_list(records, until=days_ago(-3))
    edit(records, baby, intervention_on=days_ago(0))
    assert state(records, baby) == "in_intervention"


def test_each_risk_has_its_own_deadline(records):
    risks = {"caregiver_concern": 0, "meningitis": 28, "ecmo": 91, "family_history": 274}
    baby = with_history(records, "PP", birth_date=days_ago(50), risk_factors=list(risks))
    assert {
        e.risk: (e.due_on - baby.birth_date).days for e in standing(records, baby).risks
    } == risks
    baby = edit(records, baby, risk_factors=["meningitis"], risk_dates={"meningitis": days_ago(3)})
    assert standing(records, baby).due_on == days_ago(-25)
    records.settings.put(ProgrammeRules(risk_follow_up_by_days=None, risk_within_days={"ecmo": 5}))
    assert state(records, baby) == "risk_follow_up"
    assert state(records, add_baby(records, risk_factors=["other"], consent="refused")) == (
        "risk_follow_up"
    )


def test_a_discharge_answers_a_known_risk_once_its_harm_would_have_shown(records):
    for risk, age_days, after in [
        ("meningitis", 20, "discharged"),
        ("family_history", 20, "risk_follow_up"),
        ("family_history", 250, "discharged"),
    ]:
        baby = with_history(records, "PP", birth_date=days_ago(age_days), risk_factors=[risk])
        conclude(records, diagnose(records, baby, "normal"), "discharge")
        assert state(records, baby) == after
    edit(records, baby, risk_factors=[risk, "head_trauma"])
    assert [each.risk for each in due_list(records)[0].standing.risks] == ["head_trauma"]


def test_a_long_stay_follows_from_the_dates_and_outlasts_them(records):
    def stayed(born, **details):
        return with_history(records, "PP", birth_date=days_ago(born), **details)

    assert state(records, stayed(4, intensive_care=True)) == "done"
    assert state(records, stayed(30, intensive_care_until=days_ago(25))) == "done"
    assert state(records, stayed(30, intensive_care_from=days_ago(6))) == "risk_follow_up"
    baby = stayed(10, intensive_care=True)
    assert state(records, baby) == "risk_follow_up"
    assert edit(records, baby, intensive_care=False).risk_factors == ("intensive_care_over_5_days",)


def test_a_refer_in_the_first_three_weeks_prompts_for_a_cmv_test(records):
    baby = with_history(records, "PR", birth_date=days_ago(21))
    assert standing(records, baby).cmv_test_by == days_ago(0)
    assert "CMV" in standing(records, baby).text
    others = [with_history(records, "PR", birth_date=days_ago(22)), with_history(records, "PR PP")]
    others.append(edit(records, baby, cmv_tested_on=days_ago(0)))
    assert [standing(records, each).cmv_test_by for each in others] == [None] * 3


def test_a_third_try_waits_for_another_day_whatever_it_is_called(records):
    baby, clock = add_baby(records), FakeClock()
    for _ in range(2):
        file_test(records, baby, right="pass", left="refer")
    order = Order("abr-screen", patient_id=baby.id, setting=Setting.OUTPATIENT)
    for clock.error in (timedelta(), timedelta(2000)):
        with pytest.raises(RescreenLimit, match="12 hours"):
            admit(records, order, clock)
    third = file_test(records, baby, right="pass", left="pass", setting="outpatient")
    assert state(records, baby) == "outpatient_rescreen"
    records.review(third.id, Comment(text=f"{BEYOND_LIMIT}: it had slipped"), "Dr Example")
    assert state(records, baby) == "done"
    admit(records, Order(**vars(order) | {"patient_id": with_history(records, "RR RR").id}))


def test_an_ear_that_cannot_be_screened_goes_to_audiology(records):
    assert state(records, add_baby(records, unscreenable_ears=["left"])) == "cannot_be_screened"
    for missed, ground in [
        (["medical_exclusion", "parental_refusal"], "cannot_be_screened"),
        (["unsettled"] * 3, "incomplete_screens"),
    ]:
        baby = add_baby(records)
        for each in missed:
            records.visits.add(baby.id, VisitDetails(not_performed=each), "Nurse Example")
        assert state(records, baby) == ground


def test_a_closed_record_opens_again_on_a_new_doubt_or_risk(records):
    baby = add_baby(records, closed="seen_by_audiology")
    diagnose(records, baby, "normal")
    assert state(records, baby) == "closed"
    diagnose(records, baby, "deaf_left")
    assert state(records, baby) == "abnormal_test"
    edit(records, baby, closed="moved_away")
    assert edit(records, baby, risk_factors=["meningitis"]).closed is None
    edit(records, baby, closed="deceased")
    assert edit(records, baby, risk_factors=["ecmo"]).closed == "deceased"


def test_a_merge_loses_no_test_risk_or_signature(records):
    kept = add_baby(records, closed="moved_away", risk_factors=["syndrome"])
    other = with_history(records, "PR", given_name="Ada", risk_factors=["ecmo"], notes="Twin")
    test = diagnose(records, other, "deaf_left")
    conclude(records, test, "retest")
    merged = records.merge_patients(kept.id, other.id, "feed")
    assert (merged.given_name, merged.record_number) == ("Ada", kept.record_number)
    assert (merged.risk_factors, merged.closed) == (("syndrome", "ecmo"), None)
    assert merged.notes == f"Twin\nMerged with record {other.record_number}."
    assert (state(records, kept), records.patients.all()) == ("retest", [merged])
    assert len(records.visits.of_patient(kept.id)) == len(records.tests.of_patient(kept.id)) == 2
    assert other.id not in records.copy_path(test.id).read_text()

    entries = with_names(records, records.audit.entries(patient_id=kept.id, action="merge"))
    assert [each.action for each in entries] == ["patient.merge", "test.merge", "test.merge"]
    assert {each.subject_name for each in entries} == {f"Example, Ada ({kept.record_number})"}
    assert (
        len(records.audit.entries(actor="FEED", first_day=days_ago(0), last_day=days_ago(0))) == 3
    )
    assert not records.audit.entries(last_day=days_ago(1))
    records.erase_patient(kept.id, "Admin Example")
    assert not any(each.subject_name for each in with_names(records, records.audit.entries()))


def test_standings_are_the_same_once_the_database_is_rebuilt_from_copies(tmp_path):
    with DataFolder(tmp_path) as folder:
        records = folder.records()
        baby = with_history(records, "PP", risk_factors=["ecmo"], risk_dates={"ecmo": days_ago(1)})
        conclude(records, diagnose(records, baby, "normal"), "discharge")
        diagnose(records, with_history(records, "PP"), "deaf_left")
        before = [standing(records, each) for each in records.patients.all()]
    (tmp_path / "records.db").unlink()
    with DataFolder(tmp_path) as folder:
        records = folder.records()
        assert [standing(records, each) for each in records.patients.all()] == before
    assert [each.reason or each.step for each in before] == ["discharged", "abnormal_test"]


def test_the_first_releases_diagnostic_tests_are_assessed_on_opening(tmp_path):
    with DataFolder(unpacked(FROZEN[0], tmp_path)) as folder:
        records = folder.records()
        (test,) = records.tests.where("NOT screening")
        assert records.assessments.find(test.id) == records.dossier(test.id).assessment
        assert state(records, records.patients.get(test.patient_id)) == "rescreen"


def test_figures_count_each_baby_once_and_by_the_milestones(records):
    def baby(*screens, born=200, **details):
        one = add_baby(records, birth_date=days_ago(born), **details)
        for age_days, left in screens:
            at = now() - timedelta(born - age_days)
            file_test(records, one, right="pass", left=left, at=at)
        return one

    baby((1, "refer"), (2, "pass"))
    baby((40, "pass"))
    baby((1, None))
    baby((1, "refer"))
    baby((1, "refer"), closed="moved_away")
    helped = baby((1, "refer"), intervention_on=days_ago(30))
    test = diagnose(records, helped, "deaf_left", at=now() - timedelta(150))
    conclude(records, test, "intervention")
    baby((1, "refer"), diagnosed_on=days_ago(10), lasting_loss=True)
    baby(born=3)
    baby((1, "refer"), born=400)
    figures = programme_figures(records, days_ago(300), days_ago(0), Period.DAY)
    assert [each.born for each in (figures.babies, *figures.babies_by_period)] == [8, 7, 1]
    assert {name: (each.count, each.of) for name, each in list(figures.babies)[2:]} == {
        "coverage": (6, 8),
        "passed": (2, 6),
        "referred": (4, 6),
        "lost_to_follow_up": (1, 5),
        "screened_by_1_month": (5, 7),
        "diagnosed_by_3_months": (1, 4),
        "in_intervention_by_6_months": (1, 2),
    }
