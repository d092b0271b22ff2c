"""Tests across repeated measures, and corrections for making many tests."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from protocols.terms import FloatArray


@dataclass(frozen=True)
class Anova:
    f: float
    df_effect: int
    df_error: int
    p: float
    epsilon: float
    """Greenhouse and Geisser's measure of sphericity, at most 1."""
    p_corrected: float
    """With both degrees of freedom multiplied by `epsilon`."""


def repeated_measures_anova(values: FloatArray) -> Anova:
    """One within-subject factor, for values shaped (subjects, levels). NaN if nothing varies."""
    subjects, levels = values.shape
    if subjects < 2 or levels < 2 or not np.isfinite(values).all():
        raise ValueError("a repeated-measures ANOVA needs a full table of at least 2 by 2")
    within = values - values.mean(axis=1, keepdims=True)
    effects = within.mean(axis=0)
    errors = within - effects
    df_effect, df_error = levels - 1, (levels - 1) * (subjects - 1)
    scatter = errors.T @ errors
    error_sum = float(np.trace(scatter))
    if error_sum <= 1e-24 * float((values**2).sum()):
        return Anova(math.nan, df_effect, df_error, math.nan, math.nan, math.nan)
    f = subjects * float(effects @ effects) / df_effect / (error_sum / df_error)
    epsilon = min(1.0, error_sum**2 / (df_effect * float((scatter**2).sum())))
    p = float(special.fdtrc(df_effect, df_error, f))
    p_corrected = float(special.fdtrc(epsilon * df_effect, epsilon * df_error, f))
    return Anova(f, df_effect, df_error, p, epsilon, p_corrected)


def two_sided_p(t: FloatArray, df: float) -> FloatArray:
    return np.asarray(2 * special.stdtr(df, -np.abs(t)))


def one_sample_t_tests(values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """t and two-sided p against zero, along the first axis. NaN where nothing varies."""
    count = len(values)
    error = values.std(axis=0, ddof=1) / math.sqrt(count)
    t = values.mean(axis=0) / np.where(error > 0, error, np.nan)
    return t, two_sided_p(t, count - 1)


def paired_t_tests(values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Square tables of t (row minus column) and p, for values shaped (subjects, levels)."""
    return one_sample_t_tests(values[:, :, None] - values[:, None, :])


def bonferroni(p: ArrayLike) -> FloatArray:
    """Adjusted p-values. Here and below, a NaN stays NaN and does not count as a test."""
    values = np.asarray(p, dtype=np.float64)
    return np.asarray(np.minimum(values * np.isfinite(values).sum(), 1.0))


def holm(p: ArrayLike) -> FloatArray:
    adjusted, order = _ascending(p)
    scaled = adjusted.flat[order] * np.arange(len(order), 0, -1)
    adjusted.flat[order] = np.minimum(np.maximum.accumulate(scaled), 1.0)
    return adjusted


def false_discovery_rate(p: ArrayLike) -> FloatArray:
    """Benjamini and Hochberg's adjustment."""
    adjusted, order = _ascending(p)
    scaled = adjusted.flat[order] * len(order) / np.arange(1, len(order) + 1)
    adjusted.flat[order] = np.minimum(np.minimum.accumulate(scaled[::-1])[::-1], 1.0)
    return adjusted


def _ascending(p: ArrayLike) -> tuple[FloatArray, list[int]]:
    values = np.array(p, dtype=np.float64)
    return values, np.argsort(values, axis=None)[: np.isfinite(values).sum()].tolist()
