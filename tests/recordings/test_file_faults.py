"""The faults that users of EEG rigs report, each with its right behaviour."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from device_service.recordings.reading import read_files
from device_service.recordings.timestamps import fit_clock
from protocols.terms import WavefiveError
from tests.recordings.samples import (
    EXPECTED,
    ONSETS,
    code_channel,
    csv_text,
    eeg,
    onsets_of,
    read,
    samples_of,
    saved,
    spoiled_of,
    write_brainvision,
    write_edf,
    write_xdf,
    xdf_stream,
)


@pytest.mark.parametrize(
    ("unit", "scale"),
    [("uV", 1), (b"\xb5V", 1), ("µV", 1), ("μV", 1), ("UV", 1), ("mV", 1e-3), ("nV", 1e3)],
)
def test_each_spelling_of_a_unit_is_converted_once(tmp_path, unit, scale):
    found = read(write_edf(tmp_path / "a.bdf", {"C3": eeg()[:, 0] * scale}, unit))
    assert np.allclose(samples_of(found), eeg()[:, :1], atol=0.01)


@pytest.mark.parametrize(("unit", "words"), [("", "no unit"), ("counts", "unknown unit 'counts'")])
def test_a_unit_is_never_guessed(tmp_path, unit, words):
    path = write_edf(tmp_path / "a.edf", unit=unit)
    with pytest.raises(WavefiveError, match=f"{words}.*--unit"):
        read(path)
    assert np.allclose(samples_of(read(path, unit="microvolts")), eeg(), atol=0.01)


@pytest.mark.parametrize(("stated", "scale", "true"), [("uV", 1e-6, "V"), ("V", 1, "uV")])
def test_volts_taken_for_microvolts_are_refused_until_corrected(tmp_path, stated, scale, true):
    path = saved(tmp_path / "a.csv", csv_text(f"t,C3 [{stated}],C4 [{stated}],marker", scale=scale))
    with pytest.raises(WavefiveError, match="not plausible"):
        read(path)
    assert np.allclose(samples_of(read(path, unit=true)), eeg(), atol=1e-3)


def test_a_plausible_stated_unit_outranks_the_option(tmp_path):
    found = read(write_edf(tmp_path / "a.edf"), unit="mV")
    assert np.allclose(samples_of(found), eeg(), atol=0.01)
    assert any("not --unit mV" in warning for warning in found.warnings)


def test_an_offset_of_millivolts_is_not_implausible(tmp_path):
    values = eeg()[:, 0] + np.linspace(30_000, 40_000, 4000)
    found = read(write_edf(tmp_path / "a.bdf", {"C3": values}))
    assert np.allclose(samples_of(found)[:, 0], values, atol=0.01)
    assert not found.warnings


@pytest.mark.parametrize("floating", [0, 0xFF00])
def test_biosemi_flags_and_floating_inputs_are_masked(tmp_path, floating):
    status = code_channel(codes=202, width=8) | floating | 0x980000
    status[1000:2000] ^= 1 << 22
    found = read(write_edf(tmp_path / "a.bdf", annotated=False, status=status))
    assert onsets_of(found) == {"202": ONSETS.tolist()}
    assert not spoiled_of(found)


def test_the_biosemi_discontinuity_bit_breaks_the_recording(tmp_path):
    status = code_channel(width=8)
    status[:1000] |= 1 << 16
    status[2000:3000] |= 1 << 16
    found = read(write_edf(tmp_path / "a.bdf", annotated=False, status=status))
    assert spoiled_of(found) == [(2000, 2001)]
    assert onsets_of(found)["1"] == [onset + (onset >= 2000) for onset in EXPECTED["1"]]


def test_edf_gaps_are_honoured(tmp_path):
    path = write_edf(tmp_path / "a.edf")
    data = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    header, records = data[:1024], data[1024:]
    size = len(records) // 4
    moved = [
        records[n * size :][:4000] + records[n * size :][4000:size].replace(b"+%d" % n, b"+%d" % at)
        for n, at in enumerate((0, 1, 7, 8))
    ]
    path.write_bytes(header + b"".join(moved))
    found = read(path)
    assert spoiled_of(found) == [(2000, 7000)]
    assert [chunk.first_sample for chunk in found.chunks()] == [0, 7000]
    assert onsets_of(found)["2"] == [onset + 5000 * (onset >= 2000) for onset in EXPECTED["2"]]
    assert np.allclose(samples_of(found), eeg(), atol=0.01)


@pytest.mark.parametrize("rate_hz", [1000, 16384, 25000])
def test_brainvision_markers_are_sample_exact(tmp_path, rate_hz):
    found = read(write_brainvision(tmp_path / "a.vhdr", rate_hz), "1", "Stimulus/S  2")
    assert list(onsets_of(found).values()) == list(EXPECTED.values())
    assert np.allclose(samples_of(found), eeg(), atol=1e-4)


def test_a_new_brainvision_segment_is_a_break(tmp_path):
    path = write_brainvision(tmp_path / "a.vhdr", more_markers=["New Segment,,3001,1,0"])
    assert spoiled_of(read(path)) == [(3000, 3001)]


def test_brainvision_files_that_were_renamed_or_saved_again_are_read(tmp_path):
    write_brainvision(tmp_path / "a.vhdr")
    for suffix in (".vhdr", ".vmrk"):
        old = (tmp_path / "a").with_suffix(suffix)
        saved(old.with_stem("b"), old.read_text("utf-8").replace("\n", "\r\n"), "utf-16")
        old.unlink()
    with pytest.raises(WavefiveError, match=r"needs 'a\.vhdr'"):
        read(tmp_path / "a.eeg")
    assert onsets_of(read((tmp_path / "a.eeg").rename(tmp_path / "b.eeg"))) == EXPECTED


def test_the_chosen_channel_keeps_its_own_rate(tmp_path):
    path = write_edf(tmp_path / "a.edf", {"Slow": eeg(1000)[:, 0], "Fast": eeg(16000)[:, 0]})
    slow = read(path, channels=("Slow",))
    assert (slow.stream.rate_hz, len(samples_of(slow))) == (250, 1000)
    assert onsets_of(slow)["1"] == [onset / 4 for onset in EXPECTED["1"]]
    assert read(path).stream.names == ("Fast",)
    with pytest.raises(WavefiveError, match="one rate"):
        read(path, channels=("Fast",), reference=("Slow",))


def test_the_true_rate_comes_from_the_timestamps(tmp_path):
    found = read(write_xdf(tmp_path / "a.xdf", 100 + np.arange(4000) / 1000.012))
    assert found.stream.rate_hz == pytest.approx(1000.012, abs=1e-5)
    assert onsets_of(found) == EXPECTED
    assert np.allclose(samples_of(found), eeg(), atol=1e-4)


def test_one_lost_sample_is_a_gap(tmp_path):
    stamps = 100 + np.delete(np.arange(4001), 1500) / 1000
    for path in (
        write_xdf(tmp_path / "a.xdf", stamps),
        saved(tmp_path / "a.csv", csv_text(times=stamps)),
    ):
        found = read(path)
        assert spoiled_of(found) == [(1500, 1501)]
        assert onsets_of(found)["1"] == [onset + (onset >= 1500) for onset in EXPECTED["1"]]


def test_markers_in_time_that_passed_twice_are_dropped(tmp_path):
    stamps = 100 + np.arange(4000) / 1000
    stamps[2000:] -= 0.5
    found = read(write_xdf(tmp_path / "a.xdf", stamps))
    sure = [onset + (onset >= 2000) for onset in ONSETS if not 1500 <= onset < 2500]
    assert sorted(onset for each in onsets_of(found).values() for onset in each) == sure
    assert spoiled_of(found) == [(2000, 2001)]


@given(
    rate_hz=st.sampled_from([250, 256.02, 1000, 8000.3]),
    chunk=st.sampled_from([1, 12, 200]),
    jump_s=st.sampled_from([0, 0.05, -0.05, 30]),
    at=st.integers(5, 95),
    seed=st.integers(0, 99),
)
def test_a_jump_is_found_and_jitter_is_no_jump(rate_hz, chunk, jump_s, at, seed):
    count = 600 * round(rate_hz / 10)
    jitter_s = np.repeat(np.random.default_rng(seed).normal(0, 0.001, count // chunk), chunk)
    stamps = np.arange(count) / rate_hz + jitter_s
    stamps[count * at // 100 :] += jump_s
    clock = fit_clock("a", stamps.round(3))
    assert clock.edges[1:-1].tolist() == ([count * at // 100] if jump_s else [])
    assert clock.rate_hz == pytest.approx(rate_hz, rel=1e-4)


def test_two_eeg_streams_must_be_told_apart(tmp_path):
    stamps = 100 + np.arange(4000) / 1000
    rows = np.column_stack([eeg(seed=1)[:, 0], code_channel(codes=9)])
    path = write_xdf(
        tmp_path / "a.xdf", more=xdf_stream(3, "B", "EEG", 1000, stamps, rows, ("Pz", "X"))
    )
    with pytest.raises(WavefiveError, match="--stream one of: 'Amp', 'B'"):
        read(path)
    found = read(path, stream="b", trigger_channel="X")
    assert (found.stream.names, onsets_of(found)) == (("Pz",), {"9": ONSETS.tolist()})


def _each_format(folder):
    return {
        "edf": write_edf(folder / "a.edf"),
        "bdf": write_edf(folder / "a.bdf"),
        "eeg": write_brainvision(folder / "a.vhdr").with_suffix(".eeg"),
        "xdf": write_xdf(folder / "a.xdf"),
        "csv": saved(folder / "a.csv", csv_text()),
    }


@pytest.mark.parametrize("kind", ["edf", "bdf", "eeg", "xdf", "csv"])
def test_a_cut_off_file_is_refused_but_what_is_left_can_be_used(tmp_path, kind):
    path = _each_format(tmp_path)[kind]
    data = path.read_bytes()
    path.write_bytes(
        data[: data.index(b"\n3.0") + 12] if kind == "csv" else data[: len(data) * 4 // 5]
    )
    with pytest.raises(WavefiveError, match=r"cut off.*--allow-cut-off"):
        read(path)
    found = read(path, allow_cut_off=True)
    assert any("cut off" in warning for warning in found.warnings)
    assert np.allclose(samples_of(found)[:3000], eeg()[:3000], atol=0.01)
    assert onsets_of(found)["1"][:5] == EXPECTED["1"][:5]


@pytest.mark.parametrize("kind", ["edf", "eeg", "xdf", "csv"])
def test_the_same_file_given_twice_counts_once(tmp_path, kind):
    path = _each_format(tmp_path)[kind]
    other = write_edf(tmp_path / "other.edf", {"C3": eeg(seed=5)[:, 0]})
    found = read_files([path, other, path]).recordings
    assert len(found) == 2
    assert "counted once" in found[0].warnings[-1]


def test_markers_follow_a_clock_that_wanders():
    true_s = np.arange(300_000) / 1000
    stamps = true_s + 0.01 * np.sin(true_s / 40)
    clock = fit_clock("a", stamps + np.random.default_rng(0).normal(0, 0.001, len(stamps)))
    samples = np.arange(5000, 295_000, 977)
    assert clock.stored_s(stamps[samples]) * clock.rate_hz == pytest.approx(samples, abs=0.2)
