"""Finds events in a trigger channel, which holds either codes or analogue pulses."""

from collections.abc import Iterator

import numpy as np

from device_service.recordings.event_codes import Markers
from device_service.recordings.source import Gap, Signal, Source
from protocols.terms import FloatArray, IntArray

_BLOCK_SAMPLES = 2**18
_NEW_EPOCH_BIT = 1 << 16
_PULSE_S = 0.002
"""A pulse reaches its height within this time, and ringing within it is no new pulse."""


def read_trigger(source: Source, index: int) -> tuple[Markers, tuple[Gap, ...]]:
    """The channel's events, and the breaks that a BioSemi status word reports."""
    signal = source.signals[index]
    runs = _runs(source, index)
    words = _words(signal, runs[1]) if runs else None
    if runs is None or words is None:
        return _pulses(source, index), ()
    starts, gaps = runs[0], []
    if signal.is_status:
        restarts = starts[1:][np.diff(words & _NEW_EPOCH_BIT) > 0]
        gaps = [Gap(float(start / signal.rate_hz)) for start in restarts]
        words = words & 0xFFFF
        # Inputs that are not wired float high: without this, code 202 reads as 65482.
        words = words & ~(np.bitwise_and.reduce(words) & 0xFF00)
    changes = np.diff(words, prepend=words[0] - 1) != 0
    starts, words = starts[changes], words[changes]
    lengths = np.diff(starts, append=signal.count)
    levels, which = np.unique(words, return_inverse=True)
    held = np.bincount(which, lengths)
    rest = levels[np.argmax(held)] if 0 not in levels and held.max() > 0.75 * signal.count else 0
    onset = words != rest
    if np.mean(words == rest) > 0.25:
        # Where pulses overlap, the end of one leaves some of its bits: that is no new event.
        onset[1:] &= (words[:-1] == rest) | (words[1:] & ~words[:-1] != 0) | (lengths[:-1] == 1)
    onset[0] &= lengths[0] < 0.1 * signal.rate_hz  # A code held from the start began earlier.
    codes = [str(word) for word in words[onset]]
    return Markers(codes, starts[onset] / signal.rate_hz), tuple(gaps)


def _blocks(source: Source, index: int, margin: int = 0) -> Iterator[tuple[int, FloatArray]]:
    count = source.signals[index].count
    for first in range(0, count, _BLOCK_SAMPLES):
        values = source.read([index], first, min(first + _BLOCK_SAMPLES + margin, count))[:, 0]
        yield first, np.where(np.isfinite(values), values, 0.0)


def _runs(source: Source, index: int) -> tuple[IntArray, FloatArray] | None:
    """Where each run of one value starts, and that value; None if the channel is noisy."""
    starts, values, last = [], [], np.nan
    for first, block in _blocks(source, index):
        changes = np.flatnonzero(np.diff(block, prepend=last) != 0)
        if len(changes) > max(0.3 * len(block), 64) and not source.signals[index].is_status:
            return None
        starts.append(first + changes)
        values.append(block[changes])
        last = block[-1]
    return np.concatenate(starts), np.concatenate(values)


def _words(signal: Signal, values: FloatArray) -> IntArray | None:
    """The values as whole numbers, or None if they are voltages.

    Some writers scale codes like any signal. Others store them bare, under a meaningless scale.
    """
    gain, offset = signal.scaling or (0.0, 0.0)
    whole = np.round(np.clip(values, -(2.0**53), 2.0**53))
    near = np.abs(values - whole).max() <= max(min(0.51 * abs(gain), 0.1), 1e-6)
    if near and len(np.unique(whole)) == len(np.unique(values)):
        return whole.astype(np.int64)
    if signal.scaling:
        stored: IntArray = np.round((values - offset) / gain).astype(np.int64)
        # Scaled voltages span the converter's range; bare codes are small.
        if signal.is_status or np.ptp(stored) < 2**12:
            return stored
    return None


def _pulses(source: Source, index: int) -> Markers:
    """Each pulse starts at its first sample past half its height.

    Upward pulses are code 1 and downward ones -1. Clearly higher ones are 2, 3... and -2, -3...
    """
    signal = source.signals[index]
    width = max(round(_PULSE_S * signal.rate_hz), 2)
    bases, noises, extremes = zip(
        *(_spread(block) for _, block in _blocks(source, index)), strict=True
    )
    base = float(np.median(bases))
    threshold = max(8 * float(np.median(noises)), 0.1 * max(extremes))
    onsets, heights, last = [], [], -1
    for first, block in _blocks(source, index, margin=width):
        block = np.pad(block - base, (0, width))
        above = np.flatnonzero(np.abs(block[:_BLOCK_SAMPLES]) > threshold)
        fresh = np.diff(above + first, prepend=last if last >= 0 else -width - 1) > width
        rises = above[fresh & (above + first > 0)]
        last = first + int(above[-1]) if len(above) else last
        signs = np.sign(block[rises])
        shapes = block[rises[:, None] + np.arange(width)] * signs[:, None]
        peaks = shapes.max(axis=1)
        onsets.append(first + rises + np.argmax(shapes >= peaks[:, None] / 2, axis=1))
        heights.append(peaks * signs)
    codes = _height_codes(np.concatenate(heights))
    onsets_s = np.concatenate(onsets)[codes != 0] / signal.rate_hz
    return Markers([str(code) for code in codes[codes != 0]], onsets_s)


def _spread(block: FloatArray) -> tuple[float, float, float]:
    """A block's resting value, its noise, and its farthest excursion."""
    base = float(np.median(block))
    distances = np.abs(block - base)
    return base, 1.48 * float(np.median(distances)), float(distances.max())


def _height_codes(heights: FloatArray) -> IntArray:
    """Each pulse's code. A rare height is a glitch: it gets 0, and renumbers no other."""
    sizes = np.sort(np.abs(heights))
    limits = sizes[1:][sizes[1:] > 1.25 * sizes[:-1]]
    groups = np.searchsorted(limits, np.abs(heights), side="right")
    counts = np.bincount(groups, minlength=1)
    common = counts >= 0.1 * counts.max()
    codes: IntArray = (np.cumsum(common) * common)[groups] * np.sign(heights).astype(np.int64)
    return codes
