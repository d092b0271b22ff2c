"""One condition of a diagnostic test: its verdict, averages and labelled waves."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from protocols.abr.detector import AbrDetector
from protocols.abr.inputs import Grouped, end_to_end
from protocols.abr.norms import intervals_ms
from protocols.abr.peaks import Average, PeakRule, find_peaks_ms, wave_v_of_series
from protocols.abr.reading import Criteria, Reading, Waveforms
from protocols.abr.subaverages import judge_subaverages
from protocols.evidence import Recording
from protocols.plan import Context
from protocols.results import ConditionResult
from protocols.review import rows
from protocols.sound import Condition
from protocols.terms import Conduction, Ear, Response
from protocols.thresholds.trials import by_conduction
from protocols.words import commas, say, term

MICROPHONIC_ALONE = say("abr.microphonic_alone")
CLAMPED_PREFIX = rows.CLAMPED_PREFIX
_EAR_ORDER = (Ear.RIGHT, Ear.LEFT, Ear.BOTH, None)


@dataclass(frozen=True, eq=False)
class Trace:
    reading: Reading
    waveforms: Waveforms | None
    peaks_ms: dict[str, float] = field(default_factory=dict)
    masked: bool = False

    @property
    def condition(self) -> Condition:
        return self.reading.condition

    @property
    def is_clamped(self) -> bool:
        return self.condition.event.startswith(CLAMPED_PREFIX)

    @property
    def sound_label(self) -> str:
        """Such as "Right ear, 2000 Hz pip"."""
        ear, frequency_hz = self.condition.ear, self.condition.frequency_hz
        side = {None: "ear not stated", Ear.BOTH: "both ears"}.get(ear, f"{ear} ear").capitalize()
        sound = f"{f'{frequency_hz:g} Hz' if frequency_hz else ''} {self.condition.stimulus or ''}"
        by_bone = " by bone" * (self.condition.conduction is Conduction.BONE)
        return f"{side}, {sound.strip()}".removesuffix(", ") + by_bone

    @property
    def sound_in_words(self) -> str:
        """For titles and sentences. `sound_label` names series and ids, so it never changes."""
        words = commas(filter(None, [ear_in_words(self.condition.ear), self.stimulus_in_words]))
        return by_conduction(words, self.condition.conduction)

    @property
    def stimulus_in_words(self) -> str:
        frequency_hz, stimulus = self.condition.frequency_hz, self.condition.stimulus
        if frequency_hz and stimulus:
            return say("abr.stimulus_at", frequency_hz=frequency_hz, stimulus=term(stimulus))
        return (
            say("thresholds.frequency", frequency_hz=frequency_hz)
            if frequency_hz
            else term(stimulus or "")
        )

    @property
    def level_label(self) -> str:
        level_db = self.condition.level_db
        level = self.condition.event if level_db is None else say("decibels", level_db=level_db)
        if self.is_clamped:
            return say("abr.clamped", level=level)
        return say("abr.masked", level=level) if self.masked else level

    def height_uv(self, latency_ms: float) -> float:
        assert self.waveforms is not None
        return float(np.interp(latency_ms, self.waveforms.times_ms, self.waveforms.average_uv))

    def result(self, **measures: float | None) -> ConditionResult:
        result = self.reading.result(self.peaks_ms)
        measures |= interval_measures(self.peaks_ms)
        if self.reading.response is Response.PRESENT and self.reading.amplitude_nv:
            measures["amplitude_nv"] = round(abs(self.reading.amplitude_nv))
        return result.model_copy(update={"measures": result.measures | measures})


def interval_measures(peaks_ms: dict[str, float]) -> dict[str, float]:
    return {f"interval_{a}_{b}_ms".lower(): ms for (a, b), ms in intervals_ms(peaks_ms).items()}


def ear_in_words(ear: Ear | None) -> str:
    if ear is None:
        return say("abr.ear_not_stated")
    return say("abr.both_ears") if ear is Ear.BOTH else say("abr.one_ear", ear=ear)


def reconsidered(reading: Reading) -> Reading:
    """A detection stands only while the sweeps that came after it have not undone it."""
    if reading.response is Response.PRESENT and reading.log_evidence < 0:
        return replace(reading, response=Response.INCONCLUSIVE, decided_after_s=None)
    return reading


def trace_of(
    reading: Reading, waveforms: Waveforms | None, context: Context, rule: PeakRule | None = None
) -> Trace:
    """Labels waves only where a response was detected."""
    reading = reconsidered(reading)
    if reading.response is not Response.PRESENT or waveforms is None:
        return Trace(reading, waveforms)
    peaks_ms = find_peaks_ms(
        waveforms.times_ms,
        waveforms.average_uv * math.copysign(1, reading.amplitude_nv or 1),
        reading.condition,
        context.age_days,
        reading.residual_noise_nv,
        near_ms=None if rule else reading.latency_ms,
        rule=rule,
    )
    return Trace(reading, waveforms, peaks_ms)


def labelled_together(traces: Sequence[Trace], context: Context) -> list[Trace]:
    """Labels each series again as a whole, so that wave V comes no later as the level rises."""
    relabelled: dict[Trace, Trace] = {}
    for series in by_sound(e for e in traces if e.peaks_ms and e.condition.level_db is not None):
        if len(series) > 1:
            relabelled.update(zip(series, _relabelled(series, context.age_days), strict=True))
    return [relabelled.get(each, each) for each in traces]


def _relabelled(series: Sequence[Trace], age_days: float | None) -> Iterator[Trace]:
    # The electrodes are the same way round at every level.
    sign = math.copysign(1, sum(np.sign(each.reading.amplitude_nv or 1) for each in series))
    averages = [
        Average(waves.times_ms, sign * waves.average_uv, each.condition, each.reading.latency_ms)
        for each in series
        if (waves := each.waveforms)
    ]
    for trace, average, wave_v_ms in zip(
        series, averages, wave_v_of_series(averages, age_days), strict=True
    ):
        if wave_v_ms is None:
            yield replace(trace, peaks_ms={})
            continue
        peaks_ms = find_peaks_ms(
            average.times_ms,
            average.uv,
            trace.condition,
            age_days,
            trace.reading.residual_noise_nv,
            wave_v_ms=wave_v_ms,
        )
        yield replace(trace, peaks_ms=peaks_ms)


def detected_trace(
    detector: AbrDetector, condition: Condition, context: Context, rule: PeakRule | None = None
) -> Trace:
    reading = replace(detector.reading(condition.event), condition=condition)
    return trace_of(reading, detector.waveforms(condition.event), context, rule)


def recorded_traces(grouped: Grouped, context: Context, criteria: Criteria) -> list[Trace]:
    traces = [trace_of(*judge_subaverages(g, context, criteria), context) for g in grouped.averaged]
    for group in grouped.continuous:
        live = all(each.recorded_by in ("abr-threshold", "assr-threshold") for each in group)
        detector = AbrDetector(group[0].stream, context, criteria, live=live)
        for chunk in end_to_end(group):
            detector.feed(chunk)
        detector.finish()
        traces += [detected_trace(detector, each, context) for each in group[0].conditions]
    return traces


def by_sound(traces: Iterable[Trace]) -> list[list[Trace]]:
    """Series of one ear and sound, loudest first. Each sound's right ear comes before its left."""

    def order(trace: Trace) -> tuple[float, str, int, float]:
        each = trace.condition
        level_db = each.level_db or 0.0
        return each.frequency_hz or 0.0, each.stimulus or "", _EAR_ORDER.index(each.ear), -level_db

    series: dict[str, list[Trace]] = {}
    for trace in sorted(traces, key=order):
        series.setdefault(trace.sound_label, []).append(trace)
    return list(series.values())


def trace_warnings(traces: Sequence[Trace], recordings: Sequence[Recording] = ()) -> list[str]:
    """What the detector could not rule out, and why it could not decide."""
    present = [each.reading for each in traces if each.reading.response is Response.PRESENT]
    warnings = []
    already_said = any("microphonic" in text for each in recordings for text in each.warnings)
    if not already_said and any(not each.polarity_checked for each in present):
        warnings.append(say("abr.polarity_unknown"))
    if 2 * sum((each.amplitude_nv or 0) < 0 for each in present) > len(present):
        warnings.append(say("abr.upside_down"))
    for series in by_sound(traces):
        found = any(each.reading.response is Response.PRESENT for each in series)
        if not found and any(each.reading.microphonic for each in series):
            warnings.append(say("about", what=series[0].sound_in_words, text=MICROPHONIC_ALONE))
    return warnings
