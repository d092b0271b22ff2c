"""How often the cortical detector finds a response at random onsets in real EEG.

Each run draws onsets for two conditions, looks after every sweep, and counts a detection in any
channel. The recordings are in the folder named by WAVEFIVE_REFERENCE_DATA.
"""

import argparse
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import edfio
import numpy as np
from scipy import stats

from device_service.recordings.event_codes import parse_event
from device_service.recordings.options import ReadOptions
from device_service.recordings.reading import read_recording
from protocols.caep.detector import CaepDetector
from protocols.caep.settings import MultitoneParameters
from protocols.catalogue import find_protocol
from protocols.evidence import Channel, Chunk, Continuous, Events, Stream
from protocols.sound import Condition
from protocols.terms import Modality, Response, Samples, Timing

RULE = MultitoneParameters.model_validate(find_protocol("caep-multitone").parameter_values)
_CONDITIONS = (Condition("1"), Condition("2"))
_AGE_DAYS = {"adult": 9000.0, "newborn": 2.0}


def adult_recordings(folder: Path) -> Iterator[tuple[Stream, Samples]]:
    options = ReadOptions(
        events=(parse_event("1:stimulus=tone"),), unit="uV", timing=Timing.SOFTWARE
    )
    for path in sorted((folder / "caep-human").glob("*.csv")):
        (recording,) = read_recording(path, options)
        assert isinstance(recording, Continuous)
        yield recording.stream, np.concatenate([each.samples for each in recording.chunks()])


def newborn_recording(folder: Path) -> tuple[Stream, Samples]:
    """It has no events, which the readers refuse, so it is opened directly."""
    signals = edfio.read_edf(next((folder / "rest-neonatal").glob("*.edf"))).signals
    channels = tuple(Channel(each.label) for each in signals)
    samples = np.column_stack([each.data for each in signals]).astype(np.float32)
    return Stream(Modality.EEG, signals[0].sampling_frequency, channels), samples


def false_detections(
    stream: Stream, samples: Samples, age_days: float, apart_s: float, rng: np.random.Generator
) -> int:
    """Of two conditions. Onsets fall anywhere, `apart_s` apart on average, so some overlap."""
    count = round(len(samples) / stream.rate_hz / apart_s)
    onsets = np.sort(rng.uniform(0, len(samples), count))
    codes = rng.integers(len(_CONDITIONS), size=count)
    events = tuple(
        Events(each, onsets[codes == code], np.zeros(int((codes == code).sum()), np.int64))
        for code, each in enumerate(_CONDITIONS)
    )
    detector = CaepDetector(stream, age_days, RULE)
    detector.feed(Chunk(0, samples, events))
    return sum(each.response is Response.PRESENT for each in detector.tallies.values())


def only(stream: Stream, samples: Samples, channel: int) -> tuple[Stream, Samples]:
    return replace(stream, channels=(stream.channels[channel],)), samples[:, [channel]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=300)
    parser.add_argument("--seed", type=int, default=10_000)
    arguments = parser.parse_args()
    folder, rng = Path(os.environ["WAVEFIVE_REFERENCE_DATA"]), np.random.default_rng(arguments.seed)
    adults, newborn = list(adult_recordings(folder)), newborn_recording(folder)
    each_channel = [only(*newborn, number) for number in range(len(newborn[0].channels))]
    cases = (
        ("adult", "all channels", adults, 0.6, arguments.runs),
        ("newborn", "one channel at a time", each_channel, 1.0, arguments.runs),
        ("newborn", "all channels", [newborn], 1.5, arguments.runs // 3),
    )
    print(f"Stated rate: {RULE.false_detection_rate:.0%}")
    for who, how, recordings, apart_s, runs in cases:
        found = sum(
            false_detections(*recordings[run % len(recordings)], _AGE_DAYS[who], apart_s, rng)
            for run in range(runs)
        )
        total = runs * len(_CONDITIONS)
        low, high = stats.binomtest(found, total).proportion_ci()
        print(
            f"{who}, {how}: {found} of {total}, {found / total:.1%} ({low:.1%} to {high:.1%})",
            flush=True,
        )


if __name__ == "__main__":
    main()
