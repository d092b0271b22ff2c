"""Finds the jumps that movement makes, and joins the trace across them and across gaps.

Only abrupt changes are touched. Methods that shrink every large slope treat a breath-hold
differently in each channel, and the difference would then look like a local response.
"""

import numpy as np
from scipy import ndimage

from protocols.detection.glm import whitened, whitening_filters
from protocols.terms import BoolArray, FloatArray

_JUMP_DEVIATIONS = 6.0
_JUMP_OVER_S = 0.3
_SURPRISE_DEVIATIONS = 8.0
_PREDICT_FROM_S = 1.5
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
    jumps = _jumps(values, rate_hz)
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


def _jumps(values: FloatArray, rate_hz: float) -> BoolArray:
    """Large steps, and steps that a strong pulse would hide but cannot have predicted."""
    lag = max(round(_JUMP_OVER_S * rate_hz), 1)
    steps = np.zeros_like(values)
    steps[lag:] = values[lag:] - values[:-lag]
    slopes = np.diff(values, axis=0, prepend=values[:1])
    usual = robust_deviation(slopes)
    filled = np.nan_to_num(slopes)
    tamed = np.clip(filled, -_JUMP_DEVIATIONS * usual, _JUMP_DEVIATIONS * usual)
    filters = whitening_filters(tamed, max(round(_PREDICT_FROM_S * rate_hz), 1))
    surprises = np.where(np.isfinite(slopes), whitened(filled, filters), np.nan)
    # The floor keeps a very clean signal from showing a jump at every uneven beat.
    least = np.maximum(_SURPRISE_DEVIATIONS * robust_deviation(surprises), usual)
    large = np.abs(steps) > _JUMP_DEVIATIONS * robust_deviation(steps)
    return np.asarray((large | (np.abs(surprises) > least)).any(axis=1))
