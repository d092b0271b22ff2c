"""The sound card's callback."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from device_service.rig.playback import Playback


def ramp(first, count):
    return np.arange(first + 1, first + count + 1, dtype=np.float32)[:, None].repeat(3, axis=1)


def pull(playback, count, now_s=0.0, ahead_s=0.1, underran=False, recorded=None):
    out = np.full((count, 3), np.nan, np.float32)
    return out, playback.exchange(out, recorded, now_s, ahead_s, underran)


@given(st.lists(st.integers(1, 300), min_size=1, max_size=8), st.integers(1, 256))
def test_onsets_do_not_snap_to_audio_blocks(sizes, block):
    playback, total = Playback(2, 0.1), sum(sizes)
    for piece in np.split(ramp(0, total), np.cumsum(sizes)[:-1]):
        playback.add(piece)
    played = np.concatenate([pull(playback, block)[0] for _ in range(total // block + 2)])
    assert np.array_equal(played[:total], ramp(0, total))
    assert not played[total:].any()


@given(st.lists(st.sampled_from(["add", "pull", "mute", "unmute"]), max_size=30))
def test_exactly_the_silenced_frames_are_reported_and_none_queued_under_a_mute_is_heard(actions):
    playback, written, muted, must_be_silent = Playback(2, 0.0), 0, False, set()
    silent, lost, handed = set(), set(), 0
    for action in ["add"] * 30 + actions + ["pull"] * 30:
        if action == "add":
            playback.add(ramp(written, 10))
            written += 10
        elif action == "pull" and written - handed >= 10:
            out, report = pull(playback, 10)
            assert np.array_equal(out[:, 2], ramp(handed, 10)[:, 2])
            silent |= {handed + int(each) for each in np.flatnonzero(~out[:, :2].any(axis=1))}
            lost |= {frame for span in report.lost for frame in range(*span)}
            handed = report.handed_frames
        elif action != "pull":
            getattr(playback, action)()
            muted = action == "mute"
        if muted:
            must_be_silent |= set(range(handed, written))
    assert silent == lost == {frame for frame in must_be_silent if frame < handed}


@pytest.mark.parametrize("cause", ["underrun", "dry queue"])
def test_the_frames_around_a_gap_are_lost(cause):
    playback = Playback(2, 0.01)
    playback.add(ramp(0, 5000))
    assert pull(playback, 5000 if cause == "underrun" else 5100)[1].lost == ()
    playback.add(ramp(5000, 500))
    assert pull(playback, 500, underran=cause == "underrun")[1].lost == ((5000 - 960, 5500),)


def test_frames_are_counted_when_the_stream_s_time_reads_zero():
    playback, jitter_s = Playback(2, 0.1), np.random.default_rng(0).uniform(-0.007, 0.007, 50)
    playback.add(ramp(0, 50 * 480))
    for number, late_s in enumerate(jitter_s):
        _, report = pull(playback, 480, now_s=7 + number / 100 + late_s, ahead_s=0.0)
    assert report.handed_frames == 50 * 480
    assert report.first_frame_s == pytest.approx(7.1, abs=0.002)


def test_a_recording_stays_beside_its_frames_when_the_queue_runs_dry():
    playback = Playback(2, 0.1)
    assert len(pull(playback, 100, recorded=ramp(0, 100))[1].recorded) == 0
    playback.add(ramp(0, 60))
    assert len(pull(playback, 100, recorded=ramp(0, 100))[1].recorded) == 60
