"""What the watch shows of the signal, and whom it blames."""

from types import SimpleNamespace

import numpy as np
import pytest

from device_service.engine.watch import Watch
from protocols.evidence import Channel, Stream
from protocols.plan import Restlessness
from protocols.terms import Cause, Modality

RATE_HZ = 4000


def watching(noise_uv, seconds):
    stream = Stream(Modality.EEG, RATE_HZ, (Channel("Cz-M1"), Channel("Cz-M2")))
    source = SimpleNamespace(stream=stream, impedances_kohm=lambda: None)
    rig = SimpleNamespace(inputs={Modality.EEG: SimpleNamespace(source=source)}, microphone=None)
    watch, rng = Watch(rig, Restlessness((100, 1500), 20)), np.random.default_rng(0)
    for second in range(seconds):
        watch.add_eeg(500 + rng.normal(0, noise_uv(second), (RATE_HZ, 2)))
        watch.judge(second + 1)
    return watch


@pytest.mark.parametrize(
    ("noise_uv", "cause", "blamed"),
    [
        ((90, 3), Cause.NOISE, ("Cz-M1",)),
        ((90, 80), Cause.NOISE, ()),
        ((90, 0), Cause.NOISE, ()),
        ((0, 3), Cause.CONTACT, ("Cz-M1",)),
    ],
)
def test_without_impedances_a_channel_is_blamed_only_for_trouble_of_its_own(
    noise_uv, cause, blamed
):
    watch = watching(lambda second: noise_uv, 3)
    assert (watch.trouble, watch.at_fault) == (cause, blamed)


def test_the_strip_holds_the_last_seconds_without_the_offset():
    strip = watching(lambda second: 30 if second in (0, 6) else 1, 7).strip
    high_uv = np.reshape(strip.high_uv, (round(strip.seconds), -1))
    assert high_uv[:-1].max() < 6 < 30 < high_uv[-1].min()
    assert np.all(np.array(strip.low_uv) < 0)
