"""Alignment by software timestamps."""

import numpy as np
import pytest

from device_service.rig.clocks import TimestampClock
from device_service.rig.ports import Capture, RigFault
from protocols.terms import AUDIO_RATE_HZ

EPOCH_S = 5000.0


def follow(rate_hz, taken_s, stamps_s, seconds=30, late_after_s=np.inf):
    """Feed what was taken by each quarter second, while the card plays from time 0."""
    now_s = 0.0

    def playing():
        stalled_s = 0.1 * (now_s > late_after_s)
        return round((now_s - stalled_s) * AUDIO_RATE_HZ), EPOCH_S + now_s

    clock = TimestampClock(rate_hz, playing)
    for now_s in np.arange(0.25, seconds, 0.25):
        stamps = EPOCH_S + stamps_s[(taken_s >= now_s - 0.28) & (taken_s < now_s - 0.03)]
        clock.feed(Capture(np.zeros((len(stamps), 1), np.float32), timestamps_s=stamps))
    return clock


def errors_ms(clock, taken_s):
    frames = np.arange(2 * AUDIO_RATE_HZ, clock.settled_frame, 997)
    found_s = np.interp(clock.locate(frames), np.arange(len(taken_s)), taken_s)
    return 1000 * (found_s - frames / AUDIO_RATE_HZ)


@pytest.mark.parametrize(("nominal_hz", "true_hz"), [(1000, 1000.012), (250, 251), (7.88, 9.13)])
def test_the_rate_comes_from_the_timestamps_and_their_jitter_is_smoothed(nominal_hz, true_hz):
    taken_s = np.arange(0, 30, 1 / true_hz)
    jitter_s = np.random.default_rng(0).normal(0, 0.002, len(taken_s) // 10 + 1).repeat(10)
    clock = follow(nominal_hz, taken_s, taken_s + jitter_s[: len(taken_s)])
    assert np.abs(errors_ms(clock, taken_s)).max() < 4
    assert clock.take_breaks() == []


@pytest.mark.parametrize("jump_s", [-3.0, -0.2, 0.2, 3.0])
def test_timestamps_that_jump_either_way_are_a_break_and_the_clock_recovers(jump_s):
    taken_s = np.arange(0, 30, 1 / 500)
    clock = follow(500, taken_s, taken_s + jump_s * (taken_s >= 10))
    errors = errors_ms(clock, taken_s)
    assert np.nanmax(np.abs(errors)) < 1
    assert np.isfinite(errors[-700:]).all()
    assert clock.take_breaks() == [(4999, 5001)]


@pytest.mark.parametrize("gap_s", [0.03, 2.0])
def test_missing_samples_are_a_break_and_the_clock_recovers(gap_s):
    taken_s = np.arange(0, 30, 1 / 500)
    taken_s = taken_s[(taken_s < 10) | (taken_s >= 10 + gap_s)]
    clock = follow(500, taken_s, taken_s)
    assert np.nanmax(np.abs(errors_ms(clock, taken_s))) < 1
    assert np.isnan(clock.locate(np.array([round(10.01 * AUDIO_RATE_HZ)])))[0]
    assert clock.settled_frame > 29 * AUDIO_RATE_HZ
    assert clock.take_breaks() == [(4999, 5001)]


def test_nothing_is_vouched_for_across_a_stall_of_the_output():
    taken_s = np.arange(0, 30, 1 / 500)
    clock = follow(500, taken_s, taken_s, late_after_s=10)
    across, after = clock.locate(np.array([10.1, 20]) * AUDIO_RATE_HZ)
    assert np.isnan(across)
    assert after == pytest.approx(20.1 * 500)


def test_timestamps_that_stand_still_lose_sync():
    taken_s = np.arange(0, 30, 1 / 500)
    with pytest.raises(RigFault, match="timestamps"):
        follow(500, taken_s, np.minimum(taken_s, 5))
