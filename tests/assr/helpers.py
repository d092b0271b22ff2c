"""Synthetic recordings, made without the virtual patient."""

import numpy as np

from device_service.engine.analysis import analyze_recordings
from protocols.evidence import Channel, Chunk, Continuous, Events, Stream
from protocols.terms import Modality, Timing


class Scene:
    """Sloping noise, to which tests add whatever they need."""

    def __init__(self, seconds, rate_hz=1000.0, noise_uv=1.0, seed=0, channels=1):
        self.rng, self.rate_hz = np.random.default_rng(seed), rate_hz
        self.time_s = np.arange(round(seconds * rate_hz)) / rate_hz
        frequencies_hz = np.fft.rfftfreq(len(self.time_s), 1 / rate_hz)
        white = np.fft.rfft(self.rng.normal(0, noise_uv, (channels, len(self.time_s))))
        self.uv = np.fft.irfft(white * np.hypot(1, 40 / (frequencies_hz + 1)), len(self.time_s))
        self.events = []

    def mark(self, condition, onsets_s, wave=None, jitter_s=0.0, length_s=None):
        """Marks the onsets, and adds `wave(time since onset)` after each."""
        onsets_s = np.asarray(onsets_s, dtype=float)
        for onset_s in onsets_s + self.rng.uniform(0, jitter_s, len(onsets_s)) if wave else ():
            span = np.searchsorted(
                self.time_s, [onset_s, onset_s + (length_s or condition.duration_s)]
            )
            self.uv[-1, slice(*span)] += wave(self.time_s[slice(*span)] - onset_s)
        self.events.append(Events(condition, onsets_s * self.rate_hz, np.zeros(len(onsets_s), int)))
        return self

    def recording(self, timing=Timing.HARDWARE, size=3001):
        channels = tuple(Channel(f"E{n}") for n in range(len(self.uv)))
        samples = (self.uv.T + 2000).astype(np.float32)

        def chunks():
            for first in range(0, len(samples), size):
                yield Chunk(
                    first, samples[first : first + size], () if first else tuple(self.events)
                )

        stream = Stream(Modality.EEG, self.rate_hz, channels, timing)
        return Continuous("scene", stream, tuple(each.condition for each in self.events), chunks)

    def analyze(self, timing=Timing.HARDWARE, protocol="assr-threshold", **more):
        return analyze_recordings(protocol, [self.recording(timing)], **more)


def sine(rate_hz, amplitude_nv, phase=1.0):
    return lambda time_s: amplitude_nv / 1000 * np.cos(2 * np.pi * rate_hz * time_s + phase)


def verdicts(result):
    return {each.event: each.response.value for each in result.conditions}
