"""Turns where a search stands into thresholds, each with a best estimate and an interval."""

import math
from collections.abc import Mapping
from dataclasses import replace

from protocols.results import Findings, Threshold
from protocols.terms import Bound, Conduction, FloatArray, Response
from protocols.thresholds.audiogram import Audiogram, Labelling, measured_threshold
from protocols.thresholds.bracket import fails_to_grow
from protocols.thresholds.growth import precision
from protocols.thresholds.hearing import NORMAL_DB_HL
from protocols.thresholds.next_level import SearchStage, TargetState
from protocols.thresholds.pooling import GRID_DB, blurred, quantiles_db
from protocols.thresholds.trials import Probe, Target, levels_with
from protocols.words import say

_LOWEST_DB_HL, _HIGHEST_DB_HL = -10, 120
_SURE, _LEANING = 0.98, 1.0
_WIDEST_USEFUL_DB = 40.0
_NEAR_THE_TOP_DB = 20.0


def estimated_audiogram(
    states: Mapping[Target, TargetState], labellings: Mapping[Conduction, Labelling]
) -> Audiogram:
    thresholds: list[Threshold] = []
    notes: dict[str, list[str]] = {}
    discounted: set[Probe] = set()
    for target, state in states.items():
        dropped = state.trials.keys() - state.own_trials.keys()
        discounted |= dropped
        if state.levels.is_aside:
            hears = (state.found.heard_db or math.inf) <= state.levels.normal_db
            note = say("thresholds.aside") if hears else say("thresholds.aside_unsure")
            notes.setdefault(note, []).append(target.in_words)
            continue
        if state.awaits_other_ear:
            discounted |= {p for p, s in state.trials.items() if s.response is Response.PRESENT}
            notes.setdefault(say("thresholds.not_counted"), []).append(target.in_words)
            thresholds += _as_far_as_silent(target, state, labellings[target.conduction])
            continue
        threshold = _threshold(target, state, labellings[target.conduction])
        thresholds += [threshold] if threshold else []
        crossed = any(map(state.may_be_crossed, dropped))
        doubts = {
            say("thresholds.not_counted"): crossed,
            say("thresholds.not_masked"): bool(threshold and threshold.may_be_crossed),
            say("thresholds.other_side"): any(
                seen.own_side is False for seen in state.trials.values()
            ),
            say("thresholds.too_little"): threshold is None and not dropped,
            say("thresholds.disagree"): bool(state.found.overruled_db or (dropped and not crossed)),
            say("thresholds.no_growth"): fails_to_grow(state.own_trials),
        }
        for text in (text for text, holds in doubts.items() if holds):
            notes.setdefault(text, []).append(target.in_words)
    return Audiogram.noted(thresholds, notes, discounted)


def as_pooled(found: Findings, played: str, false_detection_rate: float) -> Findings:
    """The findings, with a method that says where their estimates come from."""
    method = say("thresholds.pooled_method", played=played, percent=100 * false_detection_rate)
    return found.model_copy(update={"method": method})


def interval_so_far(
    target: Target, state: TargetState, labelling: Labelling
) -> tuple[float, float] | None:
    """For whoever watches the search narrow it."""
    correction = labelling.correction
    if not (correction and correction.at(target.frequency_hz) is not None):
        return None
    if not (state.trials and labelling.absence_counts) or state.levels.is_aside:
        return None
    low_db, _, high_db = _levels_db_hl(state.belief.chances, correction.spread_db)
    return low_db, _HIGHEST_DB_HL if state.is_in_doubt else high_db


def _levels_db_hl(chances: FloatArray, spread_db: float) -> list[float]:
    """The 90% interval's ends, and between them the best estimate."""
    found_db = quantiles_db(GRID_DB, blurred(chances, spread_db), 0.05, 0.5, 0.95)
    return [float(min(max(round(each), _LOWEST_DB_HL), _HIGHEST_DB_HL)) for each in found_db]


def _as_far_as_silent(target: Target, state: TargetState, labelling: Labelling) -> list[Threshold]:
    absent_db = levels_with(state.trials, Response.ABSENT)
    if not (absent_db and labelling.absence_counts):
        return []
    return [measured_threshold(target, state.trials, absent_db[0], Bound.ABOVE, labelling, False)]


def _threshold(target: Target, state: TargetState, labelling: Labelling) -> Threshold | None:
    found, trials = state.found, state.own_trials
    if not labelling.absence_counts:
        found = replace(found, unheard_db=None)
    measured = found.threshold
    finished = state.wish.stage is SearchStage.DONE and state.is_found
    played_db = sorted(p.level_db for p, s in trials.items() if max(s.sizes, default=0) > _LEANING)
    # Several levels together may show a response that none of them does alone.
    pooled_db = [each for each in played_db if state.chance_under(each + 5) >= _SURE]
    if state.pooled_normal_db is not None and labelling.absence_counts:
        if state.pooled_normal_db < (found.heard_db or math.inf):
            measured = state.pooled_normal_db, Bound.AT_MOST
    elif found.heard_db is None and pooled_db and labelling.absence_counts:
        measured, finished = (pooled_db[0], Bound.AT_MOST), False
    elif found.heard_db is None:
        # A level that is not yet ruled out shows only how far the search has come.
        silent_db = [
            probe.level_db
            for probe, seen in trials.items()
            if seen.response is Response.ABSENT
            or (precision(seen) > 0 and state.chance_under(probe.level_db - 5) < 0.1)
        ]
        if not silent_db or not labelling.absence_counts:
            return None
        finished &= found.unheard_db == state.levels.all_db[-1]
        measured = max(silent_db), Bound.ABOVE
    assert measured
    threshold = measured_threshold(target, trials, *measured, labelling, finished)
    if threshold.bound is not Bound.ABOVE and state.rests_on_a_doubt:
        threshold = threshold.model_copy(update={"may_be_crossed": True})
    return _with_estimate(threshold, state, labelling) if labelling.absence_counts else threshold


def _with_estimate(threshold: Threshold, state: TargetState, labelling: Labelling) -> Threshold:
    if labelling.correction is None or threshold.correction_db is None:
        return threshold
    low_db, best_db, high_db = _levels_db_hl(state.chances, labelling.correction.spread_db)
    useful = high_db - max(low_db, NORMAL_DB_HL) <= _WIDEST_USEFUL_DB
    if threshold.bound is not Bound.ABOVE and state.is_far_above:
        high_db, useful = max(high_db, threshold.level_db + threshold.correction_db), False
    if threshold.may_be_crossed:
        high_db = _HIGHEST_DB_HL
    if threshold.bound is Bound.ABOVE:
        top_db = state.levels.all_db[-1] + threshold.correction_db
        is_own = state.chance_under(high_db - threshold.correction_db + 5) > _SURE
        # By bone the other cochlea is always near, so a response left out settles nothing.
        is_own &= threshold.conduction is Conduction.AIR or state.own_trials == state.trials
        useful = useful and is_own and low_db > NORMAL_DB_HL
        high_db = high_db if is_own else _HIGHEST_DB_HL
        if threshold.finished or (best_db >= top_db and low_db >= top_db - _NEAR_THE_TOP_DB):
            best_db, useful = min(best_db, top_db), True
            low_db, high_db = min(low_db, best_db), _HIGHEST_DB_HL
    return threshold.model_copy(
        update={"estimated_db_hl": best_db if useful else None, "interval_db_hl": (low_db, high_db)}
    )
