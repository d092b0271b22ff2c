"""What one threshold still needs, and the level that would give it soonest."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from protocols.terms import FloatArray, Response
from protocols.thresholds import growth
from protocols.thresholds.bracket import WIDEST_EXACT_DB, Bracket, bracket
from protocols.thresholds.pooling import Belief, quantiles_db
from protocols.thresholds.trials import Observation, Probe, Trials

LEVEL_STEP_DB = 5
CROSSING_IS_POSSIBLE = 0.02
_CROSSING_IS_THINKABLE = 0.001
_DOUBT_LEFT_TO_MASKING = 0.03
"""Where a masker could tell, a response waits for it while a shadow is likelier than this."""
_FOUND_WITHIN_DB = 25.0
_VANISHED_BY_DB = 17.5
"""No response is left this far under a threshold."""
_LARGEST_RISE_DB = 20.0
_COMFORTABLE_DB = 30.0
"""No level is chosen that is likely to lie further than this above the threshold."""
_NEXT_PRECISION, _NEXT_SHARE = 0.4, 0.2
"""Each choice is good for this precision of a size, and this share of what has been spent."""
_LISTENED_PRECISION, _LISTENED_SWEEPS = 0.25, 8
"""A level has been tried once a large response would have shown."""
_AMPLE_PRECISION = 20.0
"""A level with no verdict by now holds a response too small to call either way."""
_PATIENT_PRECISION, _LEANING = 1.5, 1.0
_POOLED_PRECISION, _POOLED_LOG_EVIDENCE = 3.0, 3.5
"""After this long at the normal level, this much evidence there and just above it will do."""
_LEAST_GAIN = 0.015
_STAYING_BONUS = 1.6
_CLEAR_ABOVE_DB = 12.5


class SearchStage(IntEnum):
    NORMAL = 0
    """Is there a response at the normal level?"""
    FIND = 1
    NARROW = 2
    BRACKET = 3
    """The estimate is in. A reviewer still wants a clear and an absent trace close together."""
    DONE = 4


@dataclass(frozen=True)
class Wish:
    stage: SearchStage
    level_db: float = 0.0
    must_mask: bool = False


@dataclass(frozen=True)
class Levels:
    """Those that one target may play, lowest first."""

    all_db: tuple[float, ...]
    normal_db: float
    start_db: float | None
    step_db: float
    loudest_masker_db: float
    tolerated_doubt: float
    """The most that a response may be in doubt for being the other ear's, where no masker helps."""
    is_aside: bool = False
    """This ear was not asked for. It is found only roughly, and only for the other's masking."""

    def nearest(self, level_db: float) -> float:
        return min(self.all_db, key=lambda each: abs(each - level_db))

    def loudest_after(self, trials: Trials, at_most_db: float = np.inf) -> float:
        """A level is played only once one not far under it has been listened to."""
        listened_db = [
            probe.level_db
            for probe, seen in trials.items()
            if seen.settled
            or (seen.sweeps >= _LISTENED_SWEEPS and growth.precision(seen) >= _LISTENED_PRECISION)
        ]
        first_db = self.start_db or self.normal_db + _LARGEST_RISE_DB
        limit_db = min(max(listened_db) + _LARGEST_RISE_DB if listened_db else first_db, at_most_db)
        return max(each for each in self.coarse_db if each <= max(limit_db, self.all_db[0]))

    @property
    def coarse_db(self) -> list[float]:
        ends = (self.all_db[0], self.all_db[-1])
        return [each for each in self.all_db if (each - self.normal_db) % 10 == 0 or each in ends]


@dataclass(frozen=True, eq=False)
class TargetState:
    """One target, as its trials and the pooled belief leave it."""

    levels: Levels
    trials: Trials
    belief: Belief
    unmaskable: bool = False
    playing_db: float | None = None
    ear_is_clear: bool = False
    """Another frequency in this ear has a response at its normal level, vetted by the guards."""
    awaits_other_ear: bool = False
    """No masker can be trusted until the other ear has been tested, so nothing counts yet."""
    is_spared: bool = False
    """This ear was not asked for, and the other no longer needs it."""

    @property
    def chances(self) -> FloatArray:
        """Where no masker can settle a small doubt, the responses stand with a warning."""
        excused = self.unmaskable and self.belief.shadowed() < self.levels.tolerated_doubt
        return self.belief.apparent if excused else self.belief.chances

    def chance_under(self, level_db: float) -> float:
        return float(self.chances[self.belief.levels_db <= level_db].sum())

    def may_be_crossed(self, probe: Probe) -> bool:
        return self.belief.crossing(probe.level_db, probe.masker_db) > CROSSING_IS_POSSIBLE / 2

    def can_be_masked(self, level_db: float) -> bool:
        """Whether the loudest masker would settle most of the doubt about the other ear."""
        left = self.belief.shadowed(level_db, self.levels.loudest_masker_db)
        return left <= self.belief.shadowed() / 2

    @cached_property
    def own_trials(self) -> dict[Probe, Observation]:
        """Without the detections that the other ear, or chance, may well have given."""
        return {
            probe: seen
            for probe, seen in self.trials.items()
            if seen.response is not Response.PRESENT or self._is_own(probe)
        }

    def _is_own(self, probe: Probe) -> bool:
        responds = self.chance_under(probe.level_db + _VANISHED_BY_DB)
        if not self.may_be_crossed(probe):
            return responds >= 0.5
        if self.chance_under(probe.level_db) >= 1 - CROSSING_IS_POSSIBLE / 10:
            return True  # Softer levels have shown that this ear answers, whatever the other adds.
        doubt = self.belief.shadowed(probe.level_db, probe.masker_db)
        most = self.levels.tolerated_doubt if self.unmaskable else _DOUBT_LEFT_TO_MASKING
        return responds >= 1 - CROSSING_IS_POSSIBLE and doubt < most

    @cached_property
    def rests_on_a_doubt(self) -> bool:
        """The other ear may have given every response at the lowest level that counts."""
        doubts = [
            self.belief.shadowed(probe.level_db, probe.masker_db)
            for probe, seen in self.own_trials.items()
            if seen.response is Response.PRESENT and probe.level_db == self.found.heard_db
        ]
        return min(doubts, default=self.belief.shadowed()) > CROSSING_IS_POSSIBLE

    @property
    def is_in_doubt(self) -> bool:
        """Something answers, and it may not be this ear."""
        return self.awaits_other_ear or (self.found.heard_db is not None and self.rests_on_a_doubt)

    @property
    def is_far_above(self) -> bool:
        """Only levels far above the likely threshold were listened to, as an order may ask.

        A recruiting ear answers those as a normal one does, so they give just an upper limit.
        """
        likely_db = max(self._span_db(self.chances, 0.5)[0], self.levels.normal_db)
        near = (s for p, s in self.trials.items() if p.level_db <= likely_db + _COMFORTABLE_DB)
        return not any(s.settled or growth.precision(s) >= _LISTENED_PRECISION for s in near)

    @property
    def has_answered(self) -> bool:
        return any(seen.response is Response.PRESENT for seen in self.trials.values())

    @property
    def may_be_a_shadow(self) -> bool:
        """Something answers, from a level that could reach the other cochlea."""
        belief = self.belief
        likely_db, high_db = quantiles_db(belief.levels_db, belief.apparent, 0.5, 0.8)
        leans = any(max(seen.sizes, default=0.0) > _LEANING for seen in self.trials.values())
        answers = self.has_answered or (leans and high_db <= self.levels.all_db[-1] + 5)
        return answers and belief.crossing(likely_db) > _CROSSING_IS_THINKABLE

    @property
    def has_met_a_shadow(self) -> bool:
        was_masked = any(each.masker_db is not None for each in self.trials)
        return was_masked and self.belief.shadowed() > 0.5

    @cached_property
    def found(self) -> Bracket:
        return bracket(self.own_trials)

    @property
    def is_silent(self) -> bool:
        """Nothing that may be played is likely to be heard."""
        top_db = self.levels.all_db[-1]
        return self._precision_at(top_db) > 0 and self.chance_under(top_db - 5) < 0.1

    @cached_property
    def pooled_normal_db(self) -> float | None:
        """For a child's ear whose responses are too small for any one trace to be called clear.

        It is the level up to which the traces together show a response.
        """
        normal_db = self.levels.normal_db
        near = {
            probe: seen
            for probe, seen in self.trials.items()
            if probe.level_db <= normal_db + 10
            and self.belief.shadowed(probe.level_db, probe.masker_db) < CROSSING_IS_POSSIBLE
        }
        if (
            not self.ear_is_clear
            or self.levels.all_db[0] != normal_db
            or sum(map(growth.precision, near.values())) < _POOLED_PRECISION
            or self.chance_under(normal_db + 5) < 0.85
            or self.chance_under(normal_db + 10) < 0.95
        ):
            return None
        together = np.zeros(len(growth.SIZES))
        for probe in sorted(near, key=lambda each: each.level_db):
            together += growth.log_likelihoods(near[probe])
            if together.max() >= _POOLED_LOG_EVIDENCE:
                return probe.level_db
        return None

    @property
    def is_found(self) -> bool:
        if self.pooled_normal_db is not None:
            return True
        low_db, high_db, far_db = self._span_db(self.chances, 0.05, 0.95, 0.98)
        narrow = high_db - low_db <= _FOUND_WITHIN_DB and far_db - high_db <= 15
        heard = self.found.heard_db is not None
        return narrow if heard else self.is_silent

    @cached_property
    def width_db(self) -> float:
        low_db, high_db = self._span_db(self.chances, 0.05, 0.95)
        return high_db - low_db

    @cached_property
    def wish(self) -> Wish:
        levels = self.levels
        if not self.trials and levels.start_db is not None:
            return Wish(SearchStage.NORMAL, levels.nearest(levels.start_db))
        if self.is_spared or self.pooled_normal_db is not None:
            return Wish(SearchStage.DONE)
        normal_db = levels.nearest(levels.normal_db)
        heard_db = self.found.heard_db
        untried = self._precision_at(normal_db) < _LISTENED_PRECISION
        least_chance = 0.6 if heard_db is not None else 0.08 if untried else 0.2
        may_be_normal = self.chance_under(normal_db - 5) > least_chance
        undecided = heard_db is None or heard_db > normal_db
        patient = heard_db is not None or self._is_promising(normal_db)
        if (
            may_be_normal
            and undecided
            and patient
            and self._is_open(normal_db, Response.INCONCLUSIVE)
        ):
            return Wish(SearchStage.NORMAL, normal_db)
        if not self.is_found and (wish := self._to_find()):
            return wish
        if levels.is_aside:
            return Wish(SearchStage.DONE)
        if self.is_found and self.width_db > 5 + levels.step_db:
            fine_db = list(levels.all_db) if levels.step_db < 10 else levels.coarse_db
            near_db = self._span_db(self.chances, 0.5)[0] + _CLEAR_ABOVE_DB + 5
            fine_db = [each for each in fine_db if each <= near_db]
            if (level_db := self._most_telling(self.chances, fine_db)) is not None:
                return Wish(SearchStage.NARROW, level_db)
        return self._to_bracket()

    def _to_find(self) -> Wish | None:
        """Both ears search together, unmasked, and then a doubtful one is checked with noise."""
        belief, coarse_db = self.belief, self.levels.coarse_db
        checking = not self.unmaskable and belief.shadowed() > CROSSING_IS_POSSIBLE / 2
        chances = self.chances if self.has_met_a_shadow else belief.apparent
        low_db, likely_db, high_db = self._span_db(chances, 0.05, 0.6, 0.95)
        detected = any(
            seen.response is Response.PRESENT and probe.level_db >= low_db - 10
            for probe, seen in self.trials.items()
        )
        check = detected and checking and high_db - low_db <= _FOUND_WITHIN_DB
        if check or not detected:
            # A clear trace comes soonest, and shows what to look for at softer levels.
            loudest_db = self._loudest_db(chances)
            aim_db = min(likely_db + _CLEAR_ABOVE_DB, loudest_db)
            open_db = [e for e in coarse_db if e <= loudest_db and self._is_open(e, masked=check)]
            near_db = [each for each in open_db if abs(each - aim_db) <= 10]
            if check:
                near_db = self._maskable_db(near_db, likely_db, aim_db) or near_db
            if near_db:
                level_db = min(near_db, key=lambda e: abs(e - aim_db) - 5 * (e == self.playing_db))
                return Wish(SearchStage.FIND, level_db, must_mask=check)
        for each in (chances, self.chances):
            if (telling_db := self._most_telling(each, coarse_db)) is not None:
                return Wish(
                    SearchStage.FIND, telling_db, must_mask=checking and each is belief.chances
                )
        return None

    def _maskable_db(self, near_db: list[float], likely_db: float, aim_db: float) -> list[float]:
        """If no clear level can be masked, a faint one that can is worth its time."""
        faint_db = [each for each in self.levels.all_db if likely_db - 2.5 <= each <= aim_db]
        masker_db = self.levels.loudest_masker_db
        for most in (_DOUBT_LEFT_TO_MASKING, 1.0):
            for among_db in (near_db, faint_db):
                if found_db := [
                    each
                    for each in among_db
                    if self._is_open(each, masked=True)
                    and self.can_be_masked(each)
                    and self.belief.shadowed(each, masker_db) < most
                ]:
                    return found_db
        return []

    def _to_bracket(self) -> Wish:
        heard_db, unheard_db = self.found.heard_db, self.found.unheard_db
        lowest_db, top_db = self.levels.all_db[0], self.levels.all_db[-1]
        wanted_db = [min(top_db, self._loudest_db(self.chances))]
        if heard_db is not None:
            exact = unheard_db is not None and heard_db - unheard_db <= WIDEST_EXACT_DB
            wanted_db = [] if exact else [max(heard_db - WIDEST_EXACT_DB, lowest_db)]
            if self.levels.step_db < 10 and not exact and self.chance_under(heard_db - 5) > 0.6:
                wanted_db.insert(0, max(heard_db - 5, lowest_db))
            wanted_db = [
                each
                for each in wanted_db
                if each < heard_db and self._precision_at(each) < _AMPLE_PRECISION
            ]
        for level_db in wanted_db:
            if self._is_open(level_db, Response.INCONCLUSIVE):
                return Wish(SearchStage.BRACKET, level_db)
        return Wish(SearchStage.DONE)

    def _span_db(self, chances: FloatArray, *shares: float) -> list[float]:
        """Thresholds beyond the levels that may be played are all alike to the search."""
        lowest_db, top_db = self.levels.all_db[0], self.levels.all_db[-1]
        found_db = quantiles_db(self.belief.levels_db, chances, *shares)
        return [min(max(each, lowest_db), top_db + 5) for each in found_db]

    def _precision_at(self, level_db: float) -> float:
        return sum(growth.precision(s) for p, s in self.trials.items() if p.level_db == level_db)

    def _is_promising(self, level_db: float) -> bool:
        """Whether the level has had little time yet, or already leans towards a response."""
        own = [seen for probe, seen in self.trials.items() if probe.level_db == level_db]
        lean = sum(max(seen.sizes, default=0.0) for seen in own)
        return self._precision_at(level_db) < _PATIENT_PRECISION or lean > _LEANING

    def _is_open(self, level_db: float, only: Response | None = None, masked: bool = False) -> bool:
        """Whether the level has time left and, with `only`, no other verdict that counts.

        With `masked`, a verdict under the loudest masker leaves nothing more to check there.
        """
        return not any(
            seen.closed
            or (only and seen.response is not only and probe in self.own_trials)
            or (masked and seen.settled and probe.masker_db == self.levels.loudest_masker_db)
            for probe, seen in self.trials.items()
            if probe.level_db == level_db and (probe.masker_db is not None or not masked)
        )

    def _loudest_db(self, chances: FloatArray) -> float:
        return self.levels.loudest_after(
            self.trials, self._span_db(chances, 0.25)[0] + _COMFORTABLE_DB
        )

    def _most_telling(self, chances: FloatArray, among_db: Sequence[float]) -> float | None:
        """The level whose size, measured a little longer, would narrow the threshold most."""
        all_db = self.levels.all_db
        thresholds_db = np.clip(self.belief.levels_db, all_db[0], all_db[-1] + 5)
        apart_db = thresholds_db - chances @ thresholds_db
        spent = sum(map(growth.precision, self.trials.values()))
        next_precision = _NEXT_PRECISION + _NEXT_SHARE * spent
        loudest_db, gains = self._loudest_db(chances), {}
        # More of a response that may be the other ear's teaches nothing unless it can be masked.
        in_doubt = self.trials.keys() - self.own_trials.keys()
        idle_db = {each.level_db for each in in_doubt if not self.can_be_masked(each.level_db)}
        for level_db in among_db:
            if level_db > loudest_db or level_db in idle_db or not self._is_open(level_db):
                continue
            sizes, variances = growth.usual_size(level_db - self.belief.levels_db)
            # What has been measured here already leaves less to learn from measuring more.
            stray = float(chances @ variances) / 2
            left = 1 / (1 + stray * self._precision_at(level_db))
            sizes = left * (sizes - chances @ sizes)
            gain = (chances @ (sizes * apart_db)) ** 2 / (
                chances @ sizes**2 + left * stray + 1 / next_precision
            )
            gains[level_db] = gain * (_STAYING_BONUS if level_db == self.playing_db else 1.0)
        best_db = max(gains, key=gains.__getitem__, default=None)
        if best_db is None or gains[best_db] <= _LEAST_GAIN * float(chances @ apart_db**2):
            return None
        return best_db
