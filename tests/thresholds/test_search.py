from dataclasses import replace
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from protocols.results import Result
from protocols.terms import Bound, Ear, Response, Scale, Transducer, WavefiveError
from protocols.thresholds.audiogram import Labelling
from protocols.thresholds.search import Rules, ThresholdSearch
from protocols.thresholds.trials import Observation, Probe, Target
from tests.thresholds.helpers import DEAD_DB, LABELLING, TARGETS, Listener, new_search

ONE = Target(Ear.RIGHT, 2000)
RIGHT, LEFT = TARGETS[:4], TARGETS[4:]
levels = st.integers(3, 16).map(lambda step: 5 * step)
audiograms = st.lists(levels | st.just(DEAD_DB), min_size=8, max_size=8).map(
    lambda each: dict(zip(TARGETS, each, strict=True))
)


def stored(search, protocol="abr-threshold"):
    result = Result(
        test_id="earlier",
        protocol=protocol,
        simulated=True,
        protocol_version=1,
        protocol_hash="",
        software_version="",
        carry_on=search.carry_on(),
    )
    return Result.model_validate_json(result.model_dump_json())


@pytest.mark.parametrize("true_db", range(15, 90, 5))
def test_a_threshold_is_found_to_five_decibels(true_db):
    found = Listener({ONE: true_db}).run(new_search([ONE]))[ONE]
    assert (found.level_db, found.bound) == (true_db, Bound.EXACT)


@pytest.mark.parametrize(
    ("true_db", "expected"), [(0, (10, Bound.AT_MOST)), (DEAD_DB, (85, Bound.ABOVE))]
)
def test_a_threshold_outside_the_range_is_a_bound(true_db, expected):
    found = Listener({ONE: true_db}).run(new_search([ONE]))[ONE]
    assert (found.level_db, found.bound) == expected


def test_ten_decibel_steps_are_quicker():
    fine, coarse = Listener({ONE: 35}), Listener({ONE: 35})
    fine.run(new_search([ONE]))
    assert 35 <= coarse.run(new_search([ONE], step_db=10))[ONE].level_db <= 40
    assert len(coarse.history) < len(fine.history)


def test_it_starts_softly_and_rises_gently():
    listener = Listener({ONE: DEAD_DB})
    listener.run(new_search([ONE], start_db=35))
    played = [probes[0].level_db for probes in listener.history]
    assert played[0] <= 35
    assert max(after - before for before, after in pairwise(played)) <= 20


@settings(max_examples=15)
@given(audiograms, st.integers(0, 60), st.sampled_from([0, 25]))
def test_bounds_are_true_whenever_it_is_stopped(true_db, steps, gap_db):
    gaps = {Ear.RIGHT: min(gap_db, *(true_db[each] for each in RIGHT))}
    for target, found in Listener(true_db, gaps).run(new_search(), steps).items():
        if found.bound is Bound.ABOVE:
            assert true_db[target] > found.level_db
        else:
            # A masked response vouches for unmasked ones up to 10 dB below it.
            assert true_db[target] <= found.level_db + 10 * found.masked
        if found.bound is Bound.EXACT:
            assert true_db[target] > found.level_db - 10


def test_nothing_known_gives_no_threshold():
    search = new_search()
    assert Listener(dict.fromkeys(TARGETS, 60)).run(search, steps=1) == {}
    assert "Too little" in search.audiogram().warnings[0]


@settings(max_examples=15)
@given(audiograms)
def test_limits_hold_and_never_deadlock(true_db):
    def fits(probes):
        return all(
            sum(10 ** (p.level_db / 10) for p in probes if p.target.ear is ear) <= 1.01e8
            for ear in Ear.BOTH.sides
        )

    listener, search = Listener(true_db), new_search(fits=fits, neighbour_limit_db=20)
    assert len(listener.run(search)) == 8
    assert search.probes() == ()
    assert search.progress().fraction == 1
    assert search.progress().thresholds == search.audiogram().thresholds
    for probes in listener.history:
        assert fits(probes)
        playing = {probe.target: probe.level_db for probe in probes}
        for one, next_one in (*pairwise(RIGHT), *pairwise(LEFT)):
            if one in playing and next_one in playing:
                assert abs(playing[one] - playing[next_one]) <= 20
        if any(probe.masker_db is not None for probe in probes):
            assert len({probe.target.ear for probe in probes}) == 1


@pytest.mark.parametrize("true_db", [20, 45, 70, DEAD_DB])
def test_one_wrong_verdict_moves_the_threshold_by_ten_decibels_at_most(true_db):
    for level_db in range(10, 90, 5):
        listener = Listener({ONE: true_db}, wrong={Probe(ONE, level_db)})
        found = listener.run(new_search([ONE]))[ONE]
        if true_db == DEAD_DB:
            assert found.bound is Bound.ABOVE, level_db
        else:
            assert abs(found.level_db - true_db) <= 10, level_db


@pytest.mark.parametrize(("good_db", "gap_db"), [(-10, 0), (15, 0), (30, 0), (45, 35), (60, 50)])
@pytest.mark.parametrize(
    ("transducer", "attenuation_db"), [(Transducer.INSERT, 50), (Transducer.SUPRA_AURAL, 40)]
)
def test_a_dead_ear_is_never_given_the_other_ears_threshold(
    good_db, gap_db, transducer, attenuation_db
):
    true_db = dict.fromkeys(RIGHT, good_db) | dict.fromkeys(LEFT, DEAD_DB)
    listener = Listener(true_db, {Ear.RIGHT: gap_db}, attenuation_db)
    search = new_search(labelling=Labelling(Scale.NHL, "pip", transducer))
    while search.probes():
        found = listener.run(search, steps=1)
        assert all(each.bound is Bound.ABOVE for each in found.values() if each.ear is Ear.LEFT)
    assert [found[each].level_db for each in TARGETS] == [max(good_db, 10)] * 4 + [85] * 4
    assert all(found[each].masked for each in LEFT)


def test_one_false_detection_under_masking_does_not_vouch_for_a_shadow():
    true_db, pair = {ONE: 35, ONE.opposite: DEAD_DB}, [ONE, ONE.opposite]
    faultless = Listener(true_db, {Ear.RIGHT: 35})
    faultless.run(new_search(pair))
    checks = [probe for probe in faultless.seconds if probe.masker_db is not None]
    assert checks
    for probe in checks:
        found = Listener(true_db, {Ear.RIGHT: 35}, wrong={probe}).run(new_search(pair))
        assert found[ONE.opposite].bound is Bound.ABOVE


def test_a_shadow_does_not_confirm_a_false_detection_beneath_it():
    true_db, pair = {ONE: 35, ONE.opposite: DEAD_DB}, [ONE, ONE.opposite]
    for level_db in range(30, 60, 5):
        listener = Listener(true_db, {Ear.RIGHT: 35}, 50, wrong={Probe(ONE.opposite, level_db)})
        assert listener.run(new_search(pair))[ONE.opposite].bound is Bound.ABOVE, level_db


def test_an_ear_that_hears_the_lowest_level_may_be_far_keener():
    pair, labelling = [ONE, ONE.opposite], Labelling(Scale.HL, "tone", Transducer.INSERT)
    listener = Listener({ONE: -5, ONE.opposite: DEAD_DB}, attenuation_db=50)
    found = listener.run(new_search(pair, labelling=labelling, lowest_db=25))
    assert found[ONE.opposite].bound is Bound.ABOVE


class Faint(Listener):
    """Also responds 5 dB under its threshold, if that level is given long enough."""

    def hear(self, probe):
        seen = super().hear(probe)
        if seen.response is Response.PRESENT:
            return seen
        if self.sensation_db(probe) >= -5 and self.seconds[probe] >= 15:
            return Observation(Response.PRESENT, amplitude_nv=30, noise_nv=8)
        return replace(seen, may_go_on=self.seconds[probe] < 40)


def test_a_finished_target_listens_on_while_others_need_the_time():
    true_db = {ONE: 35} | dict.fromkeys(LEFT, DEAD_DB)
    assert Faint(true_db).run(new_search([ONE]))[ONE].level_db == 35

    def one_at_a_time_on_the_left(probes):
        return sum(each.target.ear is Ear.LEFT for each in probes) <= 1

    listener = Faint(true_db)
    found = listener.run(new_search([ONE, *LEFT], fits=one_at_a_time_on_the_left))
    assert (found[ONE].level_db, found[ONE].bound) == (30, Bound.EXACT)
    assert listener.seconds[Probe(ONE, 25)] <= 40


def test_a_dead_ear_tested_alone_is_still_masked():
    listener = Listener(dict.fromkeys(RIGHT, 10) | dict.fromkeys(LEFT, DEAD_DB))
    assert {each.bound for each in listener.run(new_search(LEFT)).values()} == {Bound.ABOVE}


def test_without_a_masker_a_likely_shadow_is_withheld_and_a_possible_one_is_flagged():
    def unmasked_only(probes):
        return all(probe.masker_db is None for probe in probes)

    pair = [ONE, ONE.opposite]
    shadow = Listener({ONE: 15, ONE.opposite: DEAD_DB}).run(new_search(pair, unmasked_only))
    assert shadow[ONE.opposite].bound is Bound.ABOVE
    search = new_search(pair, unmasked_only)
    assert Listener(dict.fromkeys(pair, 70)).run(search)[ONE].level_db == 70
    assert "Not masked" in search.audiogram().warnings[0]


def test_a_shadow_of_an_ear_too_poor_to_be_masked_is_withheld():
    def masker_to_65_db(probes):
        return all((each.masker_db or 0) <= 65 for each in probes)

    listener = Listener({ONE: 70, ONE.opposite: DEAD_DB}, {Ear.RIGHT: 40}, attenuation_db=50)
    found = listener.run(new_search([ONE, ONE.opposite], fits=masker_to_65_db))
    assert (found[ONE].level_db, found[ONE].bound) == (70, Bound.EXACT)
    assert found[ONE.opposite].bound is Bound.ABOVE


def test_time_goes_where_least_is_known():
    listener = Listener(dict.fromkeys(TARGETS, 25))
    listener.run(new_search(at_once=1), steps=30)
    assert {probes[0].target for probes in listener.history} == set(TARGETS)


def test_levels_that_give_no_verdict_end_the_search():
    search = new_search([ONE])
    for _ in range(30):
        for probe in search.probes():
            search.observe(probe, Observation(closed=True))
    assert search.probes() == ()
    assert search.audiogram().thresholds == ()


def test_a_later_run_carries_on_without_repeating_a_level():
    true_db = dict(zip(TARGETS, [20, 30, 45, 60] * 2, strict=True))
    first, second = new_search(), new_search()
    Listener(true_db).run(first, steps=15)
    decided = {probe for probe, seen in first.trials.items() if seen.settled}
    second.carry_on_from([stored(first)], "abr-threshold")
    listener = Listener(true_db)
    assert {t: each.level_db for t, each in listener.run(second).items()} == true_db
    assert decided
    assert not decided & set(listener.seconds)
    assert second.carry_on() is None


def test_a_different_test_is_not_carried_on():
    first = new_search()
    Listener(dict.fromkeys(TARGETS, 20)).run(first, steps=15)
    chirps = new_search(labelling=Labelling(Scale.NHL, "chirp", Transducer.INSERT))
    chirps.carry_on_from([stored(first, "assr-threshold"), stored(first)], "abr-threshold")
    assert chirps.trials == {}
    assert "began anew" in chirps.audiogram().warnings[0]


def test_a_range_that_the_rig_cannot_play_is_refused():
    with pytest.raises(WavefiveError, match="cannot play right 2000 Hz"):
        ThresholdSearch({ONE: (-10, 5)}, Rules(), LABELLING)
