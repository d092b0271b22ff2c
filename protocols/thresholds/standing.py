"""All the evidence of one search, and where it leaves each threshold that is wanted."""

import math
from collections.abc import Mapping
from dataclasses import replace

from protocols.terms import Conduction, Ear, Response, WavefiveError
from protocols.thresholds.aims import Aims, Fits
from protocols.thresholds.audiogram import Labelling
from protocols.thresholds.growth import precision
from protocols.thresholds.hearing import LEAST_GAP_DB, NORMAL_DB_HL, PLAINLY_RAISED_DB_HL
from protocols.thresholds.masking import attenuations_db
from protocols.thresholds.next_level import Levels, SearchStage, TargetState
from protocols.thresholds.pooling import Belief, pooled, quantiles_db
from protocols.thresholds.trials import Observation, Probe, Target

SECOND_HZ = {2000.0: 4000.0, 500.0: 1000.0}
"""The frequency that follows each of the first two."""
_SOFTEST_DB = -10.0
_RETHINK_AT = 1.2
"""The fit is repeated when some level's precision has grown by this factor."""


class Standing:
    def __init__(
        self,
        ranges_db: Mapping[Target, tuple[float, float]],
        aims: Aims,
        labellings: Mapping[Conduction, Labelling],
        fits: Fits,
        spare_db: Mapping[Target, tuple[float, float]],
    ) -> None:
        self.playing: tuple[Probe, ...] = ()
        self.carried: set[Probe] = set()
        """An earlier test's probes, which count and are never played again."""
        self.skipped: list[Target] = []
        self.withdrawn: set[Probe] = set()
        """Probes whose responses turned out to be artefacts."""
        self._asked: set[Target] = set()
        """Those that an audiologist has ordered."""
        self._add_db = {
            each: labellings[each.conduction].add_db(each.frequency_hz)
            for target in (*ranges_db, *spare_db)
            for each in (target, target.by_air, target.by_air.opposite)
        }
        self._attenuations_db = attenuations_db(
            labellings[Conduction.AIR].transducer, aims.age_days
        )
        self._levels: dict[Target, Levels] = {}
        for target, span in ranges_db.items():
            if not (levels := aims.levels(target, span, self._add_db[target], fits)):
                lowest = "its normal level" if aims.lowest_db is None else f"{aims.lowest_db:g}"
                raise WavefiveError(
                    f"This rig cannot play {target.label} between {lowest} and "
                    f"{aims.highest_db:g} dB {labellings[target.conduction].scale}; widen the "
                    "range or recalibrate."
                )
            self._levels[target] = levels
        self._spare = {
            target: levels
            for target, span in spare_db.items()
            if (levels := aims.levels(target, span, self._add_db[target], fits))
        }
        softest_db = {t: max(span[0], _SOFTEST_DB) for t, span in {**ranges_db, **spare_db}.items()}
        self.orderable_db = {
            target: (float(math.ceil(softest_db[target])), each.all_db[-1])
            for target, each in (self._levels | self._spare).items()
        }
        # An ear that is not asked for may still have to show whether it is the one that answers.
        plain = replace(aims, lowest_db=None, start_db=None)
        for target, span in ranges_db.items():
            other = target.opposite
            is_missing = target == target.by_air and other not in ranges_db
            if is_missing and (levels := plain.levels(other, span, self._add_db[other], fits)):
                self._levels[other] = replace(levels, is_aside=True)
        self.trials: dict[Target, dict[Probe, Observation]] = {each: {} for each in self._levels}
        self._without_bone: set[Ear] = set()
        self._fitted: dict[Probe, Observation] = {}
        self._states: dict[Target, TargetState] | None = None

    @property
    def all_trials(self) -> dict[Probe, Observation]:
        return {p: seen for trials in self.trials.values() for p, seen in trials.items()}

    @property
    def states(self) -> dict[Target, TargetState]:
        """Of the targets that are wanted. It is the same object until there is news."""
        if self._states is None:
            self._fitted = self.all_trials
            beliefs = pooled(self.trials, self._add_db, self._attenuations_db)
            every = {target: self._state_of(target, each) for target, each in beliefs.items()}
            is_steered = bool(self._asked or self.skipped)
            self._states = {
                t: _beside(t, every, is_steered) for t in every if self._is_wanted(t, every)
            }
        return self._states

    def latest_states(self) -> dict[Target, TargetState]:
        """With even the smallest change taken in."""
        if self._fitted != self.all_trials:
            self._states = None
        return self.states

    def observe(self, probe: Probe, seen: Observation) -> None:
        if self.trials[probe.target].get(probe) != seen:
            self.trials[probe.target][probe] = seen
            if _is_news(seen, self._fitted.get(probe, Observation())):
                self._states = None

    def is_spare(self, target: Target) -> bool:
        """Such a target is played only while it is ordered."""
        return target in self._spare

    def withdraw(self, target: Target) -> None:
        for probe in self.trials[target]:
            self.trials[target][probe] = Observation(closed=True)
            self.withdrawn.add(probe)
        self.skip(target)

    def ask_for(self, target: Target) -> None:
        if target not in self._levels:
            self._levels[target], self.trials[target] = self._spare[target], {}
        self.skipped = [each for each in self.skipped if each != target]
        self._asked.add(target)
        self._states = None

    def skip(self, target: Target) -> None:
        self.skipped = list(dict.fromkeys([*self.skipped, target]))
        self._states = None

    def leave_out_bone(self, ear: Ear) -> None:
        self._without_bone.add(ear)
        self._states = None

    def _state_of(self, target: Target, belief: Belief) -> TargetState:
        playing_db = next((each.level_db for each in self.playing if each.target == target), None)
        trials = dict(self.trials[target])
        ear_is_clear = target == target.by_air and any(
            seen.response is Response.PRESENT and probe.level_db <= self._levels[other].normal_db
            for other, own in self.trials.items()
            if other.ear is target.ear and other != target and other == other.by_air
            for probe, seen in own.items()
        )
        state = TargetState(self._levels[target], trials, belief, False, playing_db, ear_is_clear)
        wish = state.wish
        if wish.must_mask and not state.can_be_masked(wish.level_db):
            return replace(state, unmaskable=True)
        stuck = wish.stage > SearchStage.FIND and not state.is_found
        return replace(state, unmaskable=True) if stuck else state

    def _is_wanted(self, target: Target, states: Mapping[Target, TargetState]) -> bool:
        """Bone is tested at the worse of each two neighbouring octaves, where air is raised."""
        if self._levels[target].is_aside:
            return bool(self.trials[target].keys() - self.carried) or _is_needed(target, states)
        is_begun = self.trials[target] or target in self._asked
        if target == target.by_air or target.by_air not in states or is_begun:
            return True

        def air_db_hl(frequency_hz: float | None) -> float:
            air = states.get(each := Target(target.ear, frequency_hz))
            if air is None or (not air.is_found and air.wish.stage <= SearchStage.FIND):
                return -math.inf
            return quantiles_db(air.belief.levels_db, air.chances, 0.5)[0] + self._add_db[each]

        own_db = air_db_hl(target.frequency_hz)
        first_hz = next((hz for hz, to in SECOND_HZ.items() if to == target.frequency_hz), None)
        if first_hz and Target(target.ear, first_hz) in states:
            first_db = air_db_hl(first_hz)
            # A frequency that is barely raised has too small a gap to speak for a worse one.
            speaks = first_db >= PLAINLY_RAISED_DB_HL or own_db < PLAINLY_RAISED_DB_HL
            if speaks and first_db > NORMAL_DB_HL and own_db < first_db + LEAST_GAP_DB:
                return False
        return own_db > NORMAL_DB_HL and target.ear not in self._without_bone


def _is_needed(aside: Target, states: Mapping[Target, TargetState]) -> bool:
    return any(
        each.may_be_a_shadow and (each.has_answered or each.wish.stage > SearchStage.FIND)
        for target, each in states.items()
        if target.by_air == aside.opposite
    )


def _beside(target: Target, states: Mapping[Target, TargetState], is_steered: bool) -> TargetState:
    """The target's state, as it is changed by an ear that was not asked for or was passed over."""
    state, other = states[target], states.get(target.by_air.opposite)
    if state.levels.is_aside and not _is_needed(target, states):
        return replace(state, is_spared=True)
    is_open = other and other.levels.is_aside and other.wish.stage is not SearchStage.DONE
    if is_steered and other and not is_open:
        is_open = not other.is_found and other.found.heard_db is None
    return replace(state, awaits_other_ear=True) if is_open and state.may_be_a_shadow else state


def _is_news(seen: Observation, before: Observation) -> bool:
    """Fitting again after every sweep would cost more than the detector does."""
    if (seen.response, seen.closed) != (before.response, before.closed):
        return True
    now, then = precision(seen), precision(before)
    return not then / _RETHINK_AT <= now <= _RETHINK_AT * then + 0.05
