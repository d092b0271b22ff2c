"""How fast each format is read, and in how much memory: `python -m benchmarks.file_readers`."""

import argparse
import struct
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import edfio
import numpy as np

from device_service.recordings.options import ReadOptions
from device_service.recordings.reading import read_recording
from protocols.evidence import Continuous
from protocols.terms import FloatArray

RATE_HZ = 16_000
CLICK_SAMPLES = 177
NAMES = ("Cz", "M1", "M2", "Status")


def write_bdf(path: Path, rows: FloatArray) -> None:
    signals = [
        edfio.BdfSignal(column, RATE_HZ, label=name, physical_dimension="uV")
        for name, column in zip(NAMES, rows.T, strict=True)
    ]
    edfio.Bdf(signals).write(path)


def write_brainvision(path: Path, rows: FloatArray) -> None:
    rows[:, :3].astype("<f4").tofile(path.with_suffix(".eeg"))
    path.write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile=a.eeg\n"
        "MarkerFile=a.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=3\n"
        f"SamplingInterval={1e6 / RATE_HZ}\n[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n"
        "[Channel Infos]\nCh1=Cz,,1\nCh2=M1,,1\nCh3=M2,,1\n"
    )
    path.with_suffix(".vmrk").write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"
        + "".join(f"Mk{n}=Stimulus,S  1,{n + 1},1,0\n" for n in np.flatnonzero(rows[:, 3]))
    )


def write_csv(path: Path, rows: FloatArray) -> None:
    table = np.column_stack([np.arange(len(rows)) / RATE_HZ, rows])
    np.savetxt(path, table, "%.7f,%.3f,%.3f,%.3f,%d", header="time,Cz,M1,M2,Status", comments="")


def write_xdf(path: Path, rows: FloatArray) -> None:
    channels = "".join(f"<channel><label>{name}</label></channel>" for name in NAMES)
    header = (
        f"<info><name>A</name><type>EEG</type><nominal_srate>{RATE_HZ}</nominal_srate>"
        "<channel_count>4</channel_count><channel_format>float32</channel_format>"
        f"<desc><channels>{channels}</channels></desc></info>"
    )
    packed = np.zeros(len(rows), [("size", "u1"), ("stamp", "<f8"), ("values", "<f4", 4)])
    packed["size"], packed["stamp"], packed["values"] = 8, np.arange(len(rows)) / RATE_HZ, rows
    chunks = [(2, header.encode())]
    for second in packed.reshape(-1, RATE_HZ):
        chunks.append((3, struct.pack("<BI", 4, RATE_HZ) + second.tobytes()))
    framed = (struct.pack("<BIHI", 4, len(body) + 6, tag, 1) + body for tag, body in chunks)
    path.write_bytes(b"XDF:" + b"".join(framed))


WRITERS: dict[str, Callable[[Path, FloatArray], None]] = {
    "a.bdf": write_bdf,
    "a.vhdr": write_brainvision,
    "a.csv": write_csv,
    "a.xdf": write_xdf,
}


def count_events(path: Path) -> int:
    (recording,) = read_recording(path, ReadOptions(unit="uV"))
    assert isinstance(recording, Continuous)
    return sum(len(events.onsets) for chunk in recording.chunks() for events in chunk.events)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=60)
    seconds = parser.parse_args().seconds
    rows = np.random.default_rng(0).normal(0, 10, (seconds * RATE_HZ, len(NAMES)))
    rows[:, 3] = np.arange(len(rows)) % CLICK_SAMPLES == 5
    print(f"{seconds} s of three channels and markers at {RATE_HZ} Hz, by CPU time")
    with tempfile.TemporaryDirectory() as folder:
        for name, write in WRITERS.items():
            path = Path(folder, name)
            write(path, rows[:RATE_HZ])
            count_events(path)  # Imports are not part of reading.
            write(path, rows)
            start_s = time.process_time()
            assert count_events(path) == rows[:, 3].sum()
            speed = seconds / (time.process_time() - start_s)
            tracemalloc.start()
            count_events(path)
            peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            print(f"{path.suffix:6}{speed:6.0f} x real time {peak_mb:6.0f} MB allocated at most")


if __name__ == "__main__":
    main()
