"""Text exports of Intelligent Hearing Systems' SmartEP: a few averages of each condition.

Each recording has six columns: its average and two half-buffers, raw and in microvolts. The halves
share no sweep and their mean is the average, so they are what is read.
"""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from device_service.files import read_text
from device_service.recordings.options import Contents, ReadOptions
from device_service.recordings.text_table import is_number, number, split_row
from protocols.evidence import SubAverages
from protocols.sound import Condition
from protocols.terms import Ear, FloatArray, Scale, WavefiveError

LIMIT_BYTES = 50_000_000
POLARITY_WARNING = (
    "The SmartEP export does not say whether polarity alternated, so a cochlear microphonic "
    "was not ruled out."
)
_POINTS = 1024
_TITLES = re.compile(r'^[ "]*Data\sPnt:?["\s]*?([,;\t|])', re.IGNORECASE | re.MULTILINE)
_SIGNS = re.compile(r"Smp\.\sPeriod|Zero\sPosition|Data\sPnt|^\W*Identifier:", re.IGNORECASE)
_EARS = {name: ear for ear in Ear for name in (ear.value, ear.value[0])}
_REMEDY = "export it from SmartEP again"


@dataclass(frozen=True, eq=False)
class _Run:
    """One of a file's recordings."""

    condition: Condition
    channel: str
    rate_hz: float
    stimulus_rate_hz: float
    onset_sample: int
    halves_uv: FloatArray
    sweeps: int
    rejected_sweeps: int


def is_smartep(start: str) -> bool:
    return bool(_SIGNS.search(start))


def read_smartep(path: Path, options: ReadOptions) -> Contents:
    """One `SubAverages` a condition. Rows 2k and 2k + 1 are the halves of its k-th recording."""
    text = read_text(path, LIMIT_BYTES)
    found = _TITLES.search(text)
    if not found:
        raise WavefiveError(f"{path.name} is cut off before its 'Data Pnt:' row; {_REMEDY}.")
    above = [split_row(line, found[1]) for line in text[: found.start()].split("\n")]
    header = {_key(row[0]): row for row in above if row}
    titles, *rows = (split_row(line, found[1]) for line in text[found.start() :].split("\n"))
    table = _table(path.name, [row for row in rows if row and is_number(row[0])], len(titles))
    keys = [_key(title) for title in titles]
    starts = [column for column, key in enumerate(keys) if key == "average"]
    if not starts or any(keys[c + 3 : c + 6 : 2] != ["buffer1uv", "buffer2uv"] for c in starts):
        raise WavefiveError(
            f"{path.name} lacks the Buffer1(uV) and Buffer2(uV) columns; {_REMEDY}."
        )
    runs = [_run(path.name, header, column, table) for column in starts]
    groups: dict[tuple[Condition, float, float], list[_Run]] = {}
    for run in runs:
        if run.sweeps >= 2:
            groups.setdefault((run.condition, run.rate_hz, run.stimulus_rate_hz), []).append(run)
    if not groups:
        raise WavefiveError(f"{path.name} holds no sweeps; {_REMEDY}.")
    return Contents(tuple(_joined(path.name, group, options) for group in groups.values()))


def _key(label: str) -> str:
    return re.sub(r"[^a-z0-9]", "", label.casefold().replace("μ", "u"))


def _table(name: str, rows: list[list[str]], width: int) -> FloatArray:
    if len(rows) < _POINTS or len(rows[-1]) < width:
        whole = sum(len(row) >= width for row in rows)
        raise WavefiveError(f"{name} is cut off after {whole} of {_POINTS} data rows; {_REMEDY}.")
    table = np.empty((len(rows), width))
    for index, row in enumerate(rows):
        try:
            table[index] = [number(cell) for cell in row] if len(row) == width else math.nan
        except ValueError:
            table[index] = math.nan
    good = np.isfinite(table).all(axis=1) & (table[:, 0] == np.arange(1, len(rows) + 1))
    if not good.all():
        raise WavefiveError(
            f"{name}: data row {np.argmin(good) + 1} is missing or does not hold {width} numbers; "
            f"{_REMEDY}."
        )
    return table


def _run(name: str, header: dict[str, list[str]], column: int, table: FloatArray) -> _Run:
    def cell(label: str) -> str:
        return "".join(header.get(_key(label), [])[column : column + 1])

    def value(label: str, low: float, high: float) -> float:
        if not (is_number(cell(label)) and low <= number(cell(label)) <= high):
            raise WavefiveError(
                f"{name}: {label} is {cell(label)!r}, not from {low:g} to {high:g}; {_REMEDY}."
            )
        return number(cell(label))

    ear = _EARS.get(cell("Ear").casefold())
    if ear is None:
        raise WavefiveError(f"{name}: Ear is {cell('Ear')!r}, not R, L or B; {_REMEDY}.")
    level_db, frequency_hz = value("Intensity", -30, 140), value("Stim. Freq.", 0, 100_000)
    stimulus = "pip" if frequency_hz else "click"
    sound = f"{frequency_hz:g} Hz pip" if frequency_hz else stimulus
    event = f"{ear} {sound} {level_db:g} dB"
    return _Run(
        Condition(event, ear, stimulus, level_db, Scale.NHL, frequency_hz or None),
        channel=cell("Channel"),
        rate_hz=1e6 / value("Smp. Period", 1, 10_000),
        stimulus_rate_hz=value("Stim. Rate", 0.01, 2000),
        onset_sample=round(value("Zero Position", 1, len(table) - 1)) - 1,
        halves_uv=table[:, [column + 3, column + 5]].T,
        sweeps=round(value("Sweeps", 0, 1e6)),
        rejected_sweeps=round(value("Artifacts", 0, 1e6)),
    )


def _joined(name: str, runs: list[_Run], options: ReadOptions) -> SubAverages:
    """Lines the recordings up at their onsets and keeps the time that all of them cover."""
    warnings = [POLARITY_WARNING, *options.unused(name, ("--channel", "--delay-ms"))]
    channels = list(dict.fromkeys(run.channel for run in runs))
    # Two channels hear the same sweeps, so they are not independent.
    channel = options.channels[0] if options.channels else channels[0]
    if channel not in channels:
        raise WavefiveError(f"{name} has no channel {channel!r}; it has {', '.join(channels)}.")
    if len(channels) > 1:
        warnings.append(f"{name}: channel {channel} was used; choose another with --channel.")
    runs = [run for run in runs if run.channel == channel]
    before = min(run.onset_sample - _padding(run) for run in runs)
    after = min(run.halves_uv.shape[1] - run.onset_sample for run in runs)
    onset_sample = before + round(options.delay_ms / 1000 * runs[0].rate_hz)
    if not 0 <= onset_sample < before + after:
        raise WavefiveError(f"--delay-ms {options.delay_ms:g} lies outside the averages of {name}.")
    return SubAverages(
        name=name,
        condition=runs[0].condition,
        rate_hz=runs[0].rate_hz,
        stimulus_rate_hz=runs[0].stimulus_rate_hz,
        onset_sample=onset_sample,
        averages_uv=np.vstack(
            [run.halves_uv[:, run.onset_sample - before : run.onset_sample + after] for run in runs]
        ),
        sweeps=np.array([(run.sweeps + odd) // 2 for run in runs for odd in (1, 0)]),
        rejected_sweeps=np.array([(r.rejected_sweeps + odd) // 2 for r in runs for odd in (1, 0)]),
        polarities=np.zeros(2 * len(runs), np.int64),
        warnings=tuple(warnings),
    )


def _padding(run: _Run) -> int:
    """How many rows before the onset are zeros that stand for time that was not recorded."""
    recorded = run.halves_uv[:, : run.onset_sample].any(axis=0)
    return int(np.argmax(np.append(recorded, True)))
