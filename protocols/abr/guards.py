"""Weighs the evidence again with everything that could mimic a response taken out."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from protocols.abr import locking
from protocols.abr.artefacts import clear_artefacts, free_between, without_stimulus_copy
from protocols.abr.family import LAGS_MS, Family
from protocols.abr.reading import Criteria
from protocols.abr.rule import Weighing, log_threshold, weigh
from protocols.detection.matching import Bank, Match
from protocols.terms import Cause, FloatArray

SAME_ONSETS = (
    "Another sound was played in step with this one, so a response cannot be credited to either. "
    "Test one ear at a time, or give each ear its own timing."
)
_FOLLOWS_POLARITY = 4.5
"""The peak of the polarity difference, in units of the residual noise."""
_LONGEST_SOUND_MS = 16.0
_RESPONSE_TAIL_MS = 4.0
_RHYTHM_MARGIN = 2.5
_WITHOUT_BEST_LINE = 30.0
"""The Bayes factor that must remain without the strongest line, which could be a stray tone."""
_CRIPPLED_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Timing:
    """What is known of a train whose timing Wavefive did not choose. Times are in seconds."""

    onsets_s: FloatArray
    rate_hz: float
    """Of the working samples."""
    mains_hz: Sequence[float]
    others: Sequence[tuple[FloatArray, Family]]
    sweep_scores: Callable[[FloatArray], tuple[FloatArray, FloatArray]]
    """Gives the onsets of recent sweeps, and each one's score for a shape."""


@dataclass(frozen=True)
class Guarded:
    weighing: Weighing
    cause: Cause | None
    """Set when interference has left too little of the signal to judge."""
    reason: str | None
    microphonic: bool


def follows_polarity(difference_uv: FloatArray | None, noise_nv: float | None) -> bool:
    if difference_uv is None or noise_nv is None:
        return False
    during = difference_uv[LAGS_MS < _LONGEST_SOUND_MS]
    return bool(1000 * np.abs(during).max() > _FOLLOWS_POLARITY * noise_nv)


def guard(
    match: Match,
    family: Family,
    criteria: Criteria,
    difference_uv: FloatArray | None,
    noise_nv: float | None,
    timing: Timing | None = None,
) -> Guarded:
    whole = weigh(match, family, criteria).information
    cause, reason = None, None

    def crippled(left: Match) -> bool:
        return cause is None and weigh(left, family, criteria).information < _CRIPPLED_SHARE * whole

    lines_hz = np.zeros(0)
    if timing:
        match = _without_other_trains(match, timing)
        if crippled(match):
            return Guarded(
                replace(
                    weigh(match, family, criteria), log_evidence=0.0, log_evidence_smallest=0.0
                ),
                Cause.ARTEFACT,
                SAME_ONSETS,
                False,
            )
        lines_hz = locking.stimulus_lines_hz(timing.onsets_s)
        if len(humming_hz := locking.near_mains(lines_hz, timing.mains_hz)):
            hum = locking.line_shapes(humming_hz, lines_hz[0], timing.rate_hz)
            match = match.without(np.concatenate(hum))
            cause = Cause.MAINS if crippled(match) else None

    microphonic = follows_polarity(difference_uv, noise_nv)
    if microphonic and difference_uv is not None:
        period_ms = 1000 / lines_hz[0] if len(lines_hz) else math.inf
        match = without_stimulus_copy(match, difference_uv, min(_LONGEST_SOUND_MS, period_ms - 1.5))
    cleared = clear_artefacts(match, family)
    weighing = weigh(cleared.match, family, criteria, cleared.doubt)
    if timing and len(lines_hz) and weighing.log_evidence > 0:
        doubted = _fixed_rate_evidence(
            cleared.match, cleared.doubt, family, criteria, timing, lines_hz
        )
        if doubted < log_threshold(criteria) < weighing.log_evidence / 3:
            cause = cause or Cause.ARTEFACT
        weighing = replace(weighing, log_evidence=min(weighing.log_evidence, doubted))
    if weighing.information < _CRIPPLED_SHARE * whole:
        cause = cause or Cause.ARTEFACT
    return Guarded(weighing, cause, reason, microphonic)


def _without_other_trains(match: Match, timing: Timing) -> Match:
    taken = np.zeros(len(LAGS_MS), bool)
    for others_s, family in timing.others:
        length_ms = family.expectation.latest_ms + _RESPONSE_TAIL_MS
        for lag_ms in locking.locked_lags_ms(timing.onsets_s, others_s):
            taken |= (lag_ms - 1.5 <= LAGS_MS) & (lag_ms + length_ms >= LAGS_MS)
    return match.without(free_between(-math.inf, math.inf)[taken]) if taken.any() else match


def _fixed_rate_evidence(
    match: Match,
    doubt: float,
    family: Family,
    criteria: Criteria,
    timing: Timing,
    lines_hz: FloatArray,
) -> float:
    """The log evidence that is left if a rhythm or a lone tone has fallen into step."""
    best = weigh(match, family, criteria, doubt).best
    onsets_s, scores = timing.sweep_scores(family.bank.shapes[best])
    shape = Bank(family.bank.shapes[best : best + 1])
    information = float(shape.lagged[0] @ match.information)
    information *= min(len(np.unique(onsets_s)) / len(timing.onsets_s), 1.0)
    rhythm_z = locking.rhythm_z(onsets_s, scores / math.sqrt(information), float(lines_hz[0]))
    steady = weigh(match, family, criteria, doubt, _RHYTHM_MARGIN * rhythm_z).log_evidence

    tones = locking.line_shapes(lines_hz, float(lines_hz[0]), timing.rate_hz)
    tone_scores, tone_information = match.fit(Bank(np.concatenate(tones)))
    energies = (tone_scores**2 / tone_information).reshape(-1, 2).sum(axis=1)
    rest = weigh(match.without(tones[int(energies.argmax())]), family, criteria, doubt)
    allowance = max(log_threshold(criteria) - math.log(_WITHOUT_BEST_LINE), 0.0)
    return min(steady, rest.log_evidence + allowance)
