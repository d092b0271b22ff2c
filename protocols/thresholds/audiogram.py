"""Thresholds from trials, with what a reader must know about them."""

import math
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from protocols.results import ConditionResult, Threshold
from protocols.sound import Condition
from protocols.terms import Bound, Conduction, Ear, Response, Scale, Transducer
from protocols.thresholds.bracket import Bracket, bracket, fails_to_grow
from protocols.thresholds.corrections import Correction
from protocols.thresholds.masking import MASKER_IS_PROVISIONAL, Crossing, crosses_from_db
from protocols.thresholds.trials import (
    Observation,
    Probe,
    Target,
    Trials,
    by_conduction,
    levels_with,
    masker_in,
    sound_in_words,
)
from protocols.words import commas, joined, say, term

_UNSEEN_BELOW_DB = 10.0
"""How much better than its softest response an ear is taken to be, if none was ruled out."""
_NOT_COUNTED = say("thresholds.not_counted")
_NOT_MASKED = say("thresholds.not_masked")
_PROVISIONAL = say("thresholds.masking_provisional")


@dataclass(frozen=True)
class Labelling:
    """What the levels of a series mean."""

    scale: Scale
    stimulus: str | None = None
    transducer: Transducer | None = None
    correction: Correction | None = None
    absence_counts: bool = True
    """False where an ear that hears may give no response, so that only upper limits are known."""

    def add_db(self, frequency_hz: float | None) -> float:
        """The correction, or nothing where there is none."""
        return (self.correction and self.correction.at(frequency_hz)) or 0.0


@dataclass(frozen=True)
class Audiogram:
    thresholds: tuple[Threshold, ...] = ()
    warnings: tuple[str, ...] = ()
    discounted: frozenset[Probe] = frozenset()
    """Probes whose response the other ear may have given."""
    remarks: tuple[str, ...] = ()
    """Sentences that follow the thresholds in the summary."""

    @classmethod
    def noted(
        cls,
        thresholds: Sequence[Threshold],
        notes: Mapping[str, Sequence[str]],
        discounted: Iterable[Probe],
    ) -> "Audiogram":
        """`notes` holds each doubt, with the targets that it concerns."""
        warnings = [say("note_on", note=text, targets=commas(each)) for text, each in notes.items()]
        if MASKER_IS_PROVISIONAL and any(each.masked for each in thresholds):
            warnings.append(_PROVISIONAL)
        return cls(tuple(thresholds), tuple(warnings), frozenset(discounted))

    @classmethod
    def of_series(cls, parts: Sequence["Audiogram"]) -> "Audiogram":
        """Several series from files, whose verdicts stay as recorded even if not counted."""
        return cls(
            tuple(each for part in parts for each in part.thresholds),
            tuple(dict.fromkeys(each for part in parts for each in part.warnings)),
            remarks=tuple(each for part in parts for each in part.remarks),
        )

    @property
    def summary(self) -> str:
        return self.summary_with(Ear.BOTH)

    def summary_with(self, both: str) -> str:
        """`both` names the thresholds that are of neither ear alone."""
        return joined([_thresholds_text(self.thresholds, both), *self.remarks])


def _thresholds_text(thresholds: Sequence[Threshold], both: str) -> str:
    if not thresholds:
        return say("thresholds.none")
    by_ear: dict[str, list[str]] = {}
    for each in thresholds:
        sound = sound_in_words(each.frequency_hz or None)
        if each.stimulus and not each.frequency_hz:
            sound = term(each.stimulus)
        ear = both if each.ear is Ear.BOTH else each.ear
        said = [by_conduction(sound, each.conduction), _level_text(each)]
        if (
            each.interval_db_hl
            and each.estimated_db_hl is not None
            and each.bound is not Bound.ABOVE
        ):
            level_db = to_5_db(each.estimated_db_hl)
            said.append(
                say("thresholds.estimate_or_worse", level_db=level_db)
                if each.may_be_crossed
                else say("thresholds.estimate", level_db=level_db)
            )
        by_ear.setdefault(ear, []).append(joined(said))
    ears = [say("thresholds.of_ear", ear=e, thresholds=commas(said)) for e, said in by_ear.items()]
    stimuli = dict.fromkeys(term(e.stimulus) for e in thresholds if e.stimulus and e.frequency_hz)
    return joined(ears + [say("thresholds.stimuli", stimuli=commas(stimuli))] * bool(stimuli))


def to_5_db(level_db: float) -> float:
    """A hearing level as people are told it. A half goes to the worse side."""
    return 5.0 * math.floor(level_db / 5 + 0.5)


def _level_text(threshold: Threshold) -> str:
    level = say("level", level_db=threshold.level_db, scale=threshold.scale)
    if threshold.bound is Bound.ABOVE:
        if threshold.finished:
            return say("thresholds.above", level=level)
        return say("thresholds.got_as_far", level=level)
    if threshold.may_be_crossed:
        level = say("thresholds.from_either_ear", level=level)
    elif threshold.bound is Bound.AT_MOST:
        level = say("thresholds.at_most", level=level)
    return level if threshold.finished else say("thresholds.unfinished", level=level)


def crossing_of(target: Target, trials: Mapping[Target, Trials], labelling: Labelling) -> Crossing:
    attenuation_db = math.inf if target.ear is Ear.BOTH else crosses_from_db(labelling.transducer)
    return Crossing(attenuation_db, bracket(trials.get(target.opposite, {})))


def audiogram(
    trials: Mapping[Target, Trials],
    labelling: Labelling,
    unmaskable: Iterable[Target] = (),
    unfinished: Container[Target] = (),
) -> Audiogram:
    """Each target's threshold, leaving out responses that the other ear may have given.

    Where masking was out of reach (`unmaskable`), such responses stand with a warning, unless the
    other ear is known to hear well enough to have given them. `unfinished` holds the targets whose
    search still had work to do.
    """
    thresholds: list[Threshold] = []
    notes: dict[str, list[str]] = {}
    excused = set(unmaskable)
    discounted: set[Probe] = set()
    for target, every in trials.items():
        crossing = crossing_of(target, trials, labelling)
        own, apparent_db = crossing.own_trials(every), bracket(every).heard_db
        said: list[str] = []
        if apparent_db is not None and apparent_db not in levels_with(own, Response.PRESENT):
            tried = any(p.masker_db is not None and seen.settled for p, seen in every.items())
            if target in excused and not tried and not crossing.is_likely(apparent_db):
                own = dict(every)
                said.append(_NOT_MASKED)
            else:
                said.append(_NOT_COUNTED)
        found = bracket(own)
        own_from_db = math.inf if found.heard_db is None else found.heard_db
        discounted |= {each for each in every.keys() - own.keys() if each.level_db < own_from_db}
        said += _doubts(own, found, crossing, all_counted=len(own) == len(every))
        for text in said:
            notes.setdefault(text, []).append(target.in_words)
        if not labelling.absence_counts:
            found = replace(found, unheard_db=None)
        if found.threshold:
            finished = target not in unfinished and not _is_open_above(found, every)
            measured = measured_threshold(target, own, *found.threshold, labelling, finished)
            in_doubt = _NOT_MASKED in said and measured.bound is not Bound.ABOVE
            thresholds.append(measured.model_copy(update={"may_be_crossed": in_doubt}))
    return Audiogram.noted(thresholds, notes, discounted)


def series_audiogram(
    conditions: Iterable[ConditionResult],
    labelling: Labelling,
    amplitude: str = "amplitude_nv",
    described: Iterable[Condition] = (),
) -> Audiogram:
    """Thresholds of a finished series from files, where masking is seldom known.

    `amplitude` names the measure that should grow with level, and `described` gives any masking
    that the user has stated. Conditions with no ear or level are passed over.
    """
    stated_db = {each.event: each.masker_db for each in described if each.masker_db is not None}
    trials: dict[Target, dict[Probe, Observation]] = {}
    too_weak = []
    for number, each in enumerate(conditions):
        if each.ear is not None and each.level_db is not None:
            target, masker_db = Target(each.ear, each.frequency_hz), masker_in(each.event)
            crossed_db = each.level_db - crosses_from_db(labelling.transducer)
            if each.event in stated_db and stated_db[each.event] < crossed_db:
                too_weak.append(each.event)
            else:
                masker_db = stated_db.get(each.event, masker_db)
            probe = Probe(target, each.level_db, masker_db, attempt=number)
            trials.setdefault(target, {})[probe] = Observation(
                each.response,
                closed=True,
                amplitude_nv=each.measures.get(amplitude),
                noise_nv=each.residual_noise_nv,
            )
    order = sorted(trials, key=lambda each: (each.ear is not Ear.RIGHT, each.frequency_hz or 0))
    excused = [each for each in order if not _is_much_poorer(each, trials)]
    found = audiogram({target: trials[target] for target in order}, labelling, excused)
    warnings, remarks = list(found.warnings), []
    if stated_db and _PROVISIONAL in warnings:
        warnings[warnings.index(_PROVISIONAL)] = say("thresholds.masking_as_stated")
    if too_weak:
        if_inserts = [say("thresholds.if_inserts")] * (labelling.transducer is None)
        warnings.append(
            joined([say("thresholds.weak_masker", events=joined(too_weak, "; ")), *if_inserts])
        )
    if seen := _uncounted(order, found.discounted):
        levels = commas(
            say("thresholds.seen_from", target=t.in_words, level_db=db, scale=labelling.scale)
            for t, db in seen.items()
        )
        remarks.append(say("thresholds.seen_not_counted", levels=levels))
        warnings = [each for each in warnings if not each.startswith(_NOT_COUNTED)]
        warnings.insert(
            0,
            say("thresholds.may_have_crossed", levels=levels),
        )
    return replace(found, warnings=tuple(warnings), remarks=tuple(remarks))


def _is_much_poorer(target: Target, trials: Mapping[Target, Trials]) -> bool:
    """Such a gap needs masking even with inserts, for the better ear's loss may be conductive."""
    own, other = bracket(trials[target]), bracket(trials.get(target.opposite, {}))
    if own.heard_db is None or other.heard_db is None:
        return False
    exact = other.threshold == (other.heard_db, Bound.EXACT)
    better_db = other.heard_db - (0.0 if exact else _UNSEEN_BELOW_DB)
    return own.heard_db - better_db >= crosses_from_db(None)


def _uncounted(order: Sequence[Target], discounted: frozenset[Probe]) -> dict[Target, float]:
    """The lowest level at which each target gave a response that was not counted."""
    levels_db = {t: [each.level_db for each in discounted if each.target == t] for t in order}
    return {target: min(own_db) for target, own_db in levels_db.items() if own_db}


def _doubts(trials: Trials, found: Bracket, crossing: Crossing, all_counted: bool) -> list[str]:
    masked = [
        probe
        for probe, seen in trials.items()
        if probe.masker_db is not None and seen.response is Response.PRESENT
    ]
    undermasked = bool(masked) and all(
        (probe.masker_db or 0.0) < crossing.masker_db(probe.level_db) for probe in masked
    )
    doubts = {
        say("thresholds.too_little"): found.threshold is None and all_counted,
        say("thresholds.disagree"): bool(found.overruled_db),
        say("thresholds.no_growth"): fails_to_grow(trials),
        say("thresholds.undermasked"): undermasked,
    }
    return [text for text, holds in doubts.items() if holds]


def _is_open_above(found: Bracket, trials: Trials) -> bool:
    """An ear has not been shown to give no response while a louder level is left in doubt."""
    return found.heard_db is None and any(
        each.level_db > (found.unheard_db or 0.0) for each in trials
    )


def measured_threshold(
    target: Target,
    trials: Trials,
    level_db: float,
    bound: Bound,
    labelling: Labelling,
    finished: bool,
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
        finished=finished,
        conduction=Conduction.BONE if labelling.transducer is Transducer.BONE else Conduction.AIR,
    )
    if labelling.correction:
        threshold = labelling.correction.applied(threshold)
    says_nothing = bound is Bound.ABOVE and not finished
    return threshold.model_copy(update={"estimated_db_hl": None}) if says_nothing else threshold
