"""How often each steady-state detector finds a response in noise, all looks counted.

The noise is simulated, or with `--recordings` it is the real EEG in the folder named by
WAVEFIVE_REFERENCE_DATA, tested at rates that were never played.
"""

import argparse
import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import stats

from device_service.recordings.options import ReadOptions
from device_service.recordings.reading import read_recording
from device_service.simulator.cohorts import Ward, newborn
from device_service.simulator.shortcut import Shortcut
from protocols.assr.information import Statistics
from protocols.assr.mains import find_mains_hz
from protocols.assr.reading import EEG_NEED
from protocols.assr.recorded import judge_recordings
from protocols.assr.tracking import Sweeper, Sweeps, flip_tests, top_hz
from protocols.evidence import Chunk, Continuous, Events, Stream
from protocols.plan import Block, Context, Needs
from protocols.sound import Condition
from protocols.stimuli.tones import modulated_tone
from protocols.terms import AUDIO_RATE_HZ, FloatArray, Modality, Response, Samples, Timing

_RATE = 0.01
_FLIP_RATE = 0.05
_LOCKED_HZ = (36, 38, 42, 44, 78, 82, 84, 86, 88, 92, 94, 96)
_POWER_HZ = (27, 34, 43, 69, 77, 86, 95, 108)
_UNPLAYED_HZ = (23, 29, 34, 53, 67, 73, 85, 97, 107)
_TRIAL_S = 3.0


def marked(
    stream: Stream, samples: Samples, rates_hz: Iterable[float], starts_s: FloatArray, each_s: float
) -> Continuous:
    """These samples as a file, in which a tone at each rate is said to play at these times."""
    onsets, signs = starts_s * stream.rate_hz, np.zeros(len(starts_s), np.int64)
    conditions = [Condition(f"{hz:g}", modulation_hz=hz, duration_s=each_s) for hz in rates_hz]
    chunk = Chunk(0, samples, tuple(Events(each, onsets, signs) for each in conditions))
    return Continuous("noise", stream, tuple(conditions), lambda: iter([chunk]))


def detections(stream: Stream, samples: Samples, rates_hz: Iterable[float]) -> list[bool]:
    length_s, rng = len(samples) / stream.rate_hz, np.random.default_rng(len(samples))
    starts_s = np.arange(0.5, length_s - 4, _TRIAL_S + 0.5)
    starts_s += rng.uniform(0, 0.4, len(starts_s))
    groups = [[e] for e in rates_hz] if stream.timing is Timing.SOFTWARE else [list(rates_hz)]
    return [
        trace.reading.response is Response.PRESENT
        for group in groups
        for recording in [marked(stream, samples, group, starts_s, _TRIAL_S)]
        for trace in judge_recordings([recording], Context(), _RATE).traces
    ]


def flip_detections(stream: Stream, samples: Samples, rate_hz: float, seed: int) -> list[bool]:
    """By mutual information, and by the F ratio."""
    starts_s = np.arange(0.5, len(samples) / stream.rate_hz - 1, 0.205)
    recording = marked(stream, samples, [rate_hz], starts_s, 0.2)
    sound = modulated_tone(1000.0, rate_hz, 0.2, 0.005)
    statistics = Statistics(sound, rate_hz, top_hz(stream.rate_hz))
    sweeps = Sweeps(statistics, len(starts_s))
    Sweeper(
        stream.rate_hz,
        find_mains_hz(samples, stream.rate_hz),
        0.2,
        {recording.conditions[0]: sweeps},
    ).feed(next(recording.chunks()))
    both = (statistics.information_bits, statistics.f_ratio)
    return [e.detected_at is not None for e in flip_tests(sweeps.kept_uv, both, _FLIP_RATE, seed)]


def ward_noise(seed: int, seconds: int) -> tuple[Stream, Samples]:
    patient = newborn(seed, list(Ward)[seed % len(Ward)], held_out=True)
    shortcut = Shortcut(patient, Needs((EEG_NEED,), seconds), seed, rate_hz=500.0)
    blocks = (shortcut.play(Block(2 * AUDIO_RATE_HZ)) for _ in range(seconds // 2))
    samples = np.concatenate([each.chunks[Modality.EEG].samples for each in blocks])
    return shortcut.context.streams[Modality.EEG], samples


def real_noise(folder: Path) -> Iterator[tuple[Stream, Samples]]:
    options = ReadOptions(unit="uV", timing=Timing.SOFTWARE)
    for path in sorted([*folder.glob("assr-human/*.csv"), *folder.glob("caep-human/*.csv")]):
        for recording in read_recording(path, options):
            if isinstance(recording, Continuous):
                yield recording.stream, np.concatenate([e.samples for e in recording.chunks()])


def _say(name: str, found: list[bool], stated: float) -> None:
    low, high = stats.binomtest(sum(found), len(found)).proportion_ci()
    share = f"{np.mean(found):.2%} ({low:.2%} to {high:.2%})"
    print(f"{name}: {sum(found)} of {len(found)}, {share}; stated {stated:.0%}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patients", type=int, default=300)
    parser.add_argument("--seconds", type=int, default=300)
    parser.add_argument("--recordings", action="store_true")
    parser.add_argument("--seed", type=int, default=10_000)
    arguments = parser.parse_args()
    seeds = range(arguments.seed, arguments.seed + arguments.patients)
    noises = (ward_noise(seed, arguments.seconds) for seed in seeds)
    locked_hz: Iterable[float] = _LOCKED_HZ
    power_hz: Iterable[float] = _POWER_HZ
    if arguments.recordings:
        noises = (each for each in real_noise(Path(os.environ["WAVEFIVE_REFERENCE_DATA"])))
        locked_hz = power_hz = _UNPLAYED_HZ
    locked, power, flips = [], [], []
    for number, (stream, samples) in enumerate(noises):
        locked += detections(replace(stream, timing=Timing.HARDWARE), samples, locked_hz)
        power += detections(replace(stream, timing=Timing.SOFTWARE), samples, power_hz)
        if not arguments.recordings:
            flips += [flip_detections(stream, samples, each, number) for each in (40.0, 80.0)]
    _say("Bayes factor on phase", locked, _RATE)
    _say("Bayes factor on power", power, _RATE)
    for name, found in zip(
        ("Mutual information", "F-test"), zip(*flips, strict=True), strict=False
    ):
        _say(name, list(found), _FLIP_RATE)


if __name__ == "__main__":
    main()
