"""How many times faster than real time the virtual patient runs, by each path."""

import argparse
import time
from dataclasses import replace

import numpy as np

from device_service.simulator.body import Body
from device_service.simulator.patient import load_patient
from device_service.simulator.shortcut import Shortcut
from device_service.simulator.transducers import VirtualTransducer
from protocols.plan import Block, Need, Needs
from protocols.sound import Condition, Level, Sound, Train
from protocols.stimuli.tones import modulated_tone, tone
from protocols.stimuli.transients import chirp
from protocols.terms import AUDIO_RATE_HZ, Ear, Modality, Scale

_PATIENT = load_patient("newborn-normal")


def _train(sound: Sound, ear: Ear, count: int) -> Train:
    onsets = np.arange(count) * (AUDIO_RATE_HZ // count)
    level = Level(40, Scale.NHL)
    return Train(sound, ear, level, onsets, np.ones_like(onsets), Condition(sound.name))


def _audio_speed(need: Need, trains: tuple[Train, ...], seconds: int) -> float:
    transducer = VirtualTransducer()
    audio = np.zeros((2, AUDIO_RATE_HZ), np.float32)
    for train in trains:
        assert train.level is not None
        scaled = train.sound.samples * transducer.calibration().gain(
            train.sound, train.ear, train.level
        )
        for onset in train.onsets:
            audio[transducer.outlets.index(train.ear), onset : onset + len(scaled)] += scaled
    body = Body(_PATIENT, transducer, (need,), seed=0)
    began_s = time.process_time()
    for _ in range(seconds):
        body.play(audio)
        body.head.read(need.modality)
    return seconds / (time.process_time() - began_s)


def _shortcut_speed(need: Need, trains: tuple[Train, ...], seconds: int) -> float:
    shortcut = Shortcut(_PATIENT, Needs((need,), seconds), seed=0)
    began_s = time.process_time()
    for _ in range(seconds):
        shortcut.play(Block(AUDIO_RATE_HZ, trains))
    return seconds / (time.process_time() - began_s)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=120, help="of sound, for each figure")
    seconds = parser.parse_args().seconds
    brainstem = Need(Modality.EEG, 4000, preferred_rate_hz=16_000)
    chirps = tuple(_train(chirp(), ear, 89 + k) for k, ear in enumerate(Ear.BOTH.sides))
    carriers = tuple(
        _train(modulated_tone(500 * 2 ** (k // 2), 80 + 2 * k, 1.0), Ear.BOTH.sides[k % 2], 1)
        for k in range(8)
    )
    tones = (_train(tone(1000, 0.05, 0.01), Ear.RIGHT, 1),)
    cases = {
        "screen, 16 kHz": (brainstem, chirps),
        "screen, 8 kHz": (replace(brainstem, preferred_rate_hz=8000), chirps),
        "eight carriers, 2 kHz": (Need(Modality.EEG, 1000, preferred_rate_hz=2000), carriers),
        "cortical, 1 kHz": (Need(Modality.EEG, 100, preferred_rate_hz=1000), tones),
        "button": (Need(Modality.BUTTON), tones),
    }
    for name, case in cases.items():
        audio, shortcut = _audio_speed(*case, seconds), _shortcut_speed(*case, seconds)
        print(f"{name:22} audio path {audio:5.0f}x, shortcut {shortcut:5.0f}x")


if __name__ == "__main__":
    main()
