"""What the readers of fNIRS files share."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from device_service.light_layout import Position
from device_service.recordings.continuous import Timeline, place_markers
from device_service.recordings.event_codes import EventMeaning, Markers, match_events
from device_service.recordings.options import ReadOptions
from device_service.recordings.source import Signal
from device_service.recordings.timestamps import Clock
from protocols.evidence import Channel, Chunk, Continuous, Events, Stream
from protocols.fnirs.pairs import find_pairs
from protocols.terms import FloatArray, Modality, Samples, Timing, WavefiveError

MILLIMETRES_IN = {"m": 1000.0, "cm": 10.0, "mm": 1.0, "um": 1e-3}
_USUAL_DISTANCE_MM = (7.0, 70.0)
"""The longer pairs of any cap lie within these, which are ten times apart."""

_CHUNK_S = 10.0


@dataclass(frozen=True, eq=False)
class LightFile:
    name: str
    channels: tuple[Channel, ...]
    samples: Samples
    clock: Clock
    markers: Markers
    """Timed among the stored samples."""
    warnings: tuple[str, ...] = ()


def positions_mm(
    name: str,
    sources: FloatArray,
    detectors: FloatArray,
    pairs: Sequence[tuple[int, int]],
    unit: str,
) -> tuple[list[Position], list[Position], tuple[str, ...]]:
    """Optodes in three dimensions, and a warning if the file's unit cannot be right."""
    both = [np.pad(each, ((0, 0), (0, 3 - each.shape[1]))) for each in (sources, detectors)]
    stated = factor = MILLIMETRES_IN.get(unit.casefold(), 1.0)
    distances = [np.linalg.norm(both[0][source] - both[1][detector]) for source, detector in pairs]
    typical = float(np.quantile(np.nan_to_num(distances), 0.75)) * factor
    warnings: tuple[str, ...] = ()
    if typical > 0 and not _USUAL_DISTANCE_MM[0] <= typical <= 2 * _USUAL_DISTANCE_MM[1]:
        factor *= 10.0 ** np.ceil(np.log10(_USUAL_DISTANCE_MM[0] / typical))
        warnings = (
            f"{name} puts its optodes {typical:.3g} mm apart, which cannot be; they were taken to "
            f"be {typical * factor / stated:.3g} mm apart.",
        )
    first, second = ([(x, y, z) for x, y, z in (each * factor).tolist()] for each in both)
    return first, second, warnings


def light_recording(
    file: LightFile, options: ReadOptions, meanings: Sequence[EventMeaning] = ()
) -> Continuous:
    """`meanings` are the file's own, which `--event` overrides."""
    file, rate_hz = _chosen(file, options.channels), file.clock.rate_hz
    stream = Stream(Modality.FNIRS, rate_hz, file.channels, Timing.SOFTWARE)
    find_pairs(stream)
    main = Signal(file.name, "", rate_hz, len(file.samples))
    timeline = Timeline.of(file.clock.gaps, main)
    markers, spoiled = place_markers(file.markers, timeline, main)
    if not len(markers.codes):
        raise WavefiveError(f"{file.name} has no events; export it again with its stimulus marks.")
    present = [each for each in meanings if each.condition.event in markers.codes]
    events = match_events(
        file.name, markers, options.events or present, rate_hz, options.delay_ms, options.missing
    )
    size = max(round(_CHUNK_S * rate_hz), 1)

    def chunks() -> Iterator[Chunk]:
        done = -np.inf
        for (start, stop), shift in zip(pairwise(timeline.edges), timeline.shifts, strict=True):
            for first in range(start, stop, size):
                samples = file.samples[first : min(first + size, stop)]
                end = int(first + shift) + len(samples)
                yield Chunk(
                    int(first + shift),
                    samples,
                    tuple(_within(events, done, end)),
                    tuple(span for span in spoiled if done <= span[0] < end),
                )
                done = end

    flags = {"--reference": options.reference, "--trigger-channel": options.trigger_channel}
    unused = tuple(
        f"{flag} has no effect on fNIRS."
        for flag, given in (flags | {"--unit": options.unit}).items()
        if given
    )
    conditions = tuple(each.condition for each in events)
    return Continuous(file.name, stream, conditions, chunks, file.warnings + unused)


def _within(events: Sequence[Events], first: float, end: float) -> Iterator[Events]:
    for each in events:
        inside = (each.onsets >= first) & (each.onsets < end)
        if inside.any():
            yield Events(each.condition, each.onsets[inside], each.polarities[inside])


def _chosen(file: LightFile, wanted: Sequence[str]) -> LightFile:
    """The pairs that `--channel` names, with every short pair, since those measure the scalp."""
    if not wanted:
        return file
    pairs = find_pairs(Stream(Modality.FNIRS, file.clock.rate_hz, file.channels))
    by_name = {_plain(pair.name): pair for pair in pairs}
    if unknown := [name for name in wanted if _plain(name) not in by_name]:
        known = ", ".join(pair.name for pair in pairs[:40])
        raise WavefiveError(f"{file.name} has no channel {unknown[0]!r}; choose from: {known}.")
    kept = {by_name[_plain(name)] for name in wanted} | {pair for pair in pairs if pair.is_short}
    columns = sorted(column for pair in kept for column in pair.columns)
    channels = tuple(file.channels[column] for column in columns)
    return replace(file, channels=channels, samples=file.samples[:, columns])


def _plain(name: str) -> str:
    return name.strip().casefold().replace("_", "-")
