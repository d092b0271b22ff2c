"""What one sound does to the cochlea at unit pressure. It holds for every patient and level."""

from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from device_service.simulator.cochlea import (
    BANDS,
    ENVELOPE_RATE_HZ,
    FRAMES_A_MS,
    MARGIN_FRAMES,
    WAVEFORM_RATE_HZ,
    Peaks,
    band_power,
    by_millisecond,
    find_peaks,
    slow_waveforms,
)
from protocols.sound import Measure, Sound
from protocols.terms import AUDIO_RATE_HZ, Samples

FRAMES_A_POINT = AUDIO_RATE_HZ // ENVELOPE_RATE_HZ
FRAMES_A_WAVEFORM_POINT = AUDIO_RATE_HZ // WAVEFORM_RATE_HZ
LEAD_FRAMES = 10 * FRAMES_A_MS
"""The band filters ring this long before a sound."""
_TAIL_FRAMES = 20 * FRAMES_A_MS
_FAINTEST_PEAK = 1e-10


class Imprint:
    def __init__(self, sound: Sound) -> None:
        samples = sound.samples.astype(np.float32)
        self.crest = float(np.abs(samples).max())
        self.frames = len(samples) + _TAIL_FRAMES
        self._samples = samples
        # A steady sound with no ramp is joined to its copies, so its ends make no clicks.
        ends = min(np.abs(samples[:8]).max(), np.abs(samples[-8:]).max())
        seamless = sound.measure is Measure.STEADY and ends > 0.05 * self.crest
        before = MARGIN_FRAMES + LEAD_FRAMES
        milliseconds = fft.next_fast_len((before + self.frames + MARGIN_FRAMES) // FRAMES_A_MS + 1)
        padding = (before, milliseconds * FRAMES_A_MS - before - len(samples))
        padded = np.pad(samples, padding, "wrap") if seamless else np.pad(samples, padding)
        if seamless:
            fade = np.hanning(2 * LEAD_FRAMES).astype(np.float32)
            padded[:LEAD_FRAMES] *= fade[:LEAD_FRAMES]
            padded[-LEAD_FRAMES:] *= fade[LEAD_FRAMES:]
        power = band_power(padded)
        least = np.full(BANDS, _FAINTEST_PEAK * self.crest**2)
        self.peaks = peaks = find_peaks(power, least, -before / AUDIO_RATE_HZ)
        """Its rows are bands, and its times run from the sound's first sample."""
        if seamless:
            power[:, : before // FRAMES_A_POINT] = 0
            power[:, round((before + len(samples)) / FRAMES_A_POINT) :] = 0
            own = (peaks.times_s >= 0) & (peaks.times_s < sound.duration_s)
            self.peaks = Peaks(peaks.rows[own], peaks.times_s[own], peaks.power[own])
        self._power = power
        self._by_phase: dict[int, Samples] = {}

    def power(self, late_points: int = 0) -> Samples:
        """By band and millisecond from `LEAD_FRAMES` before a sound that starts a little late."""
        if late_points not in self._by_phase:
            first = MARGIN_FRAMES // FRAMES_A_POINT - late_points
            count = (LEAD_FRAMES + self.frames) // FRAMES_A_MS * FRAMES_A_MS // FRAMES_A_POINT
            self._by_phase[late_points] = by_millisecond(self._power[:, first : first + count])
        return self._by_phase[late_points]

    @cached_property
    def waveforms(self) -> Samples:
        padding = -len(self._samples) % FRAMES_A_WAVEFORM_POINT
        return slow_waveforms(np.pad(self._samples, (0, padding)))


@lru_cache(maxsize=96)
def imprint(sound: Sound) -> Imprint:
    return Imprint(sound)
