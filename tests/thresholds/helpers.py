"""A listener that gives verdicts directly, so that the search is tested without a detector."""

import math

from protocols.terms import Ear, Response, Scale, Transducer
from protocols.thresholds.audiogram import Labelling
from protocols.thresholds.search import Rules, ThresholdSearch
from protocols.thresholds.trials import Observation, Target

FREQUENCIES_HZ = (500, 1000, 2000, 4000)
TARGETS = [Target(ear, hz) for ear in Ear.BOTH.sides for hz in FREQUENCIES_HZ]
LABELLING = Labelling(Scale.NHL, "pip", Transducer.INSERT)
DEAD_DB = 200


def new_search(targets=TARGETS, fits=lambda probes: True, labelling=LABELLING, **rules):
    ranges = dict.fromkeys(targets, (0, 85))
    return ThresholdSearch(ranges, Rules(smallest_response_nv=50, **rules), labelling, fits)


class Listener:
    """Hears by air, and across the skull with the other cochlea unless that is masked."""

    def __init__(self, thresholds, gaps=None, attenuation_db=55, wrong=()):
        self.thresholds, self.gaps = thresholds, gaps or {}
        self.attenuation_db, self.wrong = attenuation_db, wrong
        self.seconds, self.history = {}, []

    def sensation_db(self, probe):
        other = probe.target.opposite
        gap = self.gaps.get(other.ear, 0)
        cochlea = self.thresholds.get(other, DEAD_DB) - gap
        if probe.masker_db is not None:
            cochlea = max(cochlea, probe.masker_db - gap)
        crossed = probe.level_db - self.attenuation_db - cochlea
        return max(probe.level_db - self.thresholds[probe.target], crossed)

    def hear(self, probe):
        self.seconds[probe] = self.seconds.get(probe, 0) + 1
        effort, above = self.seconds[probe] / 10, self.sensation_db(probe)
        size = 4.5 - 3.5 * math.exp(-above / 20) if above >= 0 else 0
        if probe in self.wrong:
            size = 0 if size else 2
        if size**2 * effort >= 1:
            return Observation(Response.PRESENT, effort, amplitude_nv=50 * size, noise_nv=10)
        return Observation(Response.ABSENT if effort >= 1 else Response.INCONCLUSIVE, effort)

    def run(self, search, steps=5000):
        for _ in range(steps):
            if not (probes := search.probes()):
                break
            self.history.append(probes)
            for probe in probes:
                search.observe(probe, self.hear(probe))
        return {Target(t.ear, t.frequency_hz): t for t in search.audiogram().thresholds}
