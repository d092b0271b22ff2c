"""Reasons to withhold a detection that the statistics alone would allow."""

import math
from dataclasses import dataclass

import numpy as np

from protocols.assr.phasors import ComplexArray
from protocols.assr.reading import Doubt
from protocols.terms import BoolArray, Cause

PICKUP_SEEN_FROM = 8.0
"""Power over noise power. Noise alone passes it three times in ten thousand."""

_RECTIFIED_SHARE = 0.6
_PHASE_TOLERANCE = math.sin(math.radians(12))
_CLEAR_OF_ENVELOPE_Z = 3.3
_NEIGHBOUR_BINS = 8
_STANDS_OUT = 2.5

PICKUP = Doubt(
    Cause.ARTEFACT,
    "The leads pick up the earphone's signal, and what looks like a response is in step with it. "
    "Move the leads away from the earphones and their cables, and test again.",
)
BROADBAND = Doubt(
    Cause.ARTEFACT,
    "Something locked to the sweeps fills the spectrum around the modulation rate, as trigger "
    "crosstalk does. Move the trigger wire away from the leads, and test again.",
)
NO_SIGNAL = Doubt(
    Cause.BAD_SIGNAL,
    "Much of the signal was flat, clipped, repeating or missing. Check the electrodes and the "
    "amplifier.",
)


@dataclass(frozen=True)
class Pickup:
    """An earphone's signal in the leads. An amplifier can rectify it into a false response."""

    amplitude_nv: float
    envelope: complex
    """The phase of its modulation, as a unit number."""

    def could_explain(self, mean_nv: complex, noise_nv: float) -> bool:
        """A rectified signal has its envelope's phase or the opposite; a brain's answer lags."""
        across_nv = abs((mean_nv / self.envelope).imag) - _PHASE_TOLERANCE * abs(mean_nv)
        return (
            abs(mean_nv) - 2 * noise_nv < _RECTIFIED_SHARE * self.amplitude_nv
            and across_nv < _CLEAR_OF_ENVELOPE_Z * noise_nv / math.sqrt(2)
        )


def is_broadband(
    amplitude_nv: float, spectrum_nv: ComplexArray, free_bins: BoolArray, rate_bin: int
) -> bool:
    """True if the average is about as large beside the modulation rate as at it."""
    bins = np.flatnonzero(free_bins[: len(spectrum_nv)])
    beside = bins[(np.abs(bins - rate_bin) <= _NEIGHBOUR_BINS) & (bins > rate_bin // 2)]
    floor = np.median(np.abs(spectrum_nv[beside]) ** 2) if len(beside) else 0.0
    return bool(amplitude_nv**2 < _STANDS_OUT * floor)
