"""Real fNIRS noise with sounds at random onsets, and with what else a trial adds to it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from pathlib import Path

import numpy as np

from device_service.recordings.homer import open_homer
from device_service.recordings.light_recording import LightFile
from device_service.recordings.light_xdf import open_light_xdf
from device_service.recordings.options import ReadOptions
from protocols.catalogue import find_protocol
from protocols.evidence import Chunk, Continuous, Events, Stream
from protocols.fnirs.decision import Decider, Rule
from protocols.fnirs.optics import density_per_micromolar
from protocols.fnirs.pairs import Pair, find_pairs
from protocols.fnirs.trace import Trace
from protocols.sound import Condition
from protocols.terms import FloatArray, Modality

ADAPTIVE, WARBLE = "fnirs-adaptive", "fnirs-warble"
_LONGEST_S = 680.0


class Cap(StrEnum):
    WHOLE = "whole cap"
    EIGHT = "8 long, 2 short"
    EIGHT_LONG = "8 long, no short"


class Added(StrEnum):
    NOTHING = "nothing"
    EVERYWHERE = "0.5 uM in every long channel"
    HALF = "0.5 uM in half of them"
    QUARTER = "0.5 uM in a quarter of them"
    HBO_ALONE = "0.5 uM of HbO alone in half of them"
    BREATH_HOLD = "one breath-hold of 3 uM at a sound"
    LOCKED = "a breath-hold of 2 uM at every sound"
    LOCKED_FAINT = "a breath-hold of 0.5 uM at every sound"


@dataclass(frozen=True)
class Case:
    protocol: str
    cap: Cap
    added: Added
    evenly_spaced: bool = False


def tapping_files(folder: Path) -> list[LightFile]:
    return [open_homer(path) for path in sorted((folder / "fnirs-tapping").glob("*.nirs"))]


def stream_file(folder: Path) -> LightFile:
    return open_light_xdf(folder / "fnirs-lsl" / "recording.xdf", ReadOptions(Modality.FNIRS))


def make_recording(file: LightFile, case: Case, rng: np.random.Generator) -> Continuous:
    rate_hz = file.clock.rate_hz
    count = min(len(file.samples), round((92 if case.protocol == WARBLE else _LONGEST_S) * rate_hz))
    first = int(rng.integers(len(file.samples) - count + 1))
    light = file.samples[first : first + count].astype(np.float64)
    stream = Stream(Modality.FNIRS, rate_hz, file.channels)
    long, short = _worn(find_pairs(stream), case.cap, rng)
    events = _events(case, count / rate_hz, rate_hz, rng)
    since_s = (np.arange(count)[:, None] - np.concatenate([e.onsets for e in events])) / rate_hz
    pairs, course_um = _addition(case, long, short, since_s, rng)
    for pair in pairs:
        forward = density_per_micromolar(pair.wavelengths_nm, pair.distance_mm or 0, (6.0, 6.0))
        light[:, pair.columns] *= np.exp(-course_um @ forward.T)
    columns = [column for pair in long + short for column in pair.columns]
    stream = replace(stream, channels=tuple(file.channels[each] for each in columns))
    chunk = Chunk(0, light[:, columns].astype(np.float32), events)
    return Continuous(file.name, stream, tuple(e.condition for e in events), lambda: iter([chunk]))


def decide(recording: Continuous, protocol: str) -> Decider:
    """Every look that the protocol takes, without the figures."""
    rule, trace = find_protocol(protocol).parameters, Trace(recording.stream)
    assert isinstance(rule, Rule)
    for chunk in recording.chunks():
        trace.feed(chunk)
    decider = Decider(trace, rule, None)
    decider.take_early_looks()
    if not decider.has_response:
        decider.take_final_look(decider.view())
    return decider


def _worn(
    pairs: Sequence[Pair], cap: Cap, rng: np.random.Generator
) -> tuple[list[Pair], list[Pair]]:
    long, short = [p for p in pairs if not p.is_short], [p for p in pairs if p.is_short]
    if cap is Cap.WHOLE:
        return long, short
    long = long[int(rng.integers(len(long) - 7)) :][:8]
    optodes = {name for pair in long for name in (pair.source, pair.detector)}
    short.sort(key=lambda pair: not {pair.source, pair.detector} & optodes)
    return long, short[:2] if cap is Cap.EIGHT else []


def _events(
    case: Case, length_s: float, rate_hz: float, rng: np.random.Generator
) -> tuple[Events, ...]:
    if case.protocol == WARBLE:
        return tuple(
            Events(Condition(str(db), level_db=db), np.array([at_s * rate_hz]), np.array([1]))
            for at_s, db in ((30, 50), (45, 70), (60, 90))
        )
    gaps_s = np.full(19, rng.uniform(22, 28)) if case.evenly_spaced else rng.uniform(26, 38, 19)
    onsets_s = rng.uniform(5, 25) + np.cumsum([0, *gaps_s])
    onsets = onsets_s[onsets_s < length_s - 15] * rate_hz
    return (Events(Condition("1"), onsets, np.ones(len(onsets), np.int64)),)


def _addition(
    case: Case, long: list[Pair], short: list[Pair], since_s: FloatArray, rng: np.random.Generator
) -> tuple[list[Pair], FloatArray]:
    """Which pairs change, and by how much HbO and HbR. No shape here is one of the detector's."""
    if case.added in (Added.BREATH_HOLD, Added.LOCKED, Added.LOCKED_FAINT):
        size_um = {Added.BREATH_HOLD: 3.0, Added.LOCKED: 2.0}.get(case.added, 0.5)
        held_s = (
            since_s[:, [rng.integers(since_s.shape[1])]]
            if case.added is Added.BREATH_HOLD
            else since_s
        )
        course = _bump(held_s, rng.uniform(0, 3), rng.uniform(14, 24)).sum(axis=1)
        return long + short, np.outer(course, [size_um, -0.3 * size_um])
    start_s = rng.uniform(0.5, 3)
    width_s = rng.uniform(7, 13) + (2 if case.protocol == WARBLE else 5) / 2
    trough = rng.uniform(0, 0.6) * _bump(since_s, start_s + 0.8 * width_s, rng.uniform(10, 18))
    course = (_bump(since_s, start_s, width_s) - trough).sum(axis=1)
    share = {Added.NOTHING: 0, Added.EVERYWHERE: 1, Added.QUARTER: 0.25}.get(case.added, 0.5)
    count = round(share * len(long))
    hbr_um = 0.0 if case.added is Added.HBO_ALONE else -0.5 * rng.uniform(0.15, 0.4)
    return long[int(rng.integers(len(long) - count + 1)) :][:count], np.outer(course, [0.5, hbr_um])


def _bump(times_s: FloatArray, start_s: float, width_s: float) -> FloatArray:
    return np.asarray(np.sin(np.pi * np.clip((times_s - start_s) / width_s, 0, 1)) ** 2)
