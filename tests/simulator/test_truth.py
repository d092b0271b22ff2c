"""The truth that benchmarks score against is what the audio path really does."""

import math

import numpy as np
import pytest

from device_service.simulator import cohorts
from device_service.simulator.patient import load_patient
from device_service.simulator.truth import Kind, true_threshold_db
from protocols.stimuli.tones import modulated_tone, multi_tone, tone
from protocols.stimuli.transients import chirp, click, narrow_band_chirp, pip
from protocols.terms import Ear
from tests.simulator.helpers import (
    BRAINSTEM,
    BUTTON,
    CORTEX,
    NO_NOISE,
    STEADY,
    by_audio,
    by_shortcut,
    train,
)

CASES = [
    (Kind.ABR, BRAINSTEM, click(), 37),
    (Kind.ABR, BRAINSTEM, chirp(), 37),
    (Kind.ABR, BRAINSTEM, pip(500), 37),
    (Kind.ABR, BRAINSTEM, pip(4000), 37),
    (Kind.ABR, BRAINSTEM, narrow_band_chirp(2000), 37),
    (Kind.ASSR, STEADY, modulated_tone(500, 82, 1.0), 1),
    (Kind.ASSR, STEADY, modulated_tone(4000, 94, 1.0), 1),
    (Kind.CAEP, CORTEX, multi_tone((1414, 1781, 2244, 2828), 2000, 0.05, 0.01), 0.7),
    (Kind.BEHAVIOURAL, BUTTON, tone(4000, 0.5, 0.01), 0.4),
    (Kind.BEHAVIOURAL, BUTTON, tone(500, 0.05, 0.01), 0.4),
]


@pytest.mark.parametrize("path", [by_audio, by_shortcut])
@pytest.mark.parametrize("preset", ["adult-sloping", "child-conductive"])
@pytest.mark.parametrize(("kind", "need", "sound", "rate_hz"), CASES)
def test_the_response_vanishes_at_the_true_threshold(path, preset, kind, need, sound, rate_hz):
    finger = {"spread_db": 0, "lapses": 0, "false_presses_per_min": 0}
    patient = load_patient(preset).changed(state="awake", noise=NO_NOISE, finger=finger)
    threshold_db = true_threshold_db(patient, kind, Ear.RIGHT, sound)
    without = patient.changed(responses={"size": 0})

    def response(level_db):
        trains = [train(sound, level_db, rate_hz, 3, alternate=False)]
        artefact = 0 if kind is Kind.BEHAVIOURAL else path(without, need, trains)
        return np.abs(path(patient, need, trains) - artefact).max()

    assert response(threshold_db - 1) == 0
    assert response(threshold_db + 1) > 1e-4


def test_a_long_tones_behavioural_threshold_is_the_audiogram():
    patient = load_patient("adult-sloping")
    for frequency_hz, level_db in patient.left.threshold_db_hl.items():
        found_db = true_threshold_db(patient, Kind.BEHAVIOURAL, Ear.LEFT, frequency_hz)
        assert found_db == pytest.approx(level_db, abs=0.5)


@pytest.mark.parametrize(("frequency_hz", "extra_db"), [(500, 8.4), (1000, 9.0), (4000, 5.1)])
def test_short_tones_need_more_level_as_published(frequency_hz, extra_db):
    short = tone(frequency_hz, 0.05, 0.01)
    found_db = true_threshold_db(load_patient("adult-normal"), Kind.BEHAVIOURAL, Ear.LEFT, short)
    assert found_db == pytest.approx(extra_db, abs=1.2)


def test_a_dead_ear_has_no_threshold_though_sound_crosses_from_it():
    patient = load_patient("child-one-sided")
    for kind in Kind:
        assert true_threshold_db(patient, kind, Ear.LEFT, 1000) == math.inf
        assert true_threshold_db(patient, kind, Ear.BOTH, 1000) < 15


def test_cohorts_are_seeded_and_hold_every_degree_of_loss():
    assert cohorts.sleeping_infant(3) == cohorts.sleeping_infant(3) != cohorts.sleeping_infant(4)
    for make in (cohorts.sleeping_infant, cohorts.awake_infant, cohorts.awake_adult):
        levels_db = [true_threshold_db(make(s), Kind.ABR, Ear.LEFT, 2000) for s in range(80)]
        assert np.histogram(levels_db, [-30, 15, 40, 75, 130, math.inf])[0].all()


@pytest.mark.parametrize("ward", cohorts.Ward)
def test_the_screening_cohort_is_deaf_or_hears_well_under_the_screening_level(ward):
    for seed in range(20):
        hearing, deaf = (cohorts.newborn(seed, ward, deaf=deaf) for deaf in (False, True))
        assert true_threshold_db(hearing, Kind.ABR, Ear.RIGHT, chirp()) < 20
        assert true_threshold_db(deaf, Kind.ABR, Ear.BOTH, chirp()) == math.inf
