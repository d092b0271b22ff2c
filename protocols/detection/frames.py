"""Cuts a stream into half-overlapping frames on a fixed grid, however it was chunked."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from protocols.evidence import Chunk
from protocols.terms import Samples, Span

FRAME_S = 1.024
_EVENTS_LATE_S = 1.0
_EPOCH_LEAD_S = 0.01


@dataclass(frozen=True, eq=False)
class Frame:
    index: int
    """Frame k starts k half-lengths into the stream."""
    samples: Samples
    """The frame and the one sample before it. Missing or spoiled samples are NaN."""


class FrameCutter:
    def __init__(self, rate_hz: float, channels: int) -> None:
        wanted = round(rate_hz * FRAME_S / 2)
        above, below = fft.next_fast_len(wanted), fft.prev_fast_len(wanted)
        self.hop = int(above if above - wanted <= wanted - below else below)
        self.end_sample = 0
        self._late = round(_EVENTS_LATE_S * rate_hz)
        self._lead = round(_EPOCH_LEAD_S * rate_hz)
        self._channels = channels
        self._pieces: list[tuple[int, Samples]] = []
        self._spoiled: list[Span] = []
        self._next = -1
        self._latest_onset = -np.inf

    def add(self, chunk: Chunk) -> None:
        if len(chunk.samples):
            self._pieces.append((chunk.first_sample, chunk.samples))
            self.end_sample = chunk.end_sample
        self._spoiled.extend(chunk.spoiled)
        for events in chunk.events:
            self._latest_onset = max(self._latest_onset, events.onsets.max(initial=-np.inf))

    def ready(self, *, last: bool = False) -> Iterator[Frame]:
        """The frames whose events must all be known by now; with `last`, all that remain."""
        known = max(self.end_sample - self._late, self._latest_onset) - self._lead
        limit = self.end_sample + 2 * self.hop - 1 if last else min(self.end_sample, known)
        while self._pieces:
            self._next = max(self._next, self._pieces[0][0] // self.hop - 1)
            start = self._next * self.hop
            if start + 2 * self.hop > limit:
                return
            frame = Frame(self._next, self._cut(start - 1, start + 2 * self.hop))
            self._next += 1
            keep = start + self.hop - 1
            self._pieces = [piece for piece in self._pieces if piece[0] + len(piece[1]) > keep]
            self._spoiled = [span for span in self._spoiled if span[1] > keep]
            yield frame

    def _cut(self, start: int, end: int) -> Samples:
        samples = np.full((end - start, self._channels), np.nan, np.float32)
        for first, piece in self._pieces:
            low, high = max(start, first), min(end, first + len(piece))
            if low < high:
                samples[low - start : high - start] = piece[low - first : high - first]
        for first, after in self._spoiled:
            samples[max(first - start, 0) : max(after - start, 0)] = np.nan
        return samples
