"""The screen's stopping rule, run over recordings."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from protocols.abr.detector import AbrDetector
from protocols.abr.reading import Criteria, band_edge
from protocols.abr.screen_findings import Measured, findings, measured, wave_v_ms
from protocols.abr.screen_settings import Options, Parameters
from protocols.abr.screen_verdict import ear_result, why_no_pass
from protocols.abr.subaverages import judge_subaverages
from protocols.evidence import Chunk, Continuous, Recording, SubAverages
from protocols.plan import Context
from protocols.results import Findings
from protocols.sound import Condition
from protocols.terms import Ear, Modality, Response, Timing, WavefiveError

_BETWEEN_FILES_S = 0.1


def analyze(
    parameters: Parameters, options: Options, context: Context, recordings: Sequence[Recording]
) -> Findings:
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
            alike = (round(stream.rate_hz), stream.names, frozenset(recording.conditions))
            continuous.setdefault(alike, []).append(recording)

    conditions = [*averaged, *(c for group in continuous.values() for c in group[0].conditions)]
    chances = [each.ear for each in conditions if why_no_pass(each, options.level) is None]
    criteria = parameters.criteria(max(chances.count(Ear.LEFT), chances.count(Ear.RIGHT), 1))
    found = [each for group in continuous.values() for each in _streamed(group, context, criteria)]
    for group in averaged.values():
        reading, waveforms = judge_subaverages(group, context, criteria)
        found.append(Measured(reading, waveforms, wave_v_ms(reading, waveforms, context)))

    readings = [each.reading for each in found]
    ears = tuple(
        ear_result(ear, of_ear, options.level)
        for ear in options.ear.sides
        if (of_ear := [each for each in readings if each.condition.ear in (ear, Ear.BOTH)])
    )
    warnings += [
        f"Event {each.event} names no ear, so it gives no verdict. Add ear=left or ear=right to "
        f"--event {each.event}."
        for each in conditions
        if each.ear is None
    ]
    unchecked = any(r.response is Response.PRESENT and not r.polarity_checked for r in readings)
    if unchecked and not any("microphonic" in w for each in recordings for w in each.warnings):
        warnings.append(
            "Polarity is not known to have alternated, so a cochlear microphonic was not ruled out."
        )
    if any((r.amplitude_nv or 0) < 0 and r.response is Response.PRESENT for r in readings):
        warnings.append("The response is upside down. Check which electrode is the reference.")
    played = f"A recording, judged against a screening level of {options.level:d} dB nHL."
    return findings(ears, found, parameters.criteria(), context, played, warnings)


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


def _streamed(group: Sequence[Continuous], context: Context, criteria: Criteria) -> list[Measured]:
    detector = AbrDetector(group[0].stream, context, criteria, live=False)
    conditions = group[0].conditions
    for chunk in _end_to_end(group):
        detector.feed(chunk)
        if all(detector.reading(each.event).closed for each in conditions):
            break
    detector.finish()
    readings = [replace(detector.reading(each.event), condition=each) for each in conditions]
    return [measured(detector, reading, context) for reading in readings]


def _end_to_end(group: Sequence[Continuous]) -> Iterator[Chunk]:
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
