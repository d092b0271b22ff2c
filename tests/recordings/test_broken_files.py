import os

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from device_service.recordings.bdf_export import write_bdf
from device_service.recordings.options import ReadOptions
from device_service.recordings.reading import read_recording
from protocols.evidence import Continuous
from protocols.terms import WavefiveError
from tests.recordings import samples
from tests.recordings.samples import read, saved

NAMES = ("a.edf", "a.bdf", "own.bdf", "a.vhdr", "a.vmrk", "a.xdf", "a.csv", "a.txt")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("formats")
    write_bdf(read(samples.write_edf(folder / "a.edf")), folder / "own.bdf")
    samples.write_edf(folder / "a.bdf", status=samples.code_channel())
    samples.write_brainvision(folder / "a.vhdr")
    samples.write_xdf(folder / "a.xdf")
    saved(folder / "a.csv", samples.csv_text()[:30_000].rpartition("\n")[0])
    saved(folder / "a.txt", samples.smartep_text())
    return folder


@pytest.mark.parametrize("name", NAMES)
@settings(suppress_health_check=list(HealthCheck))
@given(
    edits=st.lists(
        st.tuples(
            st.floats(0, 1),
            st.binary(max_size=6) | st.sampled_from([b"-1", b"0 ", b"9e99", b"nan", b"\xff" * 4]),
        ),
        max_size=3,
    ),
    kept=st.just(1.0) | st.floats(0, 1),
)
def test_a_damaged_file_is_read_or_refused_in_one_quiet_line(folder, capfd, name, edits, kept):
    path = folder / name
    whole = path.read_bytes()
    data = bytearray(whole)
    for place, new in edits:
        at = int(place**4 * len(data))  # Mostly in the header, where damage matters most.
        data[at : at + len(new)] = new
    path.write_bytes(data[: int(kept * len(data))])
    try:
        for recording in read_recording(path, ReadOptions(allow_cut_off=True)):
            end = 0
            for chunk in recording.chunks() if isinstance(recording, Continuous) else ():
                assert chunk.first_sample >= end
                assert all(np.isfinite(events.onsets).all() for events in chunk.events)
                end = chunk.end_sample
    except WavefiveError as error:
        assert "\n" not in str(error)
    finally:
        path.write_bytes(whole)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("suffix", [".edf", ".xdf", ".vhdr", ".mat", ".csv", ".wavefive", ""])
def test_junk_is_refused_whatever_its_name(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    for junk in (np.random.default_rng(0).bytes(9000), b"Dear parent,\nhello.\n", bytes(5000)):
        path.write_bytes(junk)
        with pytest.raises(WavefiveError, match=path.name):
            read(path)


def test_what_is_no_recording_at_all_is_named_as_such(tmp_path):
    (tmp_path / "empty.edf").touch()
    os.mkfifo(tmp_path / "pipe.edf")
    cases = {"": "is a folder", "empty.edf": "is empty", "pipe.edf": "not a file", "x": "missing"}
    for name, words in cases.items():
        with pytest.raises(WavefiveError, match=words):
            read(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "size"), [("a.edf", 16e9), ("a.xdf", 1e9), ("a.csv", 1e9), ("a.txt", 50e6)]
)
def test_a_file_past_the_limit_is_refused_unread(folder, tmp_path, name, size):
    path = tmp_path / name
    path.write_bytes((folder / name).read_bytes())
    os.truncate(path, int(size) + 1)
    with pytest.raises(WavefiveError, match=f"over the limit of {size / 1e6:g} MB"):
        read(path)
    path.unlink()
