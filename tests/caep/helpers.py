"""Recordings made by hand, which share nothing with the simulator or the detector."""

import numpy as np
from scipy import signal

from device_service.engine.analysis import analyze_recordings
from protocols.evidence import Channel, Chunk, Continuous, Events, Stream
from protocols.sound import Condition
from protocols.terms import Modality

RATE_HZ = 250.0
TIMES_MS = np.arange(175) * 4.0
ADULT_DAYS = 9000.0
TONE = Condition("1", stimulus="tone")


def bell(at_ms, width_ms):
    return np.exp(-0.5 * ((TIMES_MS - at_ms) / width_ms) ** 2)


ADULT_WAVE = 0.3 * bell(56, 12) - bell(112, 20) + bell(196, 30)
INFANT_WAVE = 1.5 * bell(220, 45) - bell(400, 60)


def eeg(sizes_uv, count=60, *, seed=0, noise_uv=8.0, wave=ADULT_WAVE, jitter_s=0.3):
    """Red noise with each condition's response in turn, and the events."""
    rng = np.random.default_rng(seed)
    steps_s = 1 + rng.uniform(-jitter_s, jitter_s, count * len(sizes_uv))
    onsets = np.round((1 + np.cumsum(steps_s)) * RATE_HZ).astype(int)
    samples = signal.lfilter([1], [1, -0.9], rng.normal(size=onsets[-1] + 500))
    samples *= noise_uv / samples.std()
    events = []
    for number, (condition, size_uv) in enumerate(sizes_uv.items()):
        own = onsets[number :: len(sizes_uv)]
        for onset in own:
            samples[onset : onset + len(wave)] += size_uv * wave
        events.append(Events(condition, own.astype(float), np.zeros(len(own), np.int64)))
    return samples, tuple(events)


def recording(samples, events, names=("Cz",), chunk=2500):
    samples = np.asarray(samples, np.float32).reshape(len(samples), -1)

    def chunks():
        for first in range(0, len(samples), chunk):
            yield Chunk(first, samples[first : first + chunk], () if first else events)

    stream = Stream(Modality.EEG, RATE_HZ, tuple(Channel(name) for name in names))
    return Continuous("made", stream, tuple(each.condition for each in events), chunks)


def analyze(*recordings, protocol="caep-multitone", age_days=ADULT_DAYS):
    return analyze_recordings(protocol, recordings, age_days=age_days)
