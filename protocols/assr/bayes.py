"""Evidence for a phase-locked response that stays valid however often it is looked at.

With no response, each window's phase is uniform whatever its size. For windows z and weights w,
let S = sum(w z) and V = sum(w^2 |z|^2). Then exp(2 Re(conj(a) S) - |a|^2 V) has expectation at
most 1 for any amplitude a, since I0(x) <= exp(x^2 / 4), and so has any mixture over a. By Ville's
inequality it ever reaches 1 / p with chance at most p. No noise level or distribution is assumed.
"""

import numpy as np
from scipy.special import i0e

from protocols.assr.phasors import ComplexArray
from protocols.terms import FloatArray

# Priors, in units of the smallest response. They affect speed and never the false-detection rate.
_SIZES = np.array([1.3, 4.0, 15.0, 80.0])
_SIZE_CHANCES = np.array([0.55, 0.27, 0.12, 0.06])
_HARMONIC_SIZE = 0.5
_HARMONIC_CHANCE = 0.1
_SAME_PHASE_CHANCE = 0.75
_SAME_PHASE_SPREAD = 0.6
_PHASE_CONCENTRATION = 6.0


def log_evidence(
    sums: ComplexArray, squares: FloatArray, smallest_nv: float, expected: ComplexArray
) -> FloatArray:
    """The log Bayes factor of each lane, from arrays shaped (conditions, lanes, harmonics).

    `expected` is each condition's phase at another level as a unit number, or 0. It must come
    from other sweeps.
    """
    spreads = (smallest_nv * _SIZES) ** 2
    first, square = sums[..., 0], squares[..., 0]
    free = _mixed(_gaussian(np.abs(first[..., None]) ** 2, square[..., None], spreads))
    mean_nv = 1.1 * smallest_nv * expected[:, None]
    spread = (_SAME_PHASE_SPREAD * smallest_nv) ** 2
    pull = 2 * (mean_nv.conj() * first).real - square * np.abs(mean_nv) ** 2
    aimed = _gaussian(np.abs(first) ** 2, square, spread) + pull / (1 + spread * square)
    both = np.logaddexp(aimed + np.log(_SAME_PHASE_CHANCE), free + np.log1p(-_SAME_PHASE_CHANCE))
    powers = np.abs(sums[..., 1:, None]) ** 2
    higher = _mixed(_gaussian(powers, squares[..., 1:, None], spreads * _HARMONIC_SIZE**2))
    higher = np.logaddexp(higher + np.log(_HARMONIC_CHANCE), np.log1p(-_HARMONIC_CHANCE))
    return np.asarray(np.where(mean_nv == 0, free, both) + higher.sum(axis=-1))


def log_ratio_of_smallest(
    means_nv: ComplexArray, noise_nv2: FloatArray, smallest_nv: float, expected: ComplexArray
) -> FloatArray:
    """The log likelihood ratio of a response of just the smallest size against none."""
    pull = np.abs(2 * smallest_nv * means_nv / noise_nv2 + _PHASE_CONCENTRATION * expected)
    prior = _PHASE_CONCENTRATION * np.abs(expected)
    return np.asarray(np.log(i0e(pull) / i0e(prior)) + pull - prior - smallest_nv**2 / noise_nv2)


def _gaussian(powers: FloatArray, squares: FloatArray, spread: FloatArray | float) -> FloatArray:
    return np.asarray(spread * powers / (1 + spread * squares) - np.log1p(spread * squares))


def _mixed(logs: FloatArray) -> FloatArray:
    return np.asarray(np.logaddexp.reduce(logs + np.log(_SIZE_CHANCES), axis=-1))
