import numpy as np
import pytest

from benchmarks.screen_baselines import Moments, fmp_p, group_sequential_bounds, hotelling_p
from benchmarks.screen_comparison import OURS, times_to_pass_s
from device_service.engine.replay import replay
from device_service.engine.request import Request
from device_service.engine.session import Session
from device_service.recordings.journal import SUFFIX
from device_service.simulator.cohorts import newborn
from device_service.simulator.patient import load_patient
from device_service.simulator.shortcut import Shortcut, run_shortcut
from device_service.simulator.virtual_rig import VirtualRig
from protocols.evidence import Ending, Evidence
from protocols.terms import Cause, Ear, Outcome, WavefiveError
from tests.screen.helpers import SCREEN

PASS, REFER = Outcome.PASS, Outcome.REFER


@pytest.mark.parametrize(
    ("preset", "outcomes"),
    [
        ("newborn-normal", [PASS, PASS]),
        ("newborn-deaf-left", [PASS, REFER]),
        ("newborn-neuropathy", [REFER, REFER]),
    ],
)
def test_each_preset_gets_its_verdict_and_replays_to_the_same_sweep(preset, outcomes, tmp_path):
    patient, journal = load_patient(preset), tmp_path / f"test{SUFFIX}"
    request = Request("abr-screen", seed=3, age_days=patient.age_days)
    result = Session(request, VirtualRig(patient), journal).run()
    assert [each.ear for each in result.ears] == [Ear.RIGHT, Ear.LEFT]
    assert [each.outcome for each in result.ears] == outcomes
    assert ["V" in each.peaks_ms for each in result.conditions] == [o is PASS for o in outcomes]
    assert len(result.model_dump_json()) < 100_000
    again = replay(journal)
    assert (again.ears, again.conditions) == (result.ears, result.conditions)


def test_one_ear_can_be_screened_with_clicks_at_40_db():
    options = {"ear": "left", "stimulus": "click", "level": 40}
    findings, _ = run_shortcut("abr-screen", newborn(0), 0, options=options)
    assert [(each.ear, each.outcome) for each in findings.ears] == [(Ear.LEFT, PASS)]
    assert (findings.conditions[0].stimulus, findings.conditions[0].level_db) == ("click", 40)


def test_no_other_level_can_be_chosen():
    with pytest.raises(WavefiveError, match="level = 45"):
        SCREEN.options({"level": 45})


def test_a_decided_ear_hears_no_more_and_a_stop_leaves_the_other_incomplete():
    options = SCREEN.options()
    shortcut = Shortcut(load_patient("newborn-deaf-left"), SCREEN.needs(options), 3)
    plan = SCREEN.plan(options, shortcut.context)
    block = next(plan)
    while len(block.trains) == 2:
        block = plan.send(shortcut.play(block))
    assert [train.ear for train in block.trains] == [Ear.LEFT]
    assert [track.state for track in block.progress.tracks] == ["pass", "testing"]
    assert [each.id for each in block.preview()] == ["average-right", "average-left", "evidence"]
    with pytest.raises(StopIteration) as done:
        plan.send(Evidence(ending=Ending(Cause.STOPPED, "Stopped.")))
    assert [(each.outcome, each.cause) for each in done.value.value.ears] == [
        (PASS, None),
        (Outcome.INCOMPLETE, Cause.STOPPED),
    ]


def test_a_stop_before_any_signal_is_incomplete():
    options = SCREEN.options()
    plan = SCREEN.plan(options, Shortcut(newborn(0), SCREEN.needs(options), 0).context)
    assert next(plan).preview() == ()
    with pytest.raises(StopIteration) as done:
        plan.send(Evidence(ending=Ending(Cause.SYNC_LOST, "Lost.")))
    assert {each.cause for each in done.value.value.ears} == {Cause.SYNC_LOST}


def test_sleeping_hearing_ears_pass_sooner_than_by_any_published_rule():
    ears = [ear for seed in range(4) for ear in times_to_pass_s(newborn(seed), seed)]
    medians_s = {name: np.median([ear[name] for ear in ears]) for name in ears[0]}
    assert all(ear[OURS] < 180 for ear in ears)
    assert min(medians_s, key=medians_s.get) == OURS


def test_group_sequential_bounds_match_the_published_vector():
    give_up, detect = zip(
        *group_sequential_bounds((0.002,) * 5, (0.10, 0.15, 0.20, 0.25, 0.29)), strict=True
    )
    assert detect == pytest.approx((12.429, 16.049, 19.195, 22.085, 24.774), abs=0.001)
    assert give_up == pytest.approx((0.211, 1.673, 4.46, 8.953, 24.774), abs=0.001)


def test_baseline_p_values_are_honest_in_noise():
    noise = np.random.default_rng(0).standard_normal((300, 2, 30, 32))
    blocks = [[Moments.of(half) for half in each] for each in noise]
    assert np.mean([hotelling_p(each) < 0.2 for each in blocks]) == pytest.approx(0.2, abs=0.07)
    assert np.mean([fmp_p(each) < 0.2 for each in blocks]) < 0.2
