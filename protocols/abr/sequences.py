"""Stimulus timing that nothing periodic can lock to."""

import numpy as np

from protocols.terms import AUDIO_RATE_HZ, IntArray


class JitteredSequence:
    """Onsets at independent random intervals, in alternating polarity, one block after another."""

    def __init__(self, rate_hz: float, rng: np.random.Generator, jitter: float = 0.25) -> None:
        """`jitter` is how far an interval may differ from the mean, as a share of it."""
        self._mean = AUDIO_RATE_HZ / rate_hz
        self._jitter = jitter
        self._rng = rng
        self._ahead = np.array([rng.integers(round(self._mean))], np.int64)
        self._played = 0

    def take(self, length_samples: int) -> tuple[IntArray, IntArray]:
        """The onsets and polarities of the next block."""
        while self._ahead[-1] < length_samples:
            shares = self._rng.uniform(1 - self._jitter, 1 + self._jitter, 128)
            later = self._ahead[-1] + np.cumsum(np.round(self._mean * shares).astype(np.int64))
            self._ahead = np.concatenate([self._ahead, later])
        count = int(np.searchsorted(self._ahead, length_samples))
        onsets, self._ahead = self._ahead[:count], self._ahead[count:] - length_samples
        polarities = 1 - 2 * ((self._played + np.arange(count, dtype=np.int64)) % 2)
        self._played += count
        return onsets, polarities
