"""The two published statistics of an average: mutual information, and the F ratio.

Bidelman and Horn (2025), Audiology Research 15, 60.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal
from scipy.special import xlogy

from protocols.sound import Sound
from protocols.terms import AUDIO_RATE_HZ, FloatArray, IntArray

SWEEP_RATE_HZ = 3000
BAND_HZ = (30.0, 1000.0)
NEIGHBOURS = 12
GREY_LEVELS = 32
GREY_RANGE_DB = 60.0

_WINDOW = round(0.05 * SWEEP_RATE_HZ)
_HOP = round(0.003 * SWEEP_RATE_HZ)
# The paper's 2^14-point transform at 10 kHz has bins of 0.6 Hz for a window that resolves 20 Hz.
# Every sixteenth gives the same histogram, and is cheap enough to repeat for a null.
_BIN_HZ = 16 * 10_000 / 2**14
_BATCH = 32


class Statistics:
    """Each takes averages shaped (averages, time), sampled at `SWEEP_RATE_HZ`."""

    def __init__(self, stimulus: Sound, modulation_hz: float, top_hz: float = BAND_HZ[1]) -> None:
        self._modulation_hz = modulation_hz
        cycles = np.outer(np.arange(_WINDOW) / SWEEP_RATE_HZ, np.arange(0, top_hz, _BIN_HZ))
        waves = np.hstack([np.cos(2 * np.pi * cycles), np.sin(2 * np.pi * cycles)])
        self._waves = (waves * np.hamming(_WINDOW)[:, None]).astype(np.float32)
        self._stimulus = self._image(rectified(stimulus)[None])[0]

    def information_bits(self, averages: FloatArray) -> FloatArray:
        """Between the grey-scale spectrograms of the rectified stimulus and of each average."""
        batches = np.array_split(averages, -(-len(averages) // _BATCH))
        return np.concatenate([shared_bits(self._stimulus, self._image(each)) for each in batches])

    def f_ratio(self, averages: FloatArray) -> FloatArray:
        """Power in the modulation bin over the mean of the twelve nearest, DC apart."""
        power = np.abs(fft.rfft(averages)) ** 2
        own = round(self._modulation_hz * averages.shape[1] / SWEEP_RATE_HZ)
        first = max(own - NEIGHBOURS // 2, 1)
        beside = [each for each in range(first, first + NEIGHBOURS + 1) if each != own]
        return np.asarray(power[:, own] / np.maximum(power[:, beside].mean(axis=1), 1e-300))

    def _image(self, averages: FloatArray) -> IntArray:
        padded = np.pad(averages, ((0, 0), (_WINDOW // 2, _WINDOW // 2))).astype(np.float32)
        frames = sliding_window_view(padded, _WINDOW, axis=1)[:, ::_HOP]
        cosine, sine = np.split(frames.reshape(-1, _WINDOW) @ self._waves, 2, axis=1)
        return grey((cosine**2 + sine**2).reshape(len(averages), -1))


def rectified(stimulus: Sound) -> FloatArray:
    half_wave = np.maximum(stimulus.samples, 0.0)
    return np.asarray(signal.resample_poly(half_wave, 1, AUDIO_RATE_HZ // SWEEP_RATE_HZ))


def grey(powers: FloatArray) -> IntArray:
    """Each row in decibels, from black at `GREY_RANGE_DB` under its peak to white at its peak."""
    shares = powers / np.maximum(powers.max(axis=1, keepdims=True), 1e-30)
    lightness = 1 + np.log10(shares + 1e-20) * (10 / GREY_RANGE_DB)
    return np.asarray((lightness * GREY_LEVELS).clip(0, GREY_LEVELS - 1), np.int64)


def shared_bits(reference: IntArray, images: IntArray) -> FloatArray:
    cells = GREY_LEVELS**2
    pairs = images + (reference * GREY_LEVELS + np.arange(len(images))[:, None] * cells)
    counts = np.bincount(pairs.ravel(), minlength=len(images) * cells)
    joint = counts.reshape(-1, GREY_LEVELS, GREY_LEVELS) / images.shape[1]

    def entropy(chances: FloatArray) -> FloatArray:
        return np.asarray(-xlogy(chances, chances).reshape(len(images), -1).sum(axis=1) / np.log(2))

    return entropy(joint.sum(axis=1)) + entropy(joint.sum(axis=2)) - entropy(joint)
