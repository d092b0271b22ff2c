"""Cuts windows of raw samples from a stream, with whatever cannot be trusted set to NaN."""

from typing import Generic, TypeVar

import numpy as np

from protocols.detection.signal_checks import SignalChecks
from protocols.evidence import Chunk, Stream
from protocols.terms import Samples, Span

TagT = TypeVar("TagT")

_CHECKED_PARTS = 4
_FEWEST_CHECKED = 256
_LATE_S = 2.0


class Cutter(Generic[TagT]):
    def __init__(self, stream: Stream) -> None:
        channels = len(stream.channels)
        self._part = max(round(stream.rate_hz), _FEWEST_CHECKED) // _CHECKED_PARTS
        self._stretch = self._part * _CHECKED_PARTS
        self._checks = SignalChecks(channels, self._stretch, _CHECKED_PARTS)
        self._late = round(_LATE_S * stream.rate_hz)
        self._held: Samples = np.zeros((channels, 0), np.float32)
        self._first = self._checked = 0
        self._spoiled: list[Span] = []
        self._wanted: list[tuple[int, int, TagT]] = []

    def want(self, first_sample: int, length: int, tag: TagT) -> None:
        self._wanted.append((first_sample, first_sample + length, tag))

    def feed(self, chunk: Chunk) -> list[tuple[TagT, Samples]]:
        """The wanted windows that are now complete, in order, each shaped (channels, time)."""
        self._spoiled += chunk.spoiled
        cut = []
        if len(chunk.samples) and chunk.first_sample != self._end:
            cut = self._cut(self._end)
            self._held = self._held[:, :0]
            self._first = self._checked = chunk.first_sample
        if len(chunk.samples):
            self._held = np.concatenate([self._held, chunk.samples.T], axis=1)
        while self._checked + self._stretch < self._end:
            start = self._checked - self._first
            stretch = self._held[:, start : start + self._stretch + 1]
            good = self._checks.steps(stretch)[1]
            if not good.all():
                stretch[:, :-1][~good.repeat(self._part, axis=1)] = np.nan
            self._checked += self._stretch
        return cut + self._cut(self._checked)

    def finish(self) -> list[tuple[TagT, Samples]]:
        """The windows that end in the last samples, which are too few to check."""
        return self._cut(self._end)

    @property
    def _end(self) -> int:
        return self._first + int(self._held.shape[1])

    def _cut(self, limit: int) -> list[tuple[TagT, Samples]]:
        due = sorted((each for each in self._wanted if each[1] <= limit), key=lambda each: each[0])
        self._wanted = [each for each in self._wanted if each[1] > limit]
        cut = [(tag, self._window(first, end)) for first, end, tag in due]
        keep = min([self._checked - self._late, *(each[0] for each in self._wanted)])
        if keep > self._first:
            self._held, self._first = self._held[:, keep - self._first :], keep
            self._spoiled = [span for span in self._spoiled if span[1] > keep]
        return cut

    def _window(self, first: int, end: int) -> Samples:
        if first < self._first or any(low < end and high > first for low, high in self._spoiled):
            return np.full((len(self._held), end - first), np.nan, np.float32)
        return self._held[:, first - self._first : end - self._first]
