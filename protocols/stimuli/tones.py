"""Tones, alone, summed or modulated."""

from functools import cache

import numpy as np

from protocols.sound import Measure, Sound
from protocols.terms import AUDIO_RATE_HZ, FloatArray


def times_s(duration_s: float) -> FloatArray:
    return np.arange(round(duration_s * AUDIO_RATE_HZ), dtype=np.float64) / AUDIO_RATE_HZ


def ramped(samples: FloatArray, ramp_s: float) -> FloatArray:
    """The samples with a raised-cosine rise and fall."""
    if ramp_s == 0:
        return samples
    positions = np.arange(len(samples)) + 0.5
    rise = np.minimum(positions, positions[::-1]) / (ramp_s * AUDIO_RATE_HZ)
    envelope: FloatArray = np.sin(np.pi / 2 * np.minimum(rise, 1.0)) ** 2
    return samples * envelope


def levelled(samples: FloatArray, ramp_s: float) -> FloatArray:
    """The samples ramped, and scaled so that their plateau has the RMS of a unit sine."""
    edge = round(ramp_s * AUDIO_RATE_HZ)
    plateau = samples[edge : len(samples) - edge]
    return ramped(samples / np.sqrt(2 * np.mean(plateau**2)), ramp_s)


@cache
def tone(frequency_hz: float, duration_s: float, ramp_s: float) -> Sound:
    samples = np.sin(2 * np.pi * frequency_hz * times_s(duration_s))
    return Sound("tone", ramped(samples, ramp_s), Measure.STEADY, frequency_hz)


@cache
def multi_tone(
    components_hz: tuple[float, ...], centre_hz: float, duration_s: float, ramp_s: float
) -> Sound:
    """Sines of equal amplitude, all starting at phase zero."""
    samples = np.sin(2 * np.pi * np.outer(components_hz, times_s(duration_s))).sum(axis=0)
    return Sound("multitone", levelled(samples, ramp_s), Measure.STEADY, centre_hz)


@cache
def modulated_tone(
    carrier_hz: float, modulation_hz: float, duration_s: float, ramp_s: float = 0.0
) -> Sound:
    """A fully, sinusoidally modulated tone that starts at a trough.

    With no ramp and whole cycles of both frequencies, copies join without a seam.
    """
    time_s = times_s(duration_s)
    envelope = (1 - np.cos(2 * np.pi * modulation_hz * time_s)) / np.sqrt(1.5)
    samples = envelope * np.sin(2 * np.pi * carrier_hz * time_s)
    return Sound("modulated tone", ramped(samples, ramp_s), Measure.STEADY, carrier_hz)
