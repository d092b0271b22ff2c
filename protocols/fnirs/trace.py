"""Joins chunks, pauses and files into one evenly sampled trace."""

import math

import numpy as np

from protocols.evidence import Chunk, Stream
from protocols.sound import Condition
from protocols.terms import FloatArray, Span, WavefiveError

FASTEST_RATE_HZ = 13.0
"""Faster streams are averaged down to this or below, which still carries an infant's pulse."""

LONGEST_S = 2 * 3600.0
_LONGEST_GAP_S = 30.0
"""No response outlasts this, so a longer pause is shortened to it."""

_BRIDGED_S = 0.8


class Trace:
    """Gaps and spoiled spans are NaN, unless very short. Times count from the first sample."""

    def __init__(self, stream: Stream) -> None:
        self.stream = stream
        self._step = math.ceil(stream.rate_hz / FASTEST_RATE_HZ)
        self.rate_hz = stream.rate_hz / self._step
        self.onsets_s: dict[Condition, list[float]] = {}
        self._parts: list[FloatArray] = []
        self._left_over = np.zeros((0, len(stream.channels)))
        self._spoiled: list[Span] = []
        self._count = 0
        self._shift: int | None = None

    @property
    def duration_s(self) -> float:
        return self._count / self.stream.rate_hz

    def feed(self, chunk: Chunk) -> None:
        if self._shift is None:
            self._shift = self._count - chunk.first_sample
        gap = chunk.first_sample + self._shift - self._count
        if gap > 0:
            self._shift -= gap - self._add_gap(gap)
        self._add(chunk.samples.astype(np.float64))
        self._spoiled += [(first + self._shift, end + self._shift) for first, end in chunk.spoiled]
        for events in chunk.events:
            onsets_s = (events.onsets + self._shift) / self.stream.rate_hz
            self.onsets_s.setdefault(events.condition, []).extend(onsets_s.tolist())

    def begin_another_recording(self) -> None:
        self._add_gap(math.ceil(_LONGEST_GAP_S * self.stream.rate_hz))
        self._shift = None

    def samples(self) -> FloatArray:
        samples = np.concatenate([self._left_over[:0], *self._parts])
        for first, end in self._spoiled:
            samples[max(first, 0) // self._step : math.ceil(max(end, 0) / self._step)] = np.nan
        _bridge_short_gaps(samples, round(_BRIDGED_S * self.rate_hz))
        return samples

    def _add_gap(self, count: int) -> int:
        count = min(count, math.ceil(_LONGEST_GAP_S * self.stream.rate_hz))
        self._add(np.full((count, len(self.stream.channels)), np.nan))
        return count

    def _add(self, samples: FloatArray) -> None:
        self._count += len(samples)
        if self.duration_s > LONGEST_S:
            raise WavefiveError(
                f"There is over {LONGEST_S / 3600:g} hours of fNIRS; analyse it in parts."
            )
        joined = np.concatenate([self._left_over, np.where(np.isinf(samples), np.nan, samples)])
        whole = len(joined) // self._step * self._step
        self._parts.append(joined[:whole].reshape(-1, self._step, joined.shape[1]).mean(axis=1))
        self._left_over = joined[whole:]


def _bridge_short_gaps(samples: FloatArray, longest: int) -> None:
    missing = np.isnan(samples).all(axis=1)
    for first, end in np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2):
        if first > 0 and end < len(samples) and end - first <= longest:
            samples[first - 1 : end + 1] = np.linspace(
                samples[first - 1], samples[end], end - first + 2
            )
