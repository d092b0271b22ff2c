"""Which level one target needs next."""

import math
from dataclasses import dataclass

from protocols.terms import FloatArray, Response
from protocols.thresholds.bracket import WIDEST_EXACT_DB, Bracket, bracket
from protocols.thresholds.posterior import chance_heard
from protocols.thresholds.trials import Trials, levels_with

# Ruling a response out takes several times longer than finding one, so aim above the median.
_AIM = 0.65
_WORTH_TRYING = (0.15, 0.95)
_LEAVE_BELOW = 0.25
_DOUBT = 0.2
_LARGEST_RISE_DB = 20.0


@dataclass(frozen=True)
class Ladder:
    """The levels that one target may be given, lowest first."""

    levels_db: tuple[float, ...]
    start_db: float
    step_db: float

    def next_levels(
        self, trials: Trials, chances: FloatArray, current_db: float | None
    ) -> list[float]:
        """Levels worth testing now, best first. None are left when the threshold is settled."""
        found = bracket(trials)
        return (
            self._narrowing(trials, found, chances, current_db)
            or self._confirming(trials, found)
            or self._grounding(trials, found, chances)
        )

    def spare_level(self, trials: Trials) -> float | None:
        """The level just under the threshold, where longer averaging may yet show a response."""
        heard_db = bracket(trials).heard_db
        if heard_db is None:
            return None
        return max((e for e in self.levels_db if e <= heard_db - self.step_db), default=None)

    def _narrowing(
        self, trials: Trials, found: Bracket, chances: FloatArray, current_db: float | None
    ) -> list[float]:
        top_db = math.inf if found.heard_db is None else found.heard_db
        settled = [probe.level_db for probe, seen in trials.items() if seen.settled]
        foot_db = max((each for each in settled if each < top_db), default=-math.inf)
        if top_db - foot_db <= self.step_db:
            return []
        # Loudness creeps up, so that a sleeping baby is not startled.
        reach_db = max((p.level_db + _LARGEST_RISE_DB for p in trials), default=self.start_db)
        between = [each for each in self.levels_db if foot_db < each < top_db]
        levels = [each for each in between if each <= reach_db] or between[:1]
        below, within = chance_heard(chances, foot_db), chance_heard(chances, top_db)
        heard = {
            each: (chance_heard(chances, each) - below) / max(within - below, 1e-12)
            for each in levels
        }
        ranked = sorted(levels, key=lambda each: abs(heard[each] - _AIM))
        if current_db in heard and self._is_worth_finishing(current_db, ranked[0], heard, trials):
            ranked.sort(key=lambda each: each != current_db)
        low, high = _WORTH_TRYING
        return ranked[:1] + [each for each in ranked[1:] if low < heard[each] < high]

    def _is_worth_finishing(
        self, level_db: float, best_db: float, heard: dict[float, float], trials: Trials
    ) -> bool:
        """Leave a level undecided only when the threshold now seems to lie well above it."""
        effort = max((s.effort for p, s in trials.items() if p.level_db == level_db), default=0.0)
        return effort < 0.1 or heard[level_db] > _LEAVE_BELOW or best_db - level_db <= self.step_db

    def _confirming(self, trials: Trials, found: Bracket) -> list[float]:
        """One detection may be false, so a second must stand at or just above the threshold."""
        if found.heard_db is None:
            return []
        near = (found.heard_db, found.heard_db + WIDEST_EXACT_DB)
        if sum(near[0] <= each <= near[1] for each in levels_with(trials, Response.PRESENT)) > 1:
            return []
        settled = [probe.level_db for probe, seen in trials.items() if seen.settled]
        levels = [each for each in reversed(self.levels_db) if near[0] <= each <= near[1]]
        return [each for each in levels if settled.count(each) < (2 if each == near[0] else 1)]

    def _grounding(self, trials: Trials, found: Bracket, chances: FloatArray) -> list[float]:
        """Look lower once more if the level beneath gave no verdict, or may have been a miss."""
        if found.heard_db is None:
            return []
        beneath = {p.level_db for p, s in trials.items() if s.settled}
        beneath = {each for each in beneath if each < found.heard_db}
        if len(beneath) == 1 and found.unheard_db is not None:
            lowest_db = found.unheard_db - WIDEST_EXACT_DB
            doubtful = chance_heard(chances, found.unheard_db - self.step_db) > _DOUBT
        else:
            lowest_db = found.heard_db - WIDEST_EXACT_DB
            doubtful = found.unheard_db is None or found.unheard_db < lowest_db
        levels = [each for each in self.levels_db if lowest_db <= each < found.heard_db]
        return [each for each in reversed(levels) if doubtful and each not in beneath][:1]
