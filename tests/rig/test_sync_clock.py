"""The sync wire, through amplifiers that distort it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from scipy.interpolate import CubicSpline

from device_service.rig.clocks import SharedClock, SyncClock
from device_service.rig.ports import Capture, RigFault
from device_service.rig.sync import SyncCode
from protocols.terms import AUDIO_RATE_HZ, Cause

DELAY_S = 0.1234


def record(code, seconds=6, ppm=100.0, noise=0.001):
    """The wire as an amplifier with a fast clock samples it, and the true sample of a frame."""
    rate_hz = code.rate_hz * (1 + ppm / 1e6)
    played = code.render(0, seconds * AUDIO_RATE_HZ)
    frames = (np.arange(int(seconds * rate_hz)) / rate_hz - DELAY_S) * AUDIO_RATE_HZ
    wire = CubicSpline(np.arange(len(played)), played)(np.maximum(frames, 0))
    wire += np.random.default_rng(1).normal(0, noise, len(wire))
    return wire, lambda frame: (frame / AUDIO_RATE_HZ + DELAY_S) * rate_hz


def follow(code, wire, step_s=0.25):
    clock, step = SyncClock(code), round(step_s * code.rate_hz)
    for start in range(0, len(wire), step):
        piece = wire[start : start + step]
        clock.feed(Capture(np.zeros((len(piece), 1), np.float32), piece))
    return clock


def errors_ms(clock, code, truth, first_s=0.5):
    frames = np.arange(round(first_s * AUDIO_RATE_HZ), clock.settled_frame, 97)
    return (clock.locate(frames) - truth(frames)) * 1000 / code.rate_hz


@pytest.mark.parametrize("rate_hz", [250, 500, 2000, 8000, 16000, 19200, 48000])
def test_onsets_are_within_50_microseconds_or_a_fortieth_of_a_sample_at_100_ppm(rate_hz):
    code = SyncCode(rate_hz, seed=rate_hz)
    wire, truth = record(code)
    clock = follow(code, wire)
    assert np.abs(errors_ms(clock, code, truth)).max() < max(0.05, 25 / rate_hz)
    assert clock.quality()["clock_drift_ppm"] == pytest.approx(100, abs=15)
    assert clock.take_breaks() == []


@pytest.mark.parametrize("ppm", [12, -5000])
def test_a_true_rate_unlike_the_nominal_one_is_fitted(ppm):
    code = SyncCode(1000)
    wire, truth = record(code, 10, ppm, noise=1e-4)
    clock = follow(code, wire, step_s=3)
    assert clock.quality()["clock_drift_ppm"] == pytest.approx(ppm, abs=4)
    assert np.abs(errors_ms(clock, code, truth)).max() < 0.05


def test_an_inverted_ac_coupled_noisy_humming_input_still_gives_the_onsets():
    code = SyncCode(16000)
    wire, truth = record(code, noise=0.02)
    wire = -signal.sosfilt(signal.butter(1, 100, "highpass", fs=16000, output="sos"), wire)
    wire += 500 + np.sin(2 * np.pi * 50 * np.arange(len(wire)) / 16000)
    assert np.abs(errors_ms(follow(code, wire), code, truth)).max() < 0.05


def test_a_band_limited_input_delays_the_pulses_as_it_delays_the_response():
    code = SyncCode(16000)
    wire, truth = record(code)
    low_pass = signal.butter(4, 3000, fs=16000)
    errors = errors_ms(follow(code, signal.lfilter(*low_pass, wire)), code, truth)
    delay_ms = signal.group_delay(low_pass, [1000], fs=16000)[1][0] / 16
    assert np.abs(errors - delay_ms).max() < 0.05


@pytest.mark.parametrize("slip", [-8000, -160, -1, 1, 37, 20000])
def test_missing_or_extra_samples_are_a_break_and_the_clock_recovers(slip):
    code, at = SyncCode(16000), 40_000
    wire, truth = record(code)
    clock = follow(
        code, np.concatenate([wire[:at], np.zeros(max(slip, 0)), wire[at - min(slip, 0) :]])
    )

    def slipped(frames):
        return truth(frames) + slip * (truth(frames) > at)

    errors = errors_ms(clock, code, slipped)
    assert np.nanmax(np.abs(errors)) < 0.05
    assert np.isnan(clock.locate(np.array([round((at / 16000 - DELAY_S) * AUDIO_RATE_HZ)])))[0]
    assert np.isfinite(errors[-500:]).all()
    assert any(first <= at < end for first, end in clock.take_breaks())


@pytest.mark.parametrize("filler", [0.0, np.nan])
def test_nothing_is_vouched_for_across_a_missing_pulse(filler):
    code = SyncCode(16000)
    wire, truth = record(code)
    missing = code.frames(np.array([25]))
    wire[int(truth(missing)[0]) - 40 :][:80] = filler
    clock = follow(code, wire)
    assert np.isnan(clock.locate(missing))[0]
    assert clock.quality()["sync_breaks"] == 1
    assert clock.settled_frame > 5.5 * AUDIO_RATE_HZ


@pytest.mark.parametrize("after", ["silence", "repeats"])
def test_a_pulled_wire_or_a_repeating_buffer_loses_sync(after):
    code = SyncCode(8000)
    wire, _ = record(code, 2)
    rest = np.zeros(8 * 8000) if after == "silence" else np.tile(wire, 4)
    with pytest.raises(RigFault, match="sync wire") as fault:
        follow(code, np.concatenate([wire, rest]))
    assert fault.value.ending.cause is Cause.SYNC_LOST


def test_noise_or_another_test_s_code_never_locks():
    code = SyncCode(8000, seed=1)
    assert follow(code, record(SyncCode(8000, seed=2), 20)[0]).settled_frame == 0
    assert follow(code, np.random.default_rng(0).normal(size=80000)).settled_frame == 0


def test_the_clock_locks_within_a_second_and_settles_within_a_quarter():
    code = SyncCode(16000)
    wire, _ = record(code, 1)
    assert follow(code, wire).settled_frame > (1 - DELAY_S - 0.25) * AUDIO_RATE_HZ


@given(st.integers(0, 10**8), st.integers(0, 9000), st.integers(0, 9000))
def test_the_code_rendered_in_pieces_equals_the_code_rendered_at_once(first, one, two):
    code = SyncCode(500)
    pieces = np.concatenate([code.render(first, one), code.render(first + one, two)])
    assert np.array_equal(pieces, code.render(first, one + two))


@pytest.mark.parametrize("rate_hz", [50, 60, 81.9, 90])
def test_the_pulses_average_away_at_mains_and_stimulus_rates(rate_hz):
    track = SyncCode(16000).render(0, 30 * AUDIO_RATE_HZ)
    period = round(AUDIO_RATE_HZ / rate_hz)
    average = track[: len(track) // period * period].reshape(-1, period).mean(axis=0)
    assert np.abs(average).max() < 0.01 * np.abs(track).max()


def test_one_clock_needs_only_its_loop_delay():
    clock = SharedClock(16000, loop_delay_ms=10)
    clock.feed(Capture(np.zeros((1600, 1), np.float32)))
    assert clock.settled_frame == 4320
    assert clock.locate(np.array([300])) == pytest.approx([260])
