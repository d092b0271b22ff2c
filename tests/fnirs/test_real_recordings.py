import csv

import mne
import numpy as np
import pytest

from benchmarks.fnirs import count_responses
from benchmarks.fnirs_noise import ADAPTIVE, WARBLE, Added, Cap, Case, tapping_files
from device_service.recordings.options import ReadOptions
from device_service.recordings.reading import read_recording
from protocols.detection.glm import cosine_drift, fit_glm
from protocols.evidence import Stream
from protocols.fnirs.optics import haemoglobin_um, optical_density
from protocols.fnirs.pairs import find_pairs
from protocols.fnirs.shapes import GLOVER
from protocols.terms import Modality, Response
from tests.fnirs.helpers import analyse, joined, responses

LIGHT = ReadOptions(Modality.FNIRS)


@pytest.fixture(scope="module")
def tapping(reference_data):
    return tapping_files(reference_data)


def concentrations_um(file):
    pairs = find_pairs(Stream(Modality.FNIRS, file.clock.rate_hz, file.channels))
    density = optical_density(file.samples.astype(float))
    return pairs, np.hstack(
        [
            haemoglobin_um(density[:, p.columns], p.wavelengths_nm, p.distance_mm, (6, 6))
            for p in pairs
        ]
    )


def test_haemoglobin_agrees_with_mne(tapping):
    """Within 0.1% of each trace's size: MNE rounds ln 10, and we round the coefficients."""
    for file in tapping:
        pairs, ours = concentrations_um(file)
        columns = [column for pair in pairs for column in pair.columns]
        channels = [file.channels[column] for column in columns]
        names = [each.name.replace("-", "_") for each in channels]
        info = mne.create_info(names, file.clock.rate_hz, "fnirs_cw_amplitude")
        for entry, each in zip(info["chs"], channels, strict=True):
            entry["loc"][3:9] = (
                np.array([*each.source_position_mm, *each.detector_position_mm]) / 1000
            )
            entry["loc"][9] = each.wavelength_nm
        raw = mne.io.RawArray(file.samples[:, columns].T, info, verbose="error")
        nirs = mne.preprocessing.nirs
        theirs = nirs.beer_lambert_law(nirs.optical_density(raw), ppf=6).get_data().T * 1e6
        assert (np.abs(ours - theirs).max(axis=0) < 1e-3 * np.abs(theirs).max(axis=0)).all()


@pytest.mark.parametrize(("model", "order"), [("ols", 0), ("ar20", 20)])
def test_the_glm_agrees_with_mne_nirs(reference_data, tapping, model, order):
    """Every t within 0.15, and every beta within 0.15 of its standard error.

    Nilearn lays the response on a grid of its own, and it clusters the channels' autoregressive
    coefficients, so the two cannot agree exactly. A difference this small changes no conclusion.
    """
    with (reference_data / "fnirs-tapping" / "reference.csv").open() as table:
        rows = [row for row in csv.DictReader(table) if row["noise_model"] == model]
    for file in tapping:
        (pairs, values), rate_hz = concentrations_um(file), file.clock.rate_hz
        times_s = np.arange(len(values)) / rate_hz
        response = sum(GLOVER.to_block(5.0, times_s - at_s) for at_s in file.markers.onsets_s)
        design = np.column_stack([response, cosine_drift(len(values), rate_hz, 0.01)])
        fit = fit_glm(values, design, order)
        own = {(r["channel"], r["chroma"]): r for r in rows if r["file"] == file.name}
        expected = [own[p.name.replace("-", "_"), each] for p in pairs for each in ("hbo", "hbr")]
        t, betas = (np.array([float(row[key]) for row in expected]) for key in ("t", "beta_uM"))
        assert fit.df == float(expected[0]["df"])
        assert np.abs(fit.t[0] - t).max() < 0.15
        assert np.abs((fit.betas[0] - betas) / fit.errors[0]).max() < 0.15


@pytest.mark.parametrize(("protocol", "runs"), [(ADAPTIVE, 10), (WARBLE, 25)])
def test_random_onsets_on_real_noise_are_rarely_present(tapping, protocol, runs):
    """A true rate of 2% would stay within this limit 19 times in 20."""
    counts = count_responses(tapping, Case(protocol, Cap.EIGHT, Added.NOTHING), runs, seed=3)
    assert counts[Response.PRESENT] <= (2 if protocol == ADAPTIVE else 4)


@pytest.mark.parametrize("added", [Added.EVERYWHERE, Added.QUARTER])
def test_half_a_micromolar_on_real_noise_is_found(tapping, added):
    counts = count_responses(tapping, Case(ADAPTIVE, Cap.WHOLE, added), 4, seed=3)
    assert counts[Response.PRESENT] >= 11


@pytest.mark.parametrize("cap", [Cap.EIGHT, Cap.EIGHT_LONG])
def test_a_breath_hold_at_every_sound_is_not_a_response_on_real_noise(tapping, cap):
    counts = count_responses(tapping, Case(ADAPTIVE, cap, Added.LOCKED), 4, seed=3)
    assert counts[Response.PRESENT] == 0


def test_the_xdf_is_read_at_its_true_rate_and_its_empty_event_has_no_response(reference_data):
    (recording,) = read_recording(reference_data / "fnirs-lsl" / "recording.xdf", LIGHT)
    assert recording.stream.rate_hz == pytest.approx(9.13, abs=0.005)
    result = analyse(recording)
    assert [each.sweeps for each in result.conditions] == [12, 12, 12]
    assert responses(result)["NOTHING"] is not Response.PRESENT


@pytest.mark.parametrize(
    "name",
    [
        "GowerLabs_lumomat-1-1-0",
        "Kernel_hb",
        "NIRx_2021-05-05_001",
        "SfNIRS_nirx_15_3_recording",
        "Simple_Probe",
        "neuro_run01",
    ],
)
def test_makers_snirf_files_open_as_in_mne(reference_data, name):
    path = reference_data / "formats" / "snirf" / f"{name}.snirf"
    (recording,) = read_recording(path, LIGHT)
    raw = mne.io.read_raw_snirf(path, verbose="error")
    assert recording.stream.rate_hz == pytest.approx(raw.info["sfreq"], rel=1e-3)
    np.testing.assert_allclose(joined(recording), raw.get_data().T, rtol=1e-6)
    assert {each.event for each in recording.conditions} == set(raw.annotations.description)
    assert 15 < np.quantile([each.distance_mm for each in recording.stream.channels], 0.75) < 70
    assert Response.PRESENT not in responses(analyse(recording)).values()
