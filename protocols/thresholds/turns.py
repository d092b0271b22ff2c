"""Which of the wished levels play now, and which wait.

First comes whether each ear is normal. Then 2 and 0.5 kHz, then bone conduction if that is wanted,
then 4 and 1 kHz, and refining comes last.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from protocols.terms import Conduction, Ear
from protocols.thresholds.aims import Aims, Fits
from protocols.thresholds.maskers import needs_masker, wished_probe
from protocols.thresholds.next_level import SearchStage, TargetState
from protocols.thresholds.standing import SECOND_HZ, Standing
from protocols.thresholds.trials import Probe, Target, in_order

_ORDER_HZ = (None, 2000.0, 500.0, 4000.0, 1000.0)
_ALONE_ABOVE_DB, _FEWER_FROM_DB = 80.0, 70.0
_SPREADS_FROM_DB, _MAY_SPREAD = 20.0, 0.3
"""A sound that may lie this far above its threshold shrinks the responses to higher ones."""
_SHARED = 3
"""The rank of the second frequencies, and of whatever has been slow or needs a masked check."""
_DOUBT_DB, _STAYING_BONUS = 10.0, 1.4
_TURN_BLOCKS, _TURNS_AHEAD = 150, 2
"""A block lasts about a second."""


class Turns:
    def __init__(self, standing: Standing, aims: Aims, fits: Fits) -> None:
        self._standing, self._aims, self._fits = standing, aims, fits
        self._blocks: Counter[tuple[Target, bool]] = Counter()
        """How many each target has had, without a masker and with one."""
        self._vibrator: Ear | None = None
        self._states: dict[Target, TargetState] = {}
        """As they were at the last choice."""

    def next(self) -> tuple[Probe, ...] | None:
        """For the next block. None if there is no reason to choose again."""
        playing = [(each.target, each.masker_db is not None) for each in self._standing.playing]
        self._blocks.update(playing)
        turn_is_up = any(self._blocks[each] % _TURN_BLOCKS == 0 for each in playing)
        if self._states is self._standing.states and not turn_is_up:
            return None
        self._states = self._standing.states
        if not self._unfinished():
            # The result is made from all the evidence, so the end must be judged on that too.
            self._states = self._standing.latest_states()
        chosen = self._chosen()
        if chosen and chosen[0].target.conduction is Conduction.BONE:
            self._vibrator = chosen[0].target.ear
        return chosen

    def alone(self, target: Target) -> Probe:
        """What this target would play if it had the next block to itself."""
        return self._probe(target, self._standing.states[target], masking_is_free=True)

    def choose_again(self) -> None:
        self._states = {}

    def _unfinished(self) -> list[Target]:
        return [
            target
            for target, each in self._states.items()
            if each.wish.stage is not SearchStage.DONE
            and target not in self._standing.skipped
            and not self._standing.is_spare(target)
        ]

    def _turns(self, target: Target) -> int:
        unmasked = 0 if self._states[target].wish.must_mask else self._blocks[target, False]
        return (unmasked + self._blocks[target, True]) // _TURN_BLOCKS

    def _rank(self, target: Target) -> int:
        """Follows the module's order, except that a slow target holds up no others for long."""
        stage = self._states[target].wish.stage
        if stage > SearchStage.FIND:
            return _SHARED + stage
        if self._turns(target) >= _TURNS_AHEAD or self._states[target].wish.must_mask:
            return _SHARED
        if target.conduction is Conduction.BONE:
            return 2
        raised = any(
            other.ear is target.ear and each.chance_under(each.levels.normal_db) < 0.2
            for other, each in self._states.items()
        )
        if stage is SearchStage.NORMAL and not raised:
            return 0
        return _SHARED if target.frequency_hz in SECOND_HZ.values() else 1

    def _urgency(self, target: Target) -> tuple[int, float, bool, bool, int]:
        """In the first ranks the vibrator stays put, and unmasked work, which sets maskers, leads.

        In the later ones the least known target leads, for the time that it has had.
        """
        state, rank = self._states[target], self._rank(target)
        moves = target.conduction is Conduction.BONE and target.ear is not self._vibrator
        doubt_db = state.width_db + _DOUBT_DB * (state.wish.must_mask + (rank == _SHARED))
        worth = doubt_db / (1 + self._turns(target)) / (1 + moves)
        worth *= (rank >= _SHARED) * (1.0 if state.playing_db is None else _STAYING_BONUS)
        order = _ORDER_HZ.index(target.frequency_hz) if target.frequency_hz in _ORDER_HZ else 0
        return rank, -worth, moves, needs_masker(state), order

    def _chosen(self) -> tuple[Probe, ...]:
        """The first wish is always granted and others wait their turn, so nothing can deadlock."""
        waiting = sorted(self._unfinished(), key=self._urgency)
        chosen: list[Probe] = []
        for target in waiting:
            if chosen and self._aims.in_turns and self._rank(target) > self._rank(waiting[0]):
                break
            # A masker costs no time while the other ear has nothing to play.
            is_free = (
                target.conduction is Conduction.BONE
                or all(each.ear is target.ear for each in waiting)
                or any(each.masker_db is not None for each in chosen)
            )
            probe = self._probe(target, self._states[target], is_free)
            if not chosen or (len(chosen) != self._aims.at_once and self._may_join(probe, chosen)):
                chosen.append(probe)
        return in_order(chosen, self._standing.trials)

    def _probe(self, target: Target, state: TargetState, masking_is_free: bool) -> Probe:
        """The probe of the wished level that is under way, or a fresh one."""
        carried = self._standing.carried
        probe = wished_probe(target, state, masking_is_free, self._fits)
        if carried:
            # An earlier test's silence may have been a slipped earphone, so levels rise anew.
            fresh = {p: seen for p, seen in state.trials.items() if p not in carried}
            if probe.level_db > (loudest_db := state.levels.loudest_after(fresh)):
                probe = Probe(target, loudest_db)
        while probe in carried:
            probe = replace(probe, attempt=probe.attempt + 1)
        return probe

    def _may_join(self, probe: Probe, chosen: Sequence[Probe]) -> bool:
        target = probe.target
        for other in chosen:
            one_sided = target.conduction is Conduction.BONE or any(
                each.masker_db is not None for each in (probe, other)
            )
            if other.target.conduction is not target.conduction:
                return False
            if other.target.ear is target.ear and self._crowds(probe, other):
                return False
            if other.target.ear is not target.ear and one_sided:
                return False
        return self._fits(in_order([*chosen, probe], self._standing.trials))

    def _crowds(self, probe: Probe, other: Probe) -> bool:
        """Sounds in one ear shrink each other's responses, so fewer are tried before louder."""
        loudest_db = max(probe.level_db, other.level_db)
        if self._aims.in_turns:
            return False
        low, high = sorted((probe, other), key=lambda each: each.target.frequency_hz or 0.0)
        if self._aims.spreads_upward and self._spreads_upward(low):
            return True
        unheard = self._states[probe.target].found.heard_db is None
        return loudest_db > _ALONE_ABOVE_DB or (
            high.target.frequency_hz == 2 * (low.target.frequency_hz or 0.0)
            and (
                abs(probe.level_db - other.level_db) > self._aims.neighbour_limit_db
                or (unheard and loudest_db >= _FEWER_FROM_DB)
            )
        )

    def _spreads_upward(self, probe: Probe) -> bool:
        """An ear that has not answered yet may hear well, and only have small responses."""
        state = self._states[probe.target]
        if probe.level_db <= state.levels.normal_db or probe.target != probe.target.by_air:
            return False
        own = (each for target, each in self._states.items() if target.ear is probe.target.ear)
        if all(each.found.heard_db is None and not each.is_silent for each in own):
            return True
        return state.chance_under(probe.level_db - _SPREADS_FROM_DB) > _MAY_SPREAD
