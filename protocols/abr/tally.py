"""The running sums of one condition."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from protocols.abr.family import LAGS, LAGS_BEFORE, LAGS_MS
from protocols.abr.reading import Waveforms
from protocols.detection.matching import Match
from protocols.detection.whitening import BLOCK, BLOCKS, LENGTH, WINDOW, Single, Whitened
from protocols.terms import BoolArray, FloatArray, IntArray

NOISIEST_UV = 20.0
"""A sweep is rejected when its RMS in the clinical band is above this."""
_LEAST_WEIGHT = 0.05
_BALANCED_SHARE = 0.3
_RESPONSE_LAG = 80
_LONGEST_INTERVAL_S = 0.25
_PARTS = 32
_SWEEPS_A_TURN = 12
_LARGE_UV = 0.6
_LARGE_IN_NOISES = 6.0
_LONGEST_KNOWN_MS = 16.0


def epochs_of(signal: Single) -> Single:
    """A view of a frame in which row `onset + LAGS` is that onset's epoch, zero past the ends."""
    padded = np.zeros((*signal.shape[:-1], LENGTH + 3 * LAGS), np.float32)
    padded[..., LAGS + LAGS_BEFORE : LAGS + LAGS_BEFORE + LENGTH] = signal
    return sliding_window_view(padded, LAGS, axis=-1)


@dataclass(frozen=True, eq=False)
class Sweeps:
    """The sweeps that reach into one frame."""

    first: int
    """How many came before them."""
    onsets: IntArray
    """In working samples from the start of the frame."""
    polarities: IntArray

    @property
    def numbers(self) -> IntArray:
        return self.first + np.arange(len(self.onsets))

    @property
    def negative(self) -> BoolArray:
        """A file that does not give polarity may still have alternated it."""
        return np.where(self.polarities == 0, self.numbers % 2 == 1, self.polarities < 0)


@dataclass(frozen=True, eq=False)
class Known:
    """A large stimulus-locked signal, which would otherwise be mistaken for noise."""

    average_uv: FloatArray
    frame_uv: Single


class Tally:
    """Every array has the channels on its first axis. Onsets are in working samples."""

    def __init__(self, channels: int, rate_hz: float) -> None:
        self.count = 0
        self.accepted = np.zeros(channels, np.int64)
        self.usable_s = np.zeros(channels)
        self.untrusted = np.zeros(channels, np.int64)
        self.part_scores = np.zeros((channels, _PARTS, LAGS))
        self._information = np.zeros((channels, LENGTH // 2 + 1))
        self._rate_hz = rate_hz
        self._onsets = np.zeros(1024, np.int64)
        self._polarities = np.zeros(1024, np.int64)
        self._known = 0
        self._by_polarity = np.zeros(3, np.int64)
        # Four averages: two polarities in each of two replicates.
        self._sums = np.zeros((channels, 4, LAGS))
        self._weights = np.zeros((channels, 4))

    @property
    def onsets(self) -> IntArray:
        return self._onsets[: self._known]

    @property
    def polarity_checked(self) -> bool:
        return bool(min(self._by_polarity[[0, 2]]) > _BALANCED_SHARE * self.count)

    def add_onsets(self, onsets: IntArray, polarities: IntArray) -> None:
        start, end = self._known, self._known + len(onsets)
        if end > len(self._onsets):
            self._onsets = np.resize(self._onsets, 2 * end)
            self._polarities = np.resize(self._polarities, 2 * end)
        self._onsets[start:end], self._polarities[start:end] = onsets, np.sign(polarities)
        self._known = end
        start = int(np.searchsorted(self._onsets[:start], onsets.min()))
        order = start + np.argsort(self._onsets[start:end], kind="stable")
        self._onsets[start:end] = self._onsets[order]
        self._polarities[start:end] = self._polarities[order]

    def sweeps_in(self, start: int) -> Sweeps:
        """The sweeps of the frame that begins at this working sample."""
        first, last = np.searchsorted(self.onsets, (start - LAGS + LAGS_BEFORE, start + LENGTH))
        return Sweeps(int(first), self._onsets[first:last] - start, self._polarities[first:last])

    def known(self, sweeps: Sweeps) -> Known | None:
        """What the averages so far predict for this frame, if that is large."""
        weights = np.maximum(self._weights[:, :2] + self._weights[:, 2:], 1e-30)[:, :, None]
        means = (self._sums[:, :2] + self._sums[:, 2:]) / weights
        least_uv = np.maximum(_LARGE_UV, _LARGE_IN_NOISES / np.sqrt(weights.max(axis=1)))
        large = np.abs(means).max(axis=(1, 2))[:, None] > least_uv
        if not large.any() or len(sweeps.onsets) < 2:
            return None
        interval_ms = 1000 * np.median(np.diff(sweeps.onsets)) / self._rate_hz
        since_ms = LAGS_MS - LAGS_MS[0]
        span_ms = min(interval_ms, _LONGEST_KNOWN_MS)
        means *= large[:, :, None] * (np.clip(since_ms, 0, 1) - np.clip(since_ms - span_ms, 0, 1))
        places = (sweeps.onsets[:, None] + LAGS + np.arange(LAGS)).ravel()
        start = LAGS + LAGS_BEFORE
        negative = sweeps.negative.astype(np.int64)
        frames = [np.bincount(places, each[negative].ravel(), LENGTH + 3 * LAGS) for each in means]
        return Known(
            means[:, negative].mean(axis=1),
            np.array(frames, np.float32)[:, start : start + LENGTH],
        )

    def add(self, sweeps: Sweeps, frame: Whitened, epochs: Single, known: Known | None) -> None:
        """`epochs` is `epochs_of` the frame's score stacked on its clinical band."""
        cut = epochs[:, :, sweeps.onsets + LAGS]
        numbers = sweeps.numbers
        parts = numbers // _SWEEPS_A_TURN % _PARTS == np.arange(_PARTS)[:, None]
        self.part_scores += parts.astype(np.float32) @ cut[0]

        at = np.minimum(np.maximum(sweeps.onsets + _RESPONSE_LAG, 0), LENGTH - 1)
        window, weights = WINDOW[at], frame.weights[:, at // BLOCK]
        train = np.zeros((len(weights), LENGTH), np.float32)
        np.add.at(train, (slice(None), at), window * np.sqrt(weights))
        lines = fft.rfft(train)[:, : frame.precision.shape[1]]
        power = (lines.real**2 + lines.imag**2) * frame.precision
        self._information[:, : power.shape[1]] += power
        if known:
            response = fft.rfft(known.average_uv, LENGTH)[:, : power.shape[1]]
            left_out = fft.irfft(power * response, LENGTH)[:, None, :LAGS]
            self.part_scores += parts.mean(axis=1)[:, None] * left_out

        for edge in (at - _RESPONSE_LAG, at + _RESPONSE_LAG):
            blocks = np.minimum(np.maximum(edge // BLOCK, 0), BLOCKS - 1)
            weights = np.minimum(weights, frame.weights[:, blocks])
        precision = weights / frame.band_variance_uv2[:, None]
        accepted = (weights > _LEAST_WEIGHT) & (precision > NOISIEST_UV**-2)
        groups = (2 * (numbers // 2 % 2) + sweeps.negative) == np.arange(4)[:, None]
        shares = groups * (precision * accepted * window)[:, None, :]
        self._sums += shares @ cut[1]
        self._weights += shares @ window

        # Each sweep falls in two frames, and is counted in the one that holds it in the middle.
        own = (sweeps.onsets >= LENGTH // 4) & (sweeps.onsets < 3 * LENGTH // 4)
        intervals = self._onsets[numbers] - self._onsets[np.maximum(numbers - 1, 0)]
        self.usable_s += (accepted & own) @ np.minimum(
            intervals / self._rate_hz, _LONGEST_INTERVAL_S
        )
        self.count += int(np.count_nonzero(own))
        self.accepted += (accepted & own).sum(axis=1)
        self.untrusted += ((weights == 0) & own).sum(axis=1)
        self._by_polarity += np.bincount(sweeps.polarities[own] + 1, minlength=3)

    def match(self, channel: int) -> Match:
        information = fft.irfft(self._information[channel])[:LAGS]
        return Match(self.part_scores[channel].sum(axis=0), information)

    def residual_noise_nv(self, channel: int) -> float | None:
        weight = float(self._weights[channel].sum())
        return 1000 / weight**0.5 if weight > 0 and self.accepted[channel] else None

    def difference_uv(self, channel: int) -> FloatArray | None:
        """Half the difference between the polarities, or between alternate sweeps if unknown."""
        weights = self._weights[channel].reshape(2, 2).sum(axis=0)
        if not weights.min() > _BALANCED_SHARE * weights.sum():
            return None
        positive, negative = self._sums[channel].reshape(2, 2, -1).sum(axis=0) / weights[:, None]
        difference: FloatArray = (positive - negative) / 2
        return difference

    def waveforms(self, channel: int) -> Waveforms | None:
        weights = self._weights[channel].reshape(2, 2).sum(axis=1)
        if not weights.min() > 0:
            return None
        sums = self._sums[channel].reshape(2, 2, -1).sum(axis=1)
        return Waveforms(
            times_ms=(np.arange(LAGS) - LAGS_BEFORE) * 1000 / self._rate_hz,
            average_uv=sums.sum(axis=0) / weights.sum(),
            replicates_uv=sums / weights[:, None],
            polarity_difference_uv=self.difference_uv(channel) if self.polarity_checked else None,
        )
