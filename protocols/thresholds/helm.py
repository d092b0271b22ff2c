"""Carries out an audiologist's orders in a search, and hands back when each is done."""

from collections.abc import Container, Mapping
from dataclasses import replace

from protocols.figures import Table
from protocols.steering import Action, Glimpse, Point, PointState, Steering, SteeringOrder
from protocols.terms import Conduction, Ear
from protocols.thresholds.audiogram_search import AudiogramSearch
from protocols.thresholds.next_level import SearchStage
from protocols.thresholds.trials import Observation, Probe, Target
from protocols.words import commas, say

_LONGEST_ORDER_S = 300.0
"""Only `hold` lasts longer, so a level that stays undecided cannot use up the sleep."""
_SHORTEST_CLAMPED_S = 20.0
_ACTIONS = {
    Action.NEXT: say("thresholds.order_next"),
    Action.LEVEL: say("thresholds.order_level"),
    Action.HOLD: say("thresholds.order_hold"),
    Action.REPEAT: say("thresholds.order_repeat"),
    Action.CLAMP: say("thresholds.order_clamp"),
    Action.SKIP: say("thresholds.order_skip"),
    Action.AUTOMATIC: say("thresholds.order_automatic"),
}


def target_of(order: SteeringOrder) -> Target:
    return Target(order.ear or Ear.BOTH, order.frequency_hz, order.conduction or Conduction.AIR)


class Helm:
    def __init__(self, search: AudiogramSearch) -> None:
        self.order: SteeringOrder | None = None
        """The one being carried out."""
        self.taken: list[tuple[float, SteeringOrder]] = []
        """Each order, with the seconds of sound before it."""
        self._search = search
        self._fixed: Probe | None = None
        """What the order plays, unless the search chooses its levels."""
        self._is_refining = False
        self._since_s = 0.0

    @property
    def is_by_bone(self) -> bool:
        return self.order is not None and self.order.conduction is Conduction.BONE

    def take(self, order: SteeringOrder, now_s: float) -> None:
        """The order must have been completed by `Steering`."""
        self.taken.append((now_s, order))
        target = target_of(order)
        if order.action is Action.SKIP:
            self._search.skip(target)
            if self.order and target_of(self.order) == target:
                self.order = None
            return
        self.order, self._fixed = None if order.action is Action.AUTOMATIC else order, None
        self._since_s = now_s
        if order.action is Action.CLAMP:
            self._fixed = Probe(target, order.level_db or 0.0)
        elif self.order:
            self._search.ask_for(target)
            self._begin(target, order)

    def probe(self, now_s: float, latest: Mapping[Target, Glimpse]) -> Probe | None:
        """What to play now. None gives the choice back to the search."""
        if self.order is None:
            return None
        target = target_of(self.order)
        if self._is_done(self.order, now_s - self._since_s, latest.get(target)):
            self.order = None
            return None
        return self._fixed or self._search.probe_for(target)

    def note_playing(self, probes: tuple[Probe, ...]) -> None:
        self._search.play(probes)

    def remaining_s(self, spent_s: float) -> float | None:
        return self._search.remaining_s(spent_s)

    def steering(
        self,
        playing: Container[Target],
        latest: Mapping[Target, Glimpse],
        has_time: bool,
        can_clamp: bool,
    ) -> Steering:
        search, points = self._search, []
        intervals = search.intervals_db_hl()
        for target in dict.fromkeys([*search.orderable_db, *latest]):
            state = search.states.get(target)
            points.append(
                Point(
                    ear=target.ear,
                    frequency_hz=target.frequency_hz,
                    conduction=target.conduction,
                    state=PointState.TESTING if target in playing else self._state_of(target),
                    range_db=search.orderable_db.get(target) if has_time else None,
                    heard_db=state.found.heard_db if state and not state.is_in_doubt else None,
                    unheard_db=state.found.unheard_db if state else None,
                    interval_db_hl=intervals.get(target),
                    latest=latest.get(target),
                )
            )
        return Steering(
            scale=search.scale, points=tuple(points), order=self.order, can_clamp=can_clamp
        )

    def warnings(self) -> tuple[str, ...]:
        ordered = [target_of(each) for _, each in self.taken if each.action is Action.SKIP]
        left = [each.in_words for each in self._search.skipped if each in ordered]
        note = say("thresholds.skipped")
        return (say("note_on", note=note, targets=commas(left)),) if left else ()

    def tables(self) -> tuple[Table, ...]:
        rows = tuple(
            (
                f"{at_s // 60:.0f}:{int(at_s % 60):02}",
                _ACTIONS[order.action],
                target_of(order).in_words if order.ear else "",
                order.level_db,
            )
            for at_s, order in self.taken
        )
        columns = (say("thresholds.order_at"), say("thresholds.order"), say("sound"), "dB")
        title = say("thresholds.orders")
        return (Table(id="orders", title=title, columns=columns, rows=rows),) if rows else ()

    def _begin(self, target: Target, order: SteeringOrder) -> None:
        state, level_db = self._search.states[target], order.level_db
        self._is_refining = state.is_found or self._search.is_spare(target)
        if level_db is None and state.wish.stage is SearchStage.DONE:
            # Nothing is left to find, so the level on which the threshold rests is tried again.
            level_db = (state.found.threshold or state.levels.all_db)[0]
        if level_db is None:
            return
        probe = self._search.probe_for(target, level_db)
        while (seen := state.trials.get(probe)) and not self._goes_on(order, probe, seen):
            probe = replace(probe, attempt=probe.attempt + 1)
        self._fixed = probe

    def _goes_on(self, order: SteeringOrder, probe: Probe, seen: Observation) -> bool:
        """Whether the order adds to this average, rather than starting one of its own."""
        if order.action is Action.REPEAT or probe not in self._search.open_probes:
            return False
        return order.action is Action.HOLD or not seen.settled

    def _is_done(self, order: SteeringOrder, spent_s: float, latest: Glimpse | None) -> bool:
        if spent_s >= _LONGEST_ORDER_S and order.action is not Action.HOLD:
            return True
        state = self._search.states.get(target_of(order))
        trials = state.trials if state else {}
        if order.action is Action.CLAMP:
            # A control is worth as much as the run that it checks only with as many sweeps.
            sweeps = max(
                (s.sweeps for p, s in trials.items() if p.level_db == order.level_db), default=0
            )
            return spent_s >= _SHORTEST_CLAMPED_S and bool(latest and latest.sweeps >= sweeps)
        if self._fixed:
            seen = trials.get(self._fixed, Observation())
            return seen.closed if order.action is Action.HOLD else seen.settled
        assert state
        return state.wish.stage is SearchStage.DONE or (state.is_found and not self._is_refining)

    def _state_of(self, target: Target) -> PointState:
        if target in self._search.skipped:
            return PointState.SKIPPED
        state = self._search.states.get(target)
        if state and state.wish.stage is SearchStage.DONE:
            return PointState.DONE
        if state and not self._search.is_spare(target):
            return PointState.WAITING
        return PointState.SPARE if target in self._search.orderable_db else PointState.DONE
