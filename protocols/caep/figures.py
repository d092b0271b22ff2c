"""Waveforms, z-score traces and the table of the cortical protocols."""

from collections.abc import Sequence

import numpy as np

from protocols.caep.measures import Measured
from protocols.caep.sweeps import TIMES_MS
from protocols.figures import Figure, Marker, Series, Style, Table, points
from protocols.results import ConditionResult
from protocols.terms import Ear, FloatArray
from protocols.words import commas, joined, say, term

_MOST_POINTS = 40
_ONE_LOOK_Z = -1.64
_COLUMNS = {
    "dB SPL": ("level_db_spl", 0),
    say("caep.last_z"): ("z_score", 1),
    say("caep.sum_of_z"): ("cumulative_z_score", 0),
    "RMS (µV)": ("rms_uv", 2),
}
_TIMES = points(TIMES_MS)


def sound_label(result: ConditionResult) -> str:
    ear = say("caep.both_ears") if result.ear is Ear.BOTH else term(result.ear or "")
    frequency = f"{result.frequency_hz:g} Hz" if result.frequency_hz else ""
    return joined(filter(None, (ear, term(result.stimulus or ""), frequency))) or term("sound")


def _by_sound(measured: Sequence[Measured]) -> dict[str, dict[str, Measured]]:
    """Each sound's conditions by the name of their row, loudest first."""
    groups: dict[str, dict[str, Measured]] = {}
    for each in measured:
        groups.setdefault(sound_label(each.result), {})
    for each in sorted(measured, key=lambda each: -(each.result.level_db or 0.0)):
        result, rows = each.result, groups[sound_label(each.result)]
        if result.level_db is None:
            row = say("caep.event", event=result.event)
        else:
            row = f"{result.level_db:g} dB" if result.scale else f"{result.level_db:+g} dB"
        if " masker " in result.event:
            row = say("caep.masked", level=row)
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
            row = commas([name, term(result.response)])
            series.append(
                Series(
                    label=say("average"), x=_TIMES, y=y, ear=result.ear, row=row, event=result.event
                )
            )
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
                title=say("capitalised", text=sound),
                x_label=say("time_ms"),
                y_label="µV",
                series=tuple(series),
                markers=tuple(markers),
                caption=say("caep.waveforms_caption", channels=channels),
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
        line = Series(label=say("caep.one_look"), x=span, y=(_ONE_LOOK_Z,) * 2, style=Style.DASHED)
        scores = [_thinned(row, each, np.array(each.z_scores)) for row, each in rows.items()]
        sums = [_thinned(row, each, np.cumsum(each.z_scores)) for row, each in rows.items()]
        figures += [
            Figure(
                id=f"z-scores-{number}",
                title=say("caep.z_score", sound=sound),
                x_label=say("sweeps"),
                y_label="z",
                series=(*scores, line),
                caption=say("caep.z_caption"),
            ),
            Figure(
                id=f"z-sums-{number}",
                title=say("caep.z_sum", sound=sound),
                x_label=say("sweeps"),
                y_label=say("caep.sum_of_z"),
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
            commas([sound, row]),
            term(each.result.response),
            say(
                "caep.sweeps_of",
                accepted=each.result.sweeps,
                offered=each.result.sweeps + each.result.rejected_sweeps,
            ),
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
    columns = (
        say("sound"),
        say("response"),
        say("sweeps"),
        *_COLUMNS,
        say("caep.noise_uv"),
        say("caep.peaks_ms"),
    )
    return Table(id="measures", title=say("caep.measures"), columns=columns, rows=rows)


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits)
