"""Filters a stream as it arrives, and cuts an epoch at each onset."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy import signal

from protocols.evidence import Chunk, Events
from protocols.sound import Condition
from protocols.terms import BoolArray, FloatArray, IntArray, Span

_LATE_EVENTS_S = 2.0


@dataclass(frozen=True, eq=False)
class Epochs:
    condition: Condition
    onsets_s: FloatArray
    """From the first sample of the stream."""
    polarities: IntArray
    data: FloatArray
    """Shaped (epochs, channels, time)."""


class Epocher:
    """Gives the same epochs however the stream is divided into chunks.

    Epochs are read at the onset's exact, fractional sample and at `epoch_rate_hz`, which should be
    at least three times the band's upper edge. One that touches a gap, a spoiled span, a sample
    that is not finite, or the filter's settling after any of them is counted in `dropped`.
    """

    def __init__(
        self,
        rate_hz: float,
        band_hz: tuple[float, float],
        window_s: tuple[float, float],
        epoch_rate_hz: float | None = None,
        order: int = 2,
    ) -> None:
        self.rate_hz = rate_hz
        self.epoch_rate_hz = epoch_rate_hz or rate_hz
        count = round((window_s[1] - window_s[0]) * self.epoch_rate_hz)
        self.times_s: FloatArray = window_s[0] + np.arange(count) / self.epoch_rate_hz
        self.dropped: Counter[Condition] = Counter()
        edges_hz = (band_hz[0], min(band_hz[1], 0.45 * rate_hz))
        self._sections = signal.butter(order, edges_hz, "bandpass", fs=rate_hz, output="sos")
        self._settling = round(min(2 / band_hz[0], 1.0) * rate_hz)
        self._offsets = self.times_s * rate_hz
        self._state: FloatArray | None = None
        self._held = np.zeros(0)
        self._first = 0
        self._filtered = np.zeros((0, 0))
        self._bad: list[Span] = []
        self._waiting: list[Events] = []

    def feed(self, chunk: Chunk) -> list[Epochs]:
        """The epochs that this chunk completes, at most one batch for each condition."""
        self._waiting += chunk.events
        self._bad += [(first, end + self._settling) for first, end in chunk.spoiled]
        if len(chunk.samples):
            self._append(chunk)
        waiting, self._waiting = _by_condition(self._waiting), []
        batches = [self._cut(events) for events in waiting]
        self._forget()
        return [batch for batch in batches if len(batch.data)]

    def _append(self, chunk: Chunk) -> None:
        samples = chunk.samples.astype(np.float64)
        restart = self._state is None or chunk.first_sample != self._end
        if restart:
            self._first, self._filtered = chunk.first_sample, np.zeros((0, samples.shape[1]))
            self._held = np.zeros(samples.shape[1])
            self._bad.append((self._first, self._first + self._settling))
        if not np.isfinite(samples).all():
            samples = self._mended(samples, chunk.first_sample)
        if restart:  # Start as if the first value had always stood, or its offset would ring.
            self._state = signal.sosfilt_zi(self._sections)[:, :, None] * samples[0]
        self._held = samples[-1]
        filtered, self._state = signal.sosfilt(self._sections, samples, axis=0, zi=self._state)
        self._filtered = np.concatenate([self._filtered, filtered])

    def _mended(self, samples: FloatArray, first_sample: int) -> FloatArray:
        """Marks samples that are not finite, and holds the last good value across them."""
        good = np.isfinite(samples).all(axis=1)
        edges = np.flatnonzero(np.diff(good, prepend=True, append=True)) + first_sample
        self._bad += [(int(a), int(b) + self._settling) for a, b in edges.reshape(-1, 2)]
        last_good = np.maximum.accumulate(np.where(good, np.arange(1, len(samples) + 1), 0))
        mended: FloatArray = np.vstack([self._held, samples])[last_good]
        return mended

    @property
    def _end(self) -> int:
        return self._first + len(self._filtered)

    def _cut(self, events: Events) -> Epochs:
        starts, ends = events.onsets + self._offsets[0] - 1, events.onsets + self._offsets[-1] + 2
        due = ends < self._end
        if not due.all():
            later = Events(events.condition, events.onsets[~due], events.polarities[~due])
            self._waiting.append(later)
        usable = due & (starts >= self._first) & ~self._touches_bad(starts, ends)
        self.dropped[events.condition] += int(due.sum() - usable.sum())
        onsets = events.onsets[usable]
        data = _interpolate(self._filtered, onsets[:, None] - self._first + self._offsets)
        return Epochs(events.condition, onsets / self.rate_hz, events.polarities[usable], data)

    def _touches_bad(self, starts: FloatArray, ends: FloatArray) -> BoolArray:
        touches = np.zeros(len(starts), dtype=bool)
        for first, end in self._bad:
            touches |= (starts < end) & (ends >= first)
        return touches

    def _forget(self) -> None:
        keep = round(_LATE_EVENTS_S * self.rate_hz + self._offsets[-1] - min(self._offsets[0], 0))
        surplus = max(len(self._filtered) - keep, 0)
        self._first += surplus
        self._filtered = self._filtered[surplus:]
        self._bad = [span for span in self._bad if span[1] > self._first]


def _by_condition(batches: list[Events]) -> list[Events]:
    grouped: dict[Condition, list[Events]] = {}
    for batch in batches:
        grouped.setdefault(batch.condition, []).append(batch)
    return [
        Events(
            condition,
            np.concatenate([batch.onsets for batch in group]),
            np.concatenate([batch.polarities for batch in group]),
        )
        for condition, group in grouped.items()
    ]


def _interpolate(samples: FloatArray, positions: FloatArray) -> FloatArray:
    """Catmull-Rom values at (epochs, time) positions, shaped (epochs, channels, time)."""
    whole = positions.astype(np.int64)
    part = (positions - whole)[..., None]
    before, here, after, beyond = (samples.take(whole + step, axis=0) for step in (-1, 0, 1, 2))
    cubic = 3 * (here - after) + beyond - before
    square = 2 * before - 5 * here + 4 * after - beyond
    values: FloatArray = here + 0.5 * part * (after - before + part * (square + part * cubic))
    return values.transpose(0, 2, 1)
