"""The figures and tables of an FFR."""

from collections.abc import Sequence

import numpy as np

from protocols.ffr.averaging import Average
from protocols.ffr.measures import Measured
from protocols.figures import Figure, Marker, Series, Style, Table, points
from protocols.terms import FloatArray

_MOST_POINTS = 1500
_ROWS = {
    "rms_uv": ("RMS (µV)", "0.13"),
    "baseline_rms_uv": ("Baseline RMS (µV)", ""),
    "snr": ("Signal-to-noise ratio", ""),
    "consistency": ("Odd-even consistency (r)", "0.86–0.88"),
    "f0_uv": ("F0 amplitude (µV)", ""),
    "h2_uv": ("H2 amplitude (µV)", ""),
    "h3_uv": ("H3 amplitude (µV)", ""),
    "high_harmonics_uv": ("400–750 Hz amplitude (µV)", ""),
    "interval_1_7_ms": ("Peak 1 to peak 7 (ms)", "45"),
}
_ADULT_PEAKS = {"1": "7.3 ms, 0.36 µV", "7": "52 ms"}


def waveform(average: Average, markers: tuple[Marker, ...] = ()) -> Figure:
    step = max(len(average.times_ms) // _MOST_POINTS, 2)
    ear = average.condition.ear

    def series(label: str, wave: FloatArray, row: str, style: Style = Style.LINE) -> Series:
        x, y = points(average.times_ms[::step]), points(wave[::step])
        return Series(label=label, x=x, y=y, row=row, style=style, ear=ear)

    traces = [series("Average", average.average_uv, "Average")]
    if average.halves_uv:
        traces.append(series("Odd sweeps", average.halves_uv[0], "Halves"))
        traces.append(series("Even sweeps", average.halves_uv[1], "Halves", Style.DASHED))
    return Figure(
        id=f"waveform-{average.condition.event}",
        title=f"Response to {average.condition.event} ({average.sweeps} sweeps)",
        x_label="Time (ms)",
        y_label="µV",
        series=tuple(traces),
        markers=markers,
    )


def figures(measured: Measured) -> tuple[Figure, ...]:
    event = measured.result.event
    markers = tuple(
        Marker(label=name, x=latency_ms, y=amplitude_uv, row="Average", event=event)
        for name, (latency_ms, amplitude_uv) in measured.peaks.items()
        if name in measured.result.peaks_ms
    )
    shown_hz = np.arange(50.0, 1000.0, 2.0)
    spectrum_uv = np.interp(shown_hz, measured.frequencies_hz, measured.spectrum_uv)
    spectrum = Figure(
        id=f"spectrum-{event}",
        title=f"Spectrum of the response to {event}",
        x_label="Frequency (Hz)",
        y_label="µV",
        series=(
            Series(
                label="Amplitude",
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
        title="Measures",
        columns=("Measure", *(each.result.event for each in all_measured), "Adults, 40 ms /da/"),
        rows=tuple(
            (label, *(each.result.measures.get(name) for each in all_measured), adult)
            for name, (label, adult) in _ROWS.items()
        ),
        caption="The adult values were published for a different recording of the syllable.",
    )
    peaks = Table(
        id="peaks",
        title="Peaks",
        columns=("Sound", "Peak", "Latency (ms)", "Amplitude (µV)", "Reliable", "Adults"),
        rows=tuple(
            (
                each.result.event,
                name,
                *peak,
                "yes" if name in each.result.peaks_ms else "no",
                _ADULT_PEAKS.get(name, ""),
            )
            for each in all_measured
            for name, peak in each.peaks.items()
        ),
        caption="A peak is unreliable when it is no larger than the baseline's largest swing.",
    )
    return (measures, peaks) if peaks.rows else (measures,)
