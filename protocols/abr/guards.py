"""Weighs the evidence again with everything that could mimic a response taken out."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from protocols.abr import locking
from protocols.abr.artefacts import (
    clear_artefacts,
    free_between,
    log_evidence_of_pulse,
    without_stimulus_copy,
    without_tone,
)
from protocols.abr.family import LAGS_MS, Expectation, Family
from protocols.abr.reading import Criteria
from protocols.abr.rule import FEWEST_SWEEPS, Weighing, log_threshold, weigh
from protocols.detection.matching import Bank, Match
from protocols.detection.whitening import MAINS_HZ
from protocols.sound import Condition
from protocols.terms import Cause, FloatArray

SAME_ONSETS = (
    "Another sound was played in step with this one, so a response cannot be credited to either. "
    "Test one ear at a time, or give each ear its own timing."
)
ONE_POLARITY = (
    "In one polarity, the earphone's field could hide or mimic the response to this tone. Record "
    "again in alternating polarity, and give each event's polarity."
)
_FOLLOWS_POLARITY = 4.5
"""The peak of the polarity difference, in units of the residual noise."""
_LONGEST_SOUND_MS = 16.0
_LONGEST_CHIRP_MS = 11.0
_PIP_CYCLES, _CHIRP_CYCLES = 5, 7
_FAST_TONE_HZ = 900.0
"""From here up a tone's artefact is too fast to be neural, and is removed only if it shows."""
_RESPONSE_TAIL_MS = 4.0
_RHYTHM_MARGIN = 2.5
_WITHOUT_DOUBTFUL_LINES = 20.0
"""The Bayes factor that must remain without lines that could be a stray tone or unseen hum."""
_LOPSIDED = 5.0
"""Once the log evidence is this many times enough, the other lines must suffice alone."""
_AT_MARKER_MS = (-0.6, 2.0)
_ESCAPING_HUM = 0.005
_LARGEST_RESPONSE_NV = 5000.0
"""Several times the largest human brainstem response."""
_CRIPPLED_SHARE = 0.2
_DIMMED_SHARE = 0.75
"""With less of a response's information left, low noise does not show that it is absent."""


@dataclass(frozen=True, eq=False)
class Timing:
    """What is known of a train whose timing Wavefive did not choose. Times are in seconds."""

    onsets_s: FloatArray
    rate_hz: float
    """Of the working samples."""
    mains_hz: Sequence[float]
    """The mains frequencies that show in the recording."""
    others: Sequence[tuple[FloatArray, Expectation]]
    sweep_scores: Callable[[FloatArray], tuple[FloatArray, FloatArray]]
    """Gives the onsets of recent sweeps, and each one's score for a shape."""


@dataclass(frozen=True)
class Guarded:
    weighing: Weighing
    cause: Cause | None
    """Set when interference has left too little of the signal to judge."""
    reason: str | None = None
    microphonic: bool = False


def follows_polarity(difference_uv: FloatArray | None, noise_nv: float | None) -> bool:
    if difference_uv is None or noise_nv is None:
        return False
    during = difference_uv[LAGS_MS < _LONGEST_SOUND_MS]
    return bool(1000 * np.abs(during).max() > _FOLLOWS_POLARITY * noise_nv)


def may_hide(kept_share: float, weighing: Weighing, criteria: Criteria) -> bool:
    """Whether a removal that kept this share of the information leaves the answer open."""
    open_ = weighing.log_evidence_smallest > math.log(criteria.miss_rate)
    return kept_share < _DIMMED_SHARE and open_ and weighing.log_evidence < log_threshold(criteria)


def guard(
    match: Match,
    family: Family,
    criteria: Criteria,
    difference_uv: FloatArray | None,
    noise_nv: float | None,
    timing: Timing | None = None,
    *,
    polarity_checked: bool = True,
    live: bool = False,
    sound: Condition | None = None,
) -> Guarded:
    """`live` promises Wavefive's own rig, which sends no trigger pulse with a sound."""
    unguarded, threshold = weigh(match, family, criteria), log_threshold(criteria)
    whole = unguarded.information
    cause, lines_hz = None, np.zeros(0)
    hum_cost, hum_kept = 0.0, 1.0
    if timing:
        match = _without_other_trains(match, timing)
        if (left := weigh(match, family, criteria)).information < _CRIPPLED_SHARE * whole:
            nothing = replace(left, log_evidence=0.0, log_evidence_smallest=0.0)
            return Guarded(nothing, Cause.ARTEFACT, SAME_ONSETS)
        lines_hz = locking.stimulus_lines_hz(timing.onsets_s)
        humming_hz = locking.near_mains(lines_hz, timing.mains_hz)
        if len(humming_hz):
            match = _without_lines(match, humming_hz, lines_hz, timing)
            humless = weigh(match, family, criteria)
            hum_cost = left.log_evidence - humless.log_evidence
            hum_kept = humless.information / left.information
            cause = Cause.MAINS if humless.information < _CRIPPLED_SHARE * whole else None
    period_ms = 1000 / lines_hz[0] if len(lines_hz) else math.inf
    # At a fixed rate, a peak on a later marker cannot be told from that marker's crosstalk.
    barred = (family.latencies_ms - _AT_MARKER_MS[0]) % period_ms < np.ptp(_AT_MARKER_MS)

    microphonic = follows_polarity(difference_uv, noise_nv)
    if microphonic and difference_uv is not None:
        match = without_stimulus_copy(match, difference_uv, min(_LONGEST_SOUND_MS, period_ms - 1.5))
    match, carrier_kept = _without_carrier(
        match, family, criteria, None if polarity_checked else sound
    )
    uncancelled_ms = 0.0
    if not (polarity_checked or microphonic):
        barred |= family.latencies_ms > period_ms
        # Another maker's chirp leaves an artefact of unknown shape and length.
        uncancelled_ms = _LONGEST_CHIRP_MS if family.expectation.other_delays_ms else 0.0
    match, doubt = clear_artefacts(match, family, barred, uncancelled_ms), 1e9 * barred
    weighing = weigh(match, family, criteria, doubt)
    doubted = found = weighing.log_evidence
    if not live and found >= threshold:
        doubted -= log_evidence_of_pulse(match)
    if timing and len(lines_hz) and found > 0:
        steady = _fixed_rate_evidence(match, doubt, family, criteria, timing, lines_hz)
        doubted = min(doubted, steady)
    weighing = replace(weighing, log_evidence=doubted)
    if abs(weighing.amplitude_nv) > _LARGEST_RESPONSE_NV and doubted > 0:
        weighing, cause = replace(weighing, log_evidence=0.0), Cause.ARTEFACT
    # What was taken out may have been the response itself, which forbids calling it absent.
    expectation = family.expectation
    timely = expectation.earliest_ms - 1 < unguarded.latency_ms < expectation.latest_ms + 1
    withheld = timely and 2 * weighing.log_evidence < threshold <= unguarded.log_evidence
    if withheld or doubted < threshold <= found or weighing.information < _CRIPPLED_SHARE * whole:
        mostly_hum = 2 * hum_cost > max(unguarded.log_evidence - doubted, threshold / 2)
        cause = cause or (Cause.MAINS if mostly_hum else Cause.ARTEFACT)
    if may_hide(hum_kept, weighing, criteria):
        cause = cause or Cause.MAINS
    # A response that comes sooner than expected goes out with the tone, so it need not be timely.
    lost = carrier_kept < 1 and doubted < threshold <= unguarded.log_evidence
    if lost or may_hide(carrier_kept, weighing, criteria):
        return Guarded(weighing, Cause.ARTEFACT, ONE_POLARITY, microphonic)
    return Guarded(weighing, cause, microphonic=microphonic)


def _without_carrier(
    match: Match, family: Family, criteria: Criteria, sound: Condition | None
) -> tuple[Match, float]:
    """Also gives the share of a response's information that is kept."""
    if sound is None or not sound.frequency_hz or not 0 < sound.frequency_hz < _FAST_TONE_HZ:
        return match, 1.0
    cycles = _CHIRP_CYCLES if "chirp" in (sound.stimulus or "") else _PIP_CYCLES
    rest = without_tone(match, family, sound.frequency_hz, cycles)
    before, after = (weigh(each, family, criteria).information for each in (match, rest))
    return rest, after / before


def _without_lines(match: Match, hz: FloatArray, lines_hz: FloatArray, timing: Timing) -> Match:
    return match.without(
        np.vstack(list(locking.line_shapes(hz, lines_hz[0], timing.rate_hz))),
        escaping=_ESCAPING_HUM,
    )


def _without_other_trains(match: Match, timing: Timing) -> Match:
    taken = np.zeros(len(LAGS_MS), bool)
    for others_s, expectation in timing.others:
        length_ms = expectation.latest_ms + _RESPONSE_TAIL_MS
        for lag_ms in locking.locked_lags_ms(timing.onsets_s, others_s):
            taken |= (lag_ms - 1.5 <= LAGS_MS) & (lag_ms + length_ms >= LAGS_MS)
    return match.without(free_between(-math.inf, math.inf)[taken]) if taken.any() else match


def _fixed_rate_evidence(
    match: Match,
    doubt: FloatArray,
    family: Family,
    criteria: Criteria,
    timing: Timing,
    lines_hz: FloatArray,
) -> float:
    """The log evidence that is left if a rhythm or a lone tone has fallen into step."""
    whole = weigh(match, family, criteria, doubt)
    best, threshold = whole.best, log_threshold(criteria)
    onsets_s, scores = timing.sweep_scores(family.bank.shapes[best])
    if len(onsets_s) < FEWEST_SWEEPS:
        return 0.0
    shape = Bank(family.bank.shapes[best : best + 1])
    information = float(shape.lagged[0] @ match.information)
    information *= min(len(np.unique(onsets_s)) / len(timing.onsets_s), 1.0)
    rhythm_z = locking.rhythm_z(onsets_s, scores / math.sqrt(information), float(lines_hz[0]))
    steady = weigh(match, family, criteria, doubt, _RHYTHM_MARGIN * rhythm_z).log_evidence

    tones = locking.line_shapes(lines_hz, float(lines_hz[0]), timing.rate_hz)
    tone_scores, tone_information = match.fit(Bank(np.concatenate(tones)))
    energies = (tone_scores**2 / tone_information).reshape(-1, 2).sum(axis=1)
    doubtful = [lines_hz[[energies.argmax()]]]
    doubtful += [locking.near_mains(lines_hz, [hz]) for hz in MAINS_HZ if not timing.mains_hz]
    rest = min(
        weigh(_without_lines(match, hz, lines_hz, timing), family, criteria, doubt).log_evidence
        for hz in doubtful
        if len(hz)
    )
    if whole.log_evidence < _LOPSIDED * threshold:
        rest += max(threshold - math.log(_WITHOUT_DOUBTFUL_LINES), 0)
    return min(steady, rest)
