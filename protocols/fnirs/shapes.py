"""The forms that a haemodynamic response may take."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import signal

from protocols.terms import FloatArray

_IMPULSE_S = 32.0
_FINE_RATE_HZ = 50.0


@dataclass(frozen=True)
class Shape:
    """The response to an instant of sound: one gamma density less another."""

    delay_s: float
    spread_s: float
    trough_delay_s: float
    trough_spread_s: float
    trough_ratio: float

    def to_block(self, duration_s: float, times_s: FloatArray) -> FloatArray:
        """The response to a sound of this length. An endless sound would settle at 1."""
        fine_s = np.arange(0.5, _IMPULSE_S * _FINE_RATE_HZ) / _FINE_RATE_HZ
        impulse = _gamma(fine_s, self.delay_s, self.spread_s)
        impulse -= self.trough_ratio * _gamma(fine_s, self.trough_delay_s, self.trough_spread_s)
        step = np.cumsum(impulse) / abs(impulse.sum())
        return np.asarray(
            np.interp(times_s, fine_s, step) - np.interp(times_s - duration_s, fine_s, step)
        )

    def template(self, duration_s: float, rate_hz: float) -> FloatArray:
        """The whole response from its onset, with a peak of 1."""
        times_s = np.arange(math.ceil((duration_s + _IMPULSE_S) * rate_hz)) / rate_hz
        response = self.to_block(duration_s, times_s)
        return np.asarray(response / response.max())

    def regressor(
        self, onsets_s: Sequence[float], duration_s: float, count: int, rate_hz: float
    ) -> FloatArray:
        """A response with a peak of 1 at each onset."""
        starts = np.round(np.array(onsets_s) * rate_hz).astype(np.int64)
        pulses = np.bincount(starts[(starts >= 0) & (starts < count)], minlength=count)
        return np.asarray(signal.fftconvolve(pulses, self.template(duration_s, rate_hz))[:count])


GLOVER = Shape(6.0, 0.9, 12.0, 0.9, 0.48)
"""Glover 1999, with Nilearn's constants. The descriptive GLM uses it."""

FAMILY = (
    Shape(4.0, 0.8, 12.0, 1.0, 0.2),
    GLOVER,
    Shape(6.5, 1.0, 16.0, 1.0, 0.17),
    Shape(8.5, 1.0, 18.0, 1.0, 0.2),
    Shape(11.0, 1.2, 22.0, 1.0, 0.1),
    # A sleeping infant's: a positive peak, then a wide trough.
    Shape(5.0, 0.9, 15.0, 1.5, 1.5),
)
"""What the verdict looks for. These are design choices; the test pays for trying them all."""


def _gamma(times_s: FloatArray, mean_s: float, scale_s: float) -> FloatArray:
    order = mean_s / scale_s
    scaled = times_s / scale_s
    return np.asarray(np.exp((order - 1) * np.log(scaled) - scaled - math.lgamma(order)) / scale_s)
