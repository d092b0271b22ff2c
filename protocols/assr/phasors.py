"""Measures every tone's response in one window, by one least-squares fit.

Fitting all rates, their harmonics and the mains together keeps each out of the others, even where
a file's windows hold no whole number of cycles.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal

from protocols.assr.mains import aliased_lines_hz, direct_lines_hz, distance_hz
from protocols.assr.reading import Doubt
from protocols.sound import Condition
from protocols.terms import BoolArray, Cause, FloatArray, Samples

ComplexArray: TypeAlias = NDArray[np.complex128]

HARMONICS = np.arange(1, 5)
SPECTRUM_BINS = 256
HIGHEST_SHARE = 0.47
"""Of the sampling rate: nothing above it is measured."""

_NV_PER_UV = 1000.0
_RAMP_S = 0.05
_RESOLVED_BINS = 0.5
_HARMONIC_CLEARANCE_HZ = 3.0
_WANDER_FROM_S = 0.5
_NOISE_BAND_HZ = 18.0
_NOISE_BAND_BINS = 7
_QUIETEST_NV = 0.1

_ON_MAINS = Doubt(
    Cause.MAINS,
    "The modulation rate lies on the mains or one of its harmonics, so a response cannot be told "
    "from hum. Use another rate.",
)
_SHARED_RATE = Doubt(
    Cause.ARTEFACT,
    "Sounds that play together share a modulation rate or a harmonic, so a response cannot be "
    "given to one of them. Use a different rate for each.",
)


@dataclass(frozen=True, order=True)
class Tone:
    modulation_hz: float
    carrier_hz: float = 0.0
    """0 where a file does not say."""

    @classmethod
    def of(cls, condition: Condition) -> "Tone":
        return cls(condition.modulation_hz or 0.0, condition.frequency_hz or 0.0)


@dataclass(frozen=True, eq=False)
class Measured:
    """Phases count from the window's first sample. Arrays begin (tones, channels)."""

    phasors_nv: ComplexArray
    """By harmonic."""
    weights: FloatArray
    """By harmonic: 1 / the noise power beside it, or 0 where it cannot be used."""
    pickup_nv2: ComplexArray
    """The modulation of any carrier in the leads: its power, at its envelope's phase."""
    spectrum_nv: ComplexArray
    """Of what the fit leaves, shaped (channels, bins)."""


class Fit:
    def __init__(
        self, tones: tuple[Tone, ...], length: int, rate_hz: float, mains_hz: float | None
    ) -> None:
        self.tones, self.length = tones, length
        self.bin_hz = rate_hz / length
        self.lines_hz: FloatArray = np.outer([each.modulation_hz for each in tones], HARMONICS)
        direct_hz = direct_lines_hz(mains_hz, rate_hz)
        hum_hz = direct_hz + aliased_lines_hz(mains_hz, rate_hz, 5)
        self.doubts, usable = self._usable(direct_hz, hum_hz, rate_hz)
        fitted_hz: list[float] = self.lines_hz[usable].tolist()
        responses = len(fitted_hz)
        for line_hz in hum_hz:
            clear = distance_hz(line_hz, [0.0, rate_hz / 2, *fitted_hz]) >= 0.9 * self.bin_hz
            fitted_hz += [line_hz] if clear else []
        times_s = np.arange(length) / rate_hz
        self._taper = signal.windows.tukey(length, min(2 * _RAMP_S * self.bin_hz, 0.4))
        slope = np.linspace(-1, 1, length)
        waves = np.exp(2j * np.pi * np.outer(fitted_hz, times_s))
        columns: list[FloatArray] = [waves.real, -waves.imag, np.stack([slope, np.ones(length)])]
        if length / rate_hz >= _WANDER_FROM_S:  # Mains is never quite on its nominal frequency.
            others_hz = fitted_hz[:responses]
            apart = [distance_hz(each, others_hz) > 1.5 * self.bin_hz for each in fitted_hz]
            columns += [waves[apart].real * slope, waves[apart].imag * slope]
        self._design = np.concatenate(columns)
        weighted = self._design * self._taper
        self._solver = np.linalg.pinv(weighted @ self._design.T, hermitian=True) @ weighted
        self._real = np.cumsum(usable).reshape(usable.shape) - 1
        self._imaginary = self._real + len(fitted_hz)
        self._usable_lines = usable[:, None, :]
        bins_hz = fft.rfftfreq(length, 1 / rate_hz)
        self._bins = int(np.searchsorted(bins_hz, 1.5 * self.lines_hz.max() + _NOISE_BAND_HZ))
        self._bins = min(max(self._bins, SPECTRUM_BINS), len(bins_hz))
        bins_hz = bins_hz[: self._bins]
        self.free_bins: BoolArray = (
            np.abs(bins_hz[:, None] - [0.0, *fitted_hz]).min(axis=1) > 0.75 * self.bin_hz
        )
        self._bands = self._noise_bands(bins_hz)
        self._carriers = self._carrier_waves(times_s, rate_hz)

    def measure(self, samples_uv: Samples) -> Measured:
        samples = samples_uv.astype(np.float64) * _NV_PER_UV
        good = np.isfinite(samples).all(axis=1)
        samples[~good] = 0.0
        found = samples @ self._solver.T
        left = (samples - found @ self._design) * self._taper
        spectrum = fft.rfft(left)[:, : self._bins] * (2 / self._taper.sum())
        noise = (np.abs(spectrum) ** 2 @ self._bands).reshape(len(samples), *self.lines_hz.shape)
        noise = noise.transpose(1, 0, 2)
        weights = (self._usable_lines & (noise > _QUIETEST_NV**2)) / (noise + _QUIETEST_NV**2)
        phasors = (found[:, self._real] + 1j * found[:, self._imaginary]).transpose(1, 0, 2)
        pickup = np.zeros(phasors.shape[:2], complex)
        if self._carriers is not None:
            lower, centre, upper = self._carriers @ left.T.astype(np.complex64)
            pickup += upper * centre.conj() + centre * lower.conj()
        shown = np.zeros((len(samples), SPECTRUM_BINS), complex)
        shown[:, : self._bins] = spectrum[:, :SPECTRUM_BINS]
        return Measured(phasors, weights, pickup, shown)

    def _usable(
        self, direct_hz: list[float], hum_hz: list[float], rate_hz: float
    ) -> tuple[list[Doubt | None], BoolArray]:
        resolved_hz = max(_RESOLVED_BINS * self.bin_hz, 0.5)
        apart_hz = np.abs(self.lines_hz[:, :, None, None] - self.lines_hz)
        close = apart_hz < _RESOLVED_BINS * self.bin_hz
        # Only a second harmonic is large enough to pass for another tone's response.
        shared = close[:, 0, :, :2].sum(axis=(1, 2)) > 1
        doubts = [
            _ON_MAINS if distance_hz(line_hz, direct_hz) < resolved_hz else None
            for line_hz in self.lines_hz[:, 0]
        ]
        doubts = [_SHARED_RATE if each else was for each, was in zip(shared, doubts, strict=True)]
        from_hum_hz = np.abs(self.lines_hz[..., None] - [0.0, *hum_hz]).min(axis=2)
        usable = (close.sum(axis=(2, 3)) == 1) & (self.lines_hz < HIGHEST_SHARE * rate_hz)
        usable &= from_hum_hz >= max(_HARMONIC_CLEARANCE_HZ, self.bin_hz)
        usable[:, 0] = True
        usable[[each is not None for each in doubts]] = False
        return doubts, usable

    def _noise_bands(self, bins_hz: FloatArray) -> FloatArray:
        lines_hz = self.lines_hz.ravel()
        width_hz = max(_NOISE_BAND_HZ, _NOISE_BAND_BINS * self.bin_hz)
        beside = np.abs(bins_hz[:, None] - lines_hz) <= width_hz
        bands = beside & self.free_bins[:, None] & (bins_hz[:, None] > 0.7 * lines_hz)
        return np.asarray(bands / np.maximum(bands.sum(axis=0), 1))

    def _carrier_waves(self, times_s: FloatArray, rate_hz: float) -> NDArray[np.complex64] | None:
        seen = np.array([shows_carrier(each, rate_hz) for each in self.tones])
        if not seen.any():
            return None
        carriers_hz = np.array([each.carrier_hz for each in self.tones])
        sides_hz = carriers_hz + np.outer((-1, 0, 1), self.lines_hz[:, 0])
        waves = np.exp(-2j * np.pi * sides_hz[..., None] * times_s) * seen[:, None]
        return np.asarray(waves * 2 / self._taper.sum(), np.complex64)


def shows_carrier(tone: Tone, rate_hz: float) -> bool:
    """Whether earphone pickup of this tone would lie in the recorded band, above the response."""
    top_hz = tone.carrier_hz + tone.modulation_hz
    return 4 * tone.modulation_hz < tone.carrier_hz and top_hz < HIGHEST_SHARE * rate_hz


fit_for = lru_cache(maxsize=8)(Fit)
