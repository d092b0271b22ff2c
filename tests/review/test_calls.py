"""A called level moves its threshold, and the ear's degree and type, but only as far as is safe."""

from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from device_service.records.conclusions import proposed
from device_service.records.reviews import (
    LevelCall,
    PeakChange,
    ThresholdChange,
    check_change,
    with_changes,
)
from protocols.results import Result
from protocols.review.stacks import stacks_of
from protocols.terms import WavefiveError
from protocols.words import say
from tests.records.helpers import made_up_result
from tests.review.helpers import VERDICTS, diagnosis, result_of, series, trace

HEARS = series("right", "20- 30+")


def calls(result, **verdicts):
    """`present="left 2000 Hz 30"` calls each level whose event begins so."""
    changes = [
        LevelCall(event=each.event, response=response)
        for response, start in verdicts.items()
        for each in result.conditions
        if each.event.startswith(start)
    ]
    assert changes
    return with_changes(result, changes)


def left(result, frequency_hz=2000, conduction="air"):
    place = "left", frequency_hz, conduction
    return next(e for e in result.thresholds if (e.ear, e.frequency_hz, e.conduction) == place)


def refit(result, **fit):
    thresholds = [e.model_copy(update=fit) if e == left(result) else e for e in result.thresholds]
    return result.model_copy(update={"thresholds": tuple(thresholds)})


@pytest.fixture(scope="module")
def mild():
    return made_up_result("made-up", True, **diagnosis())


@pytest.mark.parametrize(
    ("levels", "call", "expected"),
    [
        ("20- 30? 40+", {"present": "30"}, (30, "exact", True, 25)),
        ("20- 30? 40+", {"absent": "30"}, (40, "exact", True, 35)),
        ("20- 30+ 40+", {"inconclusive": "30"}, (40, "at_most", False, 35)),
        ("20+ 30+ 40+", {"absent": "30"}, (40, "exact", True, 35)),
        ("30+", {"absent": "30"}, (30, "above", False, None)),
        ("30+", {"inconclusive": "30"}, (30, "above", False, None)),
        ("60- 85+m90", {"absent": "85"}, (85, "above", True, 80)),
        ("30?", {"present": "30"}, (30, "at_most", True, 25)),
    ],
)
def test_the_threshold_follows_a_call(levels, call, expected):
    result = result_of(HEARS, series("left", levels, [2000]))
    found = left(calls(result, **{k: f"left 2000 Hz {db}" for k, db in call.items()}))
    assert (found.level_db, found.bound, found.finished, found.estimated_db_hl) == expected


def test_the_degree_summary_table_and_rows_follow_in_both_languages(mild):
    reviewed = calls(mild, present=tuple(f"left {hz} Hz 30" for hz in (500, 1000, 2000, 4000)))
    assert [each.degree for each in (mild.hearing[1], reviewed.hearing[1])] == ["mild", "normal"]
    assert "Left ear: normal." in reviewed.summary and "40 dB" not in reviewed.summary
    assert "absent" not in [row[2] for row in reviewed.tables[0].rows if row[1] == "30 dB"]
    spanish = {each.text["en"]: each.text["es"] for each in reviewed.messages}
    assert "Oído izquierdo: normal" in spanish[reviewed.summary] and mild.summary not in spanish
    rows = {each.row for each in reviewed.figures[1].series}
    assert rows == {"40 dB, present", "30 dB, present"}
    assert spanish["30 dB, present"] == "30 dB, presente"
    assert Result.model_validate_json(reviewed.model_dump_json()) == reviewed


def test_one_call_does_not_outweigh_two_louder_absences():
    result = result_of(HEARS, series("left", "20? 30- 40-"))
    reviewed = calls(result, present="left 2000 Hz 20")
    assert reviewed.thresholds == result.thresholds
    assert "does not set the threshold" in reviewed.warnings[0]


@pytest.mark.parametrize(
    ("levels", "bone", "crossed"),
    [
        ("60- 70?", False, True),
        ("60- 70?m30", False, True),
        ("60- 70?m60", False, False),
        ("20?", True, True),
    ],
)
def test_a_response_that_the_other_ear_may_have_given_is_a_lower_limit(levels, bone, crossed):
    doubted = series("left", levels, [2000], bone=bone)
    result = result_of(HEARS, doubted)
    reviewed = calls(result, present=doubted[-1].condition.event)
    assert left(reviewed, conduction="bone" if bone else "air").may_be_crossed == crossed


def test_a_shadow_that_masking_removed_is_not_counted():
    result = result_of(HEARS, series("left", "70? 80-m70", [2000]))
    assert calls(result, present="left 2000 Hz 70").thresholds == result.thresholds


@pytest.mark.parametrize("prefix", ["closing ", "microphonic ", "clamped "])
def test_runs_beside_the_search_give_no_threshold(prefix):
    result = result_of(
        HEARS, series("left", "20- 30+"), [trace("left", None, "70?", prefix=prefix)]
    )
    reviewed = calls(result, present=prefix)
    assert reviewed.thresholds == result.thresholds
    assert reviewed.hearing[1].degree == ("undetermined" if prefix == "clamped " else "normal")


def test_a_call_far_under_an_absence_does_not_make_a_deaf_ear_normal():
    result = result_of(HEARS, series("left", "25? 30? 80-"))
    soft = ("left 500 Hz 2", "left 500 Hz 3", "left 2000 Hz 2", "left 2000 Hz 3")
    reviewed = calls(result, present=soft)
    assert not left(reviewed).finished and "far below" in reviewed.warnings[0]
    assert reviewed.hearing[1].degree == "undetermined"
    assert calls(result, present="left").hearing[1].degree == "normal"

    pooled = result_of(HEARS, series("left", "20- 30? 80?", [2000]))
    pooled = refit(pooled, level_db=80, estimated_db_hl=75, interval_db_hl=(65, 120))
    assert not left(calls(pooled, present="left 2000 Hz 30")).finished


def test_a_loud_upper_limit_that_a_call_leaves_is_no_degree_of_loss():
    result = result_of(HEARS, series("left", "30- 40+ 70+m80 75+m80"))
    assert result.hearing[1].degree == "mild"
    assert calls(result, inconclusive="left 500 Hz 40").hearing[1].degree == "undetermined"


def test_no_call_or_overrule_makes_a_threshold_of_an_artefact():
    control = trace("left", 2000, "40+", prefix="clamped control ")
    result = result_of(HEARS, series("left", "20- 30? 40+", [2000]), [control])
    warning = f"{say('thresholds.stays_when_clamped')}: left 500 Hz, left 2000 Hz."
    dropped = result.model_copy(
        update={"thresholds": result.thresholds[:4], "warnings": (warning,)}
    )
    reviewed = calls(dropped, present="left 2000 Hz 30")
    assert (reviewed.thresholds, reviewed.warnings[-1]) == (dropped.thresholds, warning)
    cleared = calls(dropped, absent="clamped")
    assert left(cleared).level_db == 40
    assert cleared.warnings == (warning.replace(", left 2000 Hz", ""),)

    control = trace("left", 2000, "30?", prefix="clamped control ")
    result = result_of(HEARS, series("left", "20- 30+"), [control])
    changes = [
        ThresholdChange(index=6, level_db=30),
        LevelCall(event=control.condition.event, response="present"),
    ]
    doubted = left(with_changes(result, changes))
    assert (doubted.finished, doubted.estimated_db_hl) == (False, None)
    with pytest.raises(WavefiveError, match="give a reason"):
        check_change(result, changes, changes[0], date(2030, 1, 1))


def test_calls_in_one_ear_can_make_the_others_response_a_shadow():
    result = result_of(series("right", "20? 95-"), series("left", "60- 70+"))
    assert not left(result).may_be_crossed
    reviewed = calls(result, present="right")
    assert left(reviewed).may_be_crossed and reviewed.hearing[1].or_worse


def test_a_withdrawn_absence_takes_with_it_an_interval_that_has_no_estimate():
    result = result_of(HEARS, series("left", "30- 60- 70?", [2000]))
    result = refit(result, interval_db_hl=(55, 120))
    assert left(calls(result, inconclusive="left 2000 Hz 60")).interval_db_hl is None


def test_a_review_keeps_the_doubts_of_a_released_result():
    result = result_of(series("right", "50-", [500]), series("left", "60- 70+", [2000]))
    old = refit(result, may_be_crossed=False)
    old = old.model_copy(update={"protocol_version": 1, "carry_on": {}, "hearing": ()})
    warning = "Not masked, so the other ear may have given the response: left 2000 Hz."
    old = old.model_copy(update={"warnings": (warning,)})
    reviewed = calls(old, inconclusive="left 2000 Hz 60")
    assert left(reviewed).may_be_crossed and "got as far as 50" in reviewed.summary


def test_a_degree_that_rests_on_no_response_is_proposed_as_a_lower_limit():
    result = result_of(HEARS, series("left", "80-"))
    assert [(e.degree, e.or_worse) for e in proposed(result).ears][1] == ("severe", True)


def test_neuropathy_stays_until_a_response_is_called_and_never_gets_an_estimate():
    result = result_of(HEARS, series("left", "30? 80-"), neuropathic=["left"])
    assert calls(result, inconclusive="left 500 Hz 80").hearing[1].type == "neuropathy"
    reviewed = calls(result, present="left")
    assert (reviewed.hearing[1].degree, reviewed.hearing[1].type) == ("undetermined",) * 2
    assert {each.estimated_db_hl for each in reviewed.thresholds if each.ear == "left"} == {None}


def test_an_ear_that_calls_leave_silent_may_have_neuropathy():
    result = result_of(HEARS, series("left", "75-m80 80+m90 85+m90"))
    silent = calls(result, absent="left").hearing[1]
    assert silent.type == "undetermined" and "Neuropathy is not excluded" in silent.note


def test_a_fit_stands_while_the_calls_agree_with_it():
    result = result_of(HEARS, series("left", "20? 30? 35? 40+", [2000]))
    result = refit(result, estimated_db_hl=20, interval_db_hl=(10, 30))
    assert left(calls(result, absent="left 2000 Hz 20")) == left(result)
    lower = left(calls(result, present="left 2000 Hz 35"))
    assert (lower.level_db, lower.estimated_db_hl, lower.interval_db_hl) == (35, 20, (10, 30))
    belied = left(calls(result, absent="left 2000 Hz 30"))
    assert (belied.estimated_db_hl, belied.interval_db_hl) == (35, None)


def test_a_threshold_carried_on_from_an_earlier_test_is_kept():
    result = refit(result_of(HEARS, series("left", "30+ 40?", [2000])), level_db=20)
    assert left(calls(result, present="left 2000 Hz 40")) == left(result)


def test_the_later_of_an_overrule_and_a_call_stands(mild):
    index = mild.thresholds.index(left(mild))
    overrule = ThresholdChange(index=index, level_db=50)
    call = LevelCall(event="left 2000 Hz 30 dB", response="present")
    assert left(with_changes(mild, [overrule, call])).level_db == 30
    supported = with_changes(mild, [call, overrule])
    assert (left(supported).level_db, supported.hearing[1].degree) == (50, "mild")
    unsupported = with_changes(mild, [ThresholdChange(index=index, level_db=5, reason="Guess")])
    assert unsupported.hearing[1].degree == "undetermined" and "mild" not in unsupported.summary


def test_a_wave_can_be_marked_where_none_was_found_and_gives_its_interval(mild):
    event = "left 500 Hz 30 dB"
    marks = [PeakChange(event=event, peak=name, latency_ms=ms) for name, ms in [("I", 3), ("V", 9)]]
    reviewed = with_changes(mild, marks)
    (condition,) = (each for each in reviewed.conditions if each.event == event)
    assert condition.measures["interval_i_v_ms"] == 6
    assert [(m.label, m.x) for m in reviewed.figures[1].markers if m.event == event] == [
        ("I", 3),
        ("V", 9),
    ]
    assert any({"3.00", "9.00", "6.00"} <= {*row} for row in reviewed.tables[0].rows)
    assert (reviewed.thresholds, reviewed.summary) == (mild.thresholds, mild.summary)


def test_a_screens_verdict_cannot_be_called(mild):
    screen = Result(**dict(mild) | {"ears": [{"ear": "left", "outcome": "refer"}]})
    with pytest.raises(WavefiveError, match="screen's verdict"):
        calls(screen, present="left")


def test_a_stack_holds_every_level_as_it_was_recorded(mild):
    (stack,) = (e for e in stacks_of(mild, mild) if e.title == "Left ear, 2000 Hz chirp")
    assert [each.condition.level_db for each in stack.traces] == [50, 40, 30, 20]
    assert stack.threshold == left(mild)
    stored, recorded = stack.traces[2], trace("left", 2000, "30?", noise_nv=60).waveforms
    first = list(recorded.times_ms).index(stored.start_ms)
    for kept_nv, uv in zip(
        (stored.mean_nv, *stored.replicates_nv, stored.polarity_difference_nv),
        (recorded.average_uv, *recorded.replicates_uv, recorded.polarity_difference_uv),
        strict=True,
    ):
        assert kept_nv == pytest.approx(1000 * uv[first : first + len(kept_nv)], abs=1.5)


def test_a_result_stored_without_waveforms_is_reviewed_by_its_rows():
    result = result_of(series("left", "20- 30- 40+ 40-m50", [2000, 4000]))
    stored = result.model_dump(mode="json")
    for figure in stored["figures"]:
        for part in (figure, *figure["series"]):
            part.pop("waveforms" if part is figure else "event")
    old = Result.model_validate(stored)

    def events(each):
        return [[t.condition.event for t in stack.traces] for stack in stacks_of(each, each)]

    assert events(old) == events(result)
    reviewed = with_changes(old, [PeakChange(event="left 4000 Hz 20 dB", peak="V", latency_ms=9)])
    assert reviewed.figures[1].markers[-1].row == "20 dB, absent"


UNKNOWN = result_of(
    series("right", "20? 30?"), series("left", "30? 60? 60?m70 80-m90", [500, 2000])
)
A_CALL = st.builds(
    LevelCall,
    event=st.sampled_from([each.event for each in UNKNOWN.conditions]),
    response=st.sampled_from([*VERDICTS.values(), "present", "present"]),
)


@settings(max_examples=25, deadline=None)
@given(st.lists(A_CALL, max_size=14), st.booleans())
def test_no_calls_make_an_unknown_ear_normal_and_taking_them_back_leaves_nothing(
    changes, all_clear
):
    changes += [
        LevelCall(event=e.event, response="present") for e in UNKNOWN.conditions
    ] * all_clear
    reviewed = with_changes(UNKNOWN, changes)
    assert all("normal" not in (each.degree, each.type) for each in reviewed.hearing)
    heard = {
        (e.ear, e.frequency_hz, e.level_db) for e in reviewed.conditions if e.response == "present"
    }
    assert all(
        e.bound == "above" or (e.ear, e.frequency_hz, e.level_db) in heard
        for e in reviewed.thresholds
    )
    back = [LevelCall(event=each.event) for each in UNKNOWN.conditions]
    undone = with_changes(UNKNOWN, changes + back)
    count = len(UNKNOWN.thresholds)
    assert (undone.thresholds[:count], undone.hearing) == (UNKNOWN.thresholds, UNKNOWN.hearing)
    assert all(not e.finished and e.estimated_db_hl is None for e in undone.thresholds[count:])
