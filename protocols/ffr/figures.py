"""The figures and tables of an FFR."""

from collections.abc import Sequence

import numpy as np

from protocols.ffr.averaging import Average
from protocols.ffr.measures import Measured
from protocols.figures import Figure, Marker, Series, Style, Table, points
from protocols.terms import FloatArray
from protocols.words import say

_MOST_POINTS = 1500
_ROWS = {
    "rms_uv": ("RMS (µV)", "0.13"),
    "baseline_rms_uv": (say("ffr.baseline_rms"), ""),
    "snr": (say("ffr.snr"), ""),
    "consistency": (say("ffr.consistency"), "0.86–0.88"),
    "f0_uv": (say("ffr.f0"), ""),
    "h2_uv": (say("ffr.h2"), ""),
    "h3_uv": (say("ffr.h3"), ""),
    "high_harmonics_uv": (say("ffr.high_harmonics"), ""),
    "interval_1_7_ms": (say("ffr.interval"), "45"),
}
_ADULT_PEAKS = {"1": "7.3 ms, 0.36 µV", "7": "52 ms"}


def waveform(average: Average, markers: tuple[Marker, ...] = ()) -> Figure:
    step = max(len(average.times_ms) // _MOST_POINTS, 2)
    ear, event = average.condition.ear, average.condition.event

    def series(label: str, wave: FloatArray, row: str, style: Style = Style.LINE) -> Series:
        x, y = points(average.times_ms[::step]), points(wave[::step])
        return Series(label=label, x=x, y=y, row=row, style=style, ear=ear, event=event)

    traces = [series(say("average"), average.average_uv, say("average"))]
    if average.halves_uv:
        traces.append(series(say("ffr.odd"), average.halves_uv[0], say("halves")))
        traces.append(series(say("ffr.even"), average.halves_uv[1], say("halves"), Style.DASHED))
    return Figure(
        id=f"waveform-{average.condition.event}",
        title=say("ffr.waveform", event=average.condition.event, sweeps=average.sweeps),
        x_label=say("time_ms"),
        y_label="µV",
        series=tuple(traces),
        markers=markers,
    )


def figures(measured: Measured) -> tuple[Figure, ...]:
    event = measured.result.event
    markers = tuple(
        Marker(label=name, x=latency_ms, y=amplitude_uv, row=say("average"), event=event)
        for name, (latency_ms, amplitude_uv) in measured.peaks.items()
        if name in measured.result.peaks_ms
    )
    shown_hz = np.arange(50.0, 1000.0, 2.0)
    spectrum_uv = np.interp(shown_hz, measured.frequencies_hz, measured.spectrum_uv)
    spectrum = Figure(
        id=f"spectrum-{event}",
        title=say("ffr.spectrum", event=event),
        x_label=say("frequency_hz"),
        y_label="µV",
        series=(
            Series(
                label=say("ffr.amplitude"),
                x=points(shown_hz),
                y=points(spectrum_uv),
                ear=measured.result.ear,
            ),
        ),
    )
    return waveform(measured.average, markers), spectrum


def tables(all_measured: Sequence[Measured]) -> tuple[Table, ...]:
    if not all_measured:
        return ()
    measures = Table(
        id="measures",
        title=say("ffr.measures"),
        columns=(
            say("measure"),
            *(each.result.event for each in all_measured),
            say("ffr.adults_da"),
        ),
        rows=tuple(
            (label, *(each.result.measures.get(name) for each in all_measured), adult)
            for name, (label, adult) in _ROWS.items()
        ),
        caption=say("ffr.adults_caption"),
    )
    peaks = Table(
        id="peaks",
        title=say("ffr.peaks"),
        columns=(
            say("sound"),
            say("ffr.peak"),
            say("latency_ms"),
            say("ffr.amplitude_uv"),
            say("ffr.reliable"),
            say("ffr.adults"),
        ),
        rows=tuple(
            (
                each.result.event,
                name,
                *peak,
                say("ffr.yes") if name in each.result.peaks_ms else say("ffr.no"),
                _ADULT_PEAKS.get(name, ""),
            )
            for each in all_measured
            for name, peak in each.peaks.items()
        ),
        caption=say("ffr.peaks_caption"),
    )
    return (measures, peaks) if peaks.rows else (measures,)
