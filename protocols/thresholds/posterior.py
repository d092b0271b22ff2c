"""Where a threshold probably lies. This chooses levels; it never sets a reported bound."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from scipy.special import ndtr

from protocols.terms import FloatArray, Response
from protocols.thresholds.trials import Observation, Trials

GRID_DB = np.arange(-18.75, 130.0, 2.5)

# A response's size, in units of the smallest that can be detected, is 1 at threshold and
# saturates above it. How large it gets differs several-fold among ears, so that is unknown too.
_FULL_SIZES = np.array([2.0, 3.0, 4.5, 7.0, 11.0])[:, None]
_FULL_SIZE_CHANCES = np.array([0.15, 0.27, 0.3, 0.2, 0.08])
_SATURATION_DB = 20.0
_DETECTION_Z = 3.0
_FALSE_DETECTION = 0.01
_LAPSE = 0.04
_SIZE_SPREAD = 0.3
_ODD_SIZE = 0.03

_NEIGHBOUR_SPREAD_DB = 12.0
_UNRELATED_SHARE = 0.25
_BLUR = np.exp(-0.5 * ((GRID_DB[:, None] - GRID_DB) / _NEIGHBOUR_SPREAD_DB) ** 2)
_BLUR /= _BLUR.sum(axis=0)


def likelihood(trials: Trials, smallest_response_nv: float | None) -> FloatArray:
    """The chance of these trials for each threshold on the grid, up to a constant."""
    joint = np.ones((len(_FULL_SIZES), len(GRID_DB)))
    for probe, seen in trials.items():
        joint *= _chance_of(seen, probe.level_db, smallest_response_nv)
        joint /= joint.max()
    return np.asarray(_FULL_SIZE_CHANCES @ joint)


def posterior(own: FloatArray, neighbours: Iterable[FloatArray], start_db: float) -> FloatArray:
    """Combine a target's likelihood with its neighbours', since audiograms tend to be smooth."""
    prior = 0.3 + np.exp(-0.5 * ((GRID_DB - (start_db - 20)) / 15) ** 2)
    prior *= ndtr((GRID_DB - (start_db - 45)) / 5)
    chances = own * prior
    for each in neighbours:
        nearby = _BLUR @ each
        chances = chances * (_UNRELATED_SHARE * nearby.mean() + (1 - _UNRELATED_SHARE) * nearby)
    return np.asarray(chances / chances.sum())


def chance_heard(chances: FloatArray, level_db: float) -> float:
    return float(chances[: np.searchsorted(GRID_DB, level_db)].sum())


def spread_db(chances: FloatArray) -> float:
    return float(np.sqrt(chances @ (GRID_DB - chances @ GRID_DB) ** 2))


@lru_cache(maxsize=256)
def _sizes(level_db: float) -> FloatArray:
    shortfall = (_FULL_SIZES - 1) * np.exp(-(level_db - GRID_DB) / _SATURATION_DB)
    return np.asarray(np.maximum(_FULL_SIZES - shortfall, 0.0))


def _chance_of(seen: Observation, level_db: float, smallest_nv: float | None) -> FloatArray:
    sizes = _sizes(level_db)
    effort = 1.0 if seen.response is Response.ABSENT else min(max(seen.effort, 0.0), 1.0)
    if seen.response is not Response.PRESENT:
        # Time that passes without a detection already speaks against a large response.
        return np.asarray(_LAPSE + ndtr(_DETECTION_Z * (1 - sizes * np.sqrt(effort))))
    detected = ndtr(_DETECTION_Z * (sizes - 1))
    if smallest_nv and seen.amplitude_nv:
        size = seen.amplitude_nv / smallest_nv
        error = np.hypot(_SIZE_SPREAD * size, 2 * (seen.noise_nv or 0.0) / smallest_nv)
        detected = detected * (_ODD_SIZE + np.exp(-0.5 * ((sizes - size) / error) ** 2))
    return np.asarray(_FALSE_DETECTION + detected)
