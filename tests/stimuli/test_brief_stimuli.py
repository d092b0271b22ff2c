import numpy as np
import pytest

from protocols.stimuli.brief import Brief
from protocols.terms import AUDIO_RATE_HZ

PUBLISHED_HZ = {
    "multitone-500": [353, 445, 561, 707],
    "multitone-1000": [707, 890, 1122, 1414],
    "multitone-2000": [1414, 1781, 2244, 2828],
    "multitone-4000": [2828, 3563, 4489, 5656],
    "multitone-low": [250, 315, 397, 500, 630, 794, 1000],
    "multitone-high": [1500, 1889, 2381, 3000, 3779, 4762, 6000, 7559],
    **{f"tone-{hz}": [hz] for hz in (500, 1000, 2000, 4000)},
}
PLATEAU = slice(480, 1920)


@pytest.mark.parametrize("name", PUBLISHED_HZ)
def test_the_samples_hold_the_listed_components_equally_at_zero_phase_and_nothing_else(name):
    samples = Brief(name).sound.samples[PLATEAU]
    phases = 2 * np.pi * np.outer(np.arange(2400)[PLATEAU] / AUDIO_RATE_HZ, PUBLISHED_HZ[name])
    basis = np.hstack([np.sin(phases), np.cos(phases)])
    fit = np.linalg.lstsq(basis, samples)[0]
    sines, cosines = np.split(fit, 2)
    assert np.abs(basis @ fit - samples).max() < 1e-9
    assert sines == pytest.approx(np.full(len(sines), len(sines) ** -0.5), rel=0.05)
    assert np.ptp(sines) < 1e-9
    assert np.abs(cosines).max() < 1e-9


@pytest.mark.parametrize("centre_hz", [1000, 2000])
def test_a_noise_is_one_octave_wide(centre_hz):
    power = np.abs(np.fft.rfft(Brief(f"noise-{centre_hz}").sound.samples, AUDIO_RATE_HZ)) ** 2
    low, high = np.searchsorted(np.cumsum(power) / power.sum(), [0.01, 0.99])
    assert (low, high) == pytest.approx((centre_hz / 2**0.5, centre_hz * 2**0.5), rel=0.07)


def test_all_twelve_last_50_ms_are_equally_loud_and_can_be_told_apart():
    assert len({(each.kind, each.centre_hz) for each in Brief}) == 12
    for each in Brief:
        samples = each.sound.samples
        assert len(samples) == 2400
        assert np.mean(samples[PLATEAU] ** 2) == pytest.approx(0.5, rel=0.01)
        assert np.abs(samples[[*range(24), *range(-24, 0)]]).max() < 0.03
