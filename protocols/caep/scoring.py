"""Matches each sweep against a family of response shapes, in noise that it learns as it goes."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from protocols.caep.ages import GROUPS, AgeGroup
from protocols.caep.sweeps import LOW_PASS_HZ, TIMES_MS, as_recorded
from protocols.terms import BoolArray, FloatArray, Timing

BELLS = np.exp(-0.5 * ((TIMES_MS - np.arange(70.0, 470.0, 30.0)[:, None]) / 22.0) ** 2)

_SHAPES_A_GROUP = 32
_OTHER_AGES_SHARE = 0.1
# The delay of software markers is seldom known well, and more often longer than was thought.
_MARKER_ERRORS_MS = np.linspace(-30.0, 150.0, _SHAPES_A_GROUP)[:, None]
_MISTIMED_SHARE = {Timing.HARDWARE: 0.03, Timing.SOFTWARE: 0.45}
_PRIOR_SWEEPS = 3.0
_MEMORY_SWEEPS = 150.0
_TYPICAL_WEIGHT = 0.3

# Cosines nearly whiten steady noise of any colour. The mean says nothing, so it is left out.
_FREQUENCIES_HZ = np.arange(len(TIMES_MS)) * 500 / (len(TIMES_MS) * (TIMES_MS[1] - TIMES_MS[0]))
_USED = (_FREQUENCIES_HZ > 0) & (_FREQUENCIES_HZ < 0.8 * LOW_PASS_HZ)
_COSINES: FloatArray = fft.dct(np.eye(len(TIMES_MS)), norm="ortho")[:, _USED]
_USUAL_COLOUR = 1 / (1 + _FREQUENCIES_HZ[_USED])


@dataclass(frozen=True, eq=False)
class Scores:
    """One sweep as the bets see it, by channel. A rejected channel has zeros."""

    weights: FloatArray
    """The inverse of the sweep's noise power, on any one scale."""
    matches: FloatArray
    """By shape, in units of the noise."""
    gains: FloatArray
    """By shape, the match that one microvolt of it would give."""
    stakes: FloatArray
    """Less for a noisy sweep."""
    free: FloatArray
    """Matches to bells at each latency, from which any smooth response can be built."""


class Scorer:
    """Learns each channel's noise, from squares alone so that no sign can leak into the bets."""

    def __init__(self, channels: int, group: AgeGroup | None, timing: Timing) -> None:
        shapes = [each.shapes(TIMES_MS, _SHAPES_A_GROUP) for each in GROUPS]
        shapes.append((group or GROUPS[-1]).shapes(TIMES_MS - _MARKER_ERRORS_MS, _SHAPES_A_GROUP))
        self._shapes = as_recorded(np.vstack([*shapes, BELLS])) @ _COSINES
        own = np.array([group in (None, each) for each in GROUPS], dtype=float)
        shares = (1 - _OTHER_AGES_SHARE) * own / own.sum() + _OTHER_AGES_SHARE / len(own)
        mistimed = _MISTIMED_SHARE[timing]
        shares = np.append((1 - mistimed) * shares, mistimed)
        self.shares: FloatArray = np.repeat(shares / _SHAPES_A_GROUP, _SHAPES_A_GROUP)
        """How likely each shape is."""
        self.usual: BoolArray = np.repeat(np.append(own > 0, False), _SHAPES_A_GROUP)
        """The shapes of this age."""
        self._colour = np.tile(_USUAL_COLOUR / _USUAL_COLOUR.mean(), (channels, 1))
        self._log_power = np.zeros((channels, 1))
        self._counts = np.zeros((channels, 1))

    def score(self, sweep_uv: FloatArray, accepted: BoolArray) -> Scores:
        used = accepted[:, None]
        parts = np.where(used, sweep_uv @ _COSINES, 1.0)
        power = (parts**2 / self._colour).mean(axis=1, keepdims=True) + 1e-12
        self._counts += used
        pace = used / np.minimum(self._counts + _PRIOR_SWEEPS, _MEMORY_SWEEPS)
        self._log_power += (
            used / self._counts.clip(1, _MEMORY_SWEEPS) * (np.log(power) - self._log_power)
        )
        typical = np.exp(self._log_power)
        own = (1 - _TYPICAL_WEIGHT) * power + _TYPICAL_WEIGHT * typical
        precision = 1 / (self._colour * own)
        gains = np.sqrt(precision @ self._shapes.T**2)
        projections = (parts * precision) @ self._shapes.T * used
        self._colour += pace * (parts**2 / power - self._colour)
        count = len(self.shares)
        stakes = np.sqrt(typical / own)
        free_gain = np.sqrt((gains[:, count:] ** 2).sum(axis=1, keepdims=True))
        return Scores(
            weights=(used / own)[:, 0],
            matches=(projections / gains)[:, :count],
            gains=(gains * used)[:, :count],
            stakes=stakes,
            free=projections[:, count:] / free_gain * stakes,
        )
