"""Published stopping rules for the brainstem response, to measure ours against."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Protocol

import numpy as np
from scipy import signal, stats

from protocols.terms import FloatArray

FALSE_PASS_RATE = 0.001
LOOK_S = 5.0
LOOKS = 36
BINS = 16
REJECT_UV = 40.0
_FMP_FREEDOM = 5
"""The conventional, cautious degrees of freedom of an average's variance (Elberling and Don)."""
_GRID_STEP = 0.002
_GRID_END = 260.0


def hotelling_p(epochs_uv: FloatArray) -> float:
    count = len(epochs_uv)
    if count <= BINS + 1:
        return 1.0
    means = epochs_uv.reshape(count, BINS, -1).mean(axis=2)
    mean = means.mean(axis=0)
    t_squared = count * mean @ np.linalg.solve(np.cov(means.T), mean)
    return float(stats.f.sf(t_squared * (count - BINS) / (BINS * (count - 1)), BINS, count - BINS))


def fmp_p(epochs_uv: FloatArray) -> float:
    count = len(epochs_uv)
    if count < 2:
        return 1.0
    ratio = count * epochs_uv.mean(axis=0).var(ddof=1) / epochs_uv.var(axis=0, ddof=1).mean()
    return float(stats.f.sf(ratio, _FMP_FREEDOM, count - 1))


@cache
def group_sequential_bounds(
    alphas: Sequence[float], futility_shares: Sequence[float]
) -> tuple[tuple[float, float], ...]:
    """Each stage's give-up and detection bounds on the running sum of -2 ln p (Chesnaye 2019).

    The null density is convolved with that of one more block, and cut at both bounds.
    """
    edges = np.arange(0, _GRID_END, _GRID_STEP)
    block = np.diff(stats.chi2.cdf(edges, 2))
    mass, bounds = np.ones(1), []
    for stage, (alpha, futility) in enumerate(zip(alphas, futility_shares, strict=True)):
        mass = np.maximum(signal.fftconvolve(mass, block)[: len(block)], 0)
        # Each block's mass sits at the middle of its cell, half a step above the cell's index.
        places = edges + stage * _GRID_STEP / 2
        below = np.concatenate([[0], np.cumsum(mass)])
        give_up = float(np.interp(futility, below, places)) if futility else 0.0
        detect = float(np.interp(below[-1] - alpha, below, places))
        bounds.append((min(give_up, detect), detect))
        mass = mass * np.diff(np.clip(places, give_up, detect)) / _GRID_STEP
    return tuple(bounds)


class Rule(Protocol):
    def detects(self, blocks: Sequence[FloatArray]) -> bool:
        """Takes the accepted epochs of every look so far, one array for each."""


class RepeatedHotelling:
    def detects(self, blocks: Sequence[FloatArray]) -> bool:
        return hotelling_p(np.concatenate(blocks)) < FALSE_PASS_RATE / LOOKS


class RepeatedFmp:
    def detects(self, blocks: Sequence[FloatArray]) -> bool:
        return fmp_p(np.concatenate(blocks)) < FALSE_PASS_RATE / LOOKS


@dataclass
class GroupSequential:
    """Hotelling's test on independent stages. It never gives up early, which could only cost it."""

    stages: int
    _total: float = field(default=0.0, init=False)

    def detects(self, blocks: Sequence[FloatArray]) -> bool:
        looks = LOOKS // self.stages
        if len(blocks) % looks:
            return False
        self._total -= 2 * np.log(max(hotelling_p(np.concatenate(blocks[-looks:])), 1e-300))
        alphas = (FALSE_PASS_RATE / self.stages,) * self.stages
        bounds = group_sequential_bounds(alphas, (0.0,) * self.stages)
        return bool(self._total > bounds[len(blocks) // looks - 1][1])
