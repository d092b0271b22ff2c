"""A real fNIRS recording, replayed through a real LSL outlet to a real sound card."""

import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import numpy as np
import pytest

from device_service.commissioning.rehearsal import adopt_virtual_patient_calibration
from device_service.engine.request import Request
from device_service.engine.session import Session
from device_service.recordings.journal import JournalReader
from device_service.recordings.options import ReadOptions
from device_service.recordings.xdf import load_streams, text_of
from device_service.rig.light import LightSettings, open_light
from device_service.rig.lsl import start_lsl
from device_service.rig.real_rig import load_rig
from protocols.terms import Cause, Modality, WavefiveError
from tests.fnirs.helpers import joined
from tests.rig.conftest import pulse  # noqa: F401
from tests.rig.pulse import CARD

pytestmark = pytest.mark.realtime


@contextmanager
def streaming(samples, times_s, stated_hz, channels=()):
    pylsl, name, done = start_lsl(), f"light {uuid.uuid4().hex}", threading.Event()
    info = pylsl.StreamInfo(name, "NIRS", samples.shape[1], stated_hz, "float32", name)
    described = info.desc().append_child("channels") if channels else None
    for fields in channels:
        element = described.append_child("channel")
        for key, value in fields.items():
            element.append_child_value(key, value)
    outlet = pylsl.StreamOutlet(info)

    def send():
        for row, stamp_s in zip(samples, times_s - times_s[0] + pylsl.local_clock(), strict=True):
            if done.wait(max(stamp_s - pylsl.local_clock(), 0)):
                return
            outlet.push_sample(row, stamp_s)

    sender = threading.Thread(target=send)
    sender.start()
    try:
        yield name
    finally:
        done.set()
        sender.join()


@contextmanager
def replayed_rig(reference_data, folder):
    data = reference_data / "fnirs-lsl"
    streams, _ = load_streams(data / "recording.xdf", ReadOptions())
    (raw,) = (each for each in streams if text_of(each["info"], "name").endswith("_RAW"))
    stated_hz = float(text_of(raw["info"], "nominal_srate"))
    with streaming(raw["time_series"], raw["time_stamps"], stated_hz) as name:
        (folder / "rig.toml").write_text(
            f'virtual = true\n[sound]\ncard = "{CARD}"\nleft = 1\nright = 2\n'
            f'[fnirs]\nstream = "{name}"\nchannel_map = "{data.absolute() / "montage.json"}"\n'
        )
        rig = load_rig(folder / "rig.toml", folder)
        adopt_virtual_patient_calibration(rig)
        yield rig, raw["time_series"]


@pytest.mark.usefixtures("pulse")
def test_a_replayed_recording_runs_live_at_its_true_rate(reference_data, tmp_path):
    journal = tmp_path / "test.wavefive"
    with replayed_rig(reference_data, tmp_path) as (rig, sent), ThreadPoolExecutor(1) as pool:
        session = Session(Request("fnirs-warble", seed=1), rig, journal)
        running = pool.submit(session.run)
        while not running.done() and session.status.elapsed_s < 7:
            time.sleep(0.1)
        session.stop()
        result = running.result()
    assert result.ended_by is Cause.STOPPED
    assert result.measures["rate_hz"] == pytest.approx(9.13, rel=0.04)
    received = joined(JournalReader(journal).recording(Modality.FNIRS))
    first = np.flatnonzero((sent[:, :36] == received[0]).all(axis=1))[0]
    assert len(received) > 55
    np.testing.assert_array_equal(received, sent[first : first + len(received), :36])


def test_a_stream_is_read_by_its_description_and_refused_without_one(monkeypatch):
    monkeypatch.setattr("device_service.rig.light.RATE_OVER_S", 0.5)
    channels = [{"label": "2-1", "type": "nirs_raw", "wavelength": nm} for nm in ("760", "850")]
    samples, times_s = np.ones((3000, 2)), np.arange(3000) / 50
    with (
        streaming(samples, times_s, 50, channels) as name,
        closing(open_light(LightSettings(stream=name))) as source,
    ):
        assert (source.stream.names, source.stream.rate_hz) == (("S2-D1 760", "S2-D1 850"), 50)
    with streaming(samples, times_s, 50) as name, pytest.raises(WavefiveError, match="channel map"):
        open_light(LightSettings(stream=name))
