"""The sound card and the LSL inlet, each against the real library."""

import signal
import subprocess
import sys
import time
import uuid
from contextlib import closing

import numpy as np
import pytest

from benchmarks.sound_server import CARD, CARD_MONITOR, running
from device_service.rig import lsl
from device_service.rig.card_inputs import RoomMicrophone
from device_service.rig.devices import CardRequest, find_card
from device_service.rig.hardware import LocalHardware
from device_service.rig.ports import RigFault
from device_service.rig.settings import MicrophoneSettings
from protocols.terms import Cause, WavefiveError
from tests.api.helpers import wait_until
from tests.rig.pulse import recording

pytestmark = pytest.mark.realtime

HARDWARE = LocalHardware()
QUARTER = 12_000


def open_card(cards=None):
    card = find_card(cards or HARDWARE.cards(), CARD)
    return closing(HARDWARE.open_card(CardRequest(card, 3, sync_channel=2)))


def write_until_it_fails(card):
    with pytest.raises(RigFault) as fault:
        for _ in range(80):
            card.write(np.full((QUARTER, 3), 0.01, np.float32))
    return fault.value.ending


def test_every_frame_reaches_the_card_once_and_a_dry_queue_is_silent(pulse, tmp_path):
    frames = np.random.default_rng(0).uniform(0.01, 0.1, (4 * QUARTER, 3)).astype(np.float32)
    with recording(pulse, tmp_path / "card") as heard, open_card() as card:
        heard.after(0.5)
        for piece in np.split(frames, [7, 5000, 30_001]):
            card.write(piece)
        wait_until(lambda: card.played_frame == len(frames))
        heard.after(0.5)
        assert not heard.after(0.3).any()
        played = heard.frames()
        assert np.array_equal(played[played.any(axis=1)], frames)
        card.take_lost_spans()
        card.write(frames)
        assert wait_until(card.take_lost_spans)[0][0] < len(frames)


def test_mute_silences_queued_sound_but_not_the_sync_wire(pulse, tmp_path):
    with recording(pulse, tmp_path / "card") as heard, open_card() as card:
        card.write(np.full((40 * QUARTER, 3), 0.01, np.float32))
        wait_until(lambda: heard.frames().any())
        card.mute()
        first = wait_until(card.take_lost_spans)[0][0]
        heard.after(0.6)
        after = heard.after(0.3)
    assert first < 20 * QUARTER
    assert not after[:, :2].any()
    assert after[:, 2].any()


def test_a_volume_changed_during_a_test_ends_it(pulse):
    with open_card() as card:
        pulse.pactl("set-sink-volume", CARD, "120%").check_returncode()
        ending = write_until_it_fails(card)
    assert ending.cause is Cause.LEVEL_REFUSED
    assert "volume changed" in ending.message


@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_a_dead_or_stalled_sound_server_is_a_fault_and_closing_does_not_hang(pulse, blow):
    with open_card() as card:
        pulse.process.send_signal(blow)
        assert write_until_it_fails(card).cause is Cause.SOUND_LOST


def test_a_crash_of_the_service_silences_sound_that_was_queued(pulse, tmp_path):
    script = (
        "import time, numpy\n"
        "from device_service.rig import devices, sound_card\n"
        f"card = devices.Card(identity='', name={CARD!r}, outputs=3, inputs=0)\n"
        "stream = sound_card.SoundCard(devices.CardRequest(card, 3))\n"
        "stream.write(numpy.full((48000 * 30, 3), 0.01)); time.sleep(60)"
    )
    with (
        recording(pulse, tmp_path / "card") as heard,
        running([sys.executable, "-c", script], {}, stdin=subprocess.DEVNULL) as service,
    ):
        wait_until(lambda: heard.frames().any())
        service.kill()
        heard.after(1.0)
        assert not heard.after(0.3).any()


def test_the_microphone_reads_a_known_tone_with_a_weighting(pulse):
    cards = HARDWARE.cards()
    settings = MicrophoneSettings(card=CARD_MONITOR, full_scale_db_spl=100)
    tone = 0.1 * np.sin(2 * np.pi * 250 * np.arange(40 * QUARTER) / 48000)
    with open_card(cards) as card:
        card.write(np.column_stack([tone] * 3).astype(np.float32))
        stream = HARDWARE.open_card(CardRequest(input=find_card(cards, CARD_MONITOR), inputs=3))
        with closing(RoomMicrophone(settings, stream)) as microphone:
            wait_until(lambda: abs((microphone.level_dba() or 0) - (80 - 8.6)) < 0.2, within_s=8)


def make_outlet(name, form="float32"):
    pylsl = lsl.start_lsl()
    info = pylsl.StreamInfo(name, "EEG", 2, 1000, form, "same source")
    info.set_channel_labels(["Cz", "M1"])
    info.set_channel_units("µV")
    return pylsl.StreamOutlet(info)


@pytest.fixture
def name():
    return f"it's {uuid.uuid4().hex}"


def test_an_inlet_keeps_raw_timestamps_and_never_joins_a_restarted_stream(name):
    outlet = make_outlet(name, "int16")
    with closing(lsl.Inlet(name)) as inlet:
        assert [(each.label, each.unit) for each in inlet.info.channels] == [
            ("Cz", "µV"),
            ("M1", "µV"),
        ]
        stamps_s = time.monotonic() + np.array([0, 0.001, 0.5])
        outlet.push_chunk([[1, 2], [3, 4], [5, -6]], stamps_s.tolist())
        pulls = []
        wait_until(lambda: pulls.append(inlet.pull()) or sum(len(each[1]) for each in pulls) == 3)
        assert np.concatenate([each[0] for each in pulls]).tolist() == [[1, 2], [3, 4], [5, -6]]
        assert np.array_equal(np.concatenate([each[1] for each in pulls]), stamps_s)
        del outlet
        outlet = make_outlet(name, "int16")
        with pytest.raises(RigFault):
            wait_until(lambda: outlet.push_sample([7, 8]) or len(inlet.pull()[0]))


def test_two_streams_of_one_name_are_refused(name):
    outlets = [make_outlet(name), make_outlet(name)]
    assert [each.name for each in lsl.list_streams()].count(name) == len(outlets)
    with pytest.raises(WavefiveError, match="2 LSL streams"):
        lsl.Inlet(name)


def test_a_missing_stream_is_refused_and_those_present_are_named(name):
    outlet = make_outlet(name)
    with pytest.raises(WavefiveError, match=f"no LSL stream 'other'.*{name}"):
        lsl.Inlet("other")
    assert not outlet.have_consumers()


def test_lsl_s_clock_is_the_one_that_the_sound_card_uses():
    before = time.monotonic()
    assert before - 1e-3 < lsl.start_lsl().local_clock() < time.monotonic() + 1e-3
