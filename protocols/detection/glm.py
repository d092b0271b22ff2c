"""A general linear model whose noise is autoregressive."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg, signal

from protocols.detection.group_statistics import two_sided_p
from protocols.terms import BoolArray, FloatArray


@dataclass(frozen=True, eq=False)
class Fit:
    betas: FloatArray
    """Shaped (regressors, channels), as are the errors."""
    errors: FloatArray
    df: int

    @property
    def t(self) -> FloatArray:
        return self.betas / np.where(self.errors > 0, self.errors, np.nan)

    @property
    def p(self) -> FloatArray:
        return two_sided_p(self.t, self.df)


def cosine_drift(count: int, rate_hz: float, cutoff_hz: float) -> FloatArray:
    """Columns that span a constant and all that is slower than the cutoff."""
    orders = np.arange(min(int(2 * count / rate_hz * cutoff_hz), count - 1) + 1)
    return np.cos(np.pi / count * np.outer(np.arange(count) + 0.5, orders))


def without_drift(values: FloatArray, rate_hz: float, cutoff_hz: float) -> FloatArray:
    """What `cosine_drift` leaves of each column."""
    spectrum = fft.dct(values, axis=0)
    spectrum[: int(2 * len(values) / rate_hz * cutoff_hz) + 1] = 0
    return np.asarray(fft.idct(spectrum, axis=0))


def whitening_filters(values: FloatArray, order: int) -> FloatArray:
    """Yule-Walker prediction-error filters shaped (order + 1, channels)."""
    length = fft.next_fast_len(len(values) + order, real=True)
    power = np.abs(fft.rfft(values - values.mean(axis=0), length, axis=0)) ** 2
    covariances = fft.irfft(power, length, axis=0)[: order + 1]
    # A trace of white noise keeps a flat or already filtered channel solvable.
    covariances[0] = covariances[0] * (1 + 1e-7) + 1e-30
    weights = [linalg.solve_toeplitz(each[:-1], each[1:]) for each in covariances.T]
    return np.vstack([np.ones(values.shape[1]), -np.array(weights).T])


def whitened(values: FloatArray, filters: FloatArray) -> FloatArray:
    """The columns through their filters. A single column or filter is shared by all."""
    return np.asarray(signal.fftconvolve(values, filters, axes=0)[: len(values)])


def fit_glm(
    values: FloatArray, design: FloatArray, order: int, usable: BoolArray | None = None
) -> Fit:
    """Least squares for each channel, after prewhitening by its own residuals.

    `usable`, shaped like `values`, leaves samples out. Order 0 is ordinary least squares, whose
    p-values mean nothing on haemodynamic data.
    """
    usable = np.ones(values.shape, dtype=bool) if usable is None else usable
    filters = np.ones((1, values.shape[1]))
    if order:
        residuals = values - design @ np.linalg.lstsq(design, values, rcond=None)[0]
        filters = whitening_filters(residuals, order)
    df = max(int(np.median(usable.sum(axis=0))) - design.shape[1], 1)
    betas, errors = [], []
    for column, weights, kept in zip(values.T, filters.T, usable.T, strict=True):
        both = whitened(np.column_stack([column, design]), weights[:, None])[kept]
        target, regressors = both[:, 0], both[:, 1:]
        inverse = np.linalg.pinv(regressors.T @ regressors, hermitian=True)
        betas.append(inverse @ (regressors.T @ target))
        left = target - regressors @ betas[-1]
        variance = left @ left / max(len(target) - design.shape[1], 1)
        errors.append(np.sqrt(np.abs(np.diag(inverse)) * variance))
    return Fit(np.array(betas).T, np.array(errors).T, df)
