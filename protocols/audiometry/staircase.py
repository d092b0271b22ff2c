"""The three-phase staircase: down after a hit, up after a miss, in ever smaller steps."""

from dataclasses import dataclass
from statistics import fmean

from protocols.audiometry.settings import Parameters
from protocols.terms import Bound


@dataclass(frozen=True)
class Presentation:
    level_db: float
    heard: bool
    phase: int


class Staircase:
    def __init__(
        self, parameters: Parameters, range_db: tuple[float, float], start_db: float
    ) -> None:
        self._parameters = parameters
        self._lowest_db, self._highest_db = range_db
        self._phase = self._reversals = 0
        self.level_db = self._within_range(start_db)
        self.presentations: list[Presentation] = []
        self.threshold: tuple[float, Bound] | None = None

    @property
    def is_finished(self) -> bool:
        too_long = len(self.presentations) >= self._parameters.most_presentations
        return self.threshold is not None or too_long

    def answer(self, heard: bool) -> None:
        """Record the answer to `level_db`, and move it on."""
        phases = self._parameters.later_phases
        turned = bool(self.presentations) and self.presentations[-1].heard != heard
        self.presentations.append(Presentation(self.level_db, heard, self._phase))
        self._reversals += turned
        if self._reversals == phases[self._phase - 1][1] if self._phase else turned and not heard:
            self._phase, self._reversals = self._phase + 1, 0
        if self._is_stuck_at_limit(heard):
            self.threshold = self.level_db, Bound.AT_MOST if heard else Bound.ABOVE
        elif self._phase > len(phases):
            last = sorted(each.level_db for each in self.presentations if each.phase == len(phases))
            self.threshold = fmean(last[1:-1]), Bound.EXACT
        else:
            step_db = phases[self._phase - 1][0] if self._phase else self._parameters.first_step_db
            self.level_db = self._within_range(self.level_db + (-step_db if heard else step_db))

    def _is_stuck_at_limit(self, heard: bool) -> bool:
        count = self._parameters.repeats_at_limit
        limit_db = self._lowest_db if heard else self._highest_db
        recent = [(each.level_db, each.heard) for each in self.presentations[-count:]]
        return recent == [(limit_db, heard)] * count

    def _within_range(self, level_db: float) -> float:
        return min(max(level_db, self._lowest_db), self._highest_db)
