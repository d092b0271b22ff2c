"""The signal on the sync wire, and how its pulses are found again in a recording.

Time is cut into slots, and each holds one short tone pulse at a random place with a random sign.
A few pulses in a row therefore name their own frames, and their crosstalk is locked to no stimulus
and to no mains cycle. A pulse is timed by its envelope, which neither inversion nor the phase
shift of a coupling capacitor moves.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from protocols.terms import AUDIO_RATE_HZ, FloatArray, IntArray

_HIGHEST_CARRIER_HZ = 1500.0
_WIDTH_CYCLES = 0.4
"""The envelope's standard deviation. The spectrum then ends at 2.2 times the carrier."""
_SLOTS = 8192
_LEAST_SIGNAL_TO_NOISE = 10.0


class SyncCode:
    """The pulses for an amplifier that samples at `rate_hz`. A slower one gets longer pulses."""

    def __init__(self, rate_hz: float, seed: int = 0, amplitude: float = 0.5) -> None:
        self.rate_hz = rate_hz
        self.carrier_hz = min(rate_hz / 6, _HIGHEST_CARRIER_HZ)
        self.width_s = _WIDTH_CYCLES / self.carrier_hz
        width = self.width_s * AUDIO_RATE_HZ
        margin = math.ceil(5 * width)
        self.slot_frames = max(AUDIO_RATE_HZ // 10, 4 * margin) + 7  # No whole mains cycles.
        self.least_gap_frames = 2 * margin
        # The tag keeps this sequence apart from a plan's, which may start from the same seed.
        random = np.random.default_rng([seed, int.from_bytes(b"sync")])
        self._places = random.integers(margin, self.slot_frames - margin, _SLOTS)
        self._signs = random.choice([-1, 1], _SLOTS)
        offsets = np.arange(1 - margin, margin)
        pulse = np.exp(-0.5 * (offsets / width) ** 2) * np.sin(
            2 * np.pi * self.carrier_hz * offsets / AUDIO_RATE_HZ
        )
        self._pulse = amplitude * pulse / pulse.max()

    def frames(self, numbers: IntArray) -> IntArray:
        """The centre of each numbered pulse."""
        return numbers * self.slot_frames + self._places[numbers % _SLOTS]

    def signs(self, numbers: IntArray) -> IntArray:
        return self._signs[numbers % _SLOTS]

    def render(self, first_frame: int, count: int) -> FloatArray:
        first_slot, skipped = divmod(first_frame, self.slot_frames)
        numbers = np.arange(first_slot, (first_frame + count) // self.slot_frames + 1)
        track = np.zeros(len(numbers) * self.slot_frames)
        starts = self.frames(numbers) - first_slot * self.slot_frames - len(self._pulse) // 2
        places = starts[:, None] + np.arange(len(self._pulse))
        track[places] = self.signs(numbers)[:, None] * self._pulse
        return track[skipped : skipped + count]


@dataclass(frozen=True, eq=False)
class Pulses:
    samples: FloatArray
    """The centre of each, in fractional samples, or NaN where there is no pulse."""
    phasors: NDArray[np.complex128]
    """The size and phase of each, in the wire's own unit."""


class PulseFinder:
    """A matched filter for the code's pulse at the amplifier's rate."""

    def __init__(self, code: SyncCode) -> None:
        self.width = code.width_s * code.rate_hz
        self._step = max(round(self.width), 1)
        self.reach = math.ceil(4 * self.width) + self._step
        """How many samples are needed on each side of a pulse."""
        self._offsets = np.arange(-self.reach, self.reach + 1)
        self._least_gap = max(0.8 * code.least_gap_frames * code.rate_hz / AUDIO_RATE_HZ, 1.0)
        shifted = self._offsets[:, None] - self._step * np.array([-1, 0, 1])
        envelopes = np.exp(-0.5 * (shifted / self.width) ** 2)
        carriers = np.exp(2j * np.pi * code.carrier_hz * shifted / code.rate_hz)
        # Blind to an offset, which on a DC-coupled amplifier may dwarf the pulses.
        carriers -= (envelopes * carriers).sum(axis=0) / envelopes.sum(axis=0)
        self._kernels = envelopes * carriers / (self.width * math.sqrt(math.pi) / 2)

    def measure(self, wire: FloatArray, near: IntArray) -> Pulses:
        """The pulses close to these samples, each at least `reach` from the wire's ends."""
        phasors = wire[near[:, None] + self._offsets] @ self._kernels
        # The envelope is a Gaussian, so its logarithm at three points gives its centre.
        before, at, after = np.log(np.abs(phasors) + 1e-300).T
        curvature = 2 * at - before - after
        shift = 0.5 * self._step * (after - before) / np.where(curvature > 0.02, curvature, np.nan)
        return Pulses(near + shift, phasors[:, 1])

    def search(self, wire: FloatArray) -> tuple[Pulses, float]:
        """All that stands out like a pulse, and the size of the noise between."""
        kernel = self._kernels[::-1, 1]
        envelope = np.abs(signal.oaconvolve(wire - wire[0], kernel, mode="valid"))
        noise = float(np.quantile(envelope, 0.25)) / 0.536  # The RMS, were it Rayleigh.
        peaks, _ = signal.find_peaks(
            envelope,
            height=max(_LEAST_SIGNAL_TO_NOISE * noise, 1e-4 * envelope.max(), 1e-12),
            distance=self._least_gap,
        )
        if len(peaks) >= 3:  # Ringing and the earphones' crosstalk are far smaller than a pulse.
            peaks = peaks[envelope[peaks] > 0.4 * np.sort(envelope[peaks])[-3]]
        return self.measure(wire, peaks + self.reach), noise
