"""What a search asks for, and what a detector tells it."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

from protocols.sound import Condition
from protocols.steering import Glimpse
from protocols.terms import Conduction, Ear, Outlet, Response, Transducer
from protocols.words import say


@dataclass(frozen=True)
class Target:
    """One threshold to find. A broadband sound has no frequency."""

    ear: Ear
    frequency_hz: float | None = None
    conduction: Conduction = Conduction.AIR

    @property
    def sound_label(self) -> str:
        sound = "broadband" if self.frequency_hz is None else f"{self.frequency_hz:g} Hz"
        return f"{sound} bone" if self.conduction is Conduction.BONE else sound

    @property
    def label(self) -> str:
        return f"{self.ear} {self.sound_label}"

    @property
    def in_words(self) -> str:
        """For sentences. `label` names events, so it is never reworded or translated."""
        sound = by_conduction(sound_in_words(self.frequency_hz), self.conduction)
        return say("thresholds.target", ear=self.ear, sound=sound)

    @property
    def outlet(self) -> Ear | Outlet:
        """For `Context.level_range`."""
        transducer = transducer_of(self)
        return Outlet(transducer, self.ear) if transducer else self.ear

    @property
    def by_air(self) -> "Target":
        return Target(self.ear, self.frequency_hz)

    @property
    def opposite(self) -> "Target":
        return Target(self.ear.other, self.frequency_hz, self.conduction)


@dataclass(frozen=True)
class Probe:
    """One level of one target. A search may leave it and return, so keep its sweeps."""

    target: Target
    level_db: float
    masker_db: float | None = None
    """Noise in the other ear must hide this level of the same sound there."""
    attempt: int = 1
    """A repeat is judged on fresh sweeps."""

    @property
    def event(self) -> str:
        """A name for its condition, unique within a test."""
        masked = "" if self.masker_db is None else f" masker {self.masker_db:g}"
        repeat = "" if self.attempt == 1 else f" run {self.attempt}"
        return f"{self.target.label} {self.level_db:g} dB{masked}{repeat}"


def sound_in_words(frequency_hz: float | None) -> str:
    if frequency_hz is None:
        return say("thresholds.broadband")
    return say("thresholds.frequency", frequency_hz=frequency_hz)


def transducer_of(target: Target) -> Transducer | None:
    """For `Train.transducer`: None is the test's own."""
    return Transducer.BONE if target.conduction is Conduction.BONE else None


def by_conduction(sound: str, conduction: Conduction) -> str:
    return say("thresholds.by_bone", sound=sound) if conduction is Conduction.BONE else sound


def glimpse_of(
    condition: Condition,
    response: Response,
    sweeps: int,
    noise_nv: float | None,
    log_evidence: float,
) -> Glimpse:
    return Glimpse(
        event=condition.event,
        level_db=condition.level_db,
        masked=masker_in(condition.event) is not None,
        response=response,
        sweeps=sweeps,
        residual_noise_nv=noise_nv and round(noise_nv, 1),
        log_bayes_factor=round(log_evidence, 2) if sweeps else None,
    )


def masker_in(event: str) -> float | None:
    """The masker that a probe's event names, so that Wavefive's own recordings keep it."""
    named = re.search(r" dB masker (\d{1,3})\b", event)
    return float(named[1]) if named else None


@dataclass(frozen=True)
class Observation:
    """All that a detector knows of a probe so far."""

    response: Response = Response.INCONCLUSIVE
    effort: float = 0.0
    """How far averaging has come towards ruling a response out: about 1 when it can.

    (noise needed for `absent` / residual noise now)^2 serves. It only steers the search.
    """
    closed: bool = False
    """True once the detector has given up on an inconclusive probe."""
    amplitude_nv: float | None = None
    noise_nv: float | None = None
    sweeps: int = 0
    may_go_on: bool = False
    """Whatever the verdict so far, the detector would take more sweeps."""
    sizes: tuple[float, ...] = ()
    """The log likelihood of a response of each of `growth.SIZES`. Empty where it is not known."""
    own_side: bool | None = None
    """Whether two channels show that this ear's cochlea answered. None where they do not tell."""

    @property
    def settled(self) -> bool:
        return self.closed or self.response is not Response.INCONCLUSIVE


Trials: TypeAlias = Mapping[Probe, Observation]


def in_order(probes: Iterable[Probe], targets: Iterable[Target]) -> tuple[Probe, ...]:
    by_target = {probe.target: probe for probe in probes}
    return tuple(by_target[target] for target in targets if target in by_target)


def levels_with(trials: Trials, response: Response) -> list[float]:
    """The level of each trial that gave this verdict, lowest first."""
    return sorted(probe.level_db for probe, seen in trials.items() if seen.response is response)
