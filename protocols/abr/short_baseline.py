"""The silence before each condition, against which the published SNR is taken."""

import math

import numpy as np

from protocols.abr.reading import band_edge
from protocols.detection.epochs import Epocher
from protocols.evidence import Chunk, Events, Stream
from protocols.terms import FloatArray

_LOW_EDGE_HZ = 100.0
_RESPONSE_S = 0.015
_BEFORE_ONSET_S = 0.002
"""The earphone's field comes a little before its sound."""


class Baselines:
    def __init__(self, stream: Stream, length_s: float) -> None:
        self.deviations_uv: dict[str, FloatArray] = {}
        """For each channel, by event. A condition with no silence before it has none."""
        band_hz = (_LOW_EDGE_HZ, band_edge(stream.rate_hz)[0])
        window_s = (-length_s - _BEFORE_ONSET_S, -_BEFORE_ONSET_S)
        self._epocher = Epocher(stream.rate_hz, band_hz, window_s)
        self._silence = (length_s + _RESPONSE_S) * stream.rate_hz
        self._latest_onset = -math.inf

    def feed(self, chunk: Chunk) -> None:
        after_silence = []
        onsets = np.sort(np.concatenate([[self._latest_onset], *(e.onsets for e in chunk.events)]))
        for events in chunk.events:
            if len(events.onsets) and events.condition.event not in self.deviations_uv:
                first = events.onsets[:1]
                before = onsets[np.searchsorted(onsets, first[0]) - 1]
                if first[0] - before >= self._silence:
                    after_silence.append(Events(events.condition, first, events.polarities[:1]))
        self._latest_onset = float(onsets[-1])
        marked = Chunk(chunk.first_sample, chunk.samples, tuple(after_silence), chunk.spoiled)
        for epochs in self._epocher.feed(marked):
            self.deviations_uv.setdefault(epochs.condition.event, epochs.data[0].std(axis=1))
