"""The screen's results, warnings and figures."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from protocols.abr.detector import AbrDetector
from protocols.abr.learned import second_opinions
from protocols.abr.peaks import find_peaks_ms
from protocols.abr.reading import Criteria, Parts, Reading, Waveforms
from protocols.abr.traces import MICROPHONIC_ALONE, ear_in_words
from protocols.figures import Figure, Marker, Series, Style, Table, points
from protocols.plan import Context
from protocols.results import ConditionResult, EarResult, Findings
from protocols.summaries.sounds import sounds_summary
from protocols.terms import Ear, Outcome, Response
from protocols.words import joined, say, term

_SHOWN_MS = (0.0, 20.0)
_SMOOTHING_LAGS = 1.1
"""For the eye alone: 3 dB down at 1 kHz, above which a response this soft has nothing."""
_TRACE_POINTS = 120
_OLDEST_DAYS = 183
_WORDS = {
    Outcome.PASS: term(Outcome.PASS),
    Outcome.REFER: term(Outcome.REFER),
    Outcome.INCOMPLETE: say("abr.no_result"),
}


@dataclass(frozen=True, eq=False)
class Measured:
    reading: Reading
    waveforms: Waveforms | None
    peaks_ms: dict[str, float]
    parts: Parts | None = None
    trace: Sequence[tuple[float, float]] = ()
    """Seconds, and the log evidence by then."""


def wave_v_ms(reading: Reading, waveforms: Waveforms | None, context: Context) -> dict[str, float]:
    if reading.response is not Response.PRESENT or waveforms is None:
        return {}
    peaks_ms = find_peaks_ms(
        waveforms.times_ms,
        waveforms.average_uv * math.copysign(1, reading.amplitude_nv or 1),
        reading.condition,
        context.age_days,
        noise_nv=reading.residual_noise_nv,
        near_ms=reading.latency_ms,
    )
    return {name: ms for name, ms in peaks_ms.items() if name == "V"}


def measured(detector: AbrDetector, reading: Reading, context: Context) -> Measured:
    event = reading.condition.event
    waveforms = detector.waveforms(event)
    peaks_ms = wave_v_ms(reading, waveforms, context)
    return Measured(reading, waveforms, peaks_ms, detector.parts(event), detector.trace(event))


def findings(
    ears: tuple[EarResult, ...],
    all_measured: Sequence[Measured],
    criteria: Criteria,
    context: Context,
    played: str,
    warnings: Sequence[str],
) -> Findings:
    outcomes = [say("abr.ear_outcome", ear=e.ear, outcome=_WORDS[e.outcome]) for e in ears]
    p_values, model_warnings = second_opinions([each.parts for each in all_measured], context)
    conditions = [each.reading.result(each.peaks_ms) for each in all_measured]
    for condition, p_value in zip(conditions, p_values, strict=True):
        condition.measures["learned_detector_p"] = p_value
    return Findings(
        summary=joined([*(outcomes or [say("abr.no_ear_screened")]), *sounds_summary(conditions)]),
        method=say("abr.screen_method", played=played, percent=100 * criteria.false_detection_rate),
        ears=ears,
        conditions=tuple(conditions),
        warnings=tuple(
            dict.fromkeys([*warnings, *_warnings(all_measured, context), *model_warnings])
        ),
        figures=figures(all_measured, criteria),
        tables=_second_opinion(conditions),
    )


def _second_opinion(conditions: Sequence[ConditionResult]) -> tuple[Table, ...]:
    rows = tuple(
        (ear_in_words(each.ear), each.level_db, term(each.response), f"{p_value:.3f}")
        for each in conditions
        if (p_value := each.measures["learned_detector_p"]) is not None
    )
    table = Table(
        id="second-opinion",
        title=say("abr.second_opinion"),
        columns=(say("abr.ear_heading"), say("level_db"), say("response"), say("abr.learned_p")),
        rows=rows,
        caption=say("abr.second_opinion_caption"),
    )
    return (table,) if rows else ()


def _warnings(all_measured: Sequence[Measured], context: Context) -> list[str]:
    warnings = []
    for reading in (each.reading for each in all_measured):
        if reading.response is not Response.PRESENT and reading.microphonic:
            warnings.append(
                say("about", what=ear_in_words(reading.condition.ear), text=MICROPHONIC_ALONE)
            )
    if context.age_days is not None and context.age_days > _OLDEST_DAYS:
        warnings.append(say("abr.too_old"))
    return warnings


def figures(all_measured: Sequence[Measured], criteria: Criteria) -> tuple[Figure, ...]:
    groups = [
        group
        for ear in (Ear.RIGHT, Ear.LEFT, Ear.BOTH, None)
        if (group := [m for m in all_measured if m.reading.condition.ear is ear and m.waveforms])
    ]
    drawn = [_averages(group) for group in groups]
    if traced := [each for each in all_measured if len(each.trace) > 1]:
        drawn.append(_evidence(traced, criteria))
    return tuple(drawn)


def _averages(group: Sequence[Measured]) -> Figure:
    ear = group[0].reading.condition.ear
    series, markers = [], []
    for each in group:
        condition, waveforms = each.reading.condition, each.waveforms
        assert waveforms is not None
        level = "" if condition.level_db is None else f", {condition.level_db:g} dB"
        row = f"{condition.event}{level}" if len(group) > 1 else None
        shown = (waveforms.times_ms >= _SHOWN_MS[0]) & (waveforms.times_ms <= _SHOWN_MS[1])
        x = points(waveforms.times_ms[shown])
        average_uv, *halves_uv = ndimage.gaussian_filter1d(
            np.vstack([waveforms.average_uv, waveforms.replicates_uv]), _SMOOTHING_LAGS
        )
        traces = [(say("average"), average_uv, Style.LINE)]
        if len(group) <= 4:
            traces += [(say("halves"), half, Style.DASHED) for half in halves_uv]
        series += [
            Series(
                label=label,
                x=x,
                y=points(uv[shown]),
                style=style,
                ear=ear,
                row=row,
                event=condition.event,
            )
            for label, uv, style in traces
        ]
        for name, ms in each.peaks_ms.items():
            height = float(np.interp(ms, waveforms.times_ms, average_uv))
            markers.append(Marker(label=name, x=ms, y=height, row=row, event=condition.event))
    return Figure(
        id=f"average-{ear or 'unknown'}",
        title=ear_in_words(ear),
        x_label=say("time_from_sound_ms"),
        y_label="µV",
        series=tuple(series),
        markers=tuple(markers),
    )


def _evidence(traced: Sequence[Measured], criteria: Criteria) -> Figure:
    criterion = -math.log10(criteria.false_detection_rate)
    series = []
    for each in traced:
        kept = np.unique(np.linspace(0, len(each.trace) - 1, _TRACE_POINTS).round().astype(int))
        seconds, logs = np.array(each.trace)[kept].T
        ear = each.reading.condition.ear
        y = points(np.clip(logs / math.log(10), -criterion, 2 * criterion))
        series.append(Series(label=ear_in_words(ear), x=points(seconds), y=y, ear=ear))
    span = (0.0, max(each.x[-1] for each in series))
    series.append(
        Series(label=say("abr.response_found"), x=span, y=(criterion,) * 2, style=Style.DASHED)
    )
    return Figure(
        id="evidence",
        title=say("evidence"),
        x_label=say("time_s"),
        y_label=say("bayes_factor"),
        series=tuple(series),
    )
