"""Published stopping rules for the brainstem response, to measure ours against."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import TypeAlias

import numpy as np
from scipy import signal, special, stats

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


@dataclass(frozen=True, eq=False)
class Moments:
    """All that these rules need of a set of accepted epochs."""

    count: int
    sums: FloatArray
    squares: FloatArray
    bin_products: FloatArray

    @classmethod
    def of(cls, epochs_uv: FloatArray) -> "Moments":
        kept = epochs_uv[np.abs(epochs_uv).max(axis=1) <= REJECT_UV]
        bins = kept.reshape(len(kept), BINS, kept.shape[1] // BINS).mean(axis=2)
        return cls(len(kept), kept.sum(axis=0), np.square(kept).sum(axis=0), bins.T @ bins)

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(
            self.count + other.count,
            self.sums + other.sums,
            self.squares + other.squares,
            self.bin_products + other.bin_products,
        )


def hotelling_p(blocks: Sequence[Moments]) -> float:
    whole = sum(blocks[1:], blocks[0])
    count = whole.count
    if count <= BINS + 1:
        return 1.0
    mean = whole.sums.reshape(BINS, -1).mean(axis=1) / count
    covariance = (whole.bin_products - count * np.outer(mean, mean)) / (count - 1)
    t_squared = count * mean @ np.linalg.solve(covariance, mean)
    return float(special.fdtrc(BINS, count - BINS, t_squared * (count - BINS) / BINS / (count - 1)))


def fmp_p(blocks: Sequence[Moments]) -> float:
    whole = sum(blocks[1:], blocks[0])
    count = whole.count
    if count < 2:
        return 1.0
    mean = whole.sums / count
    noise = np.mean(whole.squares - count * mean**2) / (count - 1) / count
    return float(special.fdtrc(_FMP_FREEDOM, count - 1, mean.var(ddof=1) / noise))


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


Rule: TypeAlias = Callable[[Sequence[Moments]], bool]
"""Whether a response is detected at this look, given the epochs that each look has added."""


def repeated_hotelling(blocks: Sequence[Moments]) -> bool:
    return hotelling_p(blocks) < FALSE_PASS_RATE / LOOKS


def repeated_fmp(blocks: Sequence[Moments]) -> bool:
    return fmp_p(blocks) < FALSE_PASS_RATE / LOOKS


def group_sequential(stages: int, blocks: Sequence[Moments]) -> bool:
    """Hotelling's test on independent stages. It never gives up early, which could only cost it."""
    looks = LOOKS // stages
    if len(blocks) % looks:
        return False
    p_values = [hotelling_p(blocks[at : at + looks]) for at in range(0, len(blocks), looks)]
    bounds = group_sequential_bounds((FALSE_PASS_RATE / stages,) * stages, (0.0,) * stages)
    return bool(-2 * np.log(np.maximum(p_values, 1e-300)).sum() > bounds[len(p_values) - 1][1])


RULES: dict[str, Rule] = {
    "Hotelling (baseline)": repeated_hotelling,
    "Fmp": repeated_fmp,
    **{f"Group sequential, {n} stages": partial(group_sequential, n) for n in (6, 12, 36)},
}
