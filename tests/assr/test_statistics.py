import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from protocols.assr.bayes import log_evidence
from protocols.assr.cutter import Cutter
from protocols.assr.information import SWEEP_RATE_HZ, Statistics, grey, rectified, shared_bits
from protocols.assr.power import Comb, Trials
from protocols.assr.tracking import Sweeper, Sweeps, flip_tests
from protocols.evidence import Channel, Chunk, Stream
from protocols.sound import Condition
from protocols.stimuli.tones import modulated_tone
from protocols.terms import Modality
from tests.assr.helpers import Scene

SOUND = modulated_tone(1000.0, 40.0, 0.2, 0.005)


@pytest.mark.parametrize("expected", [0, 1j])
def test_evidence_from_phase_keeps_its_rate_over_all_looks_in_misjudged_heavy_noise(expected):
    rng, runs, looks = np.random.default_rng(0), 500, 100
    sizes = 60 * np.abs(rng.standard_t(3, (runs, looks, 4)))
    weighted = sizes * np.exp(2j * np.pi * rng.random(sizes.shape)) / 30**2
    sums, squares = weighted.cumsum(axis=1), (np.abs(weighted) ** 2).cumsum(axis=1)
    evidence = log_evidence(sums, squares, 10.0, np.full(runs, expected, complex))
    assert 0 < (evidence.max(axis=1) >= np.log(10)).mean() <= 0.1


def test_evidence_from_power_keeps_its_rate_on_a_steep_spectrum_with_a_line():
    rng, comb = np.random.default_rng(0), Comb(45.0, [], 3.0, 256.0, 60.0)
    shape = (comb.frequencies_hz / 45) ** -6.0
    shape[5] *= 30
    crossed = []
    for _ in range(200):
        powers = rng.exponential(shape, (40, 2, len(shape))) * rng.lognormal(0, 1, (40, 2, 1))
        crossed.append(Trials(comb, list(powers)).track().max() >= np.log(3))
    assert 0 < np.mean(crossed) <= 1 / 3


def test_sign_flips_keep_their_rate_over_all_looks():
    rng = np.random.default_rng(0)

    def size(averages):
        return (averages**2).sum(axis=1)

    found = [
        flip_tests(rng.standard_t(3, (256, 4)), [size], 0.1, seed)[0].detected_at is not None
        for seed in range(600)
    ]
    assert np.mean(found) == pytest.approx(0.1, abs=0.035)


def test_mutual_information_matches_the_full_size_transform():
    time_s = np.arange(600) / SWEEP_RATE_HZ
    average = np.cos(2 * np.pi * 40 * time_s) + np.random.default_rng(0).normal(0, 0.1, 600)

    def image(samples):
        fast = signal.resample_poly(np.pad(samples, 75), 10, 3)
        hz, _, power = signal.spectrogram(fast, 10_000, "hamming", 500, 470, 2**14, detrend=False)
        return grey(power[hz < 1000].reshape(1, -1))

    full = shared_bits(image(rectified(SOUND))[0], image(average))[0]
    assert Statistics(SOUND, 40.0).information_bits(average[None])[0] == pytest.approx(
        full, abs=0.1
    )


def test_an_image_shares_its_whole_entropy_with_itself_and_none_with_an_unrelated_one():
    image = np.repeat(np.arange(8), 8)
    assert shared_bits(image, np.array([image, np.tile(np.arange(8), 8)])) == pytest.approx([3, 0])


def test_the_f_ratio_uses_twelve_neighbours():
    spectrum = np.ones(301)
    spectrum[[8, 1, 15]] = 3, 100, 100
    assert Statistics(SOUND, 40.0).f_ratio(np.fft.irfft(spectrum)[None]) == pytest.approx([9])


@given(st.integers(20, 900), st.integers(0, 1900), st.integers(0, 1990))
def test_a_window_is_its_own_samples_unless_it_touches_a_spoiled_span(size, first, spoiled):
    samples = np.random.default_rng(0).normal(size=(2000, 1)).astype(np.float32)
    cutter = Cutter(Stream(Modality.EEG, 300.0, (Channel("Cz"),)))
    cutter.want(first, 100, "tag")
    cut = []
    for start in range(0, 2000, size):
        spans = ((spoiled, spoiled + 10),) if start <= spoiled < start + size else ()
        cut += cutter.feed(Chunk(start, samples[start : start + size], spoiled=spans))
    ((_, window),) = cut + cutter.finish()
    if first - 10 < spoiled < first + 100:
        assert np.isnan(window).all()
    else:
        assert np.array_equal(window[0], samples[first : first + 100, 0])


def test_mains_that_cancels_in_the_average_does_not_fool_the_sign_flips():
    statistics, found = Statistics(SOUND, 40.0, 225.0), []
    condition = Condition("1", modulation_hz=40.0)
    for seed in range(40):
        scene = Scene(17.5, 500.0, seed=seed).mark(condition, 0.5 + 0.205 * np.arange(80))
        scene.uv += 4 * np.sin(2 * np.pi * 50.01 * scene.time_s)
        sweeps = Sweeps(statistics, 80)
        Sweeper(500.0, 50.0, 0.2, {condition: sweeps}).feed(
            next(scene.recording(size=9000).chunks())
        )
        found.append(flip_tests(sweeps.kept_uv, [statistics.f_ratio], 0.05, seed)[0].detected_at)
    assert sum(each is not None for each in found) <= 5
