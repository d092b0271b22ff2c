"""The published analysis of the short click test, behind a detector."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from pydantic import Field

from protocols.abr.detector import AbrDetector
from protocols.abr.norms import WAVES, level_db_nhl
from protocols.abr.peaks import PeakRule
from protocols.abr.reading import Criteria, Reading
from protocols.abr.short_baseline import Baselines
from protocols.abr.trace_figures import (
    TIME_LABEL,
    latency_figures,
    reviewable_figures,
    thinned,
    wave_table,
)
from protocols.abr.traces import Trace, by_sound, reconsidered, trace_of, trace_warnings
from protocols.evidence import Chunk, Recording, Stream
from protocols.figures import Figure, Heatmap, Series, Table
from protocols.plan import Context, Settings
from protocols.results import Findings
from protocols.sound import Condition
from protocols.summaries.sounds import sounds_summary
from protocols.terms import Cause, Ear, Response
from protocols.thresholds.masking import crosses_from_db
from protocols.words import commas, joined, say

_MOST_STACKED_CHANNELS = 8
_CHANNEL_POINTS = 48
_PLAIN_FROM_DB_NHL = 30.0
"""Under this level, an ear that hears may give less than the smallest response."""
_SHOWS_IN_CHANNEL = 3.0
"""A channel is labelled when its average is this many times its halves' disagreement, in power."""


class Parameters(Settings):
    levels_db_pe_spl: tuple[float, ...] = Field(min_length=1)
    clicks: int = Field(gt=0)
    stimulus_rate_hz: float = Field(gt=0, le=100)
    epoch_ms: float = Field(gt=0)
    baseline_s: float = Field(gt=0, le=1.5)
    windows_ms: dict[str, tuple[float, float]]
    least_height: float = Field(ge=0, le=1)
    least_gap_ms: float = Field(ge=0)
    highest_impedance_kohm: float = Field(gt=0)
    false_detection_rate: float = Field(gt=0, le=0.01)
    absent_noise_nv: float = Field(gt=0)
    smallest_response_nv: float = Field(default=80.0, gt=0)
    miss_rate: float = Field(default=0.03, gt=0, lt=1)
    longest_further_s: float = Field(default=300.0, gt=0)

    @property
    def rule(self) -> PeakRule:
        return PeakRule(self.windows_ms, self.least_height, self.least_gap_ms)

    @property
    def criteria(self) -> Criteria:
        return Criteria(
            false_detection_rate=self.false_detection_rate,
            smallest_response_nv=self.smallest_response_nv,
            absent_noise_nv=self.absent_noise_nv,
            miss_rate=self.miss_rate,
            longest_s=math.inf,
            keep_averaging=True,
        )


@dataclass(frozen=True, eq=False)
class ChannelAverage:
    name: str
    trace: Trace
    snr: float | None


@dataclass(frozen=True, eq=False)
class Averaged:
    """One condition: the trace that the verdict rests on, and each channel's."""

    trace: Trace
    channels: tuple[ChannelAverage, ...] = ()

    @property
    def snr(self) -> float | None:
        """Of the main channel."""
        return self.channels[0].snr if self.channels else None


class Averager:
    """Averages one stream by condition and channel."""

    def __init__(self, stream: Stream, parameters: Parameters, context: Context) -> None:
        # The clicks come at a fixed rate, so they need the guards that another rig's would.
        self.detector = AbrDetector(stream, context, parameters.criteria, live=False)
        self._baselines = Baselines(stream, parameters.baseline_s)
        self._stream, self._parameters, self._context = stream, parameters, context
        self._settled: dict[Condition, Reading] = {}

    def feed(self, chunk: Chunk) -> None:
        self.detector.feed(chunk)
        self._baselines.feed(chunk)

    def reading(self, condition: Condition) -> Reading:
        reading = self._settled.get(condition) or self.detector.reading(condition.event)
        return reconsidered(replace(reading, condition=condition))

    def settle(self, condition: Condition) -> None:
        """Ends a condition. A verdict on which it was stopped stands, as in the screen.

        The guards remember only recent sweeps, so a look at the end of a long test could undo it.
        """
        if (reading := self.reading(condition)).response is not Response.INCONCLUSIVE:
            self._settled[condition] = reading
        self.detector.close(condition.event)

    def trace(self, condition: Condition) -> Trace:
        waveforms = self.detector.waveforms(condition.event)
        return trace_of(self.reading(condition), waveforms, self._context, self._parameters.rule)

    def averaged(self, condition: Condition) -> Averaged:
        trace = self.trace(condition)
        deviations_uv = self._baselines.deviations_uv.get(condition.event)
        channels = []
        for number, name in enumerate(self._stream.names):
            waveforms = self.detector.waveforms(condition.event, number)
            if waveforms is None:
                continue
            epoch = (waveforms.times_ms >= 0) & (waveforms.times_ms <= self._parameters.epoch_ms)
            average_uv = waveforms.average_uv[epoch]
            noise_uv = float(np.diff(waveforms.replicates_uv, axis=0).std()) / 2
            own = Trace(trace.reading, waveforms)
            if average_uv.var() > _SHOWS_IN_CHANNEL * noise_uv**2:
                reading = replace(trace.reading, residual_noise_nv=1000 * noise_uv)
                own = trace_of(reading, waveforms, self._context, self._parameters.rule)
            snr = None
            if deviations_uv is not None and deviations_uv[number] > 0:
                snr = round(float(np.abs(average_uv).max() / deviations_uv[number]), 3)
            channels.append(ChannelAverage(name, own, snr))
        return Averaged(trace, tuple(channels))


def findings(
    averages: Sequence[Averaged],
    parameters: Parameters,
    context: Context,
    played: str,
    warnings: Sequence[str],
    recordings: Sequence[Recording] = (),
    if_too_short: str | None = None,
) -> Findings:
    """`if_too_short` says what to do about levels that lacked nothing but time."""
    traces = [each.trace for each in averages]
    notes = [*warnings, *trace_warnings(traces, recordings), *_ear_warnings(traces, context)]
    notes += _absence_warnings(traces, parameters)
    summary = [_summary(series) for series in by_sound(traces)]
    readings = [each.reading for each in traces]
    if if_too_short and any(each.cause is Cause.TOO_LITTLE_DATA for each in readings):
        summary.append(if_too_short)
        readings = [each for each in readings if each.cause is not Cause.TOO_LITTLE_DATA]
    notes += [each.reason for each in readings if each.reason]
    if any(each.trace.waveforms and each.snr is None for each in averages):
        notes.append(say("abr.no_snr", baseline_s=parameters.baseline_s))
    conditions = tuple(each.trace.result(snr=each.snr) for each in averages)
    return Findings(
        summary=joined([*summary, *sounds_summary(conditions)]),
        method=say(
            "abr.short_method",
            played=played,
            percent=100 * parameters.false_detection_rate,
            impedance_kohm=parameters.highest_impedance_kohm,
        ),
        conditions=conditions,
        warnings=tuple(dict.fromkeys(notes)),
        figures=(
            *reviewable_figures(traces, parameters.epoch_ms),
            *latency_figures(traces, context.age_days),
            *(_channel_figure(e, parameters.epoch_ms) for e in averages if len(e.channels) > 1),
        ),
        tables=(wave_table(traces, context.age_days), *_channel_table(averages)),
    )


def _summary(series: Sequence[Trace]) -> str:
    levels = commas(
        say("abr.level_response", level=each.level_label, response=each.reading.response)
        for each in series
    )
    return say("note_on", note=series[0].sound_in_words, targets=levels)


def _ear_warnings(traces: Sequence[Trace], context: Context) -> list[str]:
    warnings = []
    for condition in (t.condition for t in traces if t.reading.response is Response.PRESENT):
        if condition.ear is Ear.BOTH:
            warnings.append(say("abr.both_ears_heard"))
        elif (level_db_nhl(condition) or 0.0) >= crosses_from_db(context.transducer):
            warnings.append(say("abr.loud_clicks"))
    return warnings


def _absence_warnings(traces: Sequence[Trace], parameters: Parameters) -> list[str]:
    absent = [each.condition for each in traces if each.reading.response is Response.ABSENT]
    if not absent:
        return []
    levels_db = [level_db_nhl(each) for each in absent]
    if all(each is not None and each < _PLAIN_FROM_DB_NHL for each in levels_db):
        return [say("abr.short_absent_soft", smallest_nv=parameters.smallest_response_nv)]
    return [say("abr.short_absent", smallest_nv=parameters.smallest_response_nv)]


def _channel_figure(averaged: Averaged, epoch_ms: float) -> Figure:
    lines = {
        each.name: thinned(waves.times_ms, waves.average_uv, (0.0, epoch_ms), _CHANNEL_POINTS + 1)
        for each in averaged.channels
        if (waves := each.trace.waveforms)
    }
    condition = averaged.trace.condition
    figure = Figure(
        id=f"channels-{condition.event}",
        title=say("abr.every_channel", level=averaged.trace.level_label),
        x_label=TIME_LABEL,
    )
    if len(lines) <= _MOST_STACKED_CHANNELS:
        series = tuple(
            Series(label=name, x=x, y=y, ear=condition.ear, row=name)
            for name, (x, y) in lines.items()
        )
        return figure.model_copy(update={"series": series, "y_label": "µV"})
    values = tuple(y for _, y in lines.values())
    largest_uv = float(np.abs(values).max())
    columns = tuple(f"{each:g}" for each in next(iter(lines.values()))[0])
    heatmap = Heatmap(
        rows=tuple(lines), columns=columns, values=values, low=-largest_uv, high=largest_uv
    )
    return figure.model_copy(update={"heatmap": heatmap, "caption": say("abr.in_microvolts")})


def _channel_table(averages: Sequence[Averaged]) -> tuple[Table, ...]:
    rows = tuple(
        (each.trace.level_label, c.name, c.snr, *(c.trace.peaks_ms.get(wave) for wave in WAVES))
        for each in averages
        for c in each.channels
    )
    table = Table(
        id="channels",
        title=say("abr.each_channel"),
        columns=(say("level_heading"), say("channel"), "SNR", *(f"{wave} (ms)" for wave in WAVES)),
        rows=rows,
        caption=say("abr.snr_caption"),
    )
    return (table,) if rows else ()
