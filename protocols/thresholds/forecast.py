"""How long a search is likely to go on. It is only shown, and decides nothing."""

from collections.abc import Container, Mapping

from protocols.thresholds.growth import precision
from protocols.thresholds.next_level import SearchStage, TargetState
from protocols.thresholds.trials import Probe, Target

_FOR_A_NORMAL_EAR = 1.5
_FOR_A_RAISED_EAR = {
    SearchStage.NORMAL: 20.0,
    SearchStage.FIND: 20.0,
    SearchStage.NARROW: 12.0,
    SearchStage.BRACKET: 6.0,
    SearchStage.DONE: 0.0,
}
"""The precision that one threshold usually still needs."""
_TELLS_AFTER_S = 20.0


def remaining_s(
    states: Mapping[Target, TargetState],
    skipped: Container[Target],
    carried: Container[Probe],
    spent_s: float,
) -> float | None:
    """What is still needed, at the pace that this patient's noise has allowed so far."""
    trials = (pair for each in states.values() for pair in each.trials.items())
    gained = sum(precision(seen) for probe, seen in trials if probe not in carried)
    if spent_s < _TELLS_AFTER_S or gained <= 0:
        return None
    return sum(_needed(each) for t, each in states.items() if t not in skipped) * spent_s / gained


def _needed(state: TargetState) -> float:
    raised = _FOR_A_RAISED_EAR[state.wish.stage]
    normal = state.chance_under(state.levels.normal_db) * (
        state.levels.all_db[0] >= state.levels.normal_db
    )
    return normal * min(_FOR_A_NORMAL_EAR, raised) + (1 - normal) * raised
