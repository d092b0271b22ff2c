import errno
import os
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest

from device_service.engine.replay import replay
from device_service.engine.request import State
from device_service.recordings.journal import JournalReader, JournalWriter
from device_service.rig.ports import RigFault
from protocols.plan import Block, Need, Restlessness
from protocols.results import Findings
from protocols.sound import Level
from protocols.stimuli.playable import once
from protocols.stimuli.tones import tone
from protocols.terms import AUDIO_RATE_HZ, Cause, Ear, Modality, Outcome, Scale, WavefiveError
from tests.engine.helpers import Loopback, clicks, listen, make_session

RESTLESS = Restlessness((100, 3000), 2.0)


def is_silent(rig, from_s, to_s=None):
    end = None if to_s is None else int(to_s * AUDIO_RATE_HZ)
    return not rig.heard[int(from_s * AUDIO_RATE_HZ) : end].any()


def test_every_reported_event_lies_on_its_sound(monkeypatch):
    rig = Loopback()
    result = make_session(monkeypatch, listen, rig).run()
    assert result.measures["found"] == result.measures["events"] >= 50
    assert result.ended_by is None
    assert rig.muted and rig.closed
    assert not rig.heard[:, 1].any()


def test_stop_silences_at_once_and_gives_a_result(monkeypatch):
    rig = Loopback(lambda second: second >= 2.5 and session.stop())
    session = make_session(monkeypatch, listen, rig)
    result = session.run()
    assert result.ended_by is Cause.STOPPED
    assert is_silent(rig, 2.5) and not is_silent(rig, 2.2)
    assert result.measures["found"] == result.measures["events"] > 0


def test_a_stop_before_the_start_plays_nothing(monkeypatch):
    rig = Loopback()
    session = make_session(monkeypatch, listen, rig)
    session.stop()
    assert session.run().ended_by is Cause.STOPPED
    assert is_silent(rig, 0)


def test_a_pause_is_silent_and_its_sounds_are_not_reported(monkeypatch, tmp_path):
    seen = []

    def operate(second):
        seen.append((session.status.state, session.status.paused_for))
        if second == 1.5:
            session.pause()
        if second == 6:
            session.resume()

    rig = Loopback(operate)
    session = make_session(monkeypatch, listen, rig, tmp_path / "journal")
    result = session.run()
    assert is_silent(rig, 1.5, 6) and not is_silent(rig, 6)
    assert (State.PAUSED, Cause.OPERATOR_PAUSE) in seen
    assert result.measures["found"] == result.measures["events"] >= 50
    assert replay(tmp_path / "journal").measures == result.measures


def test_a_restless_spell_pauses_the_test_until_it_is_over(monkeypatch):
    rig = Loopback(noise_uv=lambda second: 7 * (1.2 if 2 < second < 10 else 0.1))
    result = make_session(monkeypatch, listen, rig, restlessness=RESTLESS).run()
    assert is_silent(rig, 5.5, 11) and not is_silent(rig, 11)
    assert result.ended_by is None
    assert result.quality["paused_s"] > 5


@pytest.mark.parametrize(("noise_uv", "cause"), [(10, Cause.NOISE), (0, Cause.CONTACT)])
def test_trouble_that_lasts_ends_the_test_with_its_cause(monkeypatch, noise_uv, cause):
    def endless():
        while not (yield Block(AUDIO_RATE_HZ)).ending:
            pass
        return Findings()

    rig = Loopback(noise_uv=lambda second: noise_uv)
    assert make_session(monkeypatch, endless, rig, restlessness=RESTLESS).run().ended_by is cause


def test_an_electrode_that_comes_off_ends_the_test(monkeypatch):
    rig = Loopback()
    rig.impedances = {"Fz": 2.0, "nape": 200.0}
    result = make_session(monkeypatch, listen, rig).run()
    assert result.ended_by is Cause.CONTACT
    assert result.ended_because.endswith("The fault was at nape.")


def test_a_loud_room_pauses_the_test_and_is_recorded(monkeypatch):
    microphone = SimpleNamespace(
        limit_dba=50, level_dba=lambda: 70 if rig.second < 8 else 35, close=lambda: None
    )
    rig = Loopback(microphone=microphone)
    result = make_session(monkeypatch, listen, rig).run()
    assert is_silent(rig, 3.5, 8) and not is_silent(rig, 8)
    assert result.quality["room_loudest_dba"] == 70


def test_sounds_lost_to_an_underrun_are_not_reported(monkeypatch):
    rig = Loopback(lambda second: second == 2 and rig.lost.append((96_000, 120_000)))
    assert make_session(monkeypatch, listen, rig).run().quality["lost_stimuli"] == 5


def test_a_device_fault_means_silence_and_names_its_cause(monkeypatch):
    def fail(second):
        if second >= 2:
            raise RigFault(Cause.SOUND_LOST, "The card is gone.")

    rig = Loopback(fail)
    result = make_session(monkeypatch, listen, rig).run()
    assert (result.ended_by, result.ended_because) == (Cause.SOUND_LOST, "The card is gone.")
    assert rig.muted


def crashing():
    yield clicks()
    raise ZeroDivisionError


def deaf_to_endings():
    while True:
        yield clicks()


def getting_louder():
    yield clicks()
    while True:
        yield clicks(81)


@pytest.mark.parametrize(
    ("plan", "cause"),
    [
        (crashing, Cause.FAULT),
        (deaf_to_endings, Cause.TOO_LITTLE_DATA),
        (getting_louder, Cause.LEVEL_REFUSED),
    ],
)
def test_a_faulty_plan_leaves_every_ear_incomplete(monkeypatch, plan, cause):
    rig = Loopback()
    result = make_session(monkeypatch, plan, rig, longest_s=1).run()
    assert [(ear.outcome, ear.cause) for ear in result.ears] == [(Outcome.INCOMPLETE, cause)] * 2
    assert rig.muted


def test_a_first_block_over_the_ceiling_is_refused_before_anything_is_stored(monkeypatch, tmp_path):
    def loud():
        yield clicks(90)

    rig = Loopback()
    with pytest.raises(WavefiveError, match="90 dB nHL is above"):
        make_session(monkeypatch, loud, rig, tmp_path / "journal").run()
    assert rig.closed and not rig.written and not list(tmp_path.iterdir())


def test_a_slow_amplifier_is_refused_with_the_reason(monkeypatch):
    need = Need(Modality.EEG, minimum_rate_hz=96_000, why="bats are fast")
    with pytest.raises(WavefiveError, match=r"because bats are fast.*48000 Hz"):
        make_session(monkeypatch, listen, Loopback(), streams=(need,)).run()


def test_a_full_disk_ends_the_test_and_keeps_what_was_recorded(monkeypatch, tmp_path):
    def no_space(descriptor, data):
        raise OSError(errno.ENOSPC, "No space left on device")

    rig = Loopback(lambda second: second == 3 and monkeypatch.setattr(os, "write", no_space))
    result = make_session(monkeypatch, listen, rig, tmp_path / "journal").run()
    monkeypatch.undo()
    assert result.ended_by is Cause.DISK_FULL
    assert JournalReader(tmp_path / "journal").recorded_s() == 3


def test_a_journal_cut_anywhere_replays_as_interrupted(monkeypatch, tmp_path):
    path = tmp_path / "journal"
    whole = make_session(monkeypatch, listen, Loopback(), path).run()
    assert replay(path).measures == whole.measures
    data = path.read_bytes()
    for size in np.random.default_rng(0).integers(5000, len(data) - 5000, 8):
        path.write_bytes(data[:size])
        result = replay(path)
        assert result.ended_by is Cause.INTERRUPTED
        assert result.measures["found"] == result.measures["events"]
        assert result.duration_s > size / (4 * AUDIO_RATE_HZ) - 0.5


def test_a_journal_as_a_recording_keeps_events_on_their_samples(monkeypatch, tmp_path):
    result = make_session(monkeypatch, listen, Loopback(), tmp_path / "journal").run()
    chunks = list(JournalReader(tmp_path / "journal").recording(Modality.EEG).chunks())
    samples = np.concatenate([chunk.samples[:, 0] for chunk in chunks])
    events = [each for chunk in chunks for each in chunk.events]
    assert sum(len(each.onsets) for each in events) == result.measures["events"]
    for each in events:
        assert (samples[each.onsets.astype(int)] * each.polarities > 30).all()


def test_a_damaged_entry_is_never_read_as_samples(monkeypatch, tmp_path):
    path = tmp_path / "journal"
    make_session(monkeypatch, listen, Loopback(), path).run()
    data = bytearray(path.read_bytes())
    data[400_000] ^= 1
    path.write_bytes(data)
    assert JournalReader(path).recorded_s() <= 400_000 / (4 * AUDIO_RATE_HZ)
    assert "cut off" in JournalReader(path).recording(Modality.EEG).warnings[0]


def test_a_newer_journal_is_refused(tmp_path):
    (tmp_path / "journal").write_bytes(b"WAVEFIVE JOURNAL 99\n")
    with pytest.raises(WavefiveError, match="newer"):
        JournalReader(tmp_path / "journal")


def test_a_press_is_placed_at_the_sound_then_playing(monkeypatch):
    def wait_for_press():
        while True:
            chunk = (yield Block(AUDIO_RATE_HZ // 2)).chunks[Modality.BUTTON]
            if chunk.samples.any():
                return Findings(measures={"at": chunk.first_sample + int(chunk.samples.argmax())})

    rig = Loopback(lambda second: second == 2 and session.press())
    session = make_session(monkeypatch, wait_for_press, rig, streams=(Need(Modality.BUTTON),))
    assert session.run().measures["at"] == 200


def test_replay_does_not_hold_a_long_pause_in_memory(monkeypatch, tmp_path):
    def operate(second):
        if second == 1.5:
            session.pause()
        if second == 60:
            session.resume()

    path = tmp_path / "journal"
    session = make_session(monkeypatch, listen, Loopback(operate), path)
    live = session.run()
    tracemalloc.start()
    try:
        assert replay(path).measures == live.measures
        assert tracemalloc.get_traced_memory()[1] < path.stat().st_size / 2
    finally:
        tracemalloc.stop()


def test_a_step_that_is_in_the_journal_has_reached_the_plan(monkeypatch, tmp_path):
    def no_space(writer, notes):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(JournalWriter, "add_notes", no_space)
    live = make_session(monkeypatch, listen, Loopback(), tmp_path / "journal").run()
    assert live.ended_by is Cause.DISK_FULL
    assert replay(tmp_path / "journal").measures == live.measures


def test_a_long_sound_does_not_burst_out_after_a_brief_pause(monkeypatch):
    def operate(second):
        if second == 1:  # The block's last slice, since the clock locked in a slice before it.
            session.pause()
        if second == 1.5:
            session.resume()

    def one_long_tone():
        yield Block(AUDIO_RATE_HZ, (once(tone(1000, 5.0, 0.02), Ear.LEFT, Level(60, Scale.HL)),))
        for _ in range(4):
            yield Block(AUDIO_RATE_HZ)
        return Findings()

    rig = Loopback(operate)
    session = make_session(monkeypatch, one_long_tone, rig)
    assert session.run().ended_by is None
    assert is_silent(rig, 1) and not is_silent(rig, 0.75)
