"""Waveforms, z-score traces and the table of the cortical protocols."""

from collections.abc import Sequence

import numpy as np

from protocols.caep.measures import Measured
from protocols.caep.sweeps import TIMES_MS
from protocols.figures import Figure, Marker, Series, Style, Table, points
from protocols.results import ConditionResult
from protocols.terms import Ear, FloatArray

_MOST_POINTS = 40
_ONE_LOOK_Z = -1.64
_COLUMNS = {
    "dB SPL": ("level_db_spl", 0),
    "Last z": ("z_score", 1),
    "Sum of z": ("cumulative_z_score", 0),
    "RMS (µV)": ("rms_uv", 2),
}
_TIMES = points(TIMES_MS)


def sound_label(result: ConditionResult) -> str:
    ear = {Ear.BOTH: "both ears", None: ""}.get(result.ear, str(result.ear))
    frequency = f"{result.frequency_hz:g} Hz" if result.frequency_hz else ""
    return " ".join(each for each in (ear, result.stimulus, frequency) if each) or "sound"


def _by_sound(measured: Sequence[Measured]) -> dict[str, dict[str, Measured]]:
    """Each sound's conditions by the name of their row, loudest first."""
    groups: dict[str, dict[str, Measured]] = {}
    for each in measured:
        groups.setdefault(sound_label(each.result), {})
    for each in sorted(measured, key=lambda each: -(each.result.level_db or 0.0)):
        result, rows = each.result, groups[sound_label(each.result)]
        if result.level_db is None:
            row = f"Event {result.event}"
        else:
            row = f"{result.level_db:g} dB" if result.scale else f"{result.level_db:+g} dB"
        row += " masked" * (" masker " in result.event)
        while row in rows:
            row += "\N{PRIME}"
        rows[row] = each
    return groups


def waveforms(measured: Sequence[Measured]) -> tuple[Figure, ...]:
    figures = []
    drawn = [each for each in measured if each.average_uv is not None]
    for number, (sound, rows) in enumerate(_by_sound(drawn).items(), 1):
        series: list[Series] = []
        markers: list[Marker] = []
        for name, each in rows.items():
            assert each.average_uv is not None
            result, y = each.result, points(each.average_uv.round(2))
            row = f"{name}, {result.response}"
            series.append(Series(label="Average", x=_TIMES, y=y, ear=result.ear, row=row))
            markers += [
                Marker(
                    label=peak, x=ms, y=float(np.interp(ms, _TIMES, y)), row=row, event=result.event
                )
                for peak, ms in result.peaks_ms.items()
            ]
        channels = ", ".join(dict.fromkeys(each.channel for each in rows.values()))
        figures.append(
            Figure(
                id=f"waveforms-{number}",
                title=sound[0].upper() + sound[1:],
                x_label="Time (ms)",
                y_label="µV",
                series=tuple(series),
                markers=tuple(markers),
                caption=f"At {channels}; positive is up.",
            )
        )
    return tuple(figures)


def z_figures(measured: Sequence[Measured]) -> tuple[Figure, ...]:
    """For each sound, the z-score at each level and its cumulative sum."""
    figures = []
    traced = [each for each in measured if each.z_scores]
    for number, (sound, rows) in enumerate(_by_sound(traced).items(), 1):
        span = (
            min(e.z_sweeps[0] for e in rows.values()),
            max(e.z_sweeps[-1] for e in rows.values()),
        )
        line = Series(label="p = 0.05, one look", x=span, y=(_ONE_LOOK_Z,) * 2, style=Style.DASHED)
        scores = [_thinned(row, each, np.array(each.z_scores)) for row, each in rows.items()]
        sums = [_thinned(row, each, np.cumsum(each.z_scores)) for row, each in rows.items()]
        figures += [
            Figure(
                id=f"z-scores-{number}",
                title=f"z-score, {sound}",
                x_label="Sweeps",
                y_label="z",
                series=(*scores, line),
                caption="Lower is clearer. The line holds for one look, and decides nothing.",
            ),
            Figure(
                id=f"z-sums-{number}",
                title=f"Cumulative z-score, {sound}",
                x_label="Sweeps",
                y_label="Sum of z",
                series=tuple(sums),
            ),
        ]
    return tuple(figures)


def _thinned(label: str, measured: Measured, values: FloatArray) -> Series:
    kept = np.unique(np.linspace(0, len(values) - 1, _MOST_POINTS).round().astype(int))
    x = points(measured.z_sweeps[each] for each in kept)
    return Series(label=label, x=x, y=points(values[kept].round(2)))


def table(measured: Sequence[Measured]) -> Table:
    rows = tuple(
        (
            f"{sound}, {row}",
            str(each.result.response),
            f"{each.result.sweeps} of {each.result.sweeps + each.result.rejected_sweeps}",
            *(
                _rounded(each.result.measures.get(name), digits)
                for name, digits in _COLUMNS.values()
            ),
            _rounded(each.result.residual_noise_nv and each.result.residual_noise_nv / 1000, 1),
            ", ".join(f"{peak} {ms:.0f}" for peak, ms in each.result.peaks_ms.items()),
        )
        for sound, levels in _by_sound(measured).items()
        for row, each in levels.items()
    )
    columns = ("Sound", "Response", "Sweeps", *_COLUMNS, "Noise (µV)", "Peaks (ms)")
    return Table(id="measures", title="Size and z-scores", columns=columns, rows=rows)


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits)
