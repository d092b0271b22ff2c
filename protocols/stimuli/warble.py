"""A fast run of clicks whose rate swings up and down."""

from functools import cache

import numpy as np

from protocols.sound import Measure, Sound
from protocols.stimuli.tones import ramped, times_s
from protocols.stimuli.transients import click

MEAN_RATE_HZ = 500.0
RATE_SWING_HZ = 250.0
SWEEP_HZ = 4.0
"""Near the rate of syllables, which the auditory cortex follows well."""

_RAMP_S = 0.02


@cache
def warble(duration_s: float) -> Sound:
    """Clicks of alternating polarity. Its level is that of one click, in dB peSPL."""
    time_s = times_s(duration_s)
    swing = RATE_SWING_HZ / (2 * np.pi * SWEEP_HZ) * np.sin(2 * np.pi * SWEEP_HZ * time_s)
    starts = np.flatnonzero(np.diff(np.floor(MEAN_RATE_HZ * time_s - swing)))
    pulses = np.zeros(len(time_s))
    pulses[starts[0::2]], pulses[starts[1::2]] = 1.0, -1.0
    samples = np.convolve(pulses, click().samples)[: len(time_s)]
    return Sound("warble", ramped(samples, _RAMP_S), Measure.TRANSIENT)
