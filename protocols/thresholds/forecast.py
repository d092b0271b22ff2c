"""How long a search is likely to go on. It is only shown, and decides nothing."""

from collections.abc import Collection

from protocols.thresholds.growth import precision
from protocols.thresholds.next_level import SearchStage, TargetState

_FOR_A_NORMAL_EAR = 3.0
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
    states: Collection[TargetState], wanted: Collection[TargetState], spent_s: float
) -> float | None:
    """What the `wanted` need, at the pace that this patient's noise has allowed all `states`."""
    gained = sum(precision(seen) for each in states for seen in each.trials.values())
    if spent_s < _TELLS_AFTER_S or gained <= 0:
        return None
    return sum(map(_needed, wanted)) * spent_s / gained


def _needed(state: TargetState) -> float:
    raised = _FOR_A_RAISED_EAR[state.wish.stage]
    normal = state.chance_under(state.levels.normal_db) * (
        state.levels.all_db[0] >= state.levels.normal_db
    )
    return normal * min(_FOR_A_NORMAL_EAR, raised) + (1 - normal) * raised
