"""The figures and tables of diagnostic brainstem tests."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
from scipy import ndimage

from protocols.abr import norms
from protocols.abr.traces import Trace, by_sound, ear_in_words
from protocols.figures import Figure, Marker, Series, Style, Table, Waveform, nanovolts, points
from protocols.terms import Conduction, FloatArray, Response
from protocols.words import commas, joined, say, term

TIME_LABEL = say("time_from_sound_ms")
_POINTS_IN_ALL = 10_000
"""Shared among a result's drawn traces. Each level's waveform adds about 2 kB."""
_BEFORE_MS, _AFTER_MS = 2.0, 4.0
"""How far a stored waveform reaches beyond what is drawn."""
_MOST_POINTS = 130
_MICROPHONIC_MS = (-1.0, 8.0)
_NORM_LEVELS_DB = (10.0, 20.0, 40.0, 60.0, 80.0)
_PROVISIONAL = [say("abr.norms_provisional")] * norms.PROVISIONAL
_NO_AGE = say("abr.no_norms")


def thinned(
    times_ms: FloatArray, values_uv: FloatArray, span_ms: tuple[float, float], most: int
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """At most this many points of a trace, smoothed so that its noise does not alias."""
    shown = np.flatnonzero((times_ms >= span_ms[0]) & (times_ms <= span_ms[1]))
    step = max(-(-len(shown) // most), 1)
    smooth_uv = ndimage.gaussian_filter1d(values_uv, step / 2) if step > 1 else values_uv
    kept = shown[::step]
    return points(np.round(times_ms[kept], 2)), points(np.round(smooth_uv[kept], 3))


def stacked_figures(traces: Iterable[Trace], until_ms: float | None = None) -> list[Figure]:
    """For each ear and sound, two independent averages at each level."""
    all_series = [kept for series in by_sound(traces) if (kept := _worth_drawing(series))]
    rows = sum(map(len, all_series))
    most = min(max(_POINTS_IN_ALL // (2 * rows or 1), 30), _MOST_POINTS)
    return [_stacked(series, until_ms, most) for series in all_series]


def reviewable_figures(traces: Sequence[Trace], until_ms: float | None = None) -> list[Figure]:
    """The stacked figures, each with the waveform of every level that was played."""
    figures = []
    all_series = [each for each in by_sound(traces) if _worth_drawing(each)]
    for figure, series in zip(stacked_figures(traces, until_ms), all_series, strict=True):
        last_ms = max((ms for each in figure.series for ms in each.x), default=0.0) + _AFTER_MS
        waveforms = tuple(_stored(each, last_ms) for each in series if each.waveforms)
        figures.append(figure.model_copy(update={"waveforms": waveforms}))
    return figures


def latency_figures(traces: Iterable[Trace], age_days: float | None) -> list[Figure]:
    """For each sound, the latency of each wave against level, over wave V's normal range."""
    sounds: dict[tuple[float | None, str | None], list[list[Trace]]] = {}
    by_air = [t for t in traces if t.condition.conduction is Conduction.AIR]
    for series in by_sound(t for t in by_air if t.peaks_ms and t.condition.level_db is not None):
        condition = series[0].condition
        sounds.setdefault((condition.frequency_hz, condition.stimulus), []).append(series)
    return [_latency_figure(ears, age_days) for ears in sounds.values()]


def microphonic_figures(traces: Iterable[Trace]) -> list[Figure]:
    """For each ear, the polarity difference of its loudest click, or else of its loudest sound.

    A run with the tube clamped is shown beside it.
    """
    usable = [t for t in traces if t.waveforms and t.waveforms.polarity_difference_uv is not None]
    usable.sort(key=lambda t: (t.condition.stimulus == "click", t.condition.level_db or 0.0))
    loudest = {(trace.condition.ear, trace.is_clamped): trace for trace in usable}
    return [_microphonic(each) for series in by_sound(loudest.values()) for each in series]


def wave_table(traces: Iterable[Trace], age_days: float | None) -> Table:
    rows = []
    for trace in (each for series in by_sound(traces) for each in series):
        reading, intervals_ms = trace.reading, norms.intervals_ms(trace.peaks_ms)
        rows.append(
            (
                trace.sound_in_words,
                trace.level_label,
                term(reading.response),
                str(reading.sweeps),
                "" if reading.residual_noise_nv is None else f"{reading.residual_noise_nv:.0f}",
                *(_ms(trace.peaks_ms.get(wave)) for wave in norms.WAVES),
                *(_ms(intervals_ms.get(pair)) for pair in norms.INTERVALS),
                _against_norms(trace, age_days),
            )
        )
    names = (*norms.WAVES, *("-".join(pair) for pair in norms.INTERVALS))
    return Table(
        id="waves",
        title=say("abr.waves"),
        columns=(
            say("sound"),
            say("level_heading"),
            say("response"),
            say("sweeps"),
            say("abr.noise_nv"),
            *names,
            say("abr.for_age"),
        ),
        rows=tuple(rows),
        caption=_NO_AGE
        if age_days is None
        else joined(
            [say("abr.normal_range", deviations=norms.NORMAL_DEVIATIONS), *_caveats(age_days)]
        ),
    )


def _caveats(age_days: float) -> list[str]:
    return _PROVISIONAL + [say("abr.norms_before_term")] * (age_days < 0)


def _ms(value: float | None) -> str:
    return "" if value is None else f"{value:.2f}"


def _slug(text: str) -> str:
    return re.sub(r"\W+", "-", text.lower())


def _worth_drawing(series: Sequence[Trace]) -> list[Trace]:
    """A level that was soon left is mostly noise, and would set the scale for all."""
    drawn = [each for each in series if each.waveforms]
    decided = [each for each in drawn if each.reading.response is not Response.INCONCLUSIVE]
    noisiest_nv = max((each.reading.residual_noise_nv or 0.0 for each in decided), default=np.inf)
    return [each for each in drawn if (each.reading.residual_noise_nv or 0.0) <= 1.2 * noisiest_nv]


def _stored(trace: Trace, last_ms: float) -> Waveform:
    assert trace.waveforms is not None
    times_ms, difference_uv = trace.waveforms.times_ms, trace.waveforms.polarity_difference_uv
    kept = (times_ms >= -_BEFORE_MS) & (times_ms <= last_ms)
    mean_uv = trace.waveforms.average_uv[kept]
    first_uv, second_uv = trace.waveforms.replicates_uv[:, kept]
    apart_uv = first_uv - second_uv
    power = float(apart_uv @ apart_uv)
    return Waveform(
        event=trace.condition.event,
        masked=trace.masked,
        start_ms=round(float(times_ms[kept.argmax()]), 4),
        step_ms=round(float(times_ms[1] - times_ms[0]), 6),
        mean_nv=nanovolts(mean_uv),
        replicate_difference_nv=nanovolts(apart_uv) if power > 0 else (),
        first_share=round(float((mean_uv - second_uv) @ apart_uv) / power, 4) if power > 0 else 0.5,
        polarity_difference_nv=() if difference_uv is None else nanovolts(difference_uv[kept]),
    )


def _stacked(traces: Sequence[Trace], until_ms: float | None, most: int) -> Figure:
    first = traces[0]
    latest_ms = norms.latency_norm("V", first.condition, 10.0, 0.0).mean_ms
    span_ms = (0.0, until_ms or float(np.ceil(latest_ms + 5)))
    series: list[Series] = []
    markers = []
    for trace in traces:
        assert trace.waveforms is not None
        row = commas([trace.level_label, term(trace.reading.response)])
        while any(each.row == row for each in series):
            row += " again"
        for label, values_uv in zip("AB", trace.waveforms.replicates_uv, strict=True):
            x, y = thinned(trace.waveforms.times_ms, values_uv, span_ms, most)
            series.append(
                Series(
                    label=say("abr.half", name=label),
                    x=x,
                    y=y,
                    ear=first.condition.ear,
                    row=row,
                    event=trace.condition.event,
                )
            )
        markers += [
            Marker(
                label=wave,
                x=ms,
                y=round(trace.height_uv(ms), 3),
                row=row,
                event=trace.condition.event,
            )
            for wave, ms in trace.peaks_ms.items()
        ]
    return Figure(
        id=f"traces-{_slug(first.sound_label)}",
        title=first.sound_in_words,
        x_label=TIME_LABEL,
        y_label="µV",
        series=tuple(series),
        markers=tuple(markers),
    )


def _latency_figure(ears: Sequence[Sequence[Trace]], age_days: float | None) -> Figure:
    first = ears[0][0]
    condition = first.condition
    series = [
        Series(
            label=say("abr.ear_wave", ear=ear_in_words(traces[0].condition.ear), wave=wave),
            x=tuple(each.condition.level_db or 0.0 for each in labelled),
            y=tuple(each.peaks_ms[wave] for each in labelled),
            style=Style.POINTS,
            ear=traces[0].condition.ear,
        )
        for traces in ears
        for wave in reversed(norms.WAVES)
        if (labelled := [each for each in traces if wave in each.peaks_ms])
    ]
    if age_days is not None:
        offset_db = (condition.level_db or 0.0) - (norms.level_db_nhl(condition) or 0.0)
        levels_db = sorted({*_NORM_LEVELS_DB, *(x - offset_db for e in series for x in e.x)})
        low_ms, high_ms = zip(
            *(norms.latency_norm("V", condition, each, age_days).range_ms for each in levels_db),
            strict=True,
        )
        x = points(each + offset_db for each in levels_db)
        band = Series(
            label=say("abr.normal_wave_v"),
            x=x,
            y=points(low_ms),
            y_upper=points(high_ms),
            style=Style.BAND,
        )
        series.append(band)
    sound = first.sound_label.partition(", ")[2] or "all sounds"  # For the id, never reworded.
    return Figure(
        id=f"latency-{_slug(sound)}",
        title=say("abr.latency_title", sound=first.stimulus_in_words or say("abr.all_sounds")),
        x_label=say("abr.level_on_scale", scale=condition.scale or "nHL"),
        y_label=say("latency_ms"),
        series=tuple(series),
        caption=_NO_AGE if age_days is None else joined(_caveats(age_days)),
    )


def _microphonic(trace: Trace) -> Figure:
    waveforms, ear = trace.waveforms, trace.condition.ear
    assert waveforms is not None and waveforms.polarity_difference_uv is not None
    difference_uv = waveforms.polarity_difference_uv
    span_ms = _MICROPHONIC_MS if trace.condition.stimulus == "click" else (-1.0, 15.0)
    series = []
    for row, label, values_uv in (
        (say("abr.each_polarity"), say("abr.condensation"), waveforms.average_uv + difference_uv),
        (say("abr.each_polarity"), say("abr.rarefaction"), waveforms.average_uv - difference_uv),
        (say("difference"), say("abr.half_difference"), difference_uv),
    ):
        x, y = thinned(waveforms.times_ms, values_uv, span_ms, _MOST_POINTS)
        series.append(Series(label=label, x=x, y=y, ear=ear, row=row))
    return Figure(
        id=f"microphonic-{ear or 'unknown'}" + "-clamped" * trace.is_clamped,
        title=say("abr.microphonic", sound=trace.sound_in_words, level=trace.level_label),
        x_label=TIME_LABEL,
        y_label="µV",
        series=tuple(series),
        caption=say("abr.microphonic_caption"),
    )


def _against_norms(trace: Trace, age_days: float | None) -> str:
    db_nhl = norms.level_db_nhl(trace.condition)
    if age_days is None or db_nhl is None or not trace.peaks_ms:
        return ""
    compared = [
        (
            wave,
            ms,
            norms.latency_norm(wave, trace.condition, db_nhl, age_days),
            say("abr.early"),
            say("abr.late"),
        )
        for wave, ms in trace.peaks_ms.items()
    ] + [
        (
            "-".join(pair),
            ms,
            norms.interval_norm(*pair, age_days),
            say("abr.short"),
            say("abr.long"),
        )
        for pair, ms in norms.intervals_ms(trace.peaks_ms).items()
    ]
    outside = [
        joined([name, under if ms < norm.mean_ms else over])
        for name, ms, norm, under, over in compared
        if not norm.range_ms[0] <= ms <= norm.range_ms[1]
    ]
    return commas(outside) or say("abr.normal")
