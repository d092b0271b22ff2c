"""The brainstem response has the published sizes and latencies, and follows the samples."""

import numpy as np
import pytest
from scipy import signal

from device_service.simulator.patient import load_patient
from protocols.sound import Measure, Sound
from protocols.stimuli.noise import band_noise
from protocols.stimuli.transients import chirp, click, pip
from protocols.terms import Ear, Transducer
from tests.simulator.helpers import (
    BRAINSTEM,
    NO_NOISE,
    average_patient,
    averaged,
    by_audio,
    by_shortcut,
    train,
    wave_v,
)

ADULT, NEWBORN = average_patient("adult-normal"), average_patient("newborn-normal")


@pytest.mark.parametrize(
    ("level_db", "latency_ms", "size_nv"), [(20, 7.60, 256), (40, 6.59, 368), (60, 5.88, 407)]
)
def test_an_adults_wave_v_is_as_published(level_db, latency_ms, size_nv):
    found_ms, found_nv = wave_v(ADULT, click(), level_db)
    assert found_ms == pytest.approx(latency_ms, abs=0.15)
    assert found_nv == pytest.approx(size_nv, rel=0.15)


def test_a_newborns_waves_at_80_db_are_as_published():
    played = train(click(), 80, 11, 10)
    times_ms, mean = averaged(by_audio(NEWBORN, BRAINSTEM, [played]), BRAINSTEM, played, 10)
    peaks, _ = signal.find_peaks(mean, prominence=0.04)
    assert times_ms[peaks] == pytest.approx([1.79, 4.54, 6.75], abs=0.2)


def test_a_newborns_screening_response_is_as_published():
    latency_ms, click_nv = wave_v(NEWBORN, click(), 35, rate_hz=91)
    assert latency_ms == pytest.approx(8.5, abs=0.25)
    assert 130 < click_nv < 170
    assert 230 < wave_v(NEWBORN, chirp(), 35, rate_hz=91)[1] < 300


def test_a_chirp_gains_by_its_samples_and_not_by_its_name():
    backwards = Sound("chirp", chirp().samples[::-1], Measure.TRANSIENT)
    assert wave_v(ADULT, chirp(), 40)[1] == pytest.approx(645, rel=0.1)
    assert wave_v(ADULT, backwards, 40)[1] < wave_v(ADULT, click(), 40)[1]


def test_low_pips_answer_later_than_high_ones():
    for frequency_hz in (500, 1000, 2000, 4000):
        published_ms = 5 + 12.9 * 5**-0.55 * (frequency_hz / 1000) ** -0.413
        assert wave_v(ADULT, pip(frequency_hz), 30)[0] == pytest.approx(published_ms, abs=1.2)


@pytest.mark.parametrize(
    ("frequency_hz", "level_db"), [(500, 15), (1000, 10), (2000, 5), (4000, 0)]
)
def test_a_newborns_pip_response_just_reaches_40_nv_at_the_published_threshold(
    frequency_hz, level_db
):
    assert 40 < wave_v(NEWBORN, pip(frequency_hz), level_db)[1] < 60


def test_fast_rates_give_a_smaller_and_later_wave():
    slow, fast = (wave_v(NEWBORN, click(), 40, rate_hz) for rate_hz in (11, 91))
    assert fast[0] > slow[0] + 0.2
    assert fast[1] < 0.85 * slow[1]


def test_responses_differ_from_seed_to_seed():
    patient = load_patient("newborn-normal").changed(noise=NO_NOISE)
    found = [wave_v(patient, click(), 35, 91, by_shortcut, seed=seed) for seed in range(30)]
    latencies_ms, sizes_nv = np.transpose(found)
    assert 0.25 < latencies_ms.std() < 0.65
    assert 0.12 < np.log(sizes_nv).std() < 0.3


@pytest.mark.parametrize("path", [by_audio, by_shortcut])
def test_loud_sound_crosses_to_the_good_ear_until_that_is_masked(path):
    patient = average_patient("child-one-sided")

    def size_nv(level_db, *maskers):
        played = train(click(), level_db, 27.1, 54, Ear.LEFT)
        samples = path(patient, BRAINSTEM, [played, *maskers])
        return 1000 * np.ptp(averaged(samples, BRAINSTEM, played, 16)[1][64:])

    masker = train(band_noise(200, 9000, 1.0), 45, 1, 3, alternate=False, start_s=0)
    assert size_nv(50) < 1
    assert size_nv(80) > 200
    assert size_nv(80, masker) < 40


def test_sound_crosses_sooner_with_supra_aural_phones():
    patient = average_patient("child-one-sided")
    played = train(click(), 58, 27.1, 20, Ear.LEFT)
    insert_uv, supra_aural_uv = (
        np.ptp(averaged(samples, BRAINSTEM, played, 16)[1][90:])
        for kind in (Transducer.INSERT, Transducer.SUPRA_AURAL)
        for samples in [by_audio(patient, BRAINSTEM, [played], transducer=kind)]
    )
    assert insert_uv < 0.002
    assert supra_aural_uv > 0.03


def test_neuropathy_keeps_the_microphonic_and_loses_the_waves():
    played = train(click(), 80, 27.1, 20)
    samples = by_audio(average_patient("newborn-neuropathy"), BRAINSTEM, [played])
    _, total = averaged(samples, BRAINSTEM, played, 12)
    _, difference = averaged(samples, BRAINSTEM, played, 12, signs=played.polarities)
    assert np.ptp(total) < 0.01
    assert np.ptp(difference[16:]) > 0.2


def test_swapped_ears_and_a_dead_earphone_show_in_the_response():
    patient = average_patient("newborn-deaf-left")
    assert wave_v(patient, chirp(), 35)[1] > 200
    assert wave_v(patient.with_fault("swapped-ears"), chirp(), 35)[1] < 1
    assert wave_v(patient.changed(faults={"dead_earphone": "right"}), chirp(), 35)[1] == 0
