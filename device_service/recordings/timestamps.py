"""The true rate of a stream, and its gaps, from one timestamp a sample."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from device_service.recordings.source import Gap
from protocols.terms import FloatArray, IntArray, WavefiveError

_BLOCK_S = 2.0
_MOST_GAPS = 10_000


@dataclass(frozen=True, eq=False)
class Clock:
    rate_hz: float
    edges: IntArray
    """The first sample of each unbroken stretch, then the count of samples."""
    starts_s: FloatArray
    """The fitted timestamp of each stretch's first sample."""
    wander: Mapping[int, tuple[FloatArray, FloatArray]] = field(default_factory=dict)
    """For each stretch whose stamps stray slowly from its line: times, and how late they are."""

    @property
    def gaps(self) -> tuple[Gap, ...]:
        missing_s = np.diff(self.starts_s) - np.diff(self.edges)[:-1] / self.rate_hz
        return tuple(
            Gap(float(edge / self.rate_hz), max(float(missing), 0.0))
            for edge, missing in zip(self.edges[1:-1], missing_s, strict=True)
        )

    def stored_s(self, times_s: FloatArray) -> FloatArray:
        """Where timestamps fall among the stored samples.

        NaN for one in a gap, outside the stream, or in time that a clock reset made pass twice.
        """
        stored = np.full(len(times_s), np.nan)
        homes = np.zeros(len(times_s), int)
        for stretch, (first, end) in enumerate(pairwise(self.edges)):
            late_s = np.interp(times_s, *self.wander[stretch]) if stretch in self.wander else 0
            samples = (times_s - late_s - self.starts_s[stretch]) * self.rate_hz
            inside = (samples >= -0.5) & (samples < end - first - 0.5)
            stored[inside] = np.maximum(first + samples[inside], 0) / self.rate_hz
            homes += inside
        return np.where(homes == 1, stored, np.nan)


def typical_step(stamps: FloatArray) -> float:
    """The sampling period, roughly; taken over many samples, since stamps are often rounded."""
    stride = max(1, min(len(stamps) // 8, 512))
    return float(np.median(stamps[stride:] - stamps[:-stride])) / stride if len(stamps) > 1 else 0.0


def fit_clock(name: str, stamps_s: FloatArray) -> Clock:
    """A line through each stretch, all with one slope."""
    if not np.isfinite(stamps_s).all() or typical_step(stamps_s) <= 0:
        raise WavefiveError(f"The timestamps of {name} do not advance; export it again.")
    relative_s = stamps_s - stamps_s[0]
    edges = np.concatenate([[0], _breaks(relative_s), [len(stamps_s)]]).astype(np.int64)
    if len(edges) > min(_MOST_GAPS, len(stamps_s) / 2 + 1):
        raise WavefiveError(f"The timestamps of {name} jump {len(edges) - 2} times; record again.")
    lengths = np.diff(edges)
    means_s = np.add.reduceat(relative_s, edges[:-1]) / lengths
    centred = np.arange(len(stamps_s)) - np.repeat(edges[:-1] + (lengths - 1) / 2, lengths)
    period_s = float(centred @ (relative_s - np.repeat(means_s, lengths)) / (centred @ centred))
    if not period_s > 0:
        raise WavefiveError(f"The timestamps of {name} do not advance; export it again.")
    starts_s = stamps_s[0] + means_s - (lengths - 1) / 2 * period_s
    wander = {
        stretch: found
        for stretch, (first, end) in enumerate(pairwise(edges))
        if (found := _wander(stamps_s[first:end], starts_s[stretch], period_s))
    }
    # Nine figures keep onsets to microseconds over an hour, and let a round rate come out round.
    return Clock(float(f"{1 / period_s:.9g}"), edges, starts_s, wander)


def _wander(
    stamps_s: FloatArray, start_s: float, period_s: float
) -> tuple[FloatArray, FloatArray] | None:
    """How the stamps stray from their line; None if jitter explains it, as then the line wins."""
    size = max(round(_BLOCK_S / period_s), 1)
    count = len(stamps_s) // size
    if count < 3:
        return None
    line_s = start_s + np.arange(count * size).reshape(count, size) * period_s
    late_s = np.median(stamps_s[: count * size].reshape(count, size) - line_s, axis=1)
    if np.sqrt(np.mean(late_s**2)) < max(2 * np.std(np.diff(late_s)), 0.05 * period_s):
        return None
    return np.maximum.accumulate(line_s.mean(axis=1) + late_s), late_s


def _breaks(stamps_s: FloatArray) -> IntArray:
    """The samples before which the clock jumps, either way, by more than its jitter explains."""
    steps = np.diff(stamps_s)
    usual = float(np.median(steps))
    long, short = steps > 1.5 * usual, steps < 0.7 * usual
    if usual > 0 and long.mean() < 0.05 and not (short & (steps > -usual / 2)).any():
        jumps = np.flatnonzero(long | short)
        # A clock with no jitter shows every lost sample. Stamps set chunk by chunk go both ways.
        if short.sum() <= max(2, len(jumps) // 10):
            return jumps + 1
    period_s = typical_step(stamps_s)
    excess = steps - period_s
    size = max(1, min(round(_BLOCK_S / period_s), len(stamps_s) // 16))
    lateness = stamps_s - np.arange(len(stamps_s)) * period_s
    blocks = lateness[: len(lateness) // size * size].reshape(-1, size)
    levels = np.median(blocks, axis=1)
    jitter = float(np.quantile(np.abs(blocks - levels[:, None]), 0.9))
    breaks = set(np.flatnonzero(np.abs(excess) > max(0.6 * period_s, 8 * jitter)) + 1)
    # A smaller jump hides in the jitter of one stamp, but shifts all those that follow it.
    shifts = np.diff(levels) - np.median(np.diff(levels))
    limit = max(0.6 * period_s, 6 * float(np.quantile(np.abs(shifts), 0.8)))
    for block in np.flatnonzero(np.abs(shifts) > limit):
        first, end = block * size, (block + 2) * size
        if not any(first < found < end for found in breaks):
            part = lateness[first:end] - lateness[first:end].mean()
            breaks.add(first + 1 + np.argmax(-np.sign(shifts[block]) * np.cumsum(part)[:-1]))
    return np.array(sorted(breaks), np.int64)
