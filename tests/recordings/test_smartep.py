import re

import numpy as np
import pytest
from scipy.io import savemat

from device_service.recordings.reading import read_files, read_recording
from protocols.terms import Ear, WavefiveError
from tests.recordings.samples import read, saved, smartep_halves, smartep_text


def test_halves_line_up_at_each_recordings_own_zero_position(tmp_path):
    found = read(saved(tmp_path / "right-90db.txt", smartep_text()))
    assert (found.averages_uv.argmax(axis=1) == found.onset_sample + 100).all()
    assert found.averages_uv[3, found.onset_sample] == smartep_halves()[1, 1, 547]
    assert found.sweeps.tolist() == [251, 250, 500, 500, 1000, 1000]
    assert found.rejected_sweeps.sum() == 10
    assert (found.rate_hz, found.stimulus_rate_hz) == (40_000, 21.1)
    assert (found.condition.ear, found.condition.level_db) == (Ear.LEFT, 40)
    assert not found.polarities.any()
    assert "microphonic" in found.warnings[0]


@pytest.mark.parametrize(("delimiter", "encoding"), [(";", "cp1252"), ("\t", "utf-16")])
def test_an_export_saved_again_with_decimal_commas_reads_the_same(tmp_path, delimiter, encoding):
    text = re.sub(r"(\d)\.(\d)", r"\1,\2", smartep_text().replace(",", delimiter))
    again = read(saved(tmp_path / "b.csv", text.replace("\n", "\r\n"), encoding))
    clean = read(saved(tmp_path / "a.txt", smartep_text()))
    assert np.array_equal(again.averages_uv, clean.averages_uv)
    assert (again.condition, again.rate_hz) == (clean.condition, clean.rate_hz)


def test_ears_in_one_file_are_never_pooled(tmp_path):
    found = read_recording(saved(tmp_path / "a.txt", smartep_text(Ear="LRL")))
    assert [(each.condition.ear, len(each.sweeps)) for each in found] == [("left", 4), ("right", 2)]


def test_two_channels_of_the_same_sweeps_are_not_independent(tmp_path):
    path = saved(tmp_path / "a.txt", smartep_text(Channel="121"))
    assert len(read(path).sweeps) == 4
    assert len(read(path, channels=("2",)).sweeps) == 2


@pytest.mark.parametrize("kept", [0.002, 0.5, 0.9995])
def test_a_cut_off_export_is_refused(tmp_path, kept):
    text = smartep_text()
    with pytest.raises(WavefiveError, match="cut off"):
        read(saved(tmp_path / "a.txt", text[: round(len(text) * kept)]))


def test_a_copy_saved_another_way_counts_once(tmp_path):
    paths = [
        saved(tmp_path / "a.txt", smartep_text()),
        saved(tmp_path / "b.txt", smartep_text().replace(",", ";").replace("-0.0000", "0")),
        saved(tmp_path / "c.txt", smartep_text(seed=1)),
    ]
    found = read_files(paths).recordings
    assert [each.name for each in found] == ["a.txt", "c.txt"]
    assert "b.txt repeats" in found[0].warnings[-1]


def test_real_exports_give_the_reference_sweep_counts(reference_data):
    three = read(reference_data / "abr-human/P3/TEMP-03-35db.TXT")
    assert (three.condition.ear, three.condition.level_db, three.sweeps.sum()) == (
        "right",
        35,
        10500,
    )
    assert three.averages_uv[:, 0].any(), "the zeros that pad the start are no data"
    mixed = read_recording(reference_data / "abr-human/P6/TEMP-06-55db.TXT")
    assert [(each.rate_hz, each.onset_sample) for each in mixed] == [(40e3, 547), (20e3, 529)]


def test_polarity_averages_are_in_microvolts_at_the_electrode(reference_data):
    found = read(reference_data / "ffr-chinchilla/eartip-in.mat")
    part = found.averages_uv.mean(axis=0)[round(0.25 * found.rate_hz) : round(0.65 * found.rate_hz)]
    frequencies_hz = np.fft.rfftfreq(len(part), 1 / found.rate_hz)
    band = np.fft.rfft(part) * ((frequencies_hz >= 90) & (frequencies_hz <= 150))
    assert np.fft.irfft(band).std() == pytest.approx(0.354, rel=0.1)
    assert (found.polarities.tolist(), found.sweeps.tolist()) == ([1, -1], [300, 300])


def test_another_kind_of_matlab_file_is_refused(tmp_path):
    savemat(tmp_path / "a.mat", {"data": np.ones(5)})
    with pytest.raises(WavefiveError, match="averages by polarity"):
        read(tmp_path / "a.mat")
