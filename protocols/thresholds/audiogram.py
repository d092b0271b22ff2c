"""Thresholds from trials, with what a reader must know about them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from protocols.results import ConditionResult, Threshold
from protocols.terms import Bound, Ear, Response, Scale, Transducer
from protocols.thresholds.bracket import Bracket, bracket, fails_to_grow
from protocols.thresholds.corrections import Correction
from protocols.thresholds.masking import MASKER_IS_PROVISIONAL, Crossing, crosses_from_db
from protocols.thresholds.trials import Observation, Probe, Target, Trials, levels_with, masker_in

_WORDS = {Bound.EXACT: "", Bound.AT_MOST: "at most ", Bound.ABOVE: "above "}


@dataclass(frozen=True)
class Labelling:
    """What the levels of a series mean."""

    scale: Scale
    stimulus: str | None = None
    transducer: Transducer | None = None
    correction: Correction | None = None


@dataclass(frozen=True)
class Audiogram:
    thresholds: tuple[Threshold, ...] = ()
    warnings: tuple[str, ...] = ()
    discounted: frozenset[Probe] = frozenset()
    """Probes whose response the other ear may have given."""

    @property
    def summary(self) -> str:
        if not self.thresholds:
            return "No threshold could be measured."
        by_ear: dict[Ear, list[str]] = {}
        for each in self.thresholds:
            sound = f"{each.frequency_hz:g} Hz" if each.frequency_hz else each.stimulus
            level = f"{_WORDS[each.bound]}{each.level_db:g} dB {each.scale}"
            by_ear.setdefault(each.ear, []).append(f"{sound or 'broadband'} {level}")
        return " ".join(f"{ear.capitalize()}: {', '.join(said)}." for ear, said in by_ear.items())


def crossing_of(target: Target, trials: Mapping[Target, Trials], labelling: Labelling) -> Crossing:
    attenuation_db = math.inf if target.ear is Ear.BOTH else crosses_from_db(labelling.transducer)
    return Crossing(attenuation_db, bracket(trials.get(target.opposite, {})), labelling.scale)


def audiogram(
    trials: Mapping[Target, Trials], labelling: Labelling, unmaskable: Iterable[Target] = ()
) -> Audiogram:
    """Each target's threshold, leaving out responses that the other ear may have given.

    Where masking was out of reach (`unmaskable`), such responses stand with a warning, unless the
    other ear is known to hear well enough to have given them.
    """
    thresholds: list[Threshold] = []
    notes: dict[str, list[str]] = {}
    excused = set(unmaskable)
    discounted: set[Probe] = set()
    for target, every in trials.items():
        crossing = crossing_of(target, trials, labelling)
        own, apparent_db = crossing.own_trials(every), bracket(every).heard_db
        said = []
        if apparent_db is not None and apparent_db not in levels_with(own, Response.PRESENT):
            tried = any(p.masker_db is not None and seen.settled for p, seen in every.items())
            if target in excused and not tried and not crossing.is_likely(apparent_db):
                own = dict(every)
                said.append("Not masked, so the other ear may have given the response")
            else:
                said.append("Responses that the other ear may have given were not counted")
        found = bracket(own)
        own_from_db = math.inf if found.heard_db is None else found.heard_db
        discounted |= {each for each in every.keys() - own.keys() if each.level_db < own_from_db}
        said += _doubts(own, found, crossing)
        for text in said:
            notes.setdefault(text, []).append(target.label)
        if found.threshold:
            thresholds.append(_threshold(target, own, *found.threshold, labelling))
    warnings = [f"{text}: {', '.join(labels)}." for text, labels in notes.items()]
    if MASKER_IS_PROVISIONAL and any(each.masked for each in thresholds):
        warnings.append("The masking levels are provisional: they have not been checked on ears.")
    return Audiogram(tuple(thresholds), tuple(warnings), frozenset(discounted))


def series_audiogram(
    conditions: Iterable[ConditionResult], labelling: Labelling, amplitude: str = "amplitude_nv"
) -> Audiogram:
    """Thresholds of a finished series from files, where masking is seldom known.

    `amplitude` names the measure that should grow with level. Conditions with no ear or level
    are passed over.
    """
    trials: dict[Target, dict[Probe, Observation]] = {}
    for number, each in enumerate(conditions):
        if each.ear is not None and each.level_db is not None:
            target = Target(each.ear, each.frequency_hz)
            probe = Probe(target, each.level_db, masker_in(each.event), attempt=number)
            trials.setdefault(target, {})[probe] = Observation(
                each.response,
                closed=True,
                amplitude_nv=each.measures.get(amplitude),
                noise_nv=each.residual_noise_nv,
            )
    order = sorted(trials, key=lambda each: (each.ear is not Ear.RIGHT, each.frequency_hz or 0))
    return audiogram({target: trials[target] for target in order}, labelling, unmaskable=order)


def _doubts(trials: Trials, found: Bracket, crossing: Crossing) -> list[str]:
    masked = [
        probe
        for probe, seen in trials.items()
        if probe.masker_db is not None and seen.response is Response.PRESENT
    ]
    undermasked = bool(masked) and all(
        (probe.masker_db or 0.0) < crossing.masker_db(probe.level_db) for probe in masked
    )
    doubts = {
        "Too little was recorded to give a threshold": found.threshold is None,
        "Verdicts disagree between levels, so review the traces": bool(found.overruled_db),
        "The response does not grow with level, so it may be an artefact": fails_to_grow(trials),
        "Masking was too weak to rule out the other ear if its loss is conductive": undermasked,
    }
    return [text for text, holds in doubts.items() if holds]


def _threshold(
    target: Target, trials: Trials, level_db: float, bound: Bound, labelling: Labelling
) -> Threshold:
    threshold = Threshold(
        ear=target.ear,
        frequency_hz=target.frequency_hz,
        level_db=level_db,
        scale=labelling.scale,
        bound=bound,
        stimulus=labelling.stimulus,
        masked=any(p.masker_db is not None and seen.settled for p, seen in trials.items()),
        sound_field=labelling.transducer is Transducer.LOUDSPEAKER,
    )
    return labelling.correction.applied(threshold) if labelling.correction else threshold
