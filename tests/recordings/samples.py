"""Small recordings in each format, written without the code under test."""

import struct

import edfio
import numpy as np

from device_service.recordings.event_codes import parse_event
from device_service.recordings.options import ReadOptions
from device_service.recordings.reading import read_recording

RATE_HZ = 1000
ONSETS = np.arange(250, 3900, 301)
CODES = np.arange(len(ONSETS)) % 2 + 1


def eeg(count=4000, channels=2, seed=0):
    return np.random.default_rng(seed).normal(0, 10, (count, channels)).round(2)


def code_channel(count=4000, onsets=ONSETS, codes=CODES, width=1):
    values = np.zeros(count, int)
    for step in range(width):
        values[onsets + step] = codes
    return values


def read(path, *events, **options):
    (recording,) = read_recording(
        path, ReadOptions(events=tuple(map(parse_event, events)), **options)
    )
    return recording


def samples_of(recording):
    return np.concatenate([chunk.samples for chunk in recording.chunks()])


def onsets_of(recording, field="onsets"):
    found = {}
    for chunk in recording.chunks():
        for events in chunk.events:
            found.setdefault(events.condition.event, []).extend(getattr(events, field).tolist())
    return found


def spoiled_of(recording):
    return [span for chunk in recording.chunks() for span in chunk.spoiled]


EXPECTED = {"1": ONSETS[CODES == 1].tolist(), "2": ONSETS[CODES == 2].tolist()}


def write_edf(path, signals=None, unit="uV", annotated=True, status=None):
    """`signals` maps a label to its values, which last four seconds."""
    is_bdf = path.suffix == ".bdf"
    file, signal = (edfio.Bdf, edfio.BdfSignal) if is_bdf else (edfio.Edf, edfio.EdfSignal)
    signals = signals or dict(zip(("C3", "C4"), eeg().T, strict=True))
    stored = [
        signal(np.array(values, float), len(values) / 4, label=label, physical_dimension="<unit>")
        for label, values in signals.items()
    ]
    if status is not None:
        words = (status.astype(np.int32) << 8) >> 8
        stored.append(signal.from_digital(words, RATE_HZ, label="Status"))
    notes = [
        edfio.EdfAnnotation(onset / RATE_HZ, None, str(code))
        for onset, code in zip(ONSETS, CODES, strict=True)
    ]
    data = file(stored, annotations=notes if annotated else None).to_bytes()
    unit = unit if isinstance(unit, bytes) else unit.encode()
    path.write_bytes(data.replace(b"<unit>  ", unit.ljust(8)))
    return path


def write_brainvision(path, rate_hz=RATE_HZ, more_markers=()):
    eeg().astype("<f4").tofile(path.with_suffix(".eeg"))
    common = f"[Common Infos]\nCodepage=UTF-8\nDataFile={path.stem}.eeg\n"
    path.write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n{common}"
        f"MarkerFile={path.stem}.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\n"
        f"NumberOfChannels=2\nSamplingInterval={1e6 / rate_hz}\n"
        "[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n"
        "[Channel Infos]\nCh1=C3,,1,µV\nCh2=C4,,0.001,mV\n",
        "utf-8",
    )
    marks = ["New Segment,,1,1,0", *more_markers]
    marks += [f"Stimulus,S{c:3},{onset + 1},1,0" for onset, c in zip(ONSETS, CODES, strict=True)]
    path.with_suffix(".vmrk").write_text(
        f"Brain Vision Data Exchange Marker File, Version 1.0\n{common}[Marker Infos]\n"
        + "".join(f"Mk{n}={mark}\n" for n, mark in enumerate(marks, 1))
    )
    return path


def csv_text(header="time,C3 (uV),C4 (uV),marker", times=None, markers=None, scale=1):
    times = np.arange(4000) / RATE_HZ if times is None else times
    markers = code_channel() if markers is None else markers
    rows = zip(times, eeg() * scale, markers, strict=False)
    return header + "\n" + "".join(f"{t:.6f},{a:.9g},{b:.9g},{m}\n" for t, (a, b), m in rows)


def _chunk(tag, body):
    return struct.pack("<BIH", 4, len(body) + 2, tag) + body


def xdf_stream(number, name, kind, rate_hz, stamps, rows, labels=(), offsets=((0, 0), (9, 0))):
    is_text = isinstance(rows[0], str)
    channels = "".join(
        f"<channel><label>{n}</label><unit>microvolts</unit></channel>" for n in labels
    )
    header = (
        f"<info><name>{name}</name><type>{kind}</type><nominal_srate>{rate_hz}</nominal_srate>"
        f"<channel_count>{len(labels) or 1}</channel_count><channel_format>"
        f"{'string' if is_text else 'float32'}</channel_format>"
        f"<desc><channels>{channels}</channels></desc></info>"
    )
    own = struct.pack("<I", number)
    data = _chunk(2, own + header.encode())
    packed = [
        struct.pack("<Bd", 8, stamp)
        + (bytes([1, len(row)]) + row.encode() if is_text else row.astype("<f4").tobytes())
        for stamp, row in zip(stamps, rows, strict=True)
    ]
    for first in range(0, len(packed), 500):
        part = packed[first : first + 500]
        data += _chunk(3, own + struct.pack("<BI", 4, len(part)) + b"".join(part))
    data += b"".join(_chunk(4, own + struct.pack("<dd", *offset)) for offset in offsets)
    return data + _chunk(6, own + b"<info></info>")


def write_xdf(path, stamps=None, more=b""):
    stamps = 100 + np.arange(4000) / RATE_HZ if stamps is None else stamps
    markers = xdf_stream(2, "Cues", "Markers", 0, stamps[ONSETS], [str(code) for code in CODES])
    signal = xdf_stream(1, "Amp", "EEG", RATE_HZ, stamps, eeg(), ("C3", "C4"))
    path.write_bytes(b"XDF:" + _chunk(1, b"<info></info>") + markers + signal + more)
    return path


def smartep_halves(seed=0):
    """Three recordings of two halves, each with a spike 100 rows after its own zero position."""
    halves = np.random.default_rng(seed).normal(0, 0.1, (3, 2, 1024)).round(4)
    for run, zero in zip(halves, (530, 548, 530), strict=True):
        run[:, zero - 1 + 100] = 5
    return halves


def smartep_text(seed=0, **changes):
    header = {
        "Identifier:": ["Fictitious"] * 3,
        "Ear:": "LLL",
        "Channel:": "111",
        "Intensity:": [40] * 3,
        "Stim. Rate:": [" 21.10"] * 3,
        "Sweeps:": [501, 1000, 2000],
        "Artifacts:": [0, 10, 0],
        "Smp. Period:": ["25.00"] * 3,
        "Stim. Freq.": [0] * 3,
        "Zero Position:": [530, 548, 530],
    } | {f"{key}:": value for key, value in changes.items()}
    lines = [label + "".join(f",{v},,,,," for v in values) for label, values in header.items()]
    lines.append(
        "Data Pnt:" + ",Average:,Average(uV):,Buffer1:,Buffer1(uV):,Buffer2:,Buffer2(uV):" * 3
    )
    for row, runs in enumerate(smartep_halves(seed).transpose(2, 0, 1), 1):
        values = [value for one, two in runs for value in ((one + two) / 2, one, two)]
        lines.append(f"{row:4}" + "".join(f",{v * 8e4:8.0f},{v:10.4f}" for v in values))
    return "\n".join(lines) + "\n"


def saved(path, text, encoding="utf-8"):
    path.write_bytes(text.encode(encoding))
    return path
