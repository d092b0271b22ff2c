"""The cortical response to each onset of sound, which needs seconds to recover."""

import numpy as np

from device_service.simulator.cochlea import BANDS, WINDOW_MS, Excitation
from device_service.simulator.patient import Family, Patient
from device_service.simulator.physiology import (
    Individual,
    Kind,
    bump,
    growth,
    maturity,
    recruitment,
    threshold_power,
)
from device_service.simulator.potential import Potential, impulses
from device_service.simulator.steady import window_peaks
from device_service.simulator.transducers import VirtualTransducer
from protocols.terms import FloatArray

_RATE_HZ = 250
_MEMORY_WINDOWS = 5
_ONSET_RATIO = 4.0
_RECOVERY_S = 1.3
_SHARED_RECOVERY = 0.5
"""The part of the response that any sound tires, whatever its ear and frequency."""
_BAND_SHARES = np.tile([0.5, 0.7, 1.15, 1, 1, 1, 1, 1, 1, 0.8, 0.7, 0.6], 2)
_SUMMATION = 0.7
"""More of the cochlea gives a larger response, but less than in proportion."""


class Cortex:
    def __init__(
        self,
        patient: Patient,
        transducer: VirtualTransducer,
        amplifier_rate_hz: float,
        rng: np.random.Generator,
    ) -> None:
        own = Individual(patient, rng)
        self._rng = rng
        self._variation = patient.responses.variation
        self._threshold = threshold_power(patient, transducer, Kind.CAEP)
        self._recruitment = recruitment(patient)
        self._shares = _BAND_SHARES * own.row_factors(0.08, 0.1)
        self._size = patient.responses.size * own.factor(0.25) * (0.5 if patient.asleep else 1)
        self._recent = np.zeros((2 * BANDS, _MEMORY_WINDOWS), np.float32)
        self._last_onset_s = np.full(2 * BANDS, -np.inf)
        self.potential = Potential.band_limited(
            _RATE_HZ, _kernel(patient, own), transducer.delay_ms / 1000, amplifier_rate_hz
        )

    def hear(self, sound: Excitation) -> None:
        if sound.power is None:
            self._recent[:] = 0
            return
        windows = sound.power[:, WINDOW_MS:].reshape(2 * BANDS, -1, WINDOW_MS)
        tops = window_peaks(windows)
        now, plateau = tops[:, :-1], np.maximum(tops[:, :-1], tops[:, 1:])
        history = np.concatenate([self._recent, now], axis=1)
        self._recent = history[:, -_MEMORY_WINDOWS:]
        before = np.max([history[:, k : k + now.shape[1]] for k in range(_MEMORY_WINDOWS)], axis=0)
        least = np.maximum(self._threshold[:, None], _ONSET_RATIO * before)
        onsets = (plateau > least) & (now * _ONSET_RATIO > plateau)
        # The bands of one sound start a few milliseconds apart, perhaps in neighbouring windows.
        taken = -2
        for window in np.flatnonzero(onsets.any(axis=0)).tolist():
            if window > taken + 1:
                taken = window
                both = slice(window, window + 2)
                ratios = np.where(onsets[:, both], plateau[:, both] / least[:, both], 1).max(axis=1)
                row = int(np.argmax(ratios))
                rising = windows[row, window : window + 3].ravel()
                at_ms = window * WINDOW_MS + np.argmax(rising * _ONSET_RATIO > rising.max())
                self._respond(sound.start_s + float(at_ms) / 1000, 10 * np.log10(ratios))

    def _respond(self, onset_s: float, sensation_db: FloatArray) -> None:
        shares = growth(sensation_db * self._recruitment) * self._shares
        recovered = 1 - np.exp((self._last_onset_s - onset_s) / _RECOVERY_S)
        recovered += _SHARED_RECOVERY * (recovered.min() - recovered)
        self._last_onset_s[sensation_db > 0.3 * sensation_db.max()] = onset_s
        total = max(float(shares.sum()), 1e-9)
        size = self._size * (shares @ recovered) / total * min(total, total**_SUMMATION)
        size_error, jitter = self._variation * self._rng.standard_normal(2).clip(-3, 3)
        delay_s = 0.04 * np.exp(sensation_db.max() / -20) + 0.006 * jitter
        first, fraction = divmod((onset_s + delay_s) * _RATE_HZ, 1)
        drive = impulses(np.array([fraction]), np.array([size * (1 + 0.25 * size_error)]), 2)
        self.potential.drive(int(first), drive[None].astype(np.float32))


def _kernel(patient: Patient, own: Individual) -> FloatArray:
    """An infant's broad positive wave and late trough give way to P1, N1 and P2."""
    times_ms = np.arange(0, 800, 1000 / _RATE_HZ) / own.factor(0.07)
    young = 1 - maturity(patient, 900.0)
    infant: list[tuple[float, float, float]]
    if patient.responses.family is Family.HELD_OUT:
        adult = [(45, 12, 0.3), (112, 26, -1.5), (215, 45, 2.2), (340, 50, -0.8)]
        infant = [(95 + 60 * young, 30, 1.6), (170 + 90 * young, 45, 2.2), (470, 80, -1.4)]
    else:
        adult = [(42, 11, 0.5), (92, 19, -2.2), (172, 32, 1.9), (290, 50, -0.4)]
        infant = [(95 + 105 * young, 28 + 25 * young, 2.8), (240 + 170 * young, 65, -1.7)]
    shapes = [
        sum(
            size_uv * own.factor(0.2) * bump(times_ms, centre_ms + own.offset(5), width_ms)
            for centre_ms, width_ms, size_uv in waves
        )
        for waves in (infant, adult)
    ]
    grown = float(np.clip((patient.age_days / 365.25 - 5) / 11, 0, 1))
    return np.asarray((1 - grown) * shapes[0] + grown * shapes[1])
