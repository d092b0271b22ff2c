"""Cuts and models trials, for the analyses that describe."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from protocols.detection.glm import Fit, cosine_drift, fit_glm
from protocols.fnirs.haemoglobin import DRIFT_HZ, Haemoglobin
from protocols.fnirs.shapes import GLOVER
from protocols.terms import FloatArray

EPOCH_S = (-5.0, 20.0)
DISPLAY_AVERAGE_S = 0.2
CHROMOPHORES = ("HbO", "HbR", "HbT")
HBT = 2
_EPOCH_STEP_S = 0.25


@dataclass(frozen=True, order=True)
class Trial:
    onset_s: float
    duration_s: float


def with_total(values_um: FloatArray) -> FloatArray:
    """HbO and HbR on the last axis, followed by their sum."""
    return np.concatenate([values_um, values_um.sum(axis=-1, keepdims=True)], axis=-1)


def smoothed(values: FloatArray, rate_hz: float) -> FloatArray:
    """For display only: a statistic must never see low-pass filtered data."""
    width = max(round(DISPLAY_AVERAGE_S * rate_hz), 1)
    return np.asarray(ndimage.uniform_filter1d(values, width, axis=0, mode="nearest"))


def epoch_times_s() -> FloatArray:
    return np.arange(EPOCH_S[0], EPOCH_S[1] + _EPOCH_STEP_S / 2, _EPOCH_STEP_S, dtype=np.float64)


def cut(
    values: FloatArray, rate_hz: float, starts_s: Sequence[float], times_s: FloatArray
) -> FloatArray:
    """Stretches shaped (starts, times, ...), held at the recording's ends."""
    indices = np.round(np.add.outer(starts_s, times_s) * rate_hz).astype(np.int64)
    return np.asarray(values[np.clip(indices, 0, len(values) - 1)])


def epochs(values: FloatArray, rate_hz: float, trials: Sequence[Trial]) -> FloatArray:
    """Smoothed, and less the mean before the sound."""
    times_s = epoch_times_s()
    pieces = cut(smoothed(values, rate_hz), rate_hz, [each.onset_s for each in trials], times_s)
    return np.asarray(pieces - pieces[:, times_s < 0].mean(axis=1, keepdims=True))


def expected(data: Haemoglobin, trials: Sequence[Trial]) -> FloatArray:
    """The usual response to these trials, with a peak of 1 for each."""
    total = np.zeros(len(data.usable))
    for duration_s in {each.duration_s for each in trials}:
        onsets_s = [each.onset_s for each in trials if each.duration_s == duration_s]
        total += GLOVER.regressor(onsets_s, duration_s, len(total), data.rate_hz)
    return total


def fit_groups(data: Haemoglobin, groups: Sequence[Sequence[Trial]]) -> Fit:
    """A prewhitened GLM. Betas are peaks in uM, shaped (groups, pairs, chromophores)."""
    values = with_total(data.cleaned_um)
    drift = cosine_drift(len(values), data.rate_hz, DRIFT_HZ)
    design = np.column_stack([*(expected(data, each) for each in groups), drift])
    usable = np.repeat(data.usable, len(CHROMOPHORES), axis=1)
    fit = fit_glm(values.reshape(len(values), -1), design, data.noise_order, usable)
    shape = (len(groups), *values.shape[1:])
    return Fit(fit.betas[: shape[0]].reshape(shape), fit.errors[: shape[0]].reshape(shape), fit.df)


def beta_name(chromophore: str, pair_name: str) -> str:
    return f"beta_{chromophore.lower()}_um:{pair_name}"


def beta_measures(data: Haemoglobin, betas_um: FloatArray) -> dict[str, float | None]:
    return {
        beta_name(chromophore, name): float(f"{betas_um[pair, column]:.4g}")
        for column, chromophore in enumerate(CHROMOPHORES)
        for pair, name in enumerate(data.names)
    }
