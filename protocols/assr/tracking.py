"""Follows the published statistics as sweeps come in, and tests them against flipped signs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from protocols.assr.information import BAND_HZ, SWEEP_RATE_HZ, Statistics
from protocols.assr.mains import direct_lines_hz, distance_hz
from protocols.detection.epochs import Epocher
from protocols.evidence import Chunk
from protocols.sound import Condition
from protocols.terms import FloatArray, IntArray

Statistic: TypeAlias = Callable[[FloatArray], FloatArray]

LOOKS = 5
_FEWEST_SWEEPS = 16
_TRACK_GROWTH = 1.05
_REJECT_FROM = 4.0
_USUAL_OF_LAST = 50


@dataclass(frozen=True, eq=False)
class FlipTest:
    sweeps: IntArray
    """At each look."""
    criteria: FloatArray
    detected_at: int | None


def flip_tests(
    sweeps: FloatArray, statistics: Sequence[Statistic], false_detection_rate: float, seed: int
) -> list[FlipTest]:
    """Each statistic of the running average, against the same sweeps with random signs.

    At each look the largest of the runs still in is taken out. With no response the true run is
    as likely to be that one as any other, so the rate over all looks is exactly looks / runs.
    """
    looks = np.array([len(sweeps) >> n for n in reversed(range(LOOKS))])
    looks = looks[looks >= _FEWEST_SWEEPS]
    runs = round(LOOKS / false_detection_rate)
    signs = np.random.default_rng(seed).choice(np.array([-1, 1], np.float32), (runs, len(sweeps)))
    signs[0] = 1
    sums = [signs[:, :count] @ sweeps[:count].astype(np.float32) for count in looks]
    tests = []
    for statistic in statistics:
        out, criteria, detected_at = [0], [], None
        for count, each in zip(looks.tolist(), sums, strict=True):
            values = statistic(each / count)
            true_value, values[out] = values[0], -np.inf
            criteria.append(values.max())
            out.append(int(values.argmax()))
            if detected_at is None and true_value > criteria[-1]:
                detected_at = count
        tests.append(FlipTest(looks, np.array(criteria), detected_at))
    return tests


class Sweeps:
    """One condition's plain average on the main channel, as the paper takes it."""

    def __init__(self, statistics: Statistics, most: int) -> None:
        self.statistics = statistics
        self.onsets_s: list[float] = []
        self.counts: list[int] = []
        self.information_bits: list[float] = []
        self.f_ratios: list[float] = []
        self._most = most
        self._kept: list[FloatArray] = []
        self._sizes_uv: list[float] = []
        self._sum: FloatArray | float = 0.0

    @property
    def kept_uv(self) -> FloatArray:
        return np.array(self._kept)

    @property
    def average_uv(self) -> FloatArray:
        return np.asarray(self._sum / max(len(self._kept), 1))

    def add(self, sweeps_uv: FloatArray, onsets_s: FloatArray) -> None:
        """Keeps those of usual size. That rule is blind to sign, so the null stays valid."""
        sizes_uv = sweeps_uv.std(axis=1).tolist()
        self._sizes_uv = (self._sizes_uv[-_USUAL_OF_LAST:]) + sizes_uv
        limit_uv = _REJECT_FROM * float(np.median(self._sizes_uv))
        due = []
        for sweep, size_uv, onset_s in zip(sweeps_uv, sizes_uv, onsets_s.tolist(), strict=True):
            if 0 < size_uv <= limit_uv and len(self._kept) < self._most:
                self._kept.append(sweep.astype(np.float32))
                self.onsets_s.append(onset_s)
                self._sum = self._sum + sweep
                count = len(self._kept)
                if count >= _TRACK_GROWTH * max(self.counts[-1:], default=0) or count == self._most:
                    self.counts.append(count)
                    due.append(self.average_uv)
        if due:
            self.information_bits += self.statistics.information_bits(np.array(due)).tolist()
            self.f_ratios += self.statistics.f_ratio(np.array(due)).tolist()


class Sweeper:
    """Cuts one stream's sweeps for conditions that share a modulation rate.

    The mains is fitted and taken out of each. It cancels in the true average and not under random
    signs, so left in, it would make the null unlike the data.
    """

    def __init__(
        self,
        rate_hz: float,
        mains_hz: float | None,
        sweep_s: float,
        sweeps: dict[Condition, Sweeps],
    ) -> None:
        self._epocher = Epocher(rate_hz, BAND_HZ, (0.0, sweep_s), SWEEP_RATE_HZ)
        self._sweeps = sweeps
        own_hz = [next(iter(sweeps)).modulation_hz or 0.0]
        lines_hz = direct_lines_hz(mains_hz, rate_hz)
        hum_hz = [each for each in lines_hz if distance_hz(each, own_hz) * sweep_s > 0.9]
        times_s = self._epocher.times_s
        hum, own = (np.exp(2j * np.pi * np.outer(each, times_s)) for each in (hum_hz, own_hz))
        wandering = [distance_hz(each, own_hz) * sweep_s > 1.5 for each in hum_hz]
        hum = np.concatenate([hum, hum[wandering] * np.linspace(-1, 1, len(times_s))])
        self._hum = np.concatenate([hum.real, hum.imag])
        design = np.concatenate([self._hum, own.real, own.imag])
        self._solver = np.linalg.pinv(design)[:, : len(self._hum)]

    def feed(self, chunk: Chunk, offset_s: float = 0.0) -> None:
        main = Chunk(chunk.first_sample, chunk.samples[:, :1], chunk.events, chunk.spoiled)
        for epochs in self._epocher.feed(main):
            sweeps_uv = epochs.data[:, 0] - epochs.data[:, 0] @ self._solver @ self._hum
            self._sweeps[epochs.condition].add(sweeps_uv, epochs.onsets_s + offset_s)


def top_hz(rate_hz: float) -> float:
    return min(BAND_HZ[1], 0.45 * rate_hz)
