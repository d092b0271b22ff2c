"""The running sums of one condition."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from protocols.abr.family import LAGS, LAGS_BEFORE, LAGS_MS
from protocols.abr.reading import Waveforms
from protocols.detection.matching import Match
from protocols.detection.whitening import BLOCK, LENGTH, WINDOW, Single, Whitened
from protocols.terms import BoolArray, FloatArray, IntArray

NOISIEST_UV = 20.0
"""A sweep is rejected when its RMS in the clinical band is above this."""
_LEAST_WEIGHT = 0.05
_BALANCED_SHARE = 0.3
_RESPONSE_LAG = 80
_LONGEST_INTERVAL_S = 0.25
_PARTS = 32
_SWEEPS_A_TURN = 12
_ONE_HOT = np.eye(_PARTS, dtype=np.float32)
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

    onsets: IntArray
    """In working samples from the start of the frame."""
    polarities: IntArray
    numbers: IntArray
    """Counted from the condition's first sweep."""

    @property
    def negative(self) -> BoolArray:
        """A file that does not give polarity may still have alternated it."""
        return np.where(self.polarities, self.polarities < 0, self.numbers % 2 == 1)


class SharedFrame:
    """What every condition needs of a frame, worked out once."""

    def __init__(self, frame: Whitened) -> None:
        self.epochs = epochs_of(frame.signals)
        self.precision = frame.precision
        self.root_weights = np.sqrt(frame.weights)
        # A sweep is as good as the worst of the blocks that it spans.
        worst = frame.weights.copy()
        np.minimum(worst[:, 1:], frame.weights[:, :-1], out=worst[:, 1:])
        np.minimum(worst[:, :-1], frame.weights[:, 1:], out=worst[:, :-1])
        precision = worst / frame.band_variance_uv2[:, None]
        accepted = (worst > _LEAST_WEIGHT) & (precision > NOISIEST_UV**-2)
        self.sweep_weights = precision * accepted
        self.fates = np.stack([accepted, worst == 0]).astype(np.float64)


@dataclass(frozen=True, eq=False)
class Known:
    """A large stimulus-locked signal, which would otherwise be mistaken for noise."""

    average_uv: FloatArray
    frame_uv: Single


class Tally:
    """Every array has the channels on its first axis. Onsets are in working samples."""

    def __init__(self, channels: int, rate_hz: float) -> None:
        self.count = 0
        self._fates = np.zeros((2, channels))
        self.accepted, self.untrusted = self._fates
        self.usable_s = np.zeros(channels)
        self.part_scores = np.zeros((channels, _PARTS, LAGS))
        self._information = np.zeros((channels, LENGTH // 2 + 1))
        self._rate_hz = rate_hz
        self._onsets = np.zeros(1024, np.int64)
        self._polarities = np.zeros(1024, np.int8)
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
            room = (0, end + end // 4 - len(self._onsets))
            self._onsets = np.pad(self._onsets, room)
            self._polarities = np.pad(self._polarities, room)
        self._onsets[start:end], self._polarities[start:end] = onsets, np.sign(polarities)
        self._known = end
        if (np.diff(self._onsets[max(start - 1, 0) : end]) < 0).any():
            start = int(np.searchsorted(self._onsets[:start], onsets.min()))
            order = start + np.argsort(self._onsets[start:end], kind="stable")
            self._onsets[start:end] = self._onsets[order]
            self._polarities[start:end] = self._polarities[order]

    def sweeps_in(self, start: int) -> Sweeps:
        """The sweeps of the frame that begins at this working sample."""
        first, last = self.onsets.searchsorted((start - LAGS + LAGS_BEFORE, start + LENGTH))
        onsets = self._onsets[first:last] - start
        return Sweeps(onsets, self._polarities[first:last].astype(np.int64), np.arange(first, last))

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

    def add(self, sweeps: Sweeps, frame: SharedFrame, known: Known | None) -> None:
        numbers = sweeps.numbers
        scores, band_uv = frame.epochs[:, :, sweeps.onsets + LAGS]
        parts = _ONE_HOT[:, numbers // _SWEEPS_A_TURN % _PARTS]
        self.part_scores += parts @ scores

        at = np.minimum(np.maximum(sweeps.onsets + _RESPONSE_LAG, 0), LENGTH - 1)
        window, blocks = WINDOW[at], at // BLOCK
        train = np.zeros((len(scores), LENGTH), np.float32)
        for row, heights in zip(train, window * frame.root_weights[:, blocks], strict=True):
            np.add.at(row, at, heights)
        bins = frame.precision.shape[1]
        power = np.abs(fft.rfft(train)[:, :bins]) ** 2 * frame.precision
        self._information[:, :bins] += power
        if known:
            response = fft.rfft(known.average_uv, LENGTH)[:, :bins]
            left_out = fft.irfft(power * response, LENGTH)[:, None, :LAGS]
            self.part_scores += parts.mean(axis=1)[:, None] * left_out

        groups = _ONE_HOT[:4, (numbers & 2) + sweeps.negative]
        shares = groups * (frame.sweep_weights[:, blocks] * window)[:, None, :]
        self._sums += shares @ band_uv
        self._weights += shares @ window

        # Each sweep falls in two frames, and is counted in the one that holds it in the middle.
        own = slice(*sweeps.onsets.searchsorted((LENGTH // 4, 3 * LENGTH // 4)))
        numbers, fates = numbers[own], frame.fates[:, :, blocks[own]]
        intervals_s = (
            self._onsets[numbers] - self._onsets[np.maximum(numbers - 1, 0)]
        ) / self._rate_hz
        self.usable_s += fates[0] @ np.minimum(intervals_s, _LONGEST_INTERVAL_S)
        self.count += len(numbers)
        self._fates += fates.sum(axis=2)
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
