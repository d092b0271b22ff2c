"""Steady-state, middle-latency and cortical responses, and the finger on the button."""

from dataclasses import replace

import numpy as np
import pytest

from protocols.stimuli.tones import modulated_tone, multi_tone, tone
from protocols.terms import Ear, Scale
from tests.simulator.helpers import (
    BUTTON,
    CORTEX,
    STEADY,
    average_patient,
    averaged,
    by_audio,
    by_shortcut,
    steady_nv,
    train,
)

ADULT = average_patient("adult-normal")
SHORT_TONE = tone(1000, 0.05, 0.01)


def carrier(carrier_hz, modulation_hz, level_db, ear=Ear.RIGHT):
    sound = modulated_tone(carrier_hz, modulation_hz, 1.0)
    return train(sound, level_db, 1, 2, ear, Scale.SPL, alternate=False)


def cortical(patient, sound, rate_hz=0.5):
    played = train(sound, 40, rate_hz, 5)
    last = replace(played, onsets=played.onsets[-1:])
    return averaged(by_audio(patient, CORTEX, [played]), CORTEX, last, 600)


@pytest.mark.parametrize(
    ("preset", "modulation_hz", "least_nv", "most_nv"),
    [
        ("newborn-normal", 90, 10, 20),
        ("newborn-normal", 40, 0, 20),
        ("adult-normal", 90, 30, 60),
        ("adult-normal", 40, 180, 400),
        ("adult-asleep", 40, 50, 130),
    ],
)
def test_steady_state_sizes_are_as_published(preset, modulation_hz, least_nv, most_nv):
    samples = by_audio(average_patient(preset), STEADY, [carrier(1000, modulation_hz, 50)])
    assert least_nv < steady_nv(samples, modulation_hz) < most_nv


@pytest.mark.parametrize("path", [by_audio, by_shortcut])
def test_eight_carriers_at_once_each_follow_their_own_threshold(path):
    rates_hz = iter(range(80, 96, 2))
    carriers = {
        (ear, hz): next(rates_hz) for ear in Ear.BOTH.sides for hz in (500, 1000, 2000, 4000)
    }
    trains = [carrier(hz, rate_hz, 52, ear) for (ear, hz), rate_hz in carriers.items()]
    samples = path(average_patient("child-sloping"), STEADY, trains)
    for (_, hz), rate_hz in carriers.items():
        assert steady_nv(samples, rate_hz) > 10 if hz <= 1000 else steady_nv(samples, rate_hz) < 2


def test_antiphasic_sound_gives_a_little_more_and_most_at_the_vertex():
    need = replace(STEADY, preferred_channels=("Cz", "Pz", "P7"))
    sound = tone(500, 0.018, 0.008)
    right, left = (train(sound, 50, 4.6, 8, ear, alternate=False) for ear in Ear.BOTH.sides)
    same = by_audio(ADULT, need, [right, left]).std(axis=0)
    opposite = by_audio(ADULT, need, [right, replace(left, polarities=-left.polarities)])
    assert 20 * np.log10(opposite[:, 0].std() / same[0]) == pytest.approx(0.35, abs=0.1)
    assert same[0] > same[1] > 1.2 * same[2]


def test_cortical_peaks_are_as_published_and_later_in_infants():
    times_ms, adult = cortical(ADULT, SHORT_TONE)
    _, infant = cortical(average_patient("infant-awake"), SHORT_TONE)
    assert 100 < times_ms[adult.argmin()] < 160
    assert 160 < times_ms[adult.argmax()] < 270
    first_adult_ms = times_ms[adult[: adult.argmin()].argmax()]
    assert 100 < times_ms[infant.argmax()] - first_adult_ms < 150


def test_the_cortex_prefers_slow_rates_and_multi_tones():
    size_uv = np.ptp(cortical(ADULT, SHORT_TONE)[1])
    several = multi_tone((707, 890, 1122, 1414), 1000, 0.05, 0.01)
    assert np.ptp(cortical(ADULT, SHORT_TONE, rate_hz=2)[1]) < 0.6 * size_uv
    assert 1.2 < np.ptp(cortical(ADULT, several)[1]) / size_uv < 1.7


def test_a_hearing_aid_helps_by_loudspeaker_alone():
    patient, played = average_patient("child-aided"), train(SHORT_TONE, 55, 0.5, 2)
    assert np.ptp(by_audio(patient, CORTEX, [played], loudspeaker=True)) > 2
    assert np.ptp(by_audio(patient, CORTEX, [played])) < 0.01


def test_the_finger_follows_a_psychometric_function_and_takes_time():
    patient = ADULT.changed(finger={"lapses": 0, "false_presses_per_min": 0})
    shares = []
    for level_db in (-6, 0, 6):
        played = train(tone(1000, 0.5, 0.01), level_db, 0.4, 60)
        presses_s = np.flatnonzero(by_shortcut(patient, BUTTON, [played])) / 100
        shares.append(len(presses_s) / 60)
    assert shares == pytest.approx([0, 0.5, 1], abs=0.17)
    assert 0.3 < np.median((presses_s - 0.1) % 2.5) < 0.7


def test_the_finger_lapses_presses_falsely_and_rests_in_sleep():
    def presses(patient, level_db, **finger):
        played = train(SHORT_TONE, level_db, 0.5, 60)
        return by_shortcut(patient.changed(finger=finger), BUTTON, [played]).sum()

    assert 20 < presses(ADULT, 50, lapses=0.5, false_presses_per_min=0) < 40
    assert 10 < presses(ADULT, -15, false_presses_per_min=10) < 32
    assert presses(average_patient("adult-asleep"), 50) == 0
