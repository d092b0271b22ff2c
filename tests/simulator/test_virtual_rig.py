"""The virtual rig keeps the promises of a real one."""

import time
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from device_service.engine.request import Request
from device_service.engine.session import Session
from device_service.simulator.body import Body
from device_service.simulator.patient import load_patient
from device_service.simulator.transducers import VirtualTransducer
from device_service.simulator.virtual_rig import VirtualRig
from protocols.plan import Need, Needs
from protocols.sound import Level
from protocols.stimuli.tones import tone
from protocols.stimuli.transients import chirp, click
from protocols.terms import AUDIO_RATE_HZ, Cause, Ear, Modality, Scale, Transducer, WavefiveError
from tests.simulator.helpers import BRAINSTEM, BUTTON, audio_of, train

NEWBORN = load_patient("newborn-normal")
NEEDS = Needs((BRAINSTEM,), 60)


def play(rig, seconds, sound=None, ear=Ear.LEFT):
    """Plays a sound, or silence, with the sync signal, and gives the EEG."""
    frames = np.zeros((round(seconds * AUDIO_RATE_HZ), 3), np.float32)
    frames[:, 2] = rig.sync.render(rig.output.played_frame, len(frames))
    if sound is not None:
        frames[: len(sound), rig.wiring.sound_channels[ear]] = sound
    rig.output.write(frames)
    eeg = rig.inputs[Modality.EEG]
    capture = eeg.source.read()
    eeg.clock.feed(capture)
    return capture.samples


@settings(max_examples=10)
@given(st.lists(st.integers(0, 100_000), max_size=8))
def test_cutting_the_sound_into_chunks_changes_nothing(cuts):
    hardware = VirtualTransducer()
    trains = [train(chirp(), 60, 45, 45), train(tone(500, 0.05, 0.01), 60, 1, 2, Ear.LEFT)]
    audio = audio_of(trains, hardware.calibration(), hardware.outlets)
    patient = load_patient("newborn-restless").with_trap("crosstalk")
    need = Need(Modality.EEG, preferred_channels=("Cz", "Fz"))

    def record(parts):
        body, samples = Body(patient, hardware, (need,), 7), []
        for part in parts:
            body.play(part)
            samples.append(body.head.read(Modality.EEG).samples)
        return np.concatenate(samples)

    assert np.array_equal(record(np.split(audio, sorted(cuts), axis=1)), record([audio]))


@pytest.mark.parametrize("rate_hz", [1000, 16_000])
def test_the_sync_wire_finds_a_drifting_clock(rate_hz):
    needs = Needs((replace(BRAINSTEM, preferred_rate_hz=rate_hz),), 60)
    rig = VirtualRig(NEWBORN.changed(faults={"clock_drift_ppm": 100})).open(needs, seed=0)
    for _ in range(8):
        play(rig, 1)
    sample = rig.inputs[Modality.EEG].clock.locate(np.array([6 * AUDIO_RATE_HZ]))[0]
    assert sample / rate_hz == pytest.approx(6.0006, abs=2e-5)


def test_the_default_calibration_is_true_at_the_ear_up_to_the_ceiling():
    provider = VirtualRig(NEWBORN, transducer=VirtualTransducer(full_scale_db_spl=(137, 141)))
    rig = provider.open(NEEDS, seed=0)
    for ear, frequency_hz in ((Ear.LEFT, 250), (Ear.RIGHT, 2000), (Ear.LEFT, 8000)):
        sound = tone(frequency_hz, 1.0, 0.0)
        play(rig, 1, sound.samples * rig.calibration.gain(sound, ear, Level(100, Scale.HL)), ear)
        wanted_db = 100 + rig.calibration.references.zero_db(sound, Scale.HL)
        assert provider.meter.level_db_spl(ear) == pytest.approx(wanted_db, abs=0.05)
    play(rig, 1, click().samples * rig.calibration.gain(click(), Ear.LEFT, Level(100, Scale.NHL)))
    assert provider.meter.level_db_pe_spl(Ear.LEFT) == pytest.approx(135.5, abs=0.05)


def test_a_wrong_calibration_gives_a_wrong_level():
    believed = VirtualTransducer(full_scale_db_spl=(130, 130)).calibration()
    hardware = VirtualTransducer(full_scale_db_spl=(125.4, 125.4))
    provider = VirtualRig(NEWBORN, transducer=hardware, calibration=believed)
    rig, sound = provider.open(NEEDS, seed=0), tone(1000, 1.0, 0.0)
    play(rig, 1, sound.samples * rig.calibration.gain(sound, Ear.LEFT, Level(70, Scale.SPL)))
    assert provider.meter.level_db_spl(Ear.LEFT) == pytest.approx(65.4, abs=0.05)


def test_muted_frames_are_silent_and_reported_lost():
    provider = VirtualRig(NEWBORN)
    rig, sound = provider.open(NEEDS, seed=0), 1e-3 * tone(1000, 1.0, 0.0).samples
    play(rig, 1, sound)
    rig.output.mute()
    play(rig, 1, sound)
    assert provider.meter.level_db_pe_spl(Ear.LEFT) == 0
    rig.output.unmute()
    play(rig, 1, sound)
    assert provider.meter.level_db_spl(Ear.LEFT) > 70
    assert rig.output.take_lost_spans() == [(AUDIO_RATE_HZ, 2 * AUDIO_RATE_HZ)]
    assert rig.output.take_lost_spans() == []


def test_a_real_time_rig_never_runs_ahead_of_its_speed():
    rig = VirtualRig(NEWBORN, real_time=True, speed=10).open(NEEDS, seed=0)
    began_s = time.monotonic()
    for _ in range(9):
        play(rig, 0.25)
    assert time.monotonic() - began_s >= 0.2


def test_the_rig_gives_what_is_needed():
    eeg = Need(Modality.EEG, preferred_channels=("Cz", "P3"))
    needs = Needs((eeg, BUTTON, Need(Modality.FNIRS, optional=True)), 60, loudspeaker=True)
    rig = VirtualRig(NEWBORN).open(needs, seed=0)
    play(rig, 2)
    assert rig.simulated
    assert rig.calibration.transducer is Transducer.LOUDSPEAKER
    assert rig.inputs[Modality.EEG].source.stream.names == ("Cz", "P3")
    for modality in (Modality.BUTTON, Modality.FNIRS):
        source = rig.inputs[modality].source
        assert len(source.read().samples) / source.stream.rate_hz == pytest.approx(1.9, abs=0.1)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("no-sync-wire", Cause.SYNC_LOST),
        ("electrode-off", Cause.CONTACT),
        ("room-noise", Cause.ROOM_NOISE),
        ("wrong-unit", Cause.CONTACT),
    ],
)
def test_a_planted_fault_ends_the_test_with_its_cause(fault, cause):
    rig = VirtualRig(load_patient("newborn-deaf").with_fault(fault))
    assert Session(Request("abr-screen", seed=0), rig).run().ended_by is cause


def test_a_slow_amplifier_is_refused_for_a_screen():
    rig = VirtualRig(NEWBORN.with_fault("slow-amplifier"))
    with pytest.raises(WavefiveError, match="250 Hz"):
        Session(Request("abr-screen"), rig).run()


def test_impedances_may_go_unreported():
    def impedances(patient):
        return VirtualRig(patient).open(NEEDS, seed=0).inputs[Modality.EEG].source.impedances_kohm()

    assert impedances(NEWBORN) == pytest.approx({"Cz": 3, "M1": 3}, rel=0.25)
    assert impedances(NEWBORN.changed(faults={"reports_impedance": False})) is None
