"""The rule that turns verdicts at several levels into a threshold. It uses no prior."""

import math
from dataclasses import dataclass

from protocols.terms import Bound, Response
from protocols.thresholds.trials import Trials, levels_with

WIDEST_EXACT_DB = 10.0
"""A threshold is exact when a response is ruled out no further than this below it."""

# Costs are -ln(chance). A weak response near threshold is missed more often than noise is taken
# for a response; any other miss is held to be rarer, so that a doubt gives the worse threshold.
_FALSE_DETECTION_COST = 4.6
_NEAR_MISS_COST = 2.5
_FAR_MISS_COST = 5.0

_GROWTH_SPAN_DB = 20.0
_LEAST_GROWTH = 1.2


@dataclass(frozen=True)
class Bracket:
    heard_db: float | None = None
    """The lowest level with a response that the rest of the series bears out."""
    unheard_db: float | None = None
    """The highest level below it where a response was ruled out."""
    overruled_db: tuple[float, ...] = ()
    """Levels whose verdict the rest of the series contradicts."""

    @property
    def threshold(self) -> tuple[float, Bound] | None:
        if self.heard_db is None:
            return None if self.unheard_db is None else (self.unheard_db, Bound.ABOVE)
        close = self.unheard_db is not None and self.heard_db - self.unheard_db <= WIDEST_EXACT_DB
        return self.heard_db, Bound.EXACT if close else Bound.AT_MOST


def bracket(trials: Trials) -> Bracket:
    """Split the levels into heard and unheard where the fewest verdicts need to be wrong."""
    present, absent = levels_with(trials, Response.PRESENT), levels_with(trials, Response.ABSENT)

    def miss_cost(level_db: float, cut_db: float) -> float:
        heard_above = any(0 < each - level_db <= WIDEST_EXACT_DB for each in present)
        near = heard_above and level_db - cut_db <= WIDEST_EXACT_DB
        return _NEAR_MISS_COST if near else _FAR_MISS_COST

    def cost(cut_db: float) -> float:
        false_detections = sum(each < cut_db for each in present)
        misses = sum(miss_cost(each, cut_db) for each in absent if each >= cut_db)
        return false_detections * _FALSE_DETECTION_COST + misses

    cut_db = min([math.inf, *reversed(present)], key=cost)
    overruled = {each for each in present if each < cut_db} | {e for e in absent if e >= cut_db}
    return Bracket(
        heard_db=cut_db if math.isfinite(cut_db) else None,
        unheard_db=max((each for each in absent if each < cut_db), default=None),
        overruled_db=tuple(sorted(overruled)),
    )


def fails_to_grow(trials: Trials) -> bool:
    """True if the loudest response is hardly larger than the softest, as an artefact might be."""
    found = bracket(trials)
    if found.heard_db is None:
        return False
    sized = sorted(
        (probe.level_db, seen.amplitude_nv, seen.noise_nv or 0.0)
        for probe, seen in trials.items()
        if seen.response is Response.PRESENT
        and seen.amplitude_nv
        and probe.level_db >= found.heard_db
    )
    if not sized:
        return False
    (low_db, low_nv, low_noise_nv), (high_db, high_nv, high_noise_nv) = sized[0], sized[-1]
    # Growth flattens well above threshold, so a series with no known foot needs a longer span.
    span_db = _GROWTH_SPAN_DB * (1.5 if found.unheard_db is None else 1.0)
    doubt_nv = math.hypot(low_noise_nv, high_noise_nv)
    return high_db - low_db >= span_db and high_nv + doubt_nv < _LEAST_GROWTH * low_nv
