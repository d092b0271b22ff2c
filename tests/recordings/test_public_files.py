"""Files that others wrote read as MNE and pyxdf read them."""

import mne
import numpy as np
import pytest
import pyxdf

from device_service.recordings.brainvision import open_brainvision
from device_service.recordings.edf import open_edf
from device_service.recordings.options import ReadOptions
from device_service.units import microvolts_in
from protocols.terms import WavefiveError
from tests.recordings.samples import onsets_of, read, samples_of

WITH_ANNOTATIONS = (
    "formats/mne/test.edf",
    "formats/mne/test.vhdr",
    "formats/pyedflib/test_subsecond.edf",
    "formats/pyedflib/test_utf8.edf",
)
WITH_TRIGGERS = {
    "formats/mne/test.bdf": "Status",
    "formats/mne/test_bdf_stim_channel.bdf": "Status",
    "formats/mne/test_edf_stim_channel.edf": "DIG DTRIG",
}
WITHOUT_EVENTS = (
    "formats/mne/test_old_layout_latin1_software_filter.vhdr",
    "formats/mne/test_uneven_samp.edf",
    "formats/pyedflib/test_generator.bdf",
    "rest-neonatal/eeg_burst_eg.edf",
)


@pytest.mark.parametrize("name", [*WITH_ANNOTATIONS, *WITH_TRIGGERS, *WITHOUT_EVENTS])
def test_values_and_rates_are_those_of_mne(reference_data, name):
    path = reference_data / name
    is_edf = path.suffix != ".vhdr"
    source = (open_edf if is_edf else open_brainvision)(path, ReadOptions())
    signals = [(i, s) for i, s in enumerate(source.signals) if microvolts_in(s.unit)]
    signals = [(i, s) for i, s in signals if s.name != "Status"]
    assert signals
    for index, signal in signals[:: max(len(signals) // 4, 1)]:
        raw = mne.io.read_raw(
            path, verbose="error", **({"include": [signal.name]} if is_edf else {})
        )
        ours = source.read([index], 0, signal.count)[:, 0] * microvolts_in(signal.unit)
        assert signal.rate_hz == pytest.approx(raw.info["sfreq"])
        assert np.allclose(ours, raw.get_data([signal.name], verbose="error")[0] * 1e6, atol=1e-4)


@pytest.mark.parametrize("name", WITH_ANNOTATIONS)
def test_annotations_are_those_of_mne(reference_data, name):
    raw = mne.io.read_raw(reference_data / name, verbose="error")
    for code in set(raw.annotations.description) - {"SyncStatus/Sync On"}:
        theirs = raw.annotations.onset[raw.annotations.description == code] * raw.info["sfreq"]
        assert onsets_of(read(reference_data / name, code))[code] == pytest.approx(theirs, abs=1e-3)


@pytest.mark.parametrize(("name", "channel"), WITH_TRIGGERS.items())
def test_trigger_onsets_are_those_of_mne(reference_data, name, channel):
    raw = mne.io.read_raw(reference_data / name, stim_channel=channel, verbose="error")
    values = raw.get_data([channel])[0].astype(int) & 0xFFFF
    rest = np.bincount(values).argmax()
    theirs = np.flatnonzero((np.diff(values) != 0) & (values[1:] != rest)) + 1
    ours = sorted(n for each in onsets_of(read(reference_data / name)).values() for n in each)
    assert ours == theirs.tolist()


@pytest.mark.parametrize("name", WITHOUT_EVENTS)
def test_a_file_in_which_mne_finds_no_events_is_refused(reference_data, name):
    raw = mne.io.read_raw(reference_data / name, verbose="error")
    assert all("Segment" in code for code in raw.annotations.description)
    with pytest.raises(WavefiveError, match="no events"):
        read(reference_data / name, channels=(raw.ch_names[1],))


@pytest.mark.parametrize("name", ["minimal.xdf", "clock_resets.xdf"])
def test_xdf_values_and_markers_are_those_of_pyxdf(reference_data, name):
    path = reference_data / "formats/xdf" / name
    streams = pyxdf.load_xdf(path, dejitter_timestamps=False)[0]
    signal, marks = sorted(streams, key=lambda stream: stream["info"]["type"] != ["EEG"])
    found = read(path, unit="uV")
    assert np.array_equal(samples_of(found), signal["time_series"])
    times = np.concatenate([np.arange(c.first_sample, c.end_sample) for c in found.chunks()])
    onsets = sorted(onset for each in onsets_of(found).values() for onset in each)
    stamps = np.interp(onsets, times, signal["time_stamps"])
    assert len(onsets) >= len(marks["time_stamps"]) - 1  # One lies past the last sample.
    assert np.abs(stamps[:, None] - marks["time_stamps"]).min(axis=1).max() < 0.05


def test_a_muse_table_is_read_whole(reference_data):
    path = reference_data / "assr-human/data_2017-09-27-14.42.41.csv"
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    found = read(path, unit="uV")
    assert found.stream.names == ("TP9", "AF7", "AF8", "TP10")
    assert found.stream.rate_hz == pytest.approx(256, abs=0.05)
    assert np.allclose(samples_of(found), table[:, 1:5])
    assert onsets_of(found)["2"] == np.flatnonzero(table[:, 6] == 2).tolist()
