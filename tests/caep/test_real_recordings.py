import numpy as np
import pytest

from benchmarks import caep_false_detections as null
from device_service.recordings.event_codes import parse_event
from device_service.recordings.options import ReadOptions
from device_service.recordings.reading import read_recording
from protocols.terms import Response, Timing
from tests.caep.helpers import analyze


@pytest.mark.parametrize("channels", [(), ("TP9", "TP10")])
def test_every_adult_recording_shows_a_response_with_no_peaks_named(reference_data, channels):
    events = tuple(parse_event(f"{code}:stimulus=tone") for code in "12")
    options = ReadOptions(
        channels=channels, events=events, unit="uV", timing=Timing.SOFTWARE, delay_ms=150
    )
    paths = sorted((reference_data / "caep-human").glob("*.csv"))
    assert paths
    for path in paths:
        conditions = analyze(*read_recording(path, options)).conditions
        assert Response.PRESENT in [each.response for each in conditions]
        assert not any(each.peaks_ms for each in conditions)


def test_random_onsets_in_real_eeg_are_seldom_taken_for_a_response(reference_data):
    rng, newborn = np.random.default_rng(0), null.newborn_recording(reference_data)
    adults = list(null.adult_recordings(reference_data))
    found = sum(null.false_detections(*each, 9000, 0.6, rng) for each in adults * 4)
    found += sum(null.false_detections(*null.only(*newborn, n), 2, 1, rng) for n in range(13))
    assert found <= 3  # Of 50.
