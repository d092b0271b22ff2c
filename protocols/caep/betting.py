"""Evidence for a response that may be looked at after every sweep.

Without a response, a sweep is as likely as its own negative. For any function `a` of the sweep
that changes sign with it, exp(a) / cosh(a) and exp(a - a^2 / 2) then have a mean of at most 1,
whatever the noise's colour, tails or changes in level. So has their product over sweeps, and any
mixture over shapes, sizes and channels whose shares are set before each sweep is seen.
By Ville's inequality the mixture ever reaches 1 / alpha with a chance of at most alpha. The noise
model and the shapes decide only how soon a true response is found.
"""

import math

import numpy as np

from protocols.caep.scoring import BELLS, Scores
from protocols.terms import BoolArray, FloatArray

_FREE_SHARE = 0.2
_BORROWED_SHARE = 0.7
_MOST_ADVICE = 5.0
"""Shape changes with level, so one condition may favour a shape only by this much, in nats."""
_SIZES = np.array([0.22, 0.45, 0.9, 1.8])[:, None]
"""A response's size over one sweep's noise, as a matched filter sees them."""
_FREE_SIZES = np.array([0.3, 0.7])[:, None]
_SIGNS = np.array([1.0, -1.0])[:, None, None]
_TINY = 1e-300


class Bets:
    """One condition's evidence. Shares and advice are shaped (channels, polarities, shapes)."""

    def __init__(self, shares: FloatArray, usual: BoolArray) -> None:
        channels, polarities, shapes = shares.shape
        self.log_evidence = 0.0
        """For a response against none, over all channels."""
        self.channel_evidence = np.zeros(channels)
        self.advice = np.zeros(shares.shape)
        """What this condition tells the patient's others about where and what to look for."""
        self._shares, self._usual = shares, usual
        self._channel_shares = shares.sum(axis=(1, 2))
        # Each bet's winnings are `_wealth` times exp(`_log_scale`), which keeps them in range.
        self._wealth = np.ones((channels, polarities, len(_SIZES), shapes))
        self._log_scale = self._log_shaped = 0.0
        self._free_sum = np.zeros((channels, len(BELLS)))
        self._free_squares = np.zeros((channels, len(BELLS), len(BELLS)))
        self._matched, self._information = np.zeros((2, channels, shapes))

    def add(self, scores: Scores, advice: FloatArray) -> None:
        """`advice` is the sum of the other conditions', from sweeps before this one."""
        advised = self._shares * np.exp(np.minimum(advice - advice[self._shares > 0].max(), 0))
        shares = (1 - _BORROWED_SHARE) * self._shares + _BORROWED_SHARE * advised / advised.sum()
        before = float((shares * self._wealth.mean(axis=2)).sum())
        bets = (scores.matches * scores.stakes)[:, None, :] * _SIZES
        self._wealth *= 1 + _SIGNS * np.tanh(bets)[:, None]  # exp(a) / cosh(a)
        richest = float(self._wealth.max())
        self._wealth = np.maximum(self._wealth / richest, _TINY)
        self._log_scale += math.log(richest)
        wealth = self._wealth.mean(axis=2)
        self._log_shaped += math.log(float((shares * wealth).sum()) * richest / before)

        self._free_sum += scores.free
        self._free_squares += scores.free[:, :, None] * scores.free[:, None, :]
        free = self._free_evidence()
        with np.errstate(divide="ignore"):
            shaped = np.log((self._shares * wealth).sum(axis=(1, 2))) + self._log_scale
            free += np.log(self._channel_shares * _FREE_SHARE)
        self.channel_evidence = np.logaddexp(shaped, free)
        self.log_evidence = float(
            np.logaddexp.reduce([math.log(1 - _FREE_SHARE) + self._log_shaped, *free])
        )
        advice = np.log(wealth + math.exp(-min(max(self._log_scale, -50), 50)))
        self.advice = np.maximum(advice - advice.max(), -_MOST_ADVICE)
        self._matched += scores.matches * scores.gains
        self._information += scores.gains**2

    def log_evidence_of(self, size_uv: float, channel: int) -> float:
        """For a usual response of this size against none, taking the noise to be Gaussian."""
        upright, inverted = self._shares[channel].sum(axis=1)
        signed_uv = size_uv if upright >= inverted else -size_uv
        ratios = signed_uv * self._matched[channel] - size_uv**2 / 2 * self._information[channel]
        usual = ratios[self._usual]
        return float(np.logaddexp.reduce(usual)) - math.log(len(usual))

    def size_uv(self, channel: int) -> float:
        """From peak to trough, of the usual shape that fits best."""
        information = np.maximum(self._information[channel], 1e-12)
        best = int((self._matched[channel] ** 2 / information * self._usual).argmax())
        return float(abs(self._matched[channel, best]) / information[best])

    def _free_evidence(self) -> FloatArray:
        """By channel, for any smooth shape: exp(a - a^2 / 2), mixed over Gaussian heights."""
        spreads, axes = np.linalg.eigh(self._free_squares)
        sums = self._free_sum[:, None, :] @ axes
        shrunk = 1 + _FREE_SIZES**2 * spreads[:, None, :]
        logs = 0.5 * (_FREE_SIZES**2 * sums**2 / shrunk - np.log(shrunk)).sum(axis=2)
        return np.asarray(np.logaddexp.reduce(logs, axis=1) - math.log(len(_FREE_SIZES)))
