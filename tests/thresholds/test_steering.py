"""An audiologist's orders, through the whole engine and against the search alone."""

import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from device_service.engine.bench import Bench
from device_service.engine.replay import replay
from device_service.engine.request import Request
from device_service.engine.session import Session
from device_service.engine.spare import WithSpares
from device_service.recordings.journal import JournalReader
from device_service.simulator.patient import load_patient
from device_service.simulator.virtual_rig import VirtualRig
from protocols.abr.threshold_run import _CONTROL_PREFIX
from protocols.evidence import Evidence
from protocols.plan import Block, Prompt
from protocols.sound import Condition
from protocols.steering import Action, Glimpse, SteeringOrder
from protocols.terms import Bound, Ear, Task, WavefiveError
from protocols.thresholds.choices import Bone
from protocols.thresholds.loop import ThresholdLoop
from protocols.thresholds.trials import Probe, Target
from tests.thresholds.test_audiogram_search import DEAD, Baby, new_search

LEFT = {"ear": "left", "frequency_hz": 2000}


def steered(protocol, patient, script, path=None, stop_s=None, rig=WithSpares, **options):
    """`script` gives orders by the second. Returns the result, what played, and the refusals."""
    request = Request(protocol, options, seed=1, age_days=patient.age_days)
    session = Session(request, rig(VirtualRig(patient)), path)
    waiting, played, refusals, begin = sorted(script.items()), [], {}, Bench.begin

    def watched(bench, block):
        now_s = session.status.elapsed_s
        played.append((now_s, {each.condition.event for each in block.trains if each.condition}))
        while waiting and waiting[0][0] <= now_s:  # The worst moment: a block has just begun.
            second, order = waiting.pop(0)
            try:
                session.steer(SteeringOrder(**order))
            except WavefiveError as error:
                refusals[second] = str(error)
        if stop_s and now_s >= stop_s:
            session.stop()
        return begin(bench, block)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Bench, "begin", watched)
        return session.run(), played, refusals


def events_in(played, from_s, to_s):
    events = set().union(*(events for at_s, events in played if from_s <= at_s < to_s))
    return {re.sub(r" masker \d+", "", each) for each in events}


@pytest.fixture(scope="module")
def abr(tmp_path_factory):
    script = {
        2: {"action": "hold", **LEFT, "level_db": 45},
        4: {"action": "level", **LEFT, "level_db": 85},
        5: {"action": "level", **LEFT, "frequency_hz": 3000, "level_db": 40},
        6: {"action": "level", **LEFT},
        16: {"action": "repeat"},
        20: {"action": "clamp", **LEFT},
        26: {"action": "bone", **LEFT, "level_db": 30},
        31: {"action": "skip", "ear": "right", "frequency_hz": 500},
        32: {"action": "automatic"},
    }
    path = tmp_path_factory.mktemp("steered") / "test.wavefive"
    patient = load_patient("newborn-normal").changed(noise={"eeg_uv": 1.0})
    return (*steered("abr-threshold", patient, script, path, 40, frequencies_hz=[500, 2000]), path)


def test_each_order_is_heard_within_two_seconds(abr):
    _, played, _, _ = abr
    assert events_in(played, 4, 16) == {"left 2000 Hz 45 dB"}
    assert events_in(played, 18, 20) == {"left 2000 Hz 45 dB run 2"}
    assert events_in(played, 22, 26) == {f"{_CONTROL_PREFIX}left 2000 Hz 45 dB"}
    assert events_in(played, 28.5, 32) == {"left 2000 Hz bone 30 dB"}
    assert "right 2000 Hz 30 dB" in events_in(played, 34, 40)
    assert not any(each.startswith("right 500") for each in events_in(played, 33, 40))


def test_an_order_that_cannot_be_obeyed_is_refused_and_the_test_goes_on(abr):
    result, _, refusals, _ = abr
    assert refusals.keys() == {4, 5, 6}
    assert "above this test's ceiling of 80" in refusals[4]
    assert "no such sound" in refusals[5] and "left 2000 Hz" in refusals[5]
    assert "Give a level_db" in refusals[6]
    assert result.ended_by == "stopped"


def test_the_tube_is_released_before_the_next_sound_and_the_result_tells_of_the_orders(abr):
    result, _, _, path = abr
    tasks = [each.task for each in JournalReader(path).tasks_done()]
    assert tasks == [Task.CLAMP_TUBE, Task.RELEASE_TUBE, Task.PLACE_VIBRATOR]
    assert "Skipped by the audiologist: right 500 Hz." in result.warnings
    (orders,) = (each for each in result.tables if each.id == "orders")
    assert [row[1] for row in orders.rows][:3] == ["Hold", "Repeat", "Tube clamped"]
    assert result.carry_on is not None


def test_a_steered_test_replays_to_the_same_result(abr):
    result, _, _, path = abr
    assert replay(path).model_dump(exclude={"duration_s"}) == result.model_dump(
        exclude={"duration_s"}
    )


@pytest.mark.parametrize(
    ("protocol", "preset", "options"),
    [("assr-threshold", "adult-normal", {}), ("caep-threshold", "adult-normal", {})],
)
def test_tones_and_cortical_sounds_are_steered_too(protocol, preset, options):
    script = {
        1: {"action": "hold", **LEFT, "level_db": 37},
        2: {"action": "clamp", **LEFT, "level_db": 37},
        3: {"action": "bone", **LEFT},
    }
    patient = load_patient(preset)
    _, played, refusals = steered(protocol, patient, script, None, 12, lambda rig: rig, **options)
    assert events_in(played, 4, 12) == {"left 2000 Hz 37 dB"}
    assert "tube clamped" in refusals[2] and "calibrated vibrator" in refusals[3]


def test_a_screen_takes_no_orders():
    script = {0: {"action": "automatic"}}
    _, _, refusals = steered("abr-screen", load_patient("newborn-normal"), script, None, 1)
    assert "fixed plan" in refusals[0]


class Ward:
    """A recorder and an operator, for a `Baby`."""

    signal, is_hopeless = SimpleNamespace(fault=None), False

    def __init__(self, baby, search):
        self.baby, self.seen, self.clamped, self.controls = baby, {}, set(), 0
        self.loop = ThresholdLoop(search, self, 3600, self.control)

    def block(self, probes):
        assert not self.clamped
        self.baby.history.append(probes)
        self.seen |= {each: self.baby.hear(each) for each in probes}
        return Block(48_000 * 2)

    def control(self, probe):
        assert self.clamped == {probe.target.ear}
        self.controls += 1
        return Block(48_000 * 2)

    def observation(self, probe):
        return self.seen[probe]

    def advice(self, probes):
        return None

    def condition(self, probe):
        target = probe.target
        described = Condition(probe.event, target.ear, frequency_hz=target.frequency_hz)
        return replace(described, level_db=probe.level_db, conduction=target.conduction)

    def glimpse(self, condition):
        return Glimpse(event=condition.event, level_db=condition.level_db, sweeps=100)

    def run(self, plan, order_for, steps=400):
        evidence = None
        for step in range(steps):
            try:
                block = plan.send(evidence)
            except StopIteration:
                return
            if block.prompt and block.prompt.task is not Task.PLACE_VIBRATOR:
                self.clamped ^= {block.prompt.ear}
                assert bool(self.clamped) == (block.prompt.task is Task.CLAMP_TUBE)
            try:
                order = order_for(step)
                orders = (
                    (block.progress.steering.completed(SteeringOrder(**order)),) if order else ()
                )
            except WavefiveError:
                orders = ()
            evidence = Evidence(orders=orders)


@pytest.mark.parametrize("seed", range(3))
def test_no_orders_give_a_dead_ear_a_threshold_or_pass_the_ceiling(seed):
    rng = np.random.default_rng(seed)
    baby, search = Baby(0, DEAD, seed=seed), new_search(Bone.AUTO, [2000])
    ward = Ward(baby, search)

    def order_for(step):
        assert all(e.bound is Bound.ABOVE for e in search.progress().thresholds if e.ear == "left")
        level = {"level_db": int(rng.integers(-20, 100))} if rng.random() < 0.7 else {}
        ear = "left" if rng.random() < 0.7 else "right"
        action = rng.choice([each for each in Action if each != "skip" or ear == "right"])
        return step < 40 and {"action": action, "ear": ear, **level}

    ward.run(ward.loop.run(), order_for, 60)
    assert len({each.level_db for each in baby.played}) > 5
    assert all(p.level_db <= search.orderable_db[p.target][1] for p in baby.played)
    assert all(e.bound is Bound.ABOVE for e in search.audiogram().thresholds if e.ear == "left")


def test_a_loud_response_does_not_count_while_the_other_ear_is_passed_over_there():
    baby = Baby([10, 30, 55, 55], DEAD, (55, 0))
    ward = Ward(baby, search := new_search(frequencies_hz=[500, 2000], masker_db=60))
    ward.run(ward.loop.run(), {0: {"action": "skip", **LEFT, "ear": "right"}}.get, 50)
    assert search.states[Target(Ear.LEFT, 2000.0)].has_answered
    found = search.audiogram().thresholds
    assert all(each.bound is Bound.ABOVE for each in found if each.frequency_hz == 2000)


def test_loud_levels_alone_never_make_a_recruiting_ear_normal():
    baby, search = Baby(45, 45), new_search(frequencies_hz=[2000])
    baby.growth = lambda above: 12.0 * (above > 10)
    for target in search.orderable_db:
        probe = Probe(target, 75.0, 75.0)
        search.play((probe,))
        search.observe(probe, baby.hear(probe))
    found = search.audiogram().thresholds
    assert [(each.estimated_db_hl, each.interval_db_hl[1] >= 70) for each in found] == [
        (None, True)
    ] * 2


def test_a_tapped_point_is_found_first_and_the_search_then_goes_on_by_itself():
    baby, search = Baby(0, 45), new_search(frequencies_hz=[500, 4000])
    ward = Ward(baby, search)
    ward.run(ward.loop.run(), {0: {"action": "next", "ear": "left", "frequency_hz": 4000}}.get)
    assert {p.target.label for probes in baby.history[1:4] for p in probes} == {"left 4000 Hz"}
    assert search.carry_on() is None


def test_an_order_during_the_plans_own_clamped_run_leaves_the_tube_as_it_was():
    baby = Baby(0, 0)
    ward = Ward(baby, new_search(frequencies_hz=[2000]))

    def check():
        yield from ward.loop.play(Block(1, prompt=Prompt(task=Task.CLAMP_TUBE, ear=Ear.RIGHT)))
        assert ward.clamped == {Ear.RIGHT}

    ward.run(check(), {0: {"action": "level", **LEFT, "level_db": 50}}.get)
    assert [(each.target.label, each.level_db) for each in baby.played] == [("left 2000 Hz", 50)]


def test_a_response_that_stays_when_the_tube_is_clamped_gives_no_threshold(monkeypatch):
    monkeypatch.setattr("device_service.simulator.body.Body.attend_to", lambda body, prompt: None)
    script = {0: {"action": "hold", **LEFT, "level_db": 70}, 15: {"action": "clamp"}}
    patient = load_patient("adult-asleep").changed(noise={"eeg_uv": 1.0})
    result, _, _ = steered("abr-threshold", patient, script, None, 34, frequencies_hz=[2000])
    found = [(e.event.startswith("clamped"), e.response) for e in result.conditions]
    assert [is_clamped for is_clamped, response in found if response == "present"] == [True]
    assert [each for each in result.thresholds if each.ear == "left"] == []
    assert any("artefact" in each and "left 2000 Hz" in each for each in result.warnings)
    request = Request("abr-threshold", {"carry_on": True}, age_days=9000, earlier=(result,))
    session = Session(request, VirtualRig(patient))
    session.stop()
    assert [each for each in session.run().thresholds if each.ear == "left"] == []


def test_a_test_whose_sounds_are_all_skipped_ends_with_no_clicks():
    script = {0: {"action": "skip", **LEFT}}
    options = {"ear": "left", "frequencies_hz": [2000]}
    result, _, _ = steered("abr-threshold", load_patient("newborn-normal"), script, **options)
    assert (result.ended_by, result.duration_s < 5, result.thresholds) == (None, True, ())
