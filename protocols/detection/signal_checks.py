"""Finds the stretches of a frame that no living head can have made."""

import numpy as np
from numpy.typing import NDArray

from protocols.terms import BoolArray

_LARGEST_STEP_UV = 1e6
_CLIPPED_SHARE = 0.01
_MOSTLY_CLIPPED_SHARE = 0.25
"""Beyond this the stretches between the rails are too short to trust."""
_STUCK_SHARE = 0.9
_ANCHORS = 6
_ANCHOR_SAMPLES = 48
_REMEMBERED_ANCHORS = 4000


class SignalChecks:
    """Judges the frames of one stream in order. Arrays are shaped (channels, time)."""

    def __init__(self, channels: int, length: int, blocks: int) -> None:
        self._edges = np.linspace(0, length, blocks + 1).astype(np.int64)
        self._seen: list[set[int]] = [set() for _ in range(channels)]
        self._was_repeating = np.zeros(channels, bool)

    def steps(self, samples: NDArray[np.float32]) -> tuple[NDArray[np.float32], BoolArray]:
        """Sample-to-sample steps, zero where unknown, and which blocks of them can be trusted."""
        with np.errstate(invalid="ignore", over="ignore"):
            steps = samples[:, 1:] - samples[:, :-1]
        unknown = ~(np.abs(steps) < _LARGEST_STEP_UV)
        bad = np.logical_or.reduceat(unknown, self._edges[:-1], axis=1)
        if bad.any():
            steps[unknown] = 0.0
        highest = np.fmax.reduce(samples, axis=1, keepdims=True)
        lowest = np.fmin.reduce(samples, axis=1, keepdims=True)
        at_rail = (samples == highest) | (samples == lowest)
        if np.count_nonzero(at_rail) > 4 * len(samples):
            clipped = at_rail.mean(axis=1, keepdims=True) > _CLIPPED_SHARE
            bad |= clipped & np.logical_or.reduceat(at_rail, self._edges[:-1], axis=1)
            bad |= at_rail.mean(axis=1, keepdims=True) > _MOSTLY_CLIPPED_SHARE
        still = steps == 0
        if np.count_nonzero(still) > self._edges[1] // 2:
            counts = np.add.reduceat(still, self._edges[:-1], axis=1, dtype=np.int32)
            bad |= counts > _STUCK_SHARE * self._edges[1]
        newer_half = steps[:, steps.shape[1] // 2 :]
        repeating = np.array(
            [self._repeats(*pair) for pair in zip(newer_half, self._seen, strict=True)]
        )
        bad[repeating | self._was_repeating] = True
        self._was_repeating = repeating
        return steps, ~bad

    @staticmethod
    def _repeats(steps: NDArray[np.float32], seen: set[int]) -> bool:
        """Whether the runs that follow the largest steps have been seen before, bit for bit.

        The largest steps mark the same places in a replayed buffer wherever the frame cuts it.
        """
        searched = steps[:-_ANCHOR_SAMPLES]
        parts = searched[: len(searched) // _ANCHORS * _ANCHORS].reshape(_ANCHORS, -1)
        if len(seen) > _REMEMBERED_ANCHORS:
            seen.clear()
        known = 0
        for start in parts.argmax(axis=1) + np.arange(_ANCHORS) * parts.shape[1]:
            run = steps[start : start + _ANCHOR_SAMPLES]
            if np.count_nonzero(run) > _ANCHOR_SAMPLES // 2:
                key = hash(run.tobytes())
                known += key in seen
                seen.add(key)
        return known > 0
