"""Whether the level that a target wishes for needs noise in the other ear, and how much."""

import math
from functools import partial

import numpy as np

from protocols.terms import Conduction
from protocols.thresholds.aims import Fits
from protocols.thresholds.next_level import (
    CROSSING_IS_POSSIBLE,
    LEVEL_STEP_DB,
    SearchStage,
    TargetState,
    Wish,
)
from protocols.thresholds.trials import Probe, Target

_CLEAR_SHADOW_DB = 10.0
_LEFT_BY_MASKER = {Conduction.AIR: 0.005, Conduction.BONE: 0.0005}
_WORTH_STARTING_AGAIN = 0.1
"""A smaller chance of crossing does not break off an unmasked average."""


def needs_masker(state: TargetState) -> bool:
    """Silence needs no masking, so noise waits for a response unless a clear shadow is due."""
    clear_db = state.wish.level_db - _CLEAR_SHADOW_DB * (not state.has_met_a_shadow)
    return state.wish.must_mask or state.belief.crossing(clear_db) > 0.5


def wished_probe(target: Target, state: TargetState, masking_is_free: bool, fits: Fits) -> Probe:
    probe = Probe(target, state.wish.level_db)
    slight = state.belief.crossing(probe.level_db) < _WORTH_STARTING_AGAIN
    worth_it = masking_is_free and not (slight and probe in state.trials)
    if worth_it or needs_masker(state):
        return Probe(target, probe.level_db, _masker_db(target, state, state.wish, fits))
    return probe


def ordered_probe(target: Target, state: TargetState, level_db: float, fits: Fits) -> Probe:
    """An ordered level plays alone, so a masker costs nothing."""
    return Probe(
        target, level_db, _masker_db(target, state, Wish(SearchStage.FIND, level_db), fits)
    )


def _masker_db(target: Target, state: TargetState, wish: Wish, fits: Fits) -> float | None:
    """The least that leaves the other ear no real chance, or else the most that is allowed."""
    level_db, must_mask = wish.level_db, wish.must_mask
    left = partial(state.belief.shadowed if must_mask else state.belief.crossing, level_db)
    if left(None) < CROSSING_IS_POSSIBLE and not must_mask:
        return None
    enough = min(_LEFT_BY_MASKER[target.conduction], left(None) / 10)
    every_db = np.arange(LEVEL_STEP_DB, state.levels.loudest_masker_db + 1, LEVEL_STEP_DB).tolist()
    least_db = next((each for each in every_db if left(each) <= enough), math.inf)
    # A new masker starts a new average, so one that is nearly right is kept.
    used_db = [each.masker_db for each in state.trials if each.level_db == level_db]
    kept_db = [each for each in used_db if each and left(each) <= 3 * enough]
    useful_db = [e for e in every_db[::-1] if e <= least_db and left(e) < 0.6 * left(None)]
    return next((e for e in kept_db + useful_db if fits((Probe(target, level_db, e),))), None)
