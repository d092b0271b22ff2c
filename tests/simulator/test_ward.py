"""The ward's noise, and the traps that must not pass for a response."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from device_service.simulator.patient import load_patient
from protocols.stimuli.transients import click
from tests.simulator.helpers import (
    BRAINSTEM,
    CORTEX,
    average_patient,
    averaged,
    by_audio,
    by_shortcut,
    train,
)

DEAF = average_patient("newborn-deaf")


def resting(patient, seconds, need=BRAINSTEM, seed=0):
    return by_shortcut(patient, need, [train(click(), -20, 1, 1, start_s=seconds)], seed)


def band_rms_by_second(samples):
    sections = signal.butter(4, (100, 3000), "bandpass", fs=16_000, output="sos")
    filtered = signal.sosfiltfilt(sections, samples[:, 0])
    return filtered[: len(filtered) // 16_000 * 16_000].reshape(-1, 16_000).std(axis=1)


def test_sleeping_noise_is_as_published_and_restlessness_comes_in_bursts():
    asleep, restless = (
        band_rms_by_second(resting(load_patient(name), 60))
        for name in ("newborn-normal", "newborn-restless")
    )
    assert 1 < np.median(asleep) < 3
    assert 0.1 < (restless > 3 * np.median(asleep)).mean() < 0.6


def test_the_noise_level_is_the_one_asked_for():
    patient = DEAF.changed(noise={"eeg_uv": 2.5})
    assert band_rms_by_second(resting(patient, 90)).mean() == pytest.approx(2.5, rel=0.1)


def test_mains_has_harmonics_and_wanders():
    hum = resting(DEAF.with_trap("mains").changed(noise={"mains_hz": 60}), 40)[:, 0]
    spectra = np.abs(np.fft.rfft(hum[:640_000].reshape(8, -1))) / 40_000  # In bins of 0.2 Hz.
    fifteenth = spectra[:, 4400:4600]
    assert (spectra.argmax(axis=1) * 0.2) == pytest.approx([60] * 8, abs=0.25)
    assert fifteenth.max(axis=1).min() > 0.3
    assert 0.3 < np.ptp(fifteenth.argmax(axis=1)) * 0.2 < 5


def test_the_heart_beats_at_a_newborns_rate():
    beats, _ = signal.find_peaks(resting(DEAF.with_trap("heartbeat"), 29)[:, 0], height=50)
    assert 2 * len(beats) == pytest.approx(130, abs=6)


def test_near_electrodes_share_noise_and_blinks_are_frontal():
    need = replace(CORTEX, preferred_channels=("Fz", "FCz", "P7"))
    noise = resting(DEAF.changed(noise={"slow_eeg_uv": 10}), 60, need)
    blinks = resting(DEAF.changed(noise={"blinks_per_min": 30}), 20, need).max(axis=0)
    near, far = np.corrcoef(noise.T)[0, 1:]
    assert near > 0.7 > far > 0.1
    assert blinks[0] > 75 > 2 * blinks[2]


@pytest.mark.parametrize(
    ("trap", "survives_alternation"),
    [("artefact", True), ("crosstalk", True), ("microphonic", False)],
)
def test_a_deaf_ear_with_a_trap_gives_a_wave_locked_to_the_sound(trap, survives_alternation):
    played = train(click(), 35, 90, 90)
    samples = by_audio(DEAF.with_trap(trap), BRAINSTEM, [played])
    _, mean = averaged(samples, BRAINSTEM, played, 11, delay_ms=-0.5)
    assert np.ptp(samples) > 0.5
    assert (np.ptp(mean) > 0.3) == survives_alternation


def test_a_spoiled_signal_starts_when_it_is_told_to():
    def spoiled(trap):
        patient = load_patient("newborn-normal").changed(faults={"clock_drift_ppm": 0})
        samples = resting(patient.with_trap(trap).changed(traps={"signal_from_s": 1}), 10)[:, 0]
        assert len(np.unique(samples[:16_000])) > 10_000
        return samples[16_000:]

    assert np.ptp(spoiled("flat")) == 0
    assert np.isnan(spoiled("nan")).all()
    clipped, repeating = spoiled("clipped"), spoiled("repeating")
    assert 0.05 < (clipped == clipped.max()).mean() < 1
    assert repeating.std() > 1
    assert np.array_equal(repeating[4096:], repeating[:-4096])
