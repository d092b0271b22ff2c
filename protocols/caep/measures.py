"""The published measures of one condition, and its peaks."""

from dataclasses import dataclass

import numpy as np
from scipy import signal, special

from protocols.caep.ages import AgeGroup
from protocols.caep.detector import CaepDetector
from protocols.caep.montage import shows_named_peaks
from protocols.caep.sweeps import TIMES_MS
from protocols.caep.tally import Tally
from protocols.results import ConditionResult
from protocols.terms import Ear, FloatArray, Response

_BIN_COUNT = 9
_BIN_MS = 33.0
_FIRST_BIN_MS = 51.0
_PEAK_OVER_NOISE = 1.5
_LATE_PEAK_MS = 30.0
"""Near threshold a wave comes this much later than its usual range."""


def _bins() -> FloatArray:
    """A matrix from a sweep to its mean in each bin."""
    fine_ms = _FIRST_BIN_MS + np.arange(_BIN_COUNT * _BIN_MS) + 0.5
    fine = np.array([np.interp(fine_ms, TIMES_MS, row) for row in np.eye(len(TIMES_MS))])
    return np.asarray(fine.reshape(len(TIMES_MS), _BIN_COUNT, -1).mean(axis=2))


_BINS = _bins()


@dataclass(frozen=True, eq=False)
class Measured:
    result: ConditionResult
    channel: str
    average_uv: FloatArray | None = None
    z_sweeps: tuple[int, ...] = ()
    z_scores: tuple[float, ...] = ()


def z_trace(sweeps_uv: FloatArray) -> tuple[tuple[int, ...], tuple[float, ...]]:
    """Hotelling's test after every second sweep, once sweeps outnumber bins. Negative is good."""
    bins = sweeps_uv @ _BINS
    counts = np.arange(_BIN_COUNT + 1, len(bins) + 1, 2)
    if not len(counts):
        return (), ()
    means = np.cumsum(bins, axis=0)[counts - 1] / counts[:, None]
    squares = np.cumsum(bins[:, :, None] * bins[:, None, :], axis=0)[counts - 1]
    scatter = squares - counts[:, None, None] * means[:, :, None] * means[:, None, :]
    distance = np.einsum("nb,nbc,nc->n", means, np.linalg.pinv(scatter, hermitian=True), means)
    f_ratio = counts * np.maximum(distance, 0) * (counts - _BIN_COUNT) / _BIN_COUNT
    p = special.fdtrc(_BIN_COUNT, counts - _BIN_COUNT, f_ratio)
    return tuple(counts.tolist()), tuple(special.ndtri(p.clip(1e-100, 1 - 1e-9)).tolist())


def find_peaks_ms(average_uv: FloatArray, noise_uv: float, group: AgeGroup) -> dict[str, float]:
    """The largest wave first; each other one must then lie on its own side of those found."""
    found: dict[str, int] = {}
    for name in sorted(group.labelled, key=lambda each: -abs(sum(group.waves[each].height))):
        wave, order = group.waves[name], group.labelled.index
        upright = wave.sign * average_uv
        places = [
            place
            for place in signal.find_peaks(upright, prominence=_PEAK_OVER_NOISE * noise_uv)[0]
            if wave.latency_ms[0] <= TIMES_MS[place] <= wave.latency_ms[1] + _LATE_PEAK_MS
            and upright[place] > 0
            and all((place < at) == (order(name) < order(other)) for other, at in found.items())
        ]
        if places:
            found[name] = int(max(places, key=lambda place: upright[place]))
    return {name: _vertex_ms(average_uv, found[name]) for name in group.labelled if name in found}


def _vertex_ms(average_uv: FloatArray, place: int) -> float:
    before, at, after = average_uv[place - 1 : place + 2]
    bend = before - 2 * at + after
    shift = 0.5 * (before - after) / bend if bend else 0.0
    return round(float(TIMES_MS[place] + shift * (TIMES_MS[1] - TIMES_MS[0])), 1)


def measure_all(detector: CaepDetector, *, with_z: bool) -> list[Measured]:
    """All of an ear's conditions are measured on one channel, so that they can be compared."""
    tallies = list(detector.tallies.values())
    channels: dict[Ear | None, int] = {}
    for ear in {each.condition.ear for each in tallies}:
        channels[ear] = _channel([each for each in tallies if each.condition.ear is ear], detector)
    return [_measure(each, channels[each.condition.ear], detector, with_z) for each in tallies]


def _channel(tallies: list[Tally], detector: CaepDetector) -> int:
    """The first sound electrode near the vertex, or else the one that shows the most."""
    counts = np.sum([each.counts for each in tallies], axis=0)[: detector.electrodes]
    good = np.flatnonzero(counts >= 0.7 * counts.max()).tolist()
    evidence = np.sum([each.bets.channel_evidence.clip(0) for each in tallies], axis=0)
    best = max(good, key=lambda each: evidence[each])
    clear = [each for each in good if evidence[each] >= evidence[best] / 2]
    return int(next((each for each in clear if shows_named_peaks(detector.names[each])), best))


def _measure(tally: Tally, channel: int, detector: CaepDetector, with_z: bool) -> Measured:
    if tally.counts[channel] < 2:
        channel = tally.best_channel
    name, count = detector.names[channel], int(tally.counts[channel])
    result = ConditionResult.of(
        tally.condition,
        tally.response,
        sweeps=count,
        rejected_sweeps=tally.offered - count,
        decided_after_s=tally.decided_after_s and round(tally.decided_after_s, 1),
    )
    if count < 2:
        return Measured(result, name)
    group, average_uv, noise_uv = detector.group, tally.average_uv(channel), tally.noise_uv(channel)
    is_present = tally.response is Response.PRESENT
    measures = {
        "rms_uv": float(np.sqrt(np.mean(average_uv[tally.window] ** 2))),
        "log_evidence": tally.bets.log_evidence,
    }
    if is_present:
        measures["amplitude_nv"] = 1000 * tally.bets.size_uv(channel)
    z_sweeps, z_scores = z_trace(tally.accepted_uv(channel)) if with_z else ((), ())
    if z_scores:
        measures |= {"z_score": z_scores[-1], "cumulative_z_score": sum(z_scores)}
    has_peaks = is_present and shows_named_peaks(name)
    found = {
        "residual_noise_nv": round(1000 * noise_uv, 0),
        "peaks_ms": find_peaks_ms(average_uv, noise_uv, group) if has_peaks else {},
        "measures": {key: round(value, 3) for key, value in measures.items()},
    }
    return Measured(result.model_copy(update=found), name, average_uv, z_sweeps, z_scores)
