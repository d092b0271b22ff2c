"""Tests software-timed trials, whose phase is lost, on their power at the modulation rate.

With no response, the rate's bin is just one of the bins around it once the spectrum's slope is
taken out. Each trial multiplies the evidence by that bin's share of the likelihood among them,
which averages 1 whatever the trial's noise level.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from scipy import signal, stats
from scipy.special import logsumexp

from protocols.assr.mains import direct_lines_hz, distance_hz, stray_hz
from protocols.assr.phasors import HIGHEST_SHARE, ComplexArray
from protocols.assr.reading import Criteria, Doubt, Reading, Spectrum
from protocols.sound import Condition
from protocols.terms import Cause, FloatArray, Response, Samples

_NV_PER_UV = 1000.0
_SIDE_BINS = 16
_SIDE_SHARE = 0.3
_FEWEST_SIDE_BINS = 3
_FEWEST_NEIGHBOURS = 3
_MAINS_CLEARANCE_HZ = 2.5
_TAPERED_SHARE = 0.25
_GAINS = np.array([0.5, 1.0, 2.0, 4.0, 10.0])
"""Response power over noise power in one trial: the alternatives that are weighed."""
_UNEVENNESS = 1.15
"""No real spectrum is quite smooth, and many trials would show even a slight bump."""
_MOST_HUM_TERMS = 8
_LEAK_SHARE = 0.1
"""Of the noise power: hum that leaks less stays within the unevenness."""
_LINE_FROM = 2.5
_LINE_IN_CONTROLS = math.log(3)

STEADY_LINE = Doubt(
    Cause.MAINS,
    "There is as much at the modulation rate without the sound as with it, so it may be "
    "interference. Check the events, or use another rate.",
)
_NO_NEIGHBOURS = Doubt(
    Cause.MAINS,
    "The modulation rate is too near the mains or other rates for trials this short. Use another "
    "rate, or longer trials.",
)


@dataclass(frozen=True, eq=False)
class _Teeth:
    waves: ComplexArray
    """Shaped (time, frequencies), and scaled so that all pass the same noise."""
    gain: float
    """The share of a response's power that is left."""
    leaks: FloatArray
    """The share of each straying line's power that reaches any one frequency, at most."""


@lru_cache(maxsize=32)
def _teeth(
    frequencies_hz: tuple[float, ...],
    hum_hz: tuple[tuple[float, float], ...],
    terms: tuple[int, ...],
    length: int,
    rate_hz: float,
) -> _Teeth:
    """Blind to each (line, stray) of hum, under an envelope of so many polynomial terms."""
    taper = signal.windows.tukey(length, _TAPERED_SHARE)[:, None]
    turns = 2j * np.pi * np.arange(length)[:, None] / rate_hz
    plain = np.exp(-turns * frequencies_hz) * taper * 2 * _NV_PER_UV / taper.sum()
    envelopes = np.polynomial.legendre.legvander(np.linspace(-1, 1, length), _MOST_HUM_TERMS)
    waves = plain
    if any(terms):
        lines = zip(hum_hz, terms, strict=True)
        hum = np.hstack([np.exp(turns * line_hz) * envelopes[:, :n] for (line_hz, _), n in lines])
        hum = np.hstack([hum.real, hum.imag, envelopes[:, :2]])  # Detrending hum leaves a ramp.
        waves = plain - (hum * taper) @ np.linalg.pinv(hum.T @ (hum * taper)) @ (hum.T @ plain)
        waves *= np.linalg.norm(plain, axis=0) / np.linalg.norm(waves, axis=0)
    reaching_hz = [frequencies_hz[0], *map(sum, hum_hz)]
    shares = np.abs(waves.T @ np.exp(turns * reaching_hz) / (2 * _NV_PER_UV)) ** 2
    return _Teeth(waves, float(shares[0, 0]), shares[:, 1:].max(axis=0))


class Comb:
    """Measures power at one rate, first, and at its neighbours."""

    def __init__(
        self,
        modulation_hz: float,
        others_hz: Sequence[float],
        window_s: float,
        rate_hz: float,
        mains_hz: float | None,
    ) -> None:
        side = min(max(int(_SIDE_SHARE * modulation_hz * window_s), _FEWEST_SIDE_BINS), _SIDE_BINS)
        hum_hz = direct_lines_hz(mains_hz, rate_hz)
        beside_hz = [
            each
            for each in modulation_hz + np.r_[-side:-1, 2 : side + 1] / window_s
            if 0 < each < HIGHEST_SHARE * rate_hz
            and distance_hz(each, hum_hz) > max(_MAINS_CLEARANCE_HZ, 0.9 / window_s)
            and distance_hz(each, list(others_hz)) > 0.9 / window_s
        ]
        crowded = distance_hz(modulation_hz, [*hum_hz, *others_hz]) < max(0.5, 0.9 / window_s)
        self.doubt = _NO_NEIGHBOURS if crowded or len(beside_hz) < _FEWEST_NEIGHBOURS else None
        self.frequencies_hz = np.array([modulation_hz, *beside_hz])
        self._hum_hz = tuple((each, stray_hz(each, mains_hz, rate_hz)) for each in hum_hz)
        self._gains: list[float] = []

    @property
    def gain(self) -> float:
        """The share of a response's power that taking out the hum has left."""
        return float(np.mean(self._gains or [1.0]))

    def powers_nv2(self, samples_uv: Samples, rate_hz: float) -> FloatArray:
        """Shaped (channels, frequencies); NaN for a channel that cannot be used.

        Hum is taken out only as far as it would leak, since a response goes with it.
        """
        good = np.isfinite(samples_uv).all(axis=1, keepdims=True)
        samples = signal.detrend(np.where(good, samples_uv, 0.0).astype(np.float64))
        own_hz, shape = tuple(self.frequencies_hz), (samples.shape[1], rate_hz)
        lines_hz = (own_hz[0], *(line_hz for line_hz, _ in self._hum_hz))
        hum_nv2 = np.abs(samples @ _teeth(lines_hz, (), (), *shape).waves[:, 1:]) ** 2
        terms = np.zeros(len(self._hum_hz), int)
        while True:
            teeth = _teeth(own_hz, self._hum_hz, tuple(terms), *shape)
            powers = np.abs(samples @ teeth.waves) ** 2
            allowed_nv2 = _LEAK_SHARE * np.median(powers, axis=1, keepdims=True)
            more = (hum_nv2 * teeth.leaks > allowed_nv2).any(axis=0) & (terms < _MOST_HUM_TERMS)
            if self.doubt or not more.any():
                break
            terms += more
        self._gains += [teeth.gain] if good.any() else []
        return np.where(powers.min(axis=1, keepdims=True) > 1e-12, powers, np.nan)


@dataclass(eq=False)
class Trials:
    comb: Comb
    powers_nv2: list[FloatArray] = field(default_factory=list)
    ends_s: list[float] = field(default_factory=list)
    controls_nv2: list[FloatArray] = field(default_factory=list)
    """From stretches in which nothing played at this rate."""

    def track(self) -> FloatArray:
        """The log evidence after each trial, averaged over channels."""
        if not self.powers_nv2 or self.comb.doubt:
            return np.zeros(0)
        by_channel = self._judged(self.powers_nv2)[0]
        return np.asarray(logsumexp(by_channel, axis=1) - math.log(by_channel.shape[1]))

    def reading(self, condition: Condition, criteria: Criteria) -> Reading:
        usable = int(sum(np.isfinite(each).any() for each in self.powers_nv2))
        rejected = len(self.powers_nv2) - usable
        if not usable or self.comb.doubt:
            return Reading(
                condition, sweeps=usable, rejected_sweeps=rejected, doubt=self.comb.doubt
            )
        track, mean_nv2 = self.track(), self._mean_nv2()
        floor_nv2 = float(np.median(mean_nv2[1:]))
        # Averaging power brings the noise down only as the fourth root of the trials.
        noise_nv = math.sqrt(floor_nv2) / usable**0.25
        crossed = np.flatnonzero(track >= -math.log(criteria.false_detection_rate))
        doubt = self.steady_line(criteria) if len(crossed) else None
        response, decided_s = Response.INCONCLUSIVE, None
        if len(crossed) and not doubt:
            response, decided_s = Response.PRESENT, self.ends_s[crossed[0]]
        elif not doubt and track[-1] < 0 and noise_nv <= criteria.absent_noise_nv:
            response, decided_s = Response.ABSENT, self.ends_s[-1]
        return Reading(
            condition,
            response,
            usable,
            rejected,
            amplitude_nv=math.sqrt(max(mean_nv2[0] - floor_nv2, 0.0)),
            noise_nv=noise_nv,
            log_evidence=float(track[-1]),
            decided_after_s=decided_s,
            doubt=doubt,
            measures={"power_over_neighbours": float(mean_nv2[0] / floor_nv2)},
        )

    def spectrum(self) -> Spectrum | None:
        if not any(np.isfinite(each).any() for each in self.powers_nv2) or self.comb.doubt:
            return None
        order = self.comb.frequencies_hz.argsort()
        return Spectrum(self.comb.frequencies_hz[order], np.sqrt(self._mean_nv2()[order]))

    def steady_line(self, criteria: Criteria) -> Doubt | None:
        """If the rate stands out without the sound too, it must stand out further with it."""
        if not self.controls_nv2 or not self.powers_nv2 or self.comb.doubt:
            return None
        channel = self._best_channel()
        evidence, off = (each[:, channel] for each in self._judged(self.controls_nv2))
        on = self._judged(self.powers_nv2)[1][:, channel]
        on, off = on[np.isfinite(on)], off[np.isfinite(off)]
        if evidence[-1] < _LINE_IN_CONTROLS or not len(on):
            return None
        p = stats.mannwhitneyu(on, off, alternative="greater").pvalue
        return None if p < criteria.false_detection_rate else STEADY_LINE

    def _best_channel(self) -> int:
        evidence, ratios = self._judged(self.powers_nv2)
        return int(np.where(np.isfinite(ratios).any(axis=0), evidence[-1], -np.inf).argmax())

    def _mean_nv2(self) -> FloatArray:
        """The best channel's power, with noisy trials weighted down."""
        powers = np.array(self.powers_nv2)[:, self._best_channel()]
        powers = powers[np.isfinite(powers[:, 0])]
        noise = powers[:, 1:].mean(axis=1)
        mean_nv2 = np.average(powers, axis=0, weights=1 / np.maximum(noise, np.median(noise)))
        return np.asarray(mean_nv2 / self.comb.gain)

    def _judged(self, trials: list[FloatArray]) -> tuple[FloatArray, FloatArray]:
        """The running log evidence, and the rate's power over the noise's, by trial and channel."""
        powers = np.array(trials)
        good = np.isfinite(powers[..., :1])
        logs = np.log(np.where(good, powers, 1.0))
        offsets = np.log(self.comb.frequencies_hz)
        offsets -= offsets.mean()
        counts = np.maximum(good.cumsum(axis=0), 1)
        slopes = (logs @ offsets).cumsum(axis=0)[..., None] / counts / (offsets @ offsets)
        level = np.exp(logs - slopes * offsets)
        level[..., 0] /= _UNEVENNESS
        level *= math.log(2) / np.median(level, axis=2, keepdims=True)
        # A neighbour that earlier trials show to hold a line of its own is no sample of noise.
        capped = np.minimum(level, 4 * _LINE_FROM) * good
        is_line = (capped.cumsum(axis=0) - capped) > _LINE_FROM * (counts + 1)
        is_line[..., 0] = False
        # The heavy tail keeps one burst in a neighbour from undoing many trials.
        gains = _GAINS[:, None, None, None]
        ratios = ((1 + level / 8) / (1 + level / (8 * (1 + gains)))) ** 9 * ~is_line
        shares = ratios[..., 0] * (~is_line).sum(axis=2) / ratios.sum(axis=3)
        running = (np.log(shares) * good[..., 0]).cumsum(axis=1)
        evidence = np.asarray(logsumexp(running, axis=0) - math.log(len(_GAINS)))
        return evidence, np.where(good[..., 0], level[..., 0], np.nan)
