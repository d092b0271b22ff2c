"""The search alone, against ears that give noisy sizes directly and grow in ways of their own."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from protocols.abr.threshold_findings import labelling_for
from protocols.plan import Context
from protocols.results import Result
from protocols.terms import Bound, Conduction, Degree, Ear, LossType, Response, Scale, Transducer
from protocols.thresholds.aims import Aims
from protocols.thresholds.audiogram_search import AudiogramSearch
from protocols.thresholds.choices import Bone
from protocols.thresholds.growth import SIZES, of_amplitude, precision, stored
from protocols.thresholds.hearing import hearing_of
from protocols.thresholds.trials import Observation
from protocols.thresholds.wanted import labellings_of, targets_of

NORMAL_DB = {500.0: 35, 1000.0: 35, 2000.0: 30, 4000.0: 25}
CONTEXT = Context(age_days=30, transducer=Transducer.INSERT)
LABELLINGS = labellings_of(partial(labelling_for, "chirp", Scale.NHL), CONTEXT)
DEAD = 200
GROWTHS = {
    "straight": lambda above: max(1 + above / 15, 0),
    "abrupt": lambda above: 4.0 if above >= 0 else 0.0,
    "recruiting": lambda above: min(max(1 + above / 4, 0), 7),
}


def new_search(bone=Bone.OFF, frequencies_hz=NORMAL_DB, ear=Ear.BOTH, masker_db=75, **aims):
    targets = targets_of(ear, frequencies_hz, bone)
    ranges = {each: (-10, 80 if each.conduction == "air" else 55) for each in targets}
    return AudiogramSearch(
        ranges,
        Aims(normal_db=NORMAL_DB, age_days=30, **aims),
        LABELLINGS,
        lambda probes: all((each.masker_db or 0) <= masker_db for each in probes),
    )


class Baby:
    """Each ear is a hearing level, or four, and the part of it that is conductive."""

    def __init__(self, right, left, gaps=(0, 0), growth="straight", seed=0):
        self.air = {
            ear: dict(zip(NORMAL_DB, np.broadcast_to(db, 4).tolist(), strict=True))
            for ear, db in zip(Ear.BOTH.sides, (right, left), strict=True)
        }
        self.gaps = dict(zip(Ear.BOTH.sides, gaps, strict=True))
        self.growth, self.rng = GROWTHS[growth], np.random.default_rng(seed)
        self.sums, self.history = {}, []

    def size(self, probe):
        ear, hz, by = probe.target.ear, probe.target.frequency_hz, probe.target.conduction
        level = probe.level_db + LABELLINGS[by].add_db(hz)
        own = self.air[ear][hz] - self.gaps[ear] * (by is Conduction.BONE)
        other = self.air[ear.other][hz]
        if probe.masker_db is not None:
            other = max(other, probe.masker_db + LABELLINGS[Conduction.AIR].add_db(hz) + 15)
        other += (50 if by is Conduction.AIR else 15) - self.gaps[ear.other]
        return self.growth(level - min(own, other))

    def hear(self, probe):
        score, information = self.sums.get(probe, (0.0, 0.0))
        score, information = (
            score + 3 * self.size(probe) + self.rng.normal(0, 3**0.5),
            information + 3,
        )
        self.sums[probe] = score, information
        response = Response.INCONCLUSIVE
        if score > 4 * information**0.5:
            response = Response.PRESENT
        elif score - information / 2 < np.log(0.1):
            response = Response.ABSENT
        sizes = stored(SIZES * score - SIZES**2 * information / 2)
        return Observation(response, closed=information > 60, sweeps=100, sizes=sizes)

    def run(self, search, steps=300, watch=lambda: None):
        for _ in range(steps):
            if not (probes := search.probes()):
                break
            self.history.append(probes)
            for probe in probes:
                search.observe(probe, self.hear(probe))
            watch()
        return search.audiogram().thresholds

    @property
    def played(self):
        return [probe for probes in self.history for probe in probes]


def test_a_hearing_child_is_tested_at_the_normal_levels_alone_and_2_and_half_a_khz_first():
    baby, search = Baby(0, 5), new_search()
    found = baby.run(search)
    assert {each.target.frequency_hz for each in baby.history[0]} == {500, 2000}
    assert all(each.level_db == NORMAL_DB[each.target.frequency_hz] for each in baby.played)
    assert [(each.degree, each.type) for each in hearing_of(found)] == [("normal", "normal")] * 2
    assert (all(each.finished for each in found), search.carry_on()) == (True, None)


def test_a_child_is_tested_lower_when_that_is_asked_for():
    found = Baby(0, 0).run(new_search(frequencies_hz=[2000], lowest_db=10))
    assert [each.level_db for each in found] == [10, 10]


@pytest.mark.parametrize("growth", GROWTHS)
def test_a_sloping_loss_is_found_however_its_responses_grow(growth):
    baby = Baby([30, 40, 55, 65], [28, 33, 47, 58], growth=growth)
    found = baby.run(new_search(step_db=10))
    truths = [baby.air[each.ear][each.frequency_hz] for each in found]
    assert [each.estimated_db_hl for each in found] == pytest.approx(truths, abs=10)
    held = [
        low <= db <= high
        for db, (low, high) in zip(truths, (e.interval_db_hl for e in found), strict=True)
    ]
    assert (len(found), sum(held) >= 6, all(each.finished for each in found)) == (8, True, True)
    loudest = {}
    for probe in baby.played:
        before = loudest.get(probe.target, NORMAL_DB[probe.target.frequency_hz])
        assert probe.level_db <= before + 20
        loudest[probe.target] = max(before, probe.level_db)
    for probes in baby.history:
        octaves = {(each.target.ear, each.target.frequency_hz) for each in probes}
        assert not any((ear, 2 * hz) in octaves for ear, hz in octaves)


@pytest.mark.parametrize(("other_db", "gap_db"), [(0, 0), (45, 45), (55, 35)])
def test_a_dead_ear_is_at_no_moment_given_the_other_ears_threshold(other_db, gap_db):
    baby, search = Baby(other_db, DEAD, (gap_db, 0)), new_search(frequencies_hz=[500, 2000])

    def watch():
        left = [each for each in search.audiogram().thresholds if each.ear is Ear.LEFT]
        assert all(each.bound is Bound.ABOVE for each in left)
        assert all(each.interval_db_hl[1] == 120 for each in left if each.estimated_db_hl)

    found = baby.run(search, watch=watch)
    assert [(each.level_db, each.finished) for each in found[2:]] == [(80, True)] * 2
    assert [each.estimated_db_hl <= other_db + 15 for each in found[:2]] == [True, True]


@pytest.mark.parametrize("ear", [Ear.LEFT, Ear.BOTH])
@pytest.mark.parametrize("gap_db", [45, 55])
def test_a_shadow_that_a_weak_masker_only_moves_up_is_no_threshold(ear, gap_db):
    search = new_search(frequencies_hz=[2000], ear=ear, masker_db=65)
    found = Baby(gap_db, DEAD, (gap_db, 0)).run(search, steps=120)
    assert [each.bound for each in found if each.ear is Ear.LEFT] == [Bound.ABOVE]


@pytest.mark.parametrize(("other_db", "gap_db", "seed"), [(65, 55, 1), (60, 60, 3)])
def test_a_response_that_no_masker_can_vouch_for_is_only_a_lower_limit(other_db, gap_db, seed):
    search = new_search(frequencies_hz=[500, 2000], masker_db=60)
    found = Baby(other_db, DEAD, (gap_db, 0), seed=seed).run(search, steps=60)
    answered = [each for each in found if each.ear is Ear.LEFT and each.bound is not Bound.ABOVE]
    assert answered
    assert all(each.may_be_crossed and each.interval_db_hl[1] == 120 for each in answered)
    (left,) = hearing_of(found, [Ear.LEFT])
    assert left.or_worse or left.degree is Degree.UNDETERMINED
    assert "may hear less, or nothing" in left.note
    assert "dB HL or worse" in search.audiogram().summary


@pytest.mark.parametrize(("other_db", "note"), [(0, "as well"), (45, "test it too")])
def test_the_ear_not_asked_for_is_tested_when_it_could_be_the_one_that_answers(other_db, note):
    baby, search = Baby(other_db, 65), new_search(frequencies_hz=[2000], ear=Ear.LEFT, step_db=10)

    def watch():
        if all(each.target.ear is Ear.LEFT for each in baby.played):
            assert all(each.bound is Bound.ABOVE for each in search.audiogram().thresholds)

    (found,) = baby.run(search, watch=watch)
    assert (found.ear, found.estimated_db_hl) == (Ear.LEFT, pytest.approx(65, abs=10))
    assert any(note in each for each in search.audiogram().warnings)
    assert search.carry_on() is None


@pytest.mark.parametrize("own_db", [0, 20, DEAD])
def test_the_ear_not_asked_for_is_left_alone_when_nothing_could_be_its_answer(own_db):
    baby = Baby(DEAD if own_db == DEAD else 0, own_db)
    baby.run(new_search(frequencies_hz=[2000], ear=Ear.LEFT))
    assert {each.target.ear for each in baby.played} == {Ear.LEFT}


def test_an_ear_that_has_not_answered_gets_one_sound_at_a_time_above_the_normal_level():
    baby = Baby(70, 70)
    baby.run(new_search(frequencies_hz=[500, 2000]), steps=3)
    raised = [
        [e for e in probes if e.level_db > 35 and e.target.ear is Ear.LEFT]
        for probes in baby.history
    ]
    assert max(map(len, raised)) == 1


def test_carrying_on_with_the_other_ear_leaves_the_first_alone():
    first = new_search(frequencies_hz=[2000], ear=Ear.RIGHT)
    Baby(DEAD, 0).run(first, steps=4)
    origin = {"protocol_version": 3, "protocol_hash": "", "software_version": "", "simulated": True}
    second, baby = new_search(frequencies_hz=[2000], ear=Ear.LEFT), Baby(DEAD, 0)
    second.carry_on_from(
        [Result(test_id="1", protocol="p", carry_on=first.carry_on(), **origin)], "p"
    )
    baby.run(second)
    assert {each.target.ear for each in baby.played} == {Ear.LEFT}


def test_a_bone_response_that_was_left_out_gives_a_dead_ear_no_closed_interval():
    (found,) = Baby(55, DEAD, (55, 0)).run(new_search(Bone.ONLY, [2000], Ear.LEFT))
    assert (found.bound, found.interval_db_hl[1]) == (Bound.ABOVE, 120)


@pytest.mark.parametrize("faint_hz", NORMAL_DB)
def test_traces_too_faint_for_a_verdict_end_a_hearing_childs_test_together(faint_hz):
    search = new_search()
    while probes := search.probes():
        for probe in probes:
            size, verdict = (
                (1.2, "inconclusive") if probe.target.frequency_hz == faint_hz else (3, "present")
            )
            sizes = stored(6 * size * SIZES - 3 * SIZES**2)
            assert search.trials[probe] == Observation()
            search.observe(probe, Observation(Response(verdict), sweeps=9000, sizes=sizes))
    found = search.audiogram().thresholds
    assert [(e.level_db, e.bound, e.finished) for e in found if e.frequency_hz == faint_hz] == [
        (NORMAL_DB[faint_hz], Bound.AT_MOST, True)
    ] * 2


@pytest.mark.parametrize("seed", range(5))
def test_a_loss_at_one_frequency_is_not_pooled_away_by_its_normal_neighbours(seed):
    found = Baby([55, 5, 0, 0], 0, seed=seed).run(new_search(step_db=10), steps=40)
    assert found[0].estimated_db_hl == pytest.approx(55, abs=10)


def test_a_mild_loss_in_both_ears_is_not_masked_at_levels_that_cannot_cross():
    baby = Baby(32, 35)
    baby.run(new_search(frequencies_hz=[500, 2000]))
    assert all(each.masker_db is None for each in baby.played if each.level_db < 50)
    assert sum(each.masker_db is not None for each in baby.played) < len(baby.played) / 10


@pytest.mark.parametrize(
    ("air_db", "gap_db", "kind"),
    [(45, 40, "conductive"), (45, 0, "sensorineural"), (60, 25, "mixed")],
)
def test_bone_is_tested_only_in_the_raised_ear_and_gives_its_type(air_db, gap_db, kind):
    baby = Baby(0, air_db, (0, gap_db))
    right, left = hearing_of(baby.run(new_search(Bone.AUTO, step_db=10)))
    assert (right.type, left.type, left.degree) == (LossType.NORMAL, kind, Degree.MODERATE)
    assert {each.target.ear for each in baby.played if each.target.conduction == "bone"} == {"left"}


def test_bone_is_tested_where_air_is_plainly_raised_though_its_neighbour_barely_is():
    baby = Baby(0, [10, 10, 27, 38])
    found = baby.run(new_search(Bone.AUTO, [2000, 4000], step_db=10))
    air = [e.estimated_db_hl for e in found if (e.ear, e.conduction) == ("left", "air")]
    assert 25 < air[0] < 35 <= air[1] < air[0] + 15
    assert 4000 in {e.frequency_hz for e in found if e.conduction is Conduction.BONE}


def test_bone_alone_plays_no_test_sound_by_air():
    baby = Baby(45, 45, (45, 45))
    found = baby.run(new_search(Bone.ONLY, frequencies_hz=[2000]))
    assert {each.target.conduction for each in baby.played} == {Conduction.BONE}
    assert [(each.conduction, each.estimated_db_hl < 20) for each in found] == [("bone", True)] * 2


def test_a_signal_that_tells_nothing_gives_no_threshold_and_no_louder_sound():
    search = new_search()
    for sweeps in range(400):
        for probe in search.probes():
            assert probe.level_db == NORMAL_DB[probe.target.frequency_hz]
            search.observe(probe, Observation(sweeps=100 * sweeps))
    assert search.audiogram().thresholds == ()


def test_one_false_detection_does_not_make_a_deaf_ear_normal():
    baby, search = Baby(DEAD, DEAD), new_search()
    lucky = search.probes()[0]
    baby.sums[lucky] = (12.0, 6.0)
    search.observe(lucky, Observation(Response.PRESENT, sizes=stored(12 * SIZES - 3 * SIZES**2)))
    assert all(each.degree is not Degree.NORMAL for each in hearing_of(baby.run(search)))


def test_a_stopped_search_is_carried_on_with_its_evidence():
    first, whole = new_search(frequencies_hz=[2000]), Baby(50, 35)
    whole.run(new_search(frequencies_hz=[2000]))
    Baby(50, 35).run(first, steps=len(whole.history) // 2)
    origin = {"protocol_version": 3, "protocol_hash": "", "software_version": "", "simulated": True}
    earlier = Result(test_id="1", protocol="p", carry_on=first.carry_on(), **origin)
    second, baby = new_search(frequencies_hz=[2000]), Baby(50, 35, seed=1)
    second.carry_on_from([Result.model_validate_json(earlier.model_dump_json())], "p")
    assert second.audiogram().thresholds == first.audiogram().thresholds
    assert [each.estimated_db_hl for each in baby.run(second)] == pytest.approx([50, 35], abs=10)
    assert not set(baby.played) & set(first.trials)


def test_precision_is_read_from_the_likelihood():
    seen = Observation(sizes=stored(5 * SIZES - 2 * SIZES**2))
    assert precision(seen) == pytest.approx(4, rel=0.01)
    assert precision(replace(seen, sizes=of_amplitude(3, 0.5))) == pytest.approx(8, rel=0.01)
    assert SIZES[np.argmax(of_amplitude(4, 0.5))] == 4


@pytest.mark.parametrize("gap_db", [45, 55])
def test_a_dead_ear_is_not_called_conductive_for_the_other_cochleas_sake(gap_db):
    found = Baby(gap_db, DEAD, (gap_db, 0)).run(new_search(Bone.AUTO, [500, 2000], step_db=10))
    assert hearing_of(found)[1].type in (LossType.SENSORINEURAL, LossType.UNDETERMINED)


def test_levels_rise_anew_after_an_earlier_tests_silence():
    first = new_search(frequencies_hz=[2000])
    Baby(DEAD, DEAD).run(first, steps=4)
    origin = {"protocol_version": 3, "protocol_hash": "", "software_version": "", "simulated": True}
    second = new_search(frequencies_hz=[2000])
    second.carry_on_from(
        [Result(test_id="1", protocol="p", carry_on=first.carry_on(), **origin)], "p"
    )
    assert max(each.level_db for each in first.trials) == 80
    assert [each.level_db for each in second.probes()] == [50, 50]
