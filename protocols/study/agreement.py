"""How well two ways of measuring agree, and how well a measure separates two groups."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import stats

from protocols.terms import BoolArray, FloatArray

_GRADES = ((0.90, "high"), (0.80, "good"), (0.70, "fair"))


@dataclass(frozen=True)
class Estimate:
    """A value with its 95% interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Limits:
    """Bland and Altman's limits of agreement."""

    bias: Estimate
    lower: float
    upper: float


@dataclass(frozen=True, eq=False)
class Roc:
    area: float
    false_positive_rates: FloatArray
    true_positive_rates: FloatArray


def consistency_icc(values: FloatArray) -> Estimate:
    """McGraw and Wong's ICC(C,k), for values shaped (subjects, conditions)."""
    subjects, conditions = values.shape
    between = conditions * float(values.mean(axis=1).var(ddof=1))
    errors = values - values.mean(axis=1, keepdims=True) - values.mean(axis=0) + values.mean()
    df_between, df_error = subjects - 1, (subjects - 1) * (conditions - 1)
    share = float((errors**2).sum()) / df_error / between if between > 0 else math.nan
    return Estimate(
        1 - share,
        1 - share * float(stats.f.ppf(0.975, df_between, df_error)),
        1 - share / float(stats.f.ppf(0.975, df_error, df_between)),
    )


def icc_grade(icc: float) -> str:
    if math.isnan(icc):
        return ""
    return next((grade for lowest, grade in _GRADES if icc >= lowest), "poor")


def mean_estimate(values: FloatArray) -> Estimate:
    mean = float(values.mean())
    margin = float(stats.t.ppf(0.975, len(values) - 1) * values.std(ddof=1)) / math.sqrt(
        len(values)
    )
    return Estimate(mean, mean - margin, mean + margin)


def limits_of_agreement(differences: FloatArray) -> Limits:
    bias, spread = mean_estimate(differences), 1.96 * float(differences.std(ddof=1))
    return Limits(bias, bias.value - spread, bias.value + spread)


def amplitude_ratio(numerators: FloatArray, denominators: FloatArray) -> Estimate:
    """The geometric mean of each subject's ratio."""
    logarithm = mean_estimate(np.log(numerators / denominators))
    return Estimate(math.exp(logarithm.value), math.exp(logarithm.low), math.exp(logarithm.high))


def time_saved(ratio: float) -> float:
    """The share of sweeps that a larger response saves, since noise falls as their square root."""
    return 1 - 1 / ratio**2


def roc(scores: FloatArray, is_positive: BoolArray) -> Roc:
    """A higher score counts as more positive. Ties get half credit."""
    order = np.argsort(-scores, kind="stable")
    last_of_tie = np.append(np.diff(scores[order]) != 0, True)
    true, false = (
        np.append(0, np.cumsum(group[order])[last_of_tie]) / group.sum()
        for group in (is_positive, ~is_positive)
    )
    return Roc(float(np.trapezoid(true, false)), false, true)
