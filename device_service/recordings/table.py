"""A table of samples: a column for each channel, one for markers, and usually one for time."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from device_service.recordings.continuous import continuous_from
from device_service.recordings.event_codes import Markers
from device_service.recordings.montage import find_signal, is_trigger
from device_service.recordings.options import Contents, ReadOptions
from device_service.recordings.source import Gap, Signal, Source
from device_service.recordings.table_text import Column, Table, load_table
from device_service.recordings.timestamps import fit_clock, typical_step
from protocols.terms import FloatArray, WavefiveError

_TIME = re.compile(
    r"(lsl|unix|elapsed)?[ _]?(time|zeit|tiempo|temps\b)|(t|s|ms|sec(ond)?s?)$", re.I
)
_SECONDS_IN = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "μs", "microseconds"), 1e-6),
}
_SLOWEST_HZ = 60.0
"""EEG is sampled at 60 Hz to 60 kHz, so one of s, ms and us alone fits a column with no unit."""


def read_table(path: Path, options: ReadOptions) -> Contents:
    source = open_table(path, options)
    if source.markers.codes:  # A column of text, which has been read already.
        options = replace(options, trigger_channel=None)
    return Contents((continuous_from(source, options),))


def open_table(path: Path, options: ReadOptions) -> Source:
    table = load_table(path, options)
    time = next((column for column in table.columns if _TIME.match(column.name)), None)
    rate_hz, gaps, notes = _clock(path.name, table, time, options.rate_hz)
    others = [column for column in table.columns if column is not time and column.name]
    signals = [Signal(column.name, column.unit, rate_hz, table.rows) for column in others]
    wanted = None
    if options.trigger_channel:
        every = Source(path.name, tuple(signals), lambda *_: np.zeros(0))
        wanted = others[find_signal(every, options.trigger_channel, "--trigger-channel")]
    worded = [
        column
        for column, signal in zip(others, signals, strict=True)
        if column.words and (column is wanted if wanted else is_trigger(signal))
    ]
    chosen = {name.casefold() for name in (*options.channels, *options.reference)}
    numeric = []
    for column, signal in zip(others, signals, strict=True):
        holds_numbers = np.isfinite(column.values).sum() > 0.1 * len(column.words)
        if (
            column.words
            and column not in worded
            and (holds_numbers or column.name.casefold() in chosen)
        ):
            row, word = next(iter(column.words.items()))
            raise WavefiveError(
                f"{path.name}: {column.name!r} holds {word[:40]!r} in data row {row + 1}, which is "
                "not a number; correct it, or empty that cell."
            )
        if not column.words:
            numeric.append((column, signal))

    def read(indices: Sequence[int], first: int, end: int) -> FloatArray:
        return np.column_stack([numeric[index][0].values[first:end] for index in indices])

    kept = tuple(signal for _, signal in numeric)
    return Source(path.name, kept, read, _markers(worded, rate_hz), gaps, table.warnings + notes)


def _markers(columns: Sequence[Column], rate_hz: float) -> Markers:
    """Events from columns of text. A code that fills several rows running is one event."""
    found = []
    for column in columns:
        numbered = np.flatnonzero(np.isfinite(column.values) & (column.values != 0))
        codes = {int(row): f"{column.values[row]:.10g}" for row in numbered} | column.words
        found += [(row, code) for row, code in codes.items() if codes.get(row - 1) != code]
    return Markers([code for _, code in found], np.array([row for row, _ in found]) / rate_hz)


def _clock(
    name: str, table: Table, time: Column | None, given_hz: float | None
) -> tuple[float, tuple[Gap, ...], tuple[str, ...]]:
    """The rate, the gaps, and any warning about them."""
    stamps = _stamps(time) if time else None
    if time is None or stamps is None or typical_step(stamps) <= 0:
        if given_hz:
            return given_hz, (), ()
        fault = f"the times in {time.name!r} cannot be used" if time else "there is no time column"
        raise WavefiveError(f"In {name} {fault}; give the sampling rate with --rate.")
    step = typical_step(stamps)
    unit_s = (
        1.0
        if np.isnan(time.values).all()
        else _SECONDS_IN.get(time.unit.casefold() or time.name.casefold())
    )
    notes: tuple[str, ...] = ()
    if unit_s is None and step == 1:
        if not given_hz:
            raise WavefiveError(
                f"{time.name!r} in {name} may count samples or milliseconds; give the sampling "
                "rate with --rate."
            )
        unit_s = 1 / given_hz
    if unit_s is None:
        slowest_hz = given_hz / 30 if given_hz else _SLOWEST_HZ
        unit = next((u for u in ("s", "ms") if step * _SECONDS_IN[u] <= 1 / slowest_hz), "us")
        unit_s = _SECONDS_IN[unit]
        if unit != "s" and not given_hz:
            notes = (
                f"{name}: {time.name!r} was read as {unit}, giving {1 / step / unit_s:.5g} Hz.",
            )
    clock = fit_clock(name, (stamps - stamps[0]) * unit_s)
    if given_hz and abs(given_hz / clock.rate_hz - 1) > 0.02:
        raise WavefiveError(
            f"--rate is {given_hz:g} Hz, but the times in {name} give {clock.rate_hz:.5g} Hz; "
            "leave --rate out, or remove the time column."
        )
    # Rounded times leave the fit a little off a round rate, and files of one test should agree.
    rate_hz = given_hz or _rounded(clock.rate_hz, table.rows)
    stretch = clock.rate_hz / rate_hz
    return rate_hz, tuple(Gap(g.stored_s * stretch, g.missing_s) for g in clock.gaps), notes


def _rounded(rate_hz: float, rows: int) -> float:
    """The nearest whole rate, if over the whole file it differs by under a quarter of a sample."""
    whole = float(round(rate_hz))
    return whole if abs(whole / rate_hz - 1) < min(0.25 / rows, 1e-4) else rate_hz


def _stamps(time: Column) -> FloatArray | None:
    """The column's numbers, or its ISO dates and times in seconds. None if it holds neither."""
    known = np.flatnonzero(np.isfinite(time.values))
    if len(known) >= 0.99 * len(time.values):
        if len(known) == len(time.values):
            return time.values
        rows = np.arange(len(time.values))
        line = rows * typical_step(time.values[known])
        return np.asarray(line + np.interp(rows, known, (time.values - line)[known]))
    if len(time.words) < len(time.values):
        return None
    texts = [text.replace(",", ".") for text in time.words.values()]
    try:
        dated = np.array([t if "-" in t else f"2000-01-01T{t}" for t in texts], "datetime64[ns]")
    except ValueError:
        return None
    return np.asarray((dated - dated[0]) / np.timedelta64(1, "s"), np.float64)
