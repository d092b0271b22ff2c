"""Bands of noise, as stimuli and as maskers."""

from functools import cache

import numpy as np
from scipy import fft

from protocols.sound import Measure, Sound
from protocols.stimuli.tones import levelled
from protocols.terms import AUDIO_RATE_HZ


@cache
def band_noise(
    low_hz: float, high_hz: float, duration_s: float, ramp_s: float = 0.0, seed: int = 0
) -> Sound:
    """Frozen noise, flat within the band. With no ramp, copies join without a seam.

    A band of up to two octaves takes its hearing level from its centre frequency.
    """
    count = round(duration_s * AUDIO_RATE_HZ)
    frequencies_hz = fft.rfftfreq(count, 1 / AUDIO_RATE_HZ)
    phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, len(frequencies_hz))
    spectrum = np.exp(1j * phases) * ((frequencies_hz >= low_hz) & (frequencies_hz <= high_hz))
    centre_hz = float(round(np.sqrt(low_hz * high_hz))) if high_hz <= 4 * low_hz else None
    return Sound("noise", levelled(fft.irfft(spectrum, count), ramp_s), Measure.STEADY, centre_hz)
