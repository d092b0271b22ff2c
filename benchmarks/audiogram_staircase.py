"""The rival search: up 20 dB and down 10, as a quick clinician goes, with no fit over levels.

It has our chirps, rate, detector and corrections. Like that clinician it moves on from a flat trace
without ruling a response out, and masks only when the other ear is known to be far better.
"""

from collections.abc import Mapping
from functools import cache

from protocols.plan import Progress
from protocols.results import Threshold
from protocols.terms import Bound, Conduction, Response
from protocols.thresholds.aims import Aims, Fits
from protocols.thresholds.audiogram import Audiogram, Labelling, measured_threshold
from protocols.thresholds.bracket import Bracket
from protocols.thresholds.growth import precision
from protocols.thresholds.masking import Crossing, crosses_from_db
from protocols.thresholds.trials import Observation, Probe, Target, in_order

_ORDER_HZ = (2000.0, 500.0, 4000.0, 1000.0)
_GOING_UP, _COMING_DOWN, _HINTED = 0.7, 2.5, 3.0
"""The precision after which a flat trace is left, and how many times that a hint is given."""
_HINT = 1.5
_OVERSHOOT_DB = 5.0
"""On average a threshold lies half a step under the lowest level with a response."""


class Staircase:
    def __init__(
        self,
        ranges_db: Mapping[Target, tuple[float, float]],
        aims: Aims,
        labellings: Mapping[Conduction, Labelling],
        fits: Fits,
        spare_db: object = None,
    ) -> None:
        self._fits, self._labelling = cache(fits), labellings[Conduction.AIR]
        self._levels = {
            target: levels
            for target, span in ranges_db.items()
            if (levels := aims.levels(target, span, 0.0, self._fits))
        }
        self._trials: dict[Probe, Observation] = {}
        self.states: dict[Target, object] = {}

    @property
    def open_probes(self) -> tuple[Probe, ...]:
        return tuple(probe for probe, seen in self._trials.items() if not seen.closed)

    def observe(self, probe: Probe, seen: Observation) -> None:
        self._trials[probe] = seen

    def probes(self) -> tuple[Probe, ...]:
        """Every target is roughly found before any is refined."""
        wished = [probe for probe in map(self._wish, self._levels) if probe]
        wished.sort(
            key=lambda each: (
                self._heard_db(each.target) is not None,
                _ORDER_HZ.index(each.target.frequency_hz or 0.0),
            )
        )
        chosen: tuple[Probe, ...] = ()
        for probe in wished:
            joined = in_order([*chosen, probe], self._levels)
            if not chosen or (not any(_clash(probe, e) for e in chosen) and self._fits(joined)):
                chosen = joined
                self._trials.setdefault(probe, Observation())
        return chosen

    def progress(self) -> Progress:
        return Progress()

    def audiogram(self) -> Audiogram:
        return Audiogram(tuple(filter(None, map(self._threshold, self._levels))), ())

    def carry_on(self) -> None:
        return None

    def _threshold(self, target: Target) -> Threshold | None:
        levels, heard_db = self._levels[target], self._heard_db(target)
        if heard_db is None:
            top_db = levels.all_db[-1]
            silent = top_db in self._flat_db(target, _GOING_UP)
            found = measured_threshold(target, {}, top_db, Bound.ABOVE, self._labelling, True)
            return found if silent else None
        found = measured_threshold(target, {}, heard_db, Bound.AT_MOST, self._labelling, True)
        flat_db = [each for each in self._flat_db(target, _GOING_UP) if each < heard_db]
        under_db = (heard_db - max(flat_db)) / 2 if flat_db else 2 * _OVERSHOOT_DB
        estimate_db = (found.estimated_db_hl or 0.0) - max(under_db, _OVERSHOOT_DB)
        return found.model_copy(update={"estimated_db_hl": estimate_db})

    def _wish(self, target: Target) -> Probe | None:
        levels, heard_db = self._levels[target], self._heard_db(target)
        if heard_db is not None:
            level_db = max(heard_db - 10, levels.all_db[0])
            done = level_db == heard_db or level_db in self._flat_db(target, _COMING_DOWN)
            return None if done else self._probe(target, level_db)
        top_db = levels.all_db[-1]
        if top_db in self._flat_db(target, _COMING_DOWN):
            return None
        flat_db = self._flat_db(target, _GOING_UP)
        level_db = min(max(flat_db) + 20, top_db) if flat_db else self._first_db(target)
        return self._probe(target, level_db)

    def _first_db(self, target: Target) -> float:
        """A later frequency starts just above what the ear's others have needed."""
        levels = self._levels[target]
        if played_db := [each.level_db for each in self._trials if each.target == target]:
            return played_db[0]
        rises_db = [
            (self._heard_db(each) or max(self._flat_db(each, _GOING_UP), default=0.0))
            - own.normal_db
            for each, own in self._levels.items()
            if each.ear is target.ear and any(probe.target == each for probe in self._trials)
        ]
        return levels.nearest(levels.normal_db + 10 * round(min(rises_db, default=0.0) / 10))

    def _probe(self, target: Target, level_db: float) -> Probe:
        crossing = self._crossing(target)
        probe = Probe(target, level_db)
        return crossing.masked(probe, self._fits) if crossing.is_likely(level_db + 20) else probe

    def _crossing(self, target: Target) -> Crossing:
        heard_db = [
            probe.level_db
            for probe, seen in self._trials.items()
            if probe.target == target.opposite and seen.response is Response.PRESENT
        ]
        attenuation_db = crosses_from_db(self._labelling.transducer)
        return Crossing(attenuation_db, Bracket(min(heard_db, default=None)))

    def _heard_db(self, target: Target) -> float | None:
        heard_db = [
            probe.level_db
            for probe, seen in self._trials.items()
            if probe.target == target
            and seen.response is Response.PRESENT
            and (probe.masker_db or probe == self._probe(target, probe.level_db))
        ]
        return min(heard_db, default=None)

    def _flat_db(self, target: Target, enough: float) -> list[float]:
        return [
            probe.level_db
            for probe, seen in self._trials.items()
            if probe.target == target
            and seen.response is not Response.PRESENT
            and (
                seen.settled
                or precision(seen) >= enough * (_HINTED if max(seen.sizes or [0]) > _HINT else 1)
            )
        ]


def _clash(one: Probe, other: Probe) -> bool:
    if one.target.ear is not other.target.ear:
        return one.masker_db is not None or other.masker_db is not None
    low_hz, high_hz = sorted(each.target.frequency_hz or 0.0 for each in (one, other))
    return high_hz == 2 * low_hz
