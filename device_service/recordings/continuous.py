"""Makes a `Continuous` recording of a file's signals, as the user's options direct."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from device_service.recordings.event_codes import Markers, match_events, plain_code
from device_service.recordings.failures import refusing_damage
from device_service.recordings.montage import (
    Montage,
    calibrated,
    choose_channels,
    find_signal,
    is_trigger,
)
from device_service.recordings.options import ReadOptions
from device_service.recordings.source import Gap, Signal, Source
from device_service.recordings.triggers import read_trigger
from protocols.evidence import Channel, Chunk, Continuous, Events, Stream
from protocols.terms import FloatArray, IntArray, Modality, Span, Timing, WavefiveError

CHUNK_S = 2.0
RATES_HZ = (1.0, 1e6)
_LONGEST_GAP_S = 600.0
_SPOILING = ("bad_", "bad ", "edge boundary", "boundary")
"""How MNE and EEGLAB begin the marks that they put on unusable stretches and on joins."""


@dataclass(frozen=True, eq=False)
class Timeline:
    """Places stored samples in time, where gaps take up room."""

    edges: IntArray
    """The first stored sample of each unbroken stretch, then the count of samples."""
    shifts: IntArray

    @classmethod
    def of(cls, gaps: Sequence[Gap], signal: Signal) -> "Timeline":
        missing = {
            round(gap.stored_s * signal.rate_hz): min(gap.missing_s, _LONGEST_GAP_S) for gap in gaps
        }
        inner = sorted(edge for edge in missing if 0 < edge < signal.count)
        jumps = [max(round(missing[edge] * signal.rate_hz), 1) for edge in inner]
        return cls(np.array([0, *inner, signal.count]), np.cumsum([0, *jumps]))

    def place(self, stored: FloatArray) -> FloatArray:
        return stored + self.shifts[np.searchsorted(self.edges[1:-1], stored + 1e-4, side="right")]


def continuous_from(source: Source, options: ReadOptions) -> Continuous:
    triggers = _triggers(source, options)
    channels, reference = choose_channels(source, options, triggers)
    main = source.signals[channels[0]]
    if not RATES_HZ[0] <= main.rate_hz <= RATES_HZ[1] or main.count < 2:
        raise WavefiveError(
            f"{source.name} holds {main.count} samples at {main.rate_hz:g} Hz, which is no "
            "recording; export it again."
        )
    try:
        montage = calibrated(source, channels, reference, options.unit)
        markers, gaps = _all_markers(source, triggers, only_channel=bool(options.trigger_channel))
        timeline = Timeline.of(gaps, main)
        markers, spoiled = place_markers(markers, timeline, main)
        events = match_events(
            source.name, markers, options.events, main.rate_hz, options.delay_ms, options.missing
        )
    except WavefiveError as error:
        raise WavefiveError(f"{error}{_too_slow(main, options)}") from None
    notes = []
    if not options.channels and len(source.signals) - len(triggers) > 1:
        notes.append(f"Channels used: {', '.join(montage.names)}. Choose others with --channel.")
    if breaks := len(timeline.shifts) - 1:
        notes.append(f"{source.name} has {breaks} gap(s); sweeps across one were left out.")
    montage = replace(montage, warnings=(*montage.warnings, *notes))
    return assemble(montage, timeline, events, spoiled, options.timing or Timing.HARDWARE)


def place_markers(markers: Markers, timeline: Timeline, main: Signal) -> tuple[Markers, list[Span]]:
    """The events that fall within the samples, on the timeline; and the spans marked as bad."""
    stored = markers.onsets_s * main.rate_hz
    durations_s = np.zeros(len(stored)) if markers.durations_s is None else markers.durations_s
    inside = (stored > -0.5) & (stored < main.count - 0.5)
    placed = timeline.place(stored)
    bad = np.array([code.casefold().startswith(_SPOILING) for code in markers.codes], bool)
    spoiled = [
        (round(first), round(first) + max(round(duration_s * main.rate_hz), 1))
        for first, duration_s in zip(placed[bad & inside], durations_s[bad & inside], strict=True)
    ]
    kept = np.flatnonzero(inside & ~bad)
    codes = [markers.codes[index] for index in kept.tolist()]
    return Markers(codes, placed[kept] / main.rate_hz, durations_s[kept]), sorted(spoiled)


def assemble(
    montage: Montage,
    timeline: Timeline,
    events: Sequence[Events],
    spoiled: Sequence[Span],
    timing: Timing,
) -> Continuous:
    source, rate_hz = montage.source, montage.main.rate_hz
    size = max(round(CHUNK_S * rate_hz), 1)

    def chunks() -> Iterator[Chunk]:
        done = 0
        for (start, stop), shift in zip(pairwise(timeline.edges), timeline.shifts, strict=True):
            for first in range(start, stop, size):
                with refusing_damage(source.name, "a recording"):
                    samples = montage.read_uv(first, min(first + size, stop)).astype(np.float32)
                begin, end = int(first + shift), int(first + shift) + len(samples)
                spans = [span for span in spoiled if done <= span[0] < end]
                spans += [(done, begin)] if begin > done else []
                yield Chunk(begin, samples, _between(events, done, end), tuple(spans))
                done = end

    stream = Stream(Modality.EEG, rate_hz, tuple(map(Channel, montage.names)), timing)
    conditions = tuple(each.condition for each in events)
    return Continuous(source.name, stream, conditions, chunks, source.warnings + montage.warnings)


def _between(events: Sequence[Events], first: int, end: int) -> tuple[Events, ...]:
    parts = [(each, slice(*np.searchsorted(each.onsets, [first, end]))) for each in events]
    return tuple(
        Events(each.condition, each.onsets[part], each.polarities[part])
        for each, part in parts
        if part.stop > part.start
    )


def _triggers(source: Source, options: ReadOptions) -> list[int]:
    if options.trigger_channel:
        return [find_signal(source, options.trigger_channel, "--trigger-channel")]
    return [index for index, signal in enumerate(source.signals) if is_trigger(signal)]


def _all_markers(
    source: Source, triggers: Sequence[int], only_channel: bool
) -> tuple[Markers, list[Gap]]:
    """Events from every place that holds some. A code counts in the first place that has it, for
    the same event is often written twice, a little apart."""
    gaps, places = list(source.gaps), []
    for index, signal in enumerate(source.signals):
        if signal.count and (index in triggers or signal.is_status):
            found, breaks = read_trigger(source, index)
            gaps += breaks
            places += [found] if index in triggers else []
    codes: list[str] = []
    onsets_s, durations_s = [], []
    for place in (*places, source.markers):
        earlier = {plain_code(code) for code in set(codes)}
        wanted = {code for code in set(place.codes) if plain_code(code) not in earlier}
        if only_channel and place is source.markers:
            wanted = {code for code in wanted if code.casefold().startswith(_SPOILING)}
        kept = [index for index, code in enumerate(place.codes) if code in wanted]
        codes += [place.codes[index] for index in kept]
        onsets_s.append(place.onsets_s[kept])
        lasting = place.durations_s
        durations_s.append(np.zeros(len(kept)) if lasting is None else lasting[kept])
    return Markers(codes, np.concatenate(onsets_s), np.concatenate(durations_s)), gaps


def _too_slow(main: Signal, options: ReadOptions) -> str:
    """Spares the user mending one fault only to learn that the file could never have served."""
    need = options.need
    if need is None or main.rate_hz >= need.minimum_rate_hz * 0.999:
        return ""
    return (
        f" Also, its sampling rate is {main.rate_hz:g} Hz, where this protocol asks a rig for "
        f"{need.minimum_rate_hz:g} Hz or more{f' because {need.why}' if need.why else ''}."
    )
