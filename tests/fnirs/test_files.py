import json
import math
import subprocess
import sys
from dataclasses import replace
from datetime import UTC, date, datetime

import h5py
import mne
import numpy as np
import pytest
from scipy.io import savemat

from device_service.light_layout import ChannelMap, find_layout, read_channel_map
from device_service.recordings.bdf_export import Identity
from device_service.recordings.options import ReadOptions
from device_service.recordings.reading import read_files
from device_service.recordings.snirf_export import write_snirf
from protocols.evidence import Quantity
from protocols.terms import Modality, WavefiveError
from tests.fnirs.helpers import ONSETS_S, joined, light, recording

STREAM, SAMPLES = light()
IDENTITY = Identity("T-001", "Test Bébé", date(2025, 1, 2), datetime(2025, 1, 4, 9, 30, tzinfo=UTC))
FORMS = {
    "light": lambda n, each: each,
    "unplaced": lambda n, each: replace(each, source_position_mm=None, detector_position_mm=None),
    "density": lambda n, each: replace(each, quantity=Quantity.OPTICAL_DENSITY),
    "haemoglobin": lambda n, each: replace(
        each,
        name=each.name[:-3] + ("HbO", "HbR")[n % 2],
        quantity=(Quantity.HBO_UM, Quantity.HBR_UM)[n % 2],
        wavelength_nm=None,
    ),
}


def read(path, **options):
    return read_files([path], ReadOptions(Modality.FNIRS, **options)).recordings[0]


def in_form(form):
    channels = tuple(FORMS[form](*each) for each in enumerate(STREAM.channels))
    return recording(replace(STREAM, channels=channels), SAMPLES)


@pytest.fixture
def export(tmp_path):
    write_snirf(recording(STREAM, SAMPLES), tmp_path / "test.snirf")
    return tmp_path / "test.snirf"


def rewrite(path, **values):
    with h5py.File(path, "r+") as file:
        for key, value in values.items():
            key = "nirs/" + key.replace("__", "/")
            file.pop(key, None)
            file[key] = value


def test_exports_pass_the_formats_validator(tmp_path):
    for form in FORMS:
        write_snirf(
            in_form(form), tmp_path / f"{form}.snirf", IDENTITY if form == "light" else None
        )
    # The validator writes a log where it is imported, so it runs in a folder of its own.
    script = (
        "import glob, snirf\n"
        "results = [snirf.validateSnirf(each) for each in glob.glob('*.snirf')]\n"
        "print([(r.is_valid(), [i.name for i in r.errors + r.warnings]) for r in results])"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.strip() == str([(True, [])] * 4), done.stderr


@pytest.mark.parametrize("form", FORMS)
def test_an_export_opens_in_mne_and_reads_back_the_same(tmp_path, form):
    path, original = tmp_path / "test.snirf", in_form(form)
    write_snirf(original, path, IDENTITY)
    raw = mne.io.read_raw_snirf(path, verbose="warning")
    scale = 1e6 if form == "haemoglobin" else 1
    np.testing.assert_allclose(raw.get_data().T * scale, SAMPLES, rtol=1e-6)
    assert raw.annotations.onset == pytest.approx(ONSETS_S)
    assert raw.info["meas_date"] == IDENTITY.started_at
    distances_mm = [each.distance_mm for each in STREAM.channels]
    in_mne = 1000 * mne.preprocessing.nirs.source_detector_distances(raw.info)
    assert in_mne == pytest.approx(distances_mm, abs=0.05)
    again = read(path)
    assert (again.stream.names, again.conditions) == (original.stream.names, original.conditions)
    assert [each.distance_mm for each in again.stream.channels] == pytest.approx(
        distances_mm, abs=0.05
    )
    np.testing.assert_array_equal(joined(again), SAMPLES)


def test_an_export_names_nobody_unless_asked_and_marks_a_simulation(export):
    with h5py.File(export) as file:
        assert file["nirs/metaDataTags/SubjectID"][()] == b"unknown"
        assert not {"SubjectName", "DateOfBirth"} & set(file["nirs/metaDataTags"])
    write_snirf(recording(STREAM, SAMPLES), export, IDENTITY, simulated=True)
    with h5py.File(export) as file:
        assert file["nirs/metaDataTags/SubjectID"][()] == b"SIMULATED T-001"
    assert read_files([export], ReadOptions(Modality.FNIRS)).simulated


@pytest.mark.parametrize("onset_factor", [1, 1000])
def test_snirf_times_may_be_a_start_and_a_step_in_milliseconds(export, onset_factor):
    rewrite(
        export,
        data1__time=[2000.0, 80.0],
        metaDataTags__TimeUnit=[b"ms"],
        stim1__data=np.array([[22.0, 0.0, 1.0]]) * [onset_factor, 1, 1],
    )
    found = read(export)
    onsets = [e.onsets[0] for chunk in found.chunks() for e in chunk.events]
    assert (found.stream.rate_hz, onsets) == (12.5, [250])


@pytest.mark.parametrize("unit", ["m", "cm", "unknown"])
def test_lengths_in_a_wrong_unit_are_mended(export, unit):
    rewrite(export, metaDataTags__LengthUnit=unit)
    found = read(export)
    assert found.stream.channels[0].distance_mm == pytest.approx(30, abs=0.1)
    assert any("cannot be" in each for each in found.warnings) == (unit != "unknown")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"data1__time": np.arange(5.0)}, "5 times"),
        ({"data1__dataTimeSeries": np.ones((9, 3))}, "shaped"),
        ({"stim1__data": np.zeros((0, 3))}, "no events"),
        ({"aux1": h5py.ExternalLink("other.h5", "/")}, "other files"),
        ({f"data1__measurementList{n + 1}__dataType": 301 for n in range(20)}, "type 301"),
    ],
)
def test_a_snirf_that_cannot_serve_is_refused_for_its_cause(export, change, cause):
    rewrite(export, **change)
    with pytest.raises(WavefiveError, match=cause):
        read(export)


def test_a_cut_off_or_swollen_snirf_is_refused(export):
    with h5py.File(export, "r+") as file:
        file.create_dataset("nirs/huge", (10**6, 10**4), float, chunks=True)
    with pytest.raises(WavefiveError, match="holds over"):
        read(export)
    export.write_bytes(export.read_bytes()[:50_000])
    with pytest.raises(WavefiveError, match="cut off"):
        read(export)


def test_chosen_channels_keep_the_short_ones(export):
    sources = {each.source for each in read(export, channels=("s1_d1", "S2-D1")).stream.channels}
    assert sources == {"S1", "S2", "S9", "S10"}
    with pytest.raises(WavefiveError, match="'Cz'"):
        read(export, channels=("Cz",))


def test_homer_marks_may_be_named_held_or_rejected(tmp_path):
    marks = np.zeros((100, 2))
    marks[10, 0], marks[30, 0], marks[50:60, 1] = 1, -1, 1
    probe = {
        "Lambda": [690, 830],
        "SrcPos": [[0, 0, 0]],
        "DetPos": [[3, 0, 0]],
        "MeasList": [[1, 1, 1, 1], [1, 1, 1, 2]],
        "SpatialUnit": "cm",
    }
    names = np.array(["soft", "loud"], object)
    file = {"d": SAMPLES[:100, :2], "t": np.arange(100) / 5, "s": marks, "SD": probe}
    savemat(tmp_path / "a.nirs", file | {"CondNames": names}, appendmat=False)
    found = read(tmp_path / "a.nirs")
    events = [e for chunk in found.chunks() for e in chunk.events]
    assert [(e.condition.event, e.condition.duration_s, *e.onsets) for e in events] == [
        ("soft", None, 10),
        ("loud", 2.0, 50),
    ]
    assert found.stream.channels[1].distance_mm == 30


def described(*channels, **more):
    entries = [{key: [value] for key, value in each.items()} for each in channels]
    return {"channels": [{"channel": entries}], **more}


def test_a_nirx_stream_gives_its_raw_light_and_its_distances():
    def optode(x):
        return {"location": [{"x": [x], "y": ["0"], "z": ["0"]}]}

    optodes = {"sources": [{"source": [optode("0")]}], "detectors": [{"detector": [optode("8")]}]}
    description = described(
        {"label": "frame", "type": "nirs_frame"},
        {"label": "1-1:1", "type": "nirs_raw", "wavelength": "760.000000"},
        {"label": "1-1:2", "type": "nirs_raw", "wavelength": "850.000000"},
        {"label": "1-1:3", "type": "nirs_hbo"},
        {"label": "1-1:4", "type": "nirs_hbr"},
        montage=[{"optodes": [optodes]}],
    )
    layout = find_layout("Aurora", 5, description, None)
    assert [(c.name, c.distance_mm) for c in layout.channels] == [
        ("S1-D1 760", 8),
        ("S1-D1 850", 8),
    ]
    assert layout.convert(np.arange(5.0)[None]).tolist() == [[1, 2]]


def test_haemoglobin_is_converted_from_its_unit_and_an_unknown_unit_is_refused():
    def layout(unit):
        kinds = [{"label": "1-1", "type": each, "unit": unit} for each in ("nirs_hbo", "nirs_hbr")]
        return find_layout("Aurora", 2, described(*kinds), None)

    assert [layout(u).columns[0].factor for u in ("mmol/L", "µM", "M", "")] == [1e3, 1, 1e6, 1]
    with pytest.raises(WavefiveError, match="'V'"):
        layout("V")


def test_an_artinis_stream_is_log10_density_and_takes_its_distance_from_the_map():
    description = described(
        {"label": "Rx1 - L3 [757nm]"}, {"label": "Rx1 - L4 [843nm]"}, {"label": "AD1"}
    )
    channel_map = ChannelMap(pairs=[{"source": "Tx2", "detector": "Rx1", "distance_mm": 10}])
    layout = find_layout("OxySoft", 3, description, channel_map)
    assert [(c.name, c.quantity, c.distance_mm) for c in layout.channels] == [
        ("Tx2-Rx1 757", Quantity.OPTICAL_DENSITY, 10),
        ("Tx2-Rx1 843", Quantity.OPTICAL_DENSITY, 10),
    ]
    assert layout.convert(np.ones((1, 3)))[0] == pytest.approx([math.log(10)] * 2)


def test_a_montage_in_json_and_a_map_in_toml_say_the_same(tmp_path):
    rows = [
        {"channel_idx": index, "source": "S1", "detector": "D1", "wavelength": nm, "type": "Short"}
        for index, nm in enumerate((850, 760))
    ]
    montage = {"SourceDetectorSeparation": {"Short": "9 mm"}, "ChMontage": rows}
    (tmp_path / "a.json").write_text(json.dumps(montage), "utf-16")
    (tmp_path / "a.toml").write_text(
        "wavelengths_nm = [760, 850]\n"
        'pairs = [{source="S1", detector="D1", columns=[2, 1], distance_mm=9}]'
    )
    channel_map = read_channel_map(tmp_path / "a.json")
    assert channel_map == read_channel_map(tmp_path / "a.toml")
    with pytest.raises(WavefiveError, match="1 columns, not 2"):
        find_layout("cap", 1, {}, channel_map)


@pytest.mark.parametrize(
    "text",
    [
        "",
        "{",
        '{"ChMontage": [{}]}',
        '{"ChMontage": [{"channel_idx": 1e999, "source": "S", "detector": "D", "wavelength": 1}]}',
        'pairs = [{source="S", detector="D", columns=[1, 2]}]',
        'wavelengths_nm = [760, 850]\npairs = [{source="S", detector="D", columns=[0, 1]}]',
        'wavelengths_nm = [760, 850]\npairs = [{source="S", detector="D", columns=[1, 1]}]',
    ],
)
def test_a_wrong_map_is_refused_in_one_line(tmp_path, text):
    (tmp_path / "map.toml").write_text(text)
    with pytest.raises(WavefiveError, match=r"^[^\n]*map\.toml[^\n]*$"):
        read_channel_map(tmp_path / "map.toml")
