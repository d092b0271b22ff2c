from dataclasses import replace

import numpy as np
import pytest

from device_service.engine.replay import replay
from device_service.engine.request import Request
from device_service.engine.session import Session
from device_service.reports.case import sound_of
from device_service.simulator.patient import load_patient
from device_service.simulator.shortcut import Shortcut, run_shortcut
from device_service.simulator.truth import Kind, true_threshold_db
from device_service.simulator.virtual_rig import VirtualRig
from protocols.audiometry.findings import _summary
from protocols.audiometry.settings import Options
from protocols.catalogue import find_protocol
from protocols.evidence import Ending, Evidence
from protocols.results import Threshold
from protocols.terms import AUDIO_RATE_HZ, Bound, Cause, Ear, Modality, Scale, Transducer

ADULT = load_patient("adult-normal")
ONE_SIDED = ADULT.changed(left={"threshold_db_hl": 150})
ONE_TONE = {"frequencies_hz": [1000]}


def drive(patient, options, tamper=lambda block, evidence: evidence):
    """The findings, and each block with its first frame."""
    protocol = find_protocol("audiometry")
    chosen = protocol.options(options)
    shortcut = Shortcut(patient, protocol.needs(chosen), 1)
    plan, blocks = protocol.plan(chosen, shortcut.context), []
    try:
        block = next(plan)
        while True:
            blocks.append((round(shortcut.elapsed_s * AUDIO_RATE_HZ), block))
            block = plan.send(tamper(block, shortcut.play(block)))
    except StopIteration as done:
        return done.value, blocks


def presented(blocks):
    return [
        ((frame + train.onsets[0]) / AUDIO_RATE_HZ, train)
        for frame, block in blocks
        for train in block.trains
        if train.condition
    ]


def test_tones_come_in_order_from_50_db_spl_and_the_screen_gives_no_cue():
    found, blocks = drive(ADULT, {})
    times_s, trains = zip(*presented(blocks), strict=True)
    firsts = {}
    for train in trains:
        firsts.setdefault((train.ear, train.sound.frequency_hz), str(train.level))
    order = (1000, 2000, 4000, 8000, 500, 250)
    assert list(firsts) == [(ear, hz) for ear in (Ear.RIGHT, Ear.LEFT) for hz in order]
    assert set(firsts.values()) == {"50 dB SPL"}
    assert 1.0 <= np.diff(times_s).min() < 1.3 < 4.4 < np.diff(times_s).max() <= 4.6
    assert len({block.length_samples for _, block in blocks}) == 1
    assert len({block.progress.model_dump_json() for _, block in blocks}) == 12
    assert not any(block.progress.tracks or block.preview for _, block in blocks)
    assert len(found.thresholds) == 12


def test_the_engine_measures_a_sloping_loss_and_replays_it(tmp_path):
    patient, journal = load_patient("adult-sloping"), tmp_path / "test.journal"
    options = {"ear": "right", "frequencies_hz": [500, 2000]}
    request = Request("audiometry", options, seed=1, age_days=patient.age_days)
    result = Session(request, VirtualRig(patient), journal).run()
    assert len(result.thresholds) == 2
    for each in result.thresholds:
        true_db = true_threshold_db(patient, Kind.BEHAVIOURAL, each.ear, each.frequency_hz)
        assert (each.level_db, each.scale) == (pytest.approx(true_db, abs=5), Scale.HL)
    assert replay(journal).thresholds == result.thresholds


@pytest.mark.parametrize("transducer", [Transducer.INSERT, Transducer.SUPRA_AURAL])
@pytest.mark.parametrize("ear", ["both", "left"])
@pytest.mark.parametrize("loud", [False, True])
def test_a_dead_ear_is_never_given_the_other_ears_threshold(transducer, ear, loud):
    options = {"frequencies_hz": [500, 4000], "ear": ear}
    found, _ = run_shortcut(
        "audiometry", ONE_SIDED, 2, options=options, transducer=transducer, loud_confirmed=loud
    )
    assert [each.bound for each in found.thresholds if each.ear is Ear.LEFT] == [Bound.ABOVE] * 2
    assert ear == "left" or all(each.finished for each in found.thresholds)


def test_a_shadow_is_only_a_bound_if_the_test_stops_before_masking():
    def stop_at_noise(block, evidence):
        masked = any(train.condition is None for train in block.trains)
        return Evidence(ending=Ending(Cause.STOPPED, "Stopped.")) if masked else evidence

    found, _ = drive(ONE_SIDED, ONE_TONE, stop_at_noise)
    assert [each.bound for each in found.thresholds] == [Bound.EXACT, Bound.ABOVE]
    assert [each.finished for each in found.thresholds] == [True, False]
    assert "other ear may have answered" in found.warnings[0]


def button(samples_at):
    """Replaces the button's samples with those that `samples_at` gives for their numbers."""

    def tamper(block, evidence):
        chunk = evidence.chunks[Modality.BUTTON]
        numbers = np.arange(chunk.first_sample, chunk.end_sample)[:, None]
        samples = np.broadcast_to(samples_at(numbers, chunk.samples), numbers.shape)
        return Evidence({Modality.BUTTON: replace(chunk, samples=samples.astype(np.float32))})

    return tamper


BROKEN = {
    "never pressed": button(lambda numbers, own: 0),
    "jammed after one press": button(lambda numbers, own: numbers == 10),
    "held down": button(lambda numbers, own: 1),
    "not a number": button(lambda numbers, own: np.nan),
    "missing": lambda block, evidence: Evidence(),
}


@pytest.mark.parametrize("fault", BROKEN)
def test_a_broken_button_gives_no_finished_threshold_and_is_named(fault):
    found, _ = drive(ADULT, ONE_TONE, BROKEN[fault])
    assert not [each for each in found.thresholds if each.finished]
    assert "button" in found.summary.partition(". ")[0]


def test_a_button_that_dies_after_the_first_ear_gives_the_second_no_loss():
    tamper, silence = [lambda block, evidence: evidence], BROKEN["never pressed"]

    def die_at_the_left_ear(block, evidence):
        tamper.extend(silence for train in block.trains if train.ear is Ear.LEFT)
        return tamper[-1](block, evidence)

    found, _ = drive(ADULT, ONE_TONE, die_at_the_left_ear)
    assert [(each.bound, each.finished) for each in found.thresholds] == [
        (Bound.EXACT, True),
        (Bound.ABOVE, False),
    ]
    assert "button or the task may be at fault: left tone 1000 Hz" in found.warnings[0]


@pytest.mark.parametrize("first_press", [10, 200, 400])
def test_a_deaf_adult_who_tries_the_button_gets_finished_bounds(first_press):
    twice = button(lambda numbers, own: np.isin(numbers, (first_press, first_press + 60)))
    found, _ = drive(load_patient("adult-deaf"), ONE_TONE, twice)
    assert [(each.bound, each.finished) for each in found.thresholds] == [(Bound.ABOVE, True)] * 2
    assert "understood the task" in found.summary


@pytest.mark.parametrize("seed", range(4))
def test_a_deaf_patient_who_presses_at_random_is_flagged_and_gets_no_threshold(seed):
    patient = load_patient("adult-deaf").changed(finger={"false_presses_per_min": 40})
    found, _ = run_shortcut("audiometry", patient, seed, options=ONE_TONE)
    assert found.measures["random_presses"] == 1
    assert found.summary.startswith("Unreliable")
    assert not [each for each in found.thresholds if each.bound is not Bound.ABOVE]


def test_a_sound_that_never_played_is_repeated_and_not_counted_as_missed():
    lost = []

    def lose_the_second(block, evidence):
        lost.extend(block.trains)
        return Evidence() if len(lost) == 2 else evidence

    _, blocks = drive(ADULT, {**ONE_TONE, "ear": "right"}, lose_the_second)
    assert [train.level.db for _, train in presented(blocks)][:4] == [50, 40, 40, 30]


def test_late_evidence_keeps_the_spacing_and_the_threshold():
    queue = [Evidence()] * 8

    def two_seconds_late(block, evidence):
        assert Modality.BUTTON in evidence.chunks
        queue.append(evidence)
        return queue.pop(0)

    found, blocks = drive(ADULT, ONE_TONE, two_seconds_late)
    assert np.diff([time_s for time_s, _ in presented(blocks)]).max() <= 4.6
    for each in found.thresholds:
        true_db = true_threshold_db(ADULT, Kind.BEHAVIOURAL, each.ear, 1000.0)
        assert each.level_db == pytest.approx(true_db, abs=5)


def test_a_loudspeakers_thresholds_belong_to_neither_ear():
    options = {"sounds": "brief", "stimuli": ["multitone-high"], "loudspeaker": True}
    found, _ = run_shortcut("audiometry", ONE_SIDED, 1, options=options)
    (each,) = found.thresholds
    assert (each.ear, each.sound_field, each.scale) == (Ear.BOTH, True, Scale.SPL)
    assert sound_of(each) == "3367 Hz brief wide multitone"
    assert "not specific to one ear" in found.warnings[-1]


def test_the_summary_names_ear_and_sound_and_gives_levels_to_5_db():
    def tone(frequency_hz, level_db, bound):
        place = {"ear": "left", "frequency_hz": frequency_hz, "stimulus": "tone"}
        return Threshold(**place, level_db=level_db, scale="HL", bound=bound)

    said = _summary([tone(1000, 23.4, "exact"), tone(4000, 98.5, "above")], Options())
    assert "Left: 1000 Hz 25 dB HL" in said and "95 dB HL" in said and "tone" in said
