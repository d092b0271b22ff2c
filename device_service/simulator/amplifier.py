"""The virtual amplifier: samples responses, noise and the sync wire on a clock of its own."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import signal

from device_service.rig.ports import Capture
from device_service.simulator.patient import Patient, Signal
from device_service.simulator.potential import Potential
from device_service.simulator.scalp import Scalp
from device_service.simulator.ward_noise import WardNoise
from protocols.terms import AUDIO_RATE_HZ, FloatArray, Samples

SYNC_UV = 10_000.0
"""What a full-scale sync output gives at the amplifier's input."""
_SYNC_NOISE_UV = 2.0
_LOOSE_KOHM = 250.0
_LOOSE_NOISE_UV, _LOOSE_MAINS_UV = 60.0, 900.0


class Wire(Potential):
    """An output of the sound card, as an amplifier's anti-aliasing filter passes it."""

    def __init__(self, amplifier_rate_hz: float) -> None:
        half = math.ceil(4 * AUDIO_RATE_HZ / max(amplifier_rate_hz, 200))
        cutoff_hz = 0.4 * min(amplifier_rate_hz, AUDIO_RATE_HZ)
        taps = signal.firwin(2 * half + 1, cutoff_hz, fs=AUDIO_RATE_HZ)
        super().__init__(AUDIO_RATE_HZ, taps, -half / AUDIO_RATE_HZ)

    def feed(self, first_frame: int, frames: Samples) -> None:
        used = np.flatnonzero(frames)
        if len(used):
            self.drive(first_frame + int(used[0]), frames[None, used[0] : used[-1] + 1])


class Amplifier:
    def __init__(
        self,
        patient: Patient,
        rate_hz: float,
        scalp: Scalp,
        sources: Sequence[tuple[Potential, FloatArray]],
        rng: np.random.Generator,
    ) -> None:
        """`sources` pairs each potential with its gain in each channel."""
        self.true_rate_hz = rate_hz * (1 + patient.faults.clock_drift_ppm * 1e-6)
        self._patient = patient
        self._scalp = scalp
        self._sources = [(each, gains[:, None]) for each, gains in sources]
        noise_rng, self._loose_rng, self._wire_rng = rng.spawn(3)
        self._noise = WardNoise(patient, rate_hz, scalp, noise_rng)
        self._imbalance = rng.uniform(0.8, 1.2, len(scalp.electrodes))
        self._rate_hz = rate_hz
        self._wire: Wire | None = None
        self._count = 0
        self._stuck: Samples | None = None

    def feed_sync(self, first_frame: int, sync: Samples) -> None:
        self._wire = self._wire or Wire(self._rate_hz)
        self._wire.feed(first_frame, sync)

    def record(self, until_s: float) -> Capture:
        """The samples from the last call up to this time on the sound card's clock."""
        first, self._count = self._count, max(int(until_s * self.true_rate_hz), self._count)
        times_s = np.arange(first, self._count) / self.true_rate_hz
        samples = self._noise.take(len(times_s))
        for potential, gains in self._sources:
            if (voltage := potential.take(times_s)) is not None:
                samples += gains * voltage
        sync = None
        if self._wire is not None:
            sync = _SYNC_NOISE_UV * math.sqrt(12) * (self._wire_rng.random(len(times_s)) - 0.5)
            if (pulses := self._wire.take(times_s)) is not None:
                samples += self._patient.traps.crosstalk_uv * pulses
                sync += pulses * (0 if self._patient.faults.no_sync_wire else SYNC_UV)
        self._loosen(samples, times_s)
        self._spoil(samples, first)
        return Capture(np.ascontiguousarray(samples.T) * self._patient.faults.unit_factor, sync)

    def impedances_kohm(self) -> Mapping[str, float] | None:
        faults = self._patient.faults
        if not faults.reports_impedance:
            return None
        values = faults.impedance_kohm * self._imbalance
        off_s = faults.electrode_off_s
        if off_s is not None and self._count > off_s * self.true_rate_hz:
            values[0] = _LOOSE_KOHM
        return dict(zip(self._scalp.electrodes, values.round(1).tolist(), strict=True))

    def _loosen(self, samples: Samples, times_s: FloatArray) -> None:
        """A loose electrode is an aerial, and picks up no response."""
        off_s = self._patient.faults.electrode_off_s
        if off_s is not None:
            off = times_s >= off_s
            hum = np.sin(2 * np.pi * self._patient.noise.mains_hz * times_s[off])
            noise = self._loose_rng.normal(0, _LOOSE_NOISE_UV, (len(hum), len(samples))).T
            samples[:, off] = _LOOSE_MAINS_UV * hum + noise

    def _spoil(self, samples: Samples, first: int) -> None:
        traps = self._patient.traps
        start = round(traps.signal_from_s * self.true_rate_hz)
        spoiled = samples[:, max(start - first, 0) :]
        if traps.signal is Signal.NORMAL or not spoiled.size:
            return
        if self._stuck is None:
            self._stuck = spoiled[:, :1].copy()
        if traps.signal is Signal.NAN:
            spoiled[:] = np.nan
        elif traps.signal is Signal.FLAT:
            spoiled[:] = self._stuck
        elif traps.signal is Signal.CLIPPED:  # The signal sits at the rail, and dips under it.
            np.minimum(spoiled, self._stuck, out=spoiled)
        else:
            done = max(first - start, 0)
            fresh = spoiled[:, : max(traps.repeat_samples - done, 0)]
            self._stuck = np.concatenate([self._stuck[:, :done], fresh], axis=1)
            places = np.arange(done, done + spoiled.shape[1]) % traps.repeat_samples
            spoiled[:] = self._stuck[:, places]
