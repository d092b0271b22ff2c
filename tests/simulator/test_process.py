"""The parts of the patient's own process that need no sound card."""

import io
import json

import numpy as np
import pytest

from device_service.rig.ports import Capture
from device_service.simulator.amplifier import SYNC_UV
from device_service.simulator.outlets import PreamplifierOutlet
from device_service.simulator.transducers import SoundLevelMeter
from device_service.simulator.witness import Witness
from protocols.terms import AUDIO_RATE_HZ


def test_the_witness_notes_each_onset_once_wherever_the_blocks_end():
    pressure = np.zeros((2, AUDIO_RATE_HZ), np.float32)
    pressure[1, 2398:2403] = pressure[1, 24_000:24_005] = 1000
    file, meter = io.StringIO(), SoundLevelMeter()
    witness = Witness(file, meter, delay_ms=1.0)
    for block in np.split(pressure, 20, axis=1):
        meter.listen(block)
        witness.note(block, start_s=100.0)
    lines = [json.loads(line) for line in file.getvalue().splitlines()]
    onsets_s = [onset for line in lines for onset in line["left"]["onsets_s"]]
    assert onsets_s == pytest.approx([100.051, 100.501], abs=5e-5)
    assert lines[-1]["last_sound_s"] == pytest.approx(100.501, abs=2e-4)
    assert lines[-1]["left"]["level_db_pe_spl"] == 60
    assert not any(line["right"]["onsets_s"] for line in lines)


def test_the_preamplifier_plays_bursts_without_a_gap_at_its_gain():
    wave = np.sin(2 * np.pi * np.arange(115_200) / 48)
    outlet, played = PreamplifierOutlet(gain=2000), np.ones((48, 2400, 2), np.float32)
    bursts = iter(np.split(wave, 10))
    for number, block in enumerate(played):
        if number % 5 == 0:
            burst = next(bursts)
            outlet.send(burst, Capture(3000 + 50 * burst[:, None], SYNC_UV * burst), 0.0)
        outlet.fill(block, len(block))
    eeg, sync = played.reshape(-1, 2)[24_000:].T
    assert np.abs(sync - wave[: len(sync)]).max() < 1e-6
    assert np.abs(eeg - 0.1 * sync).max() < 1e-3
