"""Everything in the EEG that owes nothing to the sound."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from device_service.simulator.patient import Family, Patient, State
from device_service.simulator.physiology import Individual, bump, maturity
from device_service.simulator.scalp import Scalp
from protocols.terms import FloatArray, Samples

_EEG_UV = {State.ASLEEP: 1.7, State.AWAKE: 2.6, State.RESTLESS: 3.2}
_BURSTS_PER_MIN = {State.ASLEEP: 1.5, State.AWAKE: 3.0, State.RESTLESS: 12.0}
_MUSCLE_UV = {State.ASLEEP: 8.0, State.AWAKE: 10.0, State.RESTLESS: 25.0}
_SHORTEST_PAGE_S = 2.0
_MAINS_TABLE = 8192
_HIGHEST_HARMONIC = 40


@dataclass(frozen=True)
class _Event:
    start_s: float
    duration_s: float
    size: float


class _Events:
    """Things that happen now and then, and may run on from one page into the next."""

    def __init__(self, gap_s: Callable[[], float], draw: Callable[[], tuple[float, float]]) -> None:
        self._gap_s, self._draw = gap_s, draw
        self._next_s = gap_s()
        self._running: list[_Event] = []

    def during(self, times_s: FloatArray) -> Iterator[tuple[slice, FloatArray, _Event]]:
        """Each event with its samples, and their times as shares of its duration."""
        while self._next_s <= times_s[-1]:
            self._running.append(_Event(self._next_s, *self._draw()))
            self._next_s += self._gap_s()
        self._running = [e for e in self._running if e.start_s + e.duration_s > times_s[0]]
        for event in self._running:
            part = slice(*times_s.searchsorted([event.start_s, event.start_s + event.duration_s]))
            yield part, (times_s[part] - event.start_s) / event.duration_s, event


class _ColouredNoise:
    """Gaussian noise with a given spectrum, in pages that fade into each other."""

    def __init__(self, length: int, mixing: FloatArray, rng: np.random.Generator) -> None:
        self._length, self._rng, self._mixing = length, rng, mixing.astype(np.float32)
        overlap = length // 8
        self._fade = np.sin(np.pi / 2 * (np.arange(overlap) + 0.5) / overlap).astype(np.float32)
        self._tail: Samples | None = None

    def page(self, amplitudes: Samples) -> Samples:
        """Shaped (channels, seven eighths of the length)."""
        white = self._rng.standard_normal((len(self._mixing), 2 * len(amplitudes)), np.float32)
        if len(white) > 1:
            white = self._mixing @ white
        noise: Samples = fft.irfft(white.view(np.complex64) * amplitudes, self._length)
        overlap = len(self._fade)
        if self._tail is not None:
            noise[:, :overlap] = noise[:, :overlap] * self._fade + self._tail * self._fade[::-1]
        self._tail = noise[:, -overlap:]
        return noise[:, :-overlap]


class WardNoise:
    """Made in pages of a fixed length, so it does not depend on how it is read."""

    def __init__(
        self, patient: Patient, rate_hz: float, scalp: Scalp, rng: np.random.Generator
    ) -> None:
        self._settings = noise = patient.noise
        self._rate_hz, self._rng = rate_hz, rng
        own = Individual(patient, rng)
        length = 2 ** max(math.ceil(math.log2(_SHORTEST_PAGE_S * rate_hz)), 12)
        mixing = scalp.noise_mixing()
        self._eeg, self._muscle = (_ColouredNoise(length, mixing, rng) for _ in range(2))
        at_hz = fft.rfftfreq(length, 1 / rate_hz)
        self._fast, self._slow, self._muscle_shape = (
            (density * rate_hz * length / 4).astype(np.float32)
            for density in _densities(patient, own, at_hz)
        )
        channels = len(mixing)
        self._waiting: Samples = np.zeros((channels, 0), np.float32)
        self._made = 0
        self._level = 0.0
        self._offsets_uv = noise.offset_uv * rng.uniform(-1, 1, (channels, 1)).astype(np.float32)
        self._far_field = rng.uniform(0.7, 1.3, (channels, 1)).astype(np.float32)
        self._blink_gains = scalp.gains(1.0, 0.8)[:, None] + 0.1 * scalp.gains(0.3, 1.0)[:, None]
        self._mains = _Mains(patient, rate_hz, rng)
        muscle_uv = _chosen(noise.muscle_uv, _MUSCLE_UV[patient.state])
        self._bursts = self._at_random(
            _chosen(noise.muscle_bursts_per_min, _BURSTS_PER_MIN[patient.state]),
            lambda: (rng.lognormal(0.4, 0.7), muscle_uv * rng.lognormal(0, 0.5)),
        )
        self._blinks = self._at_random(
            _chosen(noise.blinks_per_min, 0 if patient.asleep else 10),
            lambda: (rng.uniform(0.25, 0.45), 170 * rng.lognormal(0, 0.3)),
        )
        self._pops = self._at_random(
            noise.pops_per_min, lambda: (rng.uniform(0.2, 1.5), rng.normal(0, 200))
        )
        grown = maturity(patient, 2000.0)
        beat_s = 60 / (130 - 62 * grown) * own.factor(0.08)
        self._beats = _Events(
            lambda: beat_s * rng.lognormal(0, noise.heartbeat_variation),
            lambda: (0.05 + 0.04 * grown, noise.heartbeat_uv),
        )

    def take(self, count: int) -> Samples:
        """The next samples in microvolts, shaped (channels, time)."""
        while self._waiting.shape[1] < count:
            self._waiting = np.concatenate([self._waiting, self._page()], axis=1)
        taken, self._waiting = self._waiting[:, :count], self._waiting[:, count:]
        return taken

    def _at_random(self, per_min: float, draw: Callable[[], tuple[float, float]]) -> _Events:
        return _Events(lambda: self._rng.exponential(60 / per_min) if per_min else math.inf, draw)

    def _page(self) -> Samples:
        # Muscle tone wanders by about a tenth over some seconds.
        self._level = 0.8 * self._level + 0.6 * self._rng.normal(0, 0.2)
        page = self._eeg.page(np.sqrt(self._fast * math.exp(self._level) + self._slow))
        times_s = np.arange(self._made, self._made + page.shape[1]) / self._rate_hz
        self._made += page.shape[1]
        bursts = list(self._bursts.during(times_s))
        if bursts:
            muscle = self._muscle.page(np.sqrt(self._muscle_shape))
            for part, share, burst in bursts:
                swell = np.sin(np.pi * share.astype(np.float32))
                # Movement sways the electrodes too.
                sway = 2 * swell * np.sin(4.4 * burst.duration_s * share.astype(np.float32))
                page[:, part] += burst.size * swell * (muscle[:, part] + sway)
        for part, share, blink in self._blinks.during(times_s):
            page[:, part] += blink.size * self._blink_gains * np.sin(np.pi * share**0.7) ** 2
        for part, share, pop in self._pops.during(times_s):
            channel = int(pop.start_s * 1000) % len(page)
            page[channel, part] += pop.size * np.exp(-5 * share) * (1 - share)
        common = self._mains.page(len(times_s))
        for part, share, beat in self._beats.during(times_s):
            common[part] += beat.size * np.interp(share, _BEAT_SHARES, _BEAT_SHAPE)
        page += self._far_field * common + self._offsets_uv
        return page


_BEAT_SHARES = np.linspace(0, 1, 200)
_BEAT_SHAPE = bump(_BEAT_SHARES, 0.45, 0.06) - 0.4 * bump(_BEAT_SHARES, 0.62, 0.07)
_BEAT_SHAPE -= 0.15 * bump(_BEAT_SHARES, 0.28, 0.06)


class _Mains:
    def __init__(self, patient: Patient, rate_hz: float, rng: np.random.Generator) -> None:
        self._settings = noise = patient.noise
        self._rate_hz, self._rng = rate_hz, rng
        numbers = np.arange(1, _HIGHEST_HARMONIC + 1)
        sizes = 3 * noise.mains_harmonics / numbers * np.where(numbers % 2, 1, 0.3)
        sizes *= rng.lognormal(0, 0.4, len(numbers))
        sizes[0] = 1
        sizes[numbers * noise.mains_hz > 0.47 * rate_hz] = 0
        spectrum = np.r_[0, sizes * np.exp(2j * np.pi * rng.random(len(numbers)))]
        cycle = fft.irfft(spectrum, _MAINS_TABLE) * _MAINS_TABLE / 2
        self._cycle_uv = (noise.mains_uv * cycle).astype(np.float32)
        self._phase = 0.0
        self._error = rng.standard_normal()

    def page(self, count: int) -> Samples:
        """The frequency wanders from page to page, with a memory of about half a minute."""
        kept = math.exp(-count / self._rate_hz / 30)
        errors = self._error, kept * self._error + self._rng.normal(0, math.sqrt(1 - kept**2))
        first, last = (
            (self._settings.mains_hz + self._settings.mains_drift_hz * error) / self._rate_hz
            for error in errors
        )
        steps = np.arange(count, dtype=np.float64)
        cycles = self._phase + steps * (first + steps * ((last - first) / (2 * count)))
        self._phase, self._error = (self._phase + count * (first + last) / 2) % 1, errors[1]
        places = (cycles * _MAINS_TABLE).astype(np.int64) & (_MAINS_TABLE - 1)
        return np.asarray(self._cycle_uv.take(places))


def _chosen(value: float | None, usual: float) -> float:
    return usual if value is None else value


def _densities(
    patient: Patient, own: Individual, at_hz: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """In uV^2/Hz: the floor in the brainstem's band, the slow rhythms, and muscle of 1 uV."""
    held_out = patient.responses.family is Family.HELD_OUT
    slope = (1.25 if held_out else 1.0) + own.offset(0.08)
    grown = maturity(patient, 2500.0)
    alpha = 0.0 if patient.asleep else 0.4 * grown * own.factor(0.5)

    def fast(hz: FloatArray) -> FloatArray:
        hump = 0.25 * bump(np.log(hz + 1), math.log(600), 0.3) if held_out else 0
        return np.asarray(((hz + 5) / 100) ** -slope + 0.04 + hump)

    def slow(hz: FloatArray) -> FloatArray:
        rhythms = 1 / (1 + (hz / 3) ** 1.5) + alpha * bump(hz, 10, 1.0)
        return np.asarray(rhythms * hz / (hz + 0.3) / (1 + np.square(np.square(hz / 15))))

    def muscle(hz: FloatArray) -> FloatArray:
        return np.asarray(hz**2 / (hz**2 + 40**2) / (1 + (hz / (400 if held_out else 220)) ** 2))

    def scaled(shape: Callable[[FloatArray], FloatArray], low: float, high: float) -> FloatArray:
        band_hz = np.geomspace(low, high, 200)
        return np.asarray(shape(at_hz) / np.trapezoid(shape(band_hz), band_hz))

    noise = patient.noise
    eeg_uv = _chosen(noise.eeg_uv, _EEG_UV[patient.state] * own.factor(0.15))
    usual_slow_uv = (20 - 11 * grown) * (1.3 if patient.asleep else 1) * own.factor(0.15)
    return (
        eeg_uv**2 * scaled(fast, 100, 3000),
        _chosen(noise.slow_eeg_uv, usual_slow_uv) ** 2 * scaled(slow, 1, 30),
        scaled(muscle, 10, 3000),
    )
