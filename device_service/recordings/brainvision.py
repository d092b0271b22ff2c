"""BrainVision recordings: a header (.vhdr), markers (.vmrk) and samples (.eeg), read by MNE."""

import re
import tempfile
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from device_service.files import read_text
from device_service.recordings.continuous import continuous_from
from device_service.recordings.event_codes import Markers
from device_service.recordings.options import Contents, ReadOptions
from device_service.recordings.reading import STREAMED_LIMIT_BYTES
from device_service.recordings.source import Gap, Signal, Source
from protocols.terms import FloatArray, WavefiveError

_MARKERS_LIMIT_BYTES = 200_000_000
_SAMPLE_BYTES = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}
_PAIR = re.compile(r'^(\w+)\s*=\s*("?)(.*)\2$')
_KEYWORD = re.compile(r"(DataFormat|DataOrientation|BinaryFormat)=")
_NOT_EVENTS = ("New Segment/", "SyncStatus/", "DC Correction/", "Time 0/")


def read_brainvision(path: Path, options: ReadOptions) -> Contents:
    return Contents((continuous_from(open_brainvision(path, options), options),))


def open_brainvision(path: Path, options: ReadOptions) -> Source:
    if path.suffix.lower() in (".vmrk", ".eeg"):
        path = _companion(path, "", ".vhdr")
    header = re.split(r"^\[(?:Comment|Coordinates)\]", _tidy(read_text(path)), flags=re.MULTILINE)[
        0
    ]
    if not re.match(r"Brain ?Vision.*Header", header) or not _setting(header, "Ch1"):
        raise WavefiveError(f"{path.name} is not a whole BrainVision header; export it again.")
    data_path = _companion(path, _setting(header, "DataFile"), ".eeg")
    if data_path.stat().st_size > STREAMED_LIMIT_BYTES:
        limit = f"{STREAMED_LIMIT_BYTES / 1e6:g} MB"
        raise WavefiveError(f"{data_path} is over the limit of {limit}; split it.")
    marker_text = "Brain Vision Data Exchange Marker File, Version 1.0\n"
    if marker_name := _setting(header, "MarkerFile"):
        marker_path = _companion(path, marker_name, ".vmrk")
        limit_bytes = min(marker_path.stat().st_size, _MARKERS_LIMIT_BYTES)
        marker_text = _tidy(read_text(marker_path, limit_bytes))
    lines = re.findall(r"^Ch\d+=(.*)", header, re.MULTILINE)
    if int(_setting(header, "NumberOfChannels")) > len(lines):
        raise WavefiveError(f"{path.name} is cut off in its list of channels; copy it again.")
    raw, annotations = _through_mne(header, marker_text, data_path)
    rate_hz, count = float(raw.info["sfreq"]), int(raw.n_times)
    # By the format's rules, a channel with no unit is in microvolts.
    units = [[*line.split(","), "", "", ""][3].strip() or "µV" for line in lines]
    signals = tuple(Signal(n, u, rate_hz, count) for n, u in zip(raw.ch_names, units, strict=False))
    mne_factors = np.array([channel["range"] for channel in raw.info["chs"]])

    def read(indices: Sequence[int], first: int, end: int) -> FloatArray:
        unique, places = np.unique(indices, return_inverse=True)
        values: FloatArray = (
            raw.get_data(unique, first, end, verbose="error").T / mne_factors[unique]
        )
        return values[:, places]

    # Markers stand at whole samples, and MNE rounds their times to the microsecond.
    onsets_s = np.round(annotations.onset * rate_hz) / rate_hz
    codes = [str(code) for code in annotations.description]
    gaps = tuple(Gap(t) for t, code in zip(onsets_s, codes, strict=True) if "New Segment/" in code)
    kept = [index for index, code in enumerate(codes) if not code.startswith(_NOT_EVENTS)]
    durations_s = np.where(annotations.duration > 1.5 / rate_hz, annotations.duration, 0.0)
    markers = Markers([codes[index] for index in kept], onsets_s[kept], durations_s[kept])
    evidence = _signs_of_a_cut(header, data_path, count, onsets_s * rate_hz)
    if evidence and _setting(header, "DataOrientation") == "VECTORIZED":
        raise WavefiveError(f"{data_path.name} is cut off ({evidence}); copy it again.")
    warnings = (options.cut_off(data_path.name, evidence),) if evidence else ()
    return Source(path.name, signals, read, markers, gaps, warnings)


def _tidy(text: str) -> str:
    """The lines without comments, and without the spaces and quotes that editors add."""
    lines = (line.replace("\u00a0", " ").strip() for line in text.split("\n"))
    tidy = (_PAIR.sub(r"\1=\3", line) for line in lines if line and line[0] not in ";#")
    return "".join(f"{line.upper() if _KEYWORD.match(line) else line}\n" for line in tidy)


def _setting(header: str, key: str) -> str:
    found = re.search(rf"^{key}=(.*)", header, re.MULTILINE | re.IGNORECASE)
    return found[1] if found else ""


def _companion(path: Path, stated: str, suffix: str) -> Path:
    """The file that the header names or, since people rename all three, the one named like it."""
    stated = PureWindowsPath(stated).name.replace("$b", path.stem)
    beside = {each.name.casefold(): each for each in path.parent.iterdir()}
    for name in filter(None, (stated, path.stem + suffix, path.stem + Path(stated).suffix)):
        for found in (path.parent / name, beside.get(name.casefold())):
            if found and found.is_file():
                return found
    missing = stated or path.stem + suffix
    raise WavefiveError(f"{path.name} needs {missing!r}, which is not beside it; copy that too.")


def _through_mne(header: str, marker_text: str, data_path: Path) -> tuple[Any, Any]:
    """MNE is given tidied UTF-8 copies of the two text files."""
    import mne

    with tempfile.TemporaryDirectory() as folder, mne.use_log_level("error"):
        settings = {"DataFile": data_path.resolve(), "MarkerFile": "copy.vmrk", "Codepage": "UTF-8"}
        stated = re.compile(rf"^({'|'.join(settings)})=.*\n", re.MULTILINE | re.IGNORECASE)
        lines = "".join(f"\n{key}={value}" for key, value in settings.items())
        header = re.sub(r"(?i)\[Common Infos\]", lambda m: m[0] + lines, stated.sub("", header))
        Path(folder, "copy.vhdr").write_text(header, "utf-8")
        # The markers are read apart, since MNE drops those that lie past the end of the samples.
        Path(folder, "copy.vmrk").write_text(marker_text.partition("\n")[0], "utf-8")
        Path(folder, "all.vmrk").write_text(stated.sub("", marker_text), "utf-8")
        raw = mne.io.read_raw_brainvision(Path(folder, "copy.vhdr"), eog=())
        return raw, mne.read_annotations(Path(folder, "all.vmrk"), raw.info["sfreq"])


def _signs_of_a_cut(header: str, data_path: Path, count: int, onsets: FloatArray) -> str | None:
    sample_bytes = _SAMPLE_BYTES.get(_setting(header, "BinaryFormat"), 0)
    row_bytes = sample_bytes * int(_setting(header, "NumberOfChannels"))
    stated = int(_setting(header, "DataPoints") or 0)
    if count < stated:
        return f"it holds {count} of {stated} samples"
    if _setting(header, "DataFormat") == "BINARY" and data_path.stat().st_size % row_bytes:
        return "it ends within a sample"
    if late := int(np.sum(onsets > count + 0.5)):
        return f"{late} markers lie past its end"
    return None
