"""EDF, EDF+, BDF and BDF+, a few records at a time.

edfio reads the header. The records are sliced here, since edfio loads a BDF file whole, and MNE
resamples mixed rates, guesses units and reads across the gaps of EDF+D.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import edfio
import numpy as np

from device_service.files import decode_text
from device_service.recordings.bdf_export import own_export
from device_service.recordings.continuous import continuous_from
from device_service.recordings.event_codes import Markers
from device_service.recordings.options import Contents, ReadOptions
from device_service.recordings.source import Gap, Signal, Source
from device_service.recordings.timestamps import Clock
from protocols.terms import FloatArray, IntArray, WavefiveError

_BLOCK_BYTES = 256
_READ_BYTES = 8_000_000
_ANNOTATIONS = (b"EDF Annotations", b"BDF Annotations")
_TIMED_LIST = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d*\.?\d*))?\x14([^\x00]*)")


@dataclass(frozen=True, eq=False)
class _Records:
    path: Path
    header_bytes: int
    sample_bytes: int
    edges: IntArray
    """Where each signal starts within a record, in samples, then the record's length."""
    count: int

    def parts(self, column: int, first: int, end: int) -> Iterator[np.ndarray]:
        """One signal's bytes, shaped (records, bytes). Maps are brief, so memory stays flat."""
        size = int(self.edges[-1]) * self.sample_bytes
        start, stop = self.edges[column : column + 2] * self.sample_bytes
        step = max(_READ_BYTES // size, 1)
        for record in range(first, end, step):
            shape = (min(step, end - record), size)
            mapped = np.memmap(self.path, np.uint8, "r", self.header_bytes + record * size, shape)
            yield mapped[:, start:stop]

    def integers(self, column: int, first: int, end: int) -> IntArray:
        each = int(self.edges[column + 1] - self.edges[column])
        found = []
        record = first // each
        for part in self.parts(column, record, -(-end // each)):
            rows = part.reshape(len(part), each, self.sample_bytes)
            if len(rows) == 1:  # A whole file may be one record.
                start = max(first - record * each, 0)
                wanted = rows[0, start : end - record * each]
            else:
                flat = rows.reshape(-1, self.sample_bytes)
                wanted = flat[max(first - record * each, 0) : end - record * each]
            padded = np.zeros((len(wanted), 4), np.uint8)
            padded[:, 4 - self.sample_bytes :] = wanted
            found.append(padded.view("<i4")[:, 0] >> 8 * (4 - self.sample_bytes))
            record += len(rows)
        return np.concatenate(found, dtype=np.int64)


def read_edf(path: Path, options: ReadOptions) -> Contents:
    source = open_edf(path, options)
    return own_export(source, options) or Contents((continuous_from(source, options),))


def open_edf(path: Path, options: ReadOptions) -> Source:
    header, total = _header(path)
    is_bdf = header.startswith(b"\xff")
    labels = [header[256 + 16 * i : 272 + 16 * i].strip() for i in range(total)]
    sizes = [int(header[256 + 216 * total + 8 * i :][:8]) for i in range(total)]
    stated, sample_bytes = int(header[236:244]), 3 if is_bdf else 2
    no_records = header[:236] + b"0".ljust(8) + header[244:]
    edf = (edfio.read_bdf if is_bdf else edfio.read_edf)(no_records, header_encoding="latin-1")
    record_s = edf.data_record_duration
    if min(sizes) <= 0 or not 0 < record_s < np.inf or edf.bytes_in_header_record != len(header):
        raise WavefiveError(f"{path.name} has a damaged header or no signals; export it again.")
    whole, rest = divmod(path.stat().st_size - len(header), sum(sizes) * sample_bytes)
    warnings = []
    if whole < stated or not whole:
        warnings.append(options.cut_off(path.name, f"it holds {whole} of {stated} records"))
    elif stated <= 0 and rest:
        warnings.append(options.cut_off(path.name, "it ends within a record"))
    elif 0 < stated < whole:
        warnings.append(f"{path.name} holds {whole} records, not the {stated} that it states.")
    records = _Records(path, len(header), sample_bytes, np.cumsum([0, *sizes]), whole)
    columns = [column for column, label in enumerate(labels) if label not in _ANNOTATIONS]
    signals = tuple(_signal(each, whole, record_s, is_bdf) for each in edf.signals)

    def read(indices: Sequence[int], first: int, end: int) -> FloatArray:
        values = np.empty((end - first, len(indices)))
        for place, index in enumerate(indices):
            gain, offset = signals[index].scaling or (1.0, 0.0)
            values[:, place] = records.integers(columns[index], first, end) * gain + offset
        return values

    noted = [column for column in range(total) if column not in columns]
    markers, starts_s = _annotations(records, noted)
    if "+D" in edf.reserved[:5] and not np.isfinite(starts_s).all():
        raise WavefiveError(f"{path.name} has gaps but does not say where; export it again.")
    tolerance_s = 0.5 * record_s / max((sizes[column] for column in columns), default=1)
    markers, gaps = _across_gaps(markers, starts_s, record_s, tolerance_s, "+D" in edf.reserved[:5])
    return Source(path.name, signals, read, markers, gaps, tuple(warnings))


def _header(path: Path) -> tuple[bytes, int]:
    """The whole header, and how many signals it describes."""
    with path.open("rb") as file:
        header = file.read(_BLOCK_BYTES)
        total = int(header[252:]) if len(header) == _BLOCK_BYTES else 1
        header += file.read(_BLOCK_BYTES * max(total, 0))
    if len(header) < _BLOCK_BYTES * (total + 1):
        raise WavefiveError(f"{path.name} is cut off within its header; copy it again.")
    return header[:8] + header[8:].replace(b"\0", b" "), total


def _signal(
    stored: edfio.EdfSignal | edfio.BdfSignal, records: int, record_s: float, is_bdf: bool
) -> Signal:
    name, unit = (
        decode_text(text.encode("latin-1")).strip()
        for text in (stored.label, stored.physical_dimension)
    )
    steps, span = stored.digital_max - stored.digital_min, stored.physical_max - stored.physical_min
    scaling = None
    if steps and span and np.isfinite(span):
        scaling = (span / steps, stored.physical_min - stored.digital_min * span / steps)
    return Signal(
        name,
        unit if scaling else "uncalibrated",
        stored.samples_per_data_record / record_s,
        stored.samples_per_data_record * records,
        scaling=scaling,
        is_status=is_bdf and name.casefold() == "status",
    )


def _annotations(records: _Records, columns: Sequence[int]) -> tuple[Markers, FloatArray]:
    """The annotations by the file's clock, and when each record starts (NaN if not stated)."""
    starts_s = np.full(records.count, np.nan)
    codes, onsets_s, durations_s = [], [], []
    for column in columns:
        rows = (row for part in records.parts(column, 0, records.count) for row in np.array(part))
        for record, row in enumerate(rows):
            for place, (onset, duration, texts) in enumerate(_TIMED_LIST.findall(row.tobytes())):
                if column == columns[0] and not place and texts.startswith(b"\x14"):
                    starts_s[record] = float(onset)
                for text in filter(bytes.strip, texts.split(b"\x14")):
                    codes.append(text.decode() if text.isascii() else decode_text(text))
                    onsets_s.append(float(onset))
                    durations_s.append(float(duration or 0))
    return Markers(codes, np.array(onsets_s), np.array(durations_s)), starts_s


def _across_gaps(
    markers: Markers, starts_s: FloatArray, record_s: float, tolerance_s: float, says_gaps: bool
) -> tuple[Markers, tuple[Gap, ...]]:
    """Moves the markers from the file's clock to stored time. One within a gap is given NaN."""
    if not len(starts_s) or not np.isfinite(starts_s).all():
        return markers, ()
    # A file that calls itself continuous may round its record times, but may also be wrong.
    tolerance_s = tolerance_s if says_gaps else max(tolerance_s, 0.5 * record_s)
    jumps = np.flatnonzero(np.abs(np.diff(starts_s) - record_s) > tolerance_s) + 1
    firsts = np.array([0, *jumps])
    # The clock counts in steps fine enough that no marker is rounded into the wrong stretch.
    fine = 1_000_000
    clock = Clock(fine / record_s, np.append(firsts, len(starts_s)) * fine, starts_s[firsts])
    moved = Markers(markers.codes, clock.stored_s(markers.onsets_s), markers.durations_s)
    return moved, clock.gaps
