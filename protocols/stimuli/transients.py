"""Short sounds for the brainstem response. Positive polarity is condensation."""

from functools import cache

import numpy as np
from scipy import fft

from protocols.sound import Measure, Sound
from protocols.terms import AUDIO_RATE_HZ, FloatArray

CLICK_S = 1e-4

# The cochlea delays a frequency f by k f^-d seconds. Both constants are unchecked.
_DELAY_K = 0.0920
_DELAY_D = 0.4356
_CHIRP_BAND_HZ = (250.0, 350.0, 10_000.0, 12_000.0)
_CHIRP_ALIGNED_S = 0.009
_CHIRP_S = 0.008
_SPECTRUM_SAMPLES = 8192


def cochlear_delay_s(frequency_hz: FloatArray | float) -> FloatArray:
    return np.asarray(_DELAY_K * np.power(frequency_hz, -_DELAY_D))


def chirp_arrival_s(frequency_hz: float) -> float:
    """When the chirp plays this frequency, from its first sample."""
    return _CHIRP_ALIGNED_S - float(cochlear_delay_s(frequency_hz))


@cache
def click() -> Sound:
    """A 0.1 ms rectangle. Its last sample is partial, which keeps its area exact."""
    width = CLICK_S * AUDIO_RATE_HZ
    samples = np.clip(width - np.arange(np.ceil(width)), 0.0, 1.0)
    return Sound("click", samples, Measure.TRANSIENT)


@cache
def pip(frequency_hz: float) -> Sound:
    """A tone pip that rises for two cycles, holds for one and falls for two."""
    cycles = np.arange(round(5 * AUDIO_RATE_HZ / frequency_hz) + 1) * frequency_hz / AUDIO_RATE_HZ
    envelope = np.clip(np.minimum(cycles, 5 - cycles) / 2, 0.0, 1.0)
    return Sound("pip", envelope * np.sin(2 * np.pi * cycles), Measure.TRANSIENT, frequency_hz)


@cache
def chirp() -> Sound:
    """The click's spectrum from 350 Hz to 10 kHz, low frequencies first, over 8 ms."""
    frequencies_hz = fft.rfftfreq(_SPECTRUM_SAMPLES, 1 / AUDIO_RATE_HZ)
    band = np.sin(np.pi / 2 * np.interp(frequencies_hz, _CHIRP_BAND_HZ, (0, 1, 1, 0))) ** 2
    samples = _dispersed(click(), band, _CHIRP_ALIGNED_S, _CHIRP_S)
    return Sound("chirp", samples, Measure.TRANSIENT, provisional=True)


@cache
def narrow_band_chirp(frequency_hz: float) -> Sound:
    """The pip's spectrum, low frequencies first. It lasts 6.5 cycles, centred at 3.5."""
    aligned_s = 3.5 / frequency_hz + float(cochlear_delay_s(frequency_hz))
    samples = _dispersed(pip(frequency_hz), 1.0, aligned_s, 6.5 / frequency_hz)
    return Sound("chirp", samples, Measure.TRANSIENT, frequency_hz, provisional=True)


def _dispersed(
    sound: Sound, band: FloatArray | float, aligned_s: float, duration_s: float
) -> FloatArray:
    """The sound's amplitude spectrum, timed to move the whole cochlea at `aligned_s`."""
    frequencies_hz = fft.rfftfreq(_SPECTRUM_SAMPLES, 1 / AUDIO_RATE_HZ)
    amplitude = np.abs(fft.rfft(sound.samples, _SPECTRUM_SAMPLES)) * band
    cycles = aligned_s * frequencies_hz - _DELAY_K * frequencies_hz ** (1 - _DELAY_D) / (
        1 - _DELAY_D
    )
    count = round(duration_s * AUDIO_RATE_HZ)
    samples: FloatArray = fft.irfft(amplitude * np.exp(-2j * np.pi * cycles))[:count]
    from_edge = np.minimum(np.arange(count), np.arange(count)[::-1])
    taper: FloatArray = np.sin(np.pi / 2 * np.clip(from_edge / (0.04 * count), 0.0, 1.0)) ** 2
    return samples * taper
