"""A voltage that builds up from overlapping responses, and is read on the amplifier's clock."""

import numpy as np
from scipy import fft, ndimage

from protocols.terms import FloatArray, Samples

UNSETTLED_S = 0.04
"""A later sound may still change this much at the end of what has been heard."""


class Potential:
    def __init__(self, rate_hz: int, kernels: FloatArray, start_s: float) -> None:
        """Each kernel is the response to a unit impulse, from `start_s` after that impulse."""
        self.rate_hz = rate_hz
        self._kernels = np.atleast_2d(kernels).astype(np.float32)
        self._spectra: dict[int, FloatArray] = {}
        self._start_s = start_s
        self._first = 0
        self._values: Samples = np.zeros(0, np.float32)

    @classmethod
    def band_limited(
        cls, rate_hz: int, kernels: FloatArray, start_s: float, amplifier_rate_hz: float
    ) -> "Potential":
        """As seen through the anti-aliasing filter of an amplifier that samples more slowly."""
        if amplifier_rate_hz >= rate_hz:
            return cls(rate_hz, kernels, start_s)
        sigma = 0.4 * rate_hz / amplifier_rate_hz
        lead = int(4 * sigma) + 1
        padded = np.pad(np.atleast_2d(kernels), ((0, 0), (lead, lead)))
        return cls(rate_hz, ndimage.gaussian_filter1d(padded, sigma), start_s - lead / rate_hz)

    def drive(self, first: int, drives: Samples) -> None:
        """Add the response to one drive a kernel, starting at index `first` of this grid."""
        length = drives.shape[-1] + self._kernels.shape[1] - 1
        size = fft.next_fast_len(-(-length // 256) * 256, real=True)
        if size not in self._spectra:
            self._spectra[size] = fft.rfft(self._kernels, size)
        spectrum = (fft.rfft(drives, size) * self._spectra[size]).sum(axis=0)
        self._add(first, fft.irfft(spectrum, size)[:length])

    def take(self, times_s: FloatArray) -> FloatArray | None:
        """The voltage at these rising times, or None for none. What came before is forgotten."""
        if not len(self._values) or not len(times_s):
            return None
        grid_s = np.arange(self._first, self._first + len(self._values)) / self.rate_hz
        taken = np.interp(times_s, grid_s + self._start_s, self._values, left=0, right=0)
        past = max(int((times_s[-1] - self._start_s) * self.rate_hz) - 1 - self._first, 0)
        self._first += past
        self._values = self._values[past:]
        return np.asarray(taken)

    def _add(self, first: int, values: Samples) -> None:
        if not len(self._values):
            self._first, self._values = first, values
            return
        start = min(first, self._first)
        end = max(first + len(values), self._first + len(self._values))
        total = np.zeros(end - start, np.float32)
        total[self._first - start :][: len(self._values)] = self._values
        total[first - start :][: len(values)] += values
        self._first, self._values = start, total


def impulses(positions: FloatArray, sizes: FloatArray, length: int) -> FloatArray:
    """Impulses at fractional positions, each shared between its two neighbours."""
    below = positions.astype(np.int64)
    upper = sizes * (positions - below)
    train = np.bincount(below, sizes - upper, length)
    train[1:] += np.bincount(below, upper, length)[:-1]
    return np.asarray(train, np.float64)
