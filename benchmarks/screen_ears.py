"""Plays the screen's sounds to a virtual baby for as long as a benchmark wants."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import stats

from device_service.simulator.patient import Patient
from device_service.simulator.shortcut import Shortcut
from protocols.abr.screen_settings import Parameters, Stimulus
from protocols.abr.sequences import JitteredSequence
from protocols.catalogue import find_protocol
from protocols.evidence import Chunk
from protocols.plan import Block, Context
from protocols.sound import Condition, Level, Train
from protocols.stimuli.transients import chirp, click
from protocols.terms import AUDIO_RATE_HZ, Ear, Modality, Scale

REPORTING_SEED = 1_000_000
"""Seeds from here on are for reporting. Tuning and training stay below."""
RATE_HZ = 8000.0
LEVEL = Level(35.0, Scale.NHL)
SCREEN = find_protocol("abr-screen")


def screen_parameters() -> Parameters:
    assert isinstance(SCREEN.parameters, Parameters)
    return SCREEN.parameters


@dataclass(frozen=True)
class Sitting:
    context: Context
    conditions: tuple[Condition, ...]
    seconds: Iterator[Chunk]
    """The recording, a second at a time, without end."""


def sitting(patient: Patient, seed: int, stimulus: Stimulus = Stimulus.CHIRP) -> Sitting:
    shortcut = Shortcut(patient, SCREEN.needs(SCREEN.options()), seed, rate_hz=RATE_HZ)
    sound, parameters = chirp() if stimulus is Stimulus.CHIRP else click(), screen_parameters()
    ears = Ear.BOTH.sides
    conditions = tuple(Condition(ear.value, ear, sound.name, LEVEL.db, LEVEL.scale) for ear in ears)
    sequences = [
        JitteredSequence(parameters.stimulus_rate_hz, rng, parameters.jitter)
        for rng in np.random.default_rng(seed).spawn(len(ears))
    ]

    def seconds() -> Iterator[Chunk]:
        while True:
            trains = tuple(
                Train(sound, ear, LEVEL, *sequence.take(AUDIO_RATE_HZ), condition)
                for ear, sequence, condition in zip(ears, sequences, conditions, strict=True)
            )
            yield shortcut.play(Block(AUDIO_RATE_HZ, trains)).chunks[Modality.EEG]

    return Sitting(shortcut.context, conditions, seconds())


def share(count: int, total: int) -> str:
    """With its exact two-sided 95% interval."""
    low, high = stats.binomtest(count, total).proportion_ci()
    return f"{count}/{total} = {100 * count / total:.1f}% ({100 * low:.1f} to {100 * high:.1f})"


def upper_bound(count: int, total: int) -> float:
    """The exact one-sided 95% bound on a rate."""
    return float(stats.beta.ppf(0.95, count + 1, total - count)) if count < total else 1.0
