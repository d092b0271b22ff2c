import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocols.audiometry.staircase import Staircase
from protocols.catalogue import find_protocol
from protocols.terms import Bound

PARAMETERS = find_protocol("audiometry").parameters


def climb(hears, range_db=(0, 90)):
    staircase = Staircase(PARAMETERS, range_db, 50)
    while not staircase.is_finished:
        staircase.answer(hears(staircase.level_db))
    return staircase


def test_steps_are_10_db_to_the_first_miss_then_5_for_two_reversals_then_2_for_four():
    staircase = climb(lambda level_db: level_db >= 23)
    levels = [each.level_db for each in staircase.presentations]
    assert levels == [50, 40, 30, 20, 25, 20, 22, 24, 22, 24, 22]
    assert staircase.threshold == (pytest.approx((22 + 22 + 24) / 3), Bound.EXACT)


def test_a_miss_before_any_hit_keeps_the_large_step():
    levels = [each.level_db for each in climb(lambda level_db: level_db >= 68).presentations]
    assert levels[:5] == [50, 60, 70, 60, 65]


@given(st.floats(3, 87))
def test_a_consistent_listener_is_measured_within_2_db(true_db):
    level_db, bound = climb(lambda level_db: level_db >= true_db).threshold
    assert (level_db, bound) == (pytest.approx(true_db, abs=2), Bound.EXACT)


@given(st.lists(st.booleans(), min_size=60, max_size=60), st.integers(-10, 55), st.integers(1, 60))
def test_any_answers_end_and_keep_within_the_rigs_range(answers, lowest_db, span_db):
    replies = iter(answers)
    staircase = climb(lambda _: next(replies), (lowest_db, lowest_db + span_db))
    assert all(0 <= each.level_db - lowest_db <= span_db for each in staircase.presentations)


def test_the_rigs_limits_give_bounds_even_after_one_false_press():
    assert climb(lambda _: True).threshold == (0, Bound.AT_MOST)
    presses = iter([False] * 4 + [True])
    assert climb(lambda _: next(presses, False)).threshold == (90, Bound.ABOVE)
