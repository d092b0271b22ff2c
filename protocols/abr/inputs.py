"""What every brainstem protocol asks of a rig or of files."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from protocols.abr.reading import LOWEST_RATE_HZ, band_edge
from protocols.evidence import Chunk, Continuous, Recording, SubAverages
from protocols.plan import Need
from protocols.sound import Condition
from protocols.terms import Modality, Timing, WavefiveError

EEG_NEED = Need(
    Modality.EEG,
    minimum_rate_hz=LOWEST_RATE_HZ,
    timing=Timing.HARDWARE,
    preferred_rate_hz=16_000.0,
    why="the response lies at 100-3000 Hz",
)
_BETWEEN_FILES_S = 0.1


@dataclass(frozen=True)
class Grouped:
    """Recordings in groups whose sweeps are pooled. Each lists all its group's conditions."""

    continuous: tuple[list[Continuous], ...]
    averaged: tuple[list[SubAverages], ...]
    warnings: tuple[str, ...]


def group_recordings(recordings: Sequence[Recording]) -> Grouped:
    """Refuses any recording that could not show a brainstem response."""
    warnings: list[str] = []
    continuous: dict[object, list[Continuous]] = {}
    averaged: dict[Condition, list[SubAverages]] = {}
    for recording in recordings:
        if isinstance(recording, SubAverages):
            warnings += band_edge(recording.rate_hz)[1]
            averaged.setdefault(recording.condition, []).append(recording)
        else:
            warnings += _checked(recording)
            stream = recording.stream
            alike = (round(stream.rate_hz), stream.names)
            continuous.setdefault(alike, []).append(recording)
    pooled = tuple(group for alike in continuous.values() for group in _pooled(alike))
    return Grouped(pooled, tuple(averaged.values()), tuple(warnings))


def _pooled(recordings: Sequence[Continuous]) -> Iterator[list[Continuous]]:
    """Joins recordings that share a condition, unless a name means two things among them."""
    groups: list[list[Continuous]] = []
    for recording in recordings:
        own = [recording]
        for group in list(groups):
            joined = sorted(group + own, key=recordings.index)
            both = _conditions(joined)
            share = len(both) < len(_conditions(group)) + len(_conditions(own))
            if share and len({each.event for each in both}) == len(both):
                groups.remove(group)
                own = joined
        groups.append(own)
    for group in sorted(groups, key=lambda each: recordings.index(each[0])):
        yield [replace(each, conditions=_conditions(group)) for each in group]


def _conditions(group: Sequence[Continuous]) -> tuple[Condition, ...]:
    return tuple(dict.fromkeys(each for recording in group for each in recording.conditions))


def end_to_end(group: Sequence[Continuous]) -> Iterator[Chunk]:
    """The chunks of several recordings as one stream, with a gap between each and the next."""
    offset = end = 0
    for recording in group:
        for chunk in recording.chunks():
            end = offset + chunk.end_sample
            yield Chunk(
                offset + chunk.first_sample,
                chunk.samples,
                tuple(replace(events, onsets=events.onsets + offset) for events in chunk.events),
                tuple((first + offset, after + offset) for first, after in chunk.spoiled),
            )
        offset = end + round(_BETWEEN_FILES_S * recording.stream.rate_hz)


def _checked(recording: Continuous) -> tuple[str, ...]:
    stream = recording.stream
    if stream.modality is not Modality.EEG:
        raise WavefiveError(f"{recording.name} holds no EEG; choose an EEG recording.")
    warnings = band_edge(stream.rate_hz)[1]
    if stream.timing is not Timing.HARDWARE:
        raise WavefiveError(
            f"{recording.name} has software-timed markers, which blur a brainstem response away; "
            "record with a trigger wire."
        )
    if not recording.conditions:
        raise WavefiveError(f"{recording.name} has no events; name them with --event.")
    return warnings
