"""Finds the jumps that movement makes, and joins the trace across them and across gaps.

Only abrupt changes are touched. Methods that shrink every large slope treat a breath-hold
differently in each channel, and the difference would then look like a local response.
"""

import numpy as np
from scipy import ndimage

from protocols.terms import BoolArray, FloatArray

_JUMP_DEVIATIONS = 6.0
_JUMP_OVER_S = 0.3
_MARGIN_S = 1.0
_LEVEL_OVER_S = 1.0
_DEVIATIONS_IN_MEDIAN = 1.4826


def robust_deviation(values: FloatArray) -> FloatArray:
    """Each column's standard deviation about zero, judged by its median size. NaN is ignored."""
    sizes = np.sort(np.abs(values), axis=0)
    middle = np.isfinite(sizes).sum(axis=0, keepdims=True) // 2
    median = np.take_along_axis(sizes, np.minimum(middle, len(sizes) - 1), axis=0)[0]
    return np.asarray(_DEVIATIONS_IN_MEDIAN * np.nan_to_num(median))


def correct_motion(values: FloatArray, rate_hz: float) -> tuple[FloatArray, BoolArray]:
    """One pair's columns with no jump or gap, and which samples were left as recorded."""
    lag = max(round(_JUMP_OVER_S * rate_hz), 1)
    steps = np.zeros_like(values)
    steps[lag:] = values[lag:] - values[:-lag]
    jumps = (np.abs(steps) > _JUMP_DEVIATIONS * robust_deviation(steps)).any(axis=1)
    moved = ndimage.maximum_filter1d(jumps, 2 * round(_MARGIN_S * rate_hz) + 1)
    kept: BoolArray = ~moved & np.isfinite(values).all(axis=1)
    edges = np.flatnonzero(np.diff(kept, prepend=False, append=False)).reshape(-1, 2)
    joined, level = np.zeros_like(values), np.zeros(values.shape[1])
    width = max(round(_LEVEL_OVER_S * rate_hz), 1)
    last_end = 0
    for first, end in edges:
        piece = values[first:end]
        joined[last_end:first] = level
        joined[first:end] = piece - piece[:width].mean(axis=0) + level
        level, last_end = joined[first:end][-width:].mean(axis=0), end
    joined[last_end:] = level
    return joined, kept
