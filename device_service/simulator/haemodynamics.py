"""Light through a virtual head: a response to sound, under pulse, breathing and movement.

The response comes from a damped oscillator for blood flow, not from the gamma shapes that the
detector looks for, and the optics have rounded constants of their own. The sizes are plausible
and unchecked.
"""

import math
from typing import Annotated

import numpy as np
from pydantic import Field, field_validator
from scipy import signal

from protocols.ages import DAYS_IN_YEAR
from protocols.evidence import Channel, Quantity, Stream
from protocols.plan import Settings
from protocols.terms import FloatArray, Modality, Samples, Timing

STEP_RATE_HZ = 25.0
_STEPS_A_SAMPLE = 2
_WAVELENGTHS_NM = (760.0, 850.0)
_DENSITY_PER_UM_MM = np.array([[1.45e-4, 3.75e-4], [2.6e-4, 1.75e-4]])
"""By wavelength, then HbO and HbR."""

# Each side has one detector, four sources in a cross around it, and one source close by.
_SIDES = (("D1", 1.0), ("D2", -1.0))
_OFFSETS_MM = ((21.2, 21.2), (21.2, -21.2), (-21.2, -21.2), (-21.2, 21.2), (0.0, 8.0))
_OVER_CORTEX = (1.0, 0.7, 0.15, 0.35, 0.0)
_OPTODES = (*(f"S{number + 1}" for number in range(10)), "D1", "D2")
_BREATH_HOLD_S = 15.0


class FnirsSettings(Settings):
    response_um: float = Field(default=0.7, ge=0, le=20)
    """About the HbO peak, in the best channel, for a long and loud sound."""
    noise: float = Field(default=1.0, ge=0, le=100)
    """Scales the slow waves and the instrument's noise."""
    short_channels: bool = True
    bad_optodes: tuple[str, ...] = ()
    movements_per_minute: float = Field(default=0.4, ge=0, le=60)
    breath_holds_s: tuple[Annotated[float, Field(ge=0)], ...] = ()
    """When each begins."""
    breath_hold_um: float = Field(default=2.0, ge=-20, le=20)

    @field_validator("bad_optodes")
    @classmethod
    def _exist(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if not set(names) <= set(_OPTODES):
            raise ValueError(f"the optodes are {', '.join(_OPTODES)}")
        return names


class _System:
    """A continuous linear system with unit gain at rest, run a block at a time."""

    def __init__(self, poles: list[complex], columns: int) -> None:
        at = np.exp(np.array(poles) / STEP_RATE_HZ)
        self._sections = signal.zpk2sos([], at, np.prod(1 - at).real)
        self._state = np.zeros((len(self._sections), 2, columns))
        impulse = signal.unit_impulse(round(600 * STEP_RATE_HZ))
        self.noise_gain = float(np.linalg.norm(signal.sosfilt(self._sections, impulse)))

    def run(self, values: FloatArray) -> FloatArray:
        output, self._state = signal.sosfilt(self._sections, values, axis=0, zi=self._state)
        return np.asarray(output)


class _Wander:
    """Coloured noise with a standard deviation of 1."""

    def __init__(self, poles: list[complex], columns: int, rng: np.random.Generator) -> None:
        self._system, self._columns, self._rng = _System(poles, columns), columns, rng.spawn(1)[0]
        self.take(round(120 * STEP_RATE_HZ))

    def take(self, count: int) -> FloatArray:
        white = self._rng.standard_normal((count, self._columns))
        return self._system.run(white) / self._system.noise_gain


def _resonance(frequency_hz: float, damping: float) -> list[complex]:
    pole = 2 * math.pi * frequency_hz * complex(-damping, math.sqrt(1 - damping**2))
    return [pole, pole.conjugate()]


class VirtualOptodes:
    def __init__(
        self, settings: FnirsSettings, *, age_days: float, asleep: bool, seed: int
    ) -> None:
        rng = np.random.default_rng([seed, 0xF17])
        self._settings = settings
        places = [
            (side, place)
            for side in range(2)
            for place in range(5 if settings.short_channels else 4)
        ]
        channels = tuple(_channel(*each, nm) for each in places for nm in _WAVELENGTHS_NM)
        self.stream = Stream(
            Modality.FNIRS, STEP_RATE_HZ / _STEPS_A_SAMPLE, channels, Timing.SOFTWARE
        )
        count, youth = len(places), math.exp(-age_days / (3 * DAYS_IN_YEAR))
        self._sides = np.array([side for side, _ in places])
        self._sizes_um = np.array([_OVER_CORTEX[place] for _, place in places])
        self._sizes_um *= (
            settings.response_um * rng.lognormal(0, 0.2, count) * rng.lognormal(0, 0.2)
        )
        slowness = (1 + 0.3 * youth) * rng.lognormal(0, 0.12)
        self._flow = _System([*_resonance(0.1 / slowness, 0.55), -0.9 / slowness], 2)
        self._trough = _System([-0.35 / slowness] * 3, 2)
        self._trough_share = (0.15 + 0.6 * youth * asleep) * rng.uniform(0.7, 1.3)
        self._washout = _System([-0.7], 2)
        self._pulse_hz = (1.1 + 1.2 * youth) * rng.uniform(0.9, 1.15)
        self._pulse_phase = 0.0
        self._pulse_wander = _Wander([-0.3], 1, rng)
        self._breathing = _Wander(_resonance(0.25 + 0.45 * youth, 0.08), 1, rng)
        self._mayer = _Wander(_resonance(rng.uniform(0.08, 0.11), 0.15), 1, rng)
        self._slow = _Wander([-0.08, -1.0], 2, rng)
        self._local = _Wander([-0.15, -1.5], 2 * count, rng)
        self._drift = _Wander([-0.01, -0.1], count, rng)
        self._systemic_gains = rng.lognormal(0, 0.2, count)
        self._path_mm = np.array([each.distance_mm for each in channels[::2]]) * (6.0 - youth)
        self._brightness = rng.lognormal(0, 0.5, (count, 2))
        self._is_off = np.array(
            [bool({each.source, each.detector} & set(settings.bad_optodes)) for each in channels]
        ).reshape(count, 2)
        self._jolt = _System([-2.0], count)
        self._shift = np.zeros(count)
        self._timing_rng, self._size_rng, self._noise_rng = rng.spawn(3)
        self._steps = 0

    def advance(self, sensation_db: FloatArray) -> Samples:
        """The next samples, for levels above threshold shaped (steps of 40 ms, right and left)."""
        steps = len(sensation_db)
        if not steps:
            return np.zeros((0, len(self.stream.channels)), np.float32)
        times_s = (self._steps + np.arange(steps, dtype=np.float64)) / STEP_RATE_HZ
        blood_um = self._response_um(sensation_db) + self._physiology_um(times_s)
        density = blood_um @ _DENSITY_PER_UM_MM.T * self._path_mm[:, None]
        density += (0.01 * self._drift.take(steps) + self._movement(steps))[..., None]
        hiss = self._noise_rng.standard_normal(density.shape)
        light = self._brightness * np.exp(-density + 6e-4 * self._settings.noise * hiss)
        light = np.where(self._is_off, 0.003 * np.exp(0.1 * hiss), light)
        first, self._steps = -self._steps % _STEPS_A_SAMPLE, self._steps + steps
        return np.asarray(light.reshape(steps, -1)[first::_STEPS_A_SAMPLE], np.float32)

    def _response_um(self, sensation_db: FloatArray) -> FloatArray:
        heard = 1 - np.exp(-np.maximum(sensation_db, 0.0) / 25)
        flow = self._flow.run(heard @ np.array([[0.4, 0.6], [0.6, 0.4]]))
        oxygenated = flow - self._trough_share * self._trough.run(flow)
        both = np.stack([oxygenated, -0.3 * self._washout.run(oxygenated)], axis=2)
        return np.asarray(both[:, self._sides] * self._sizes_um[:, None])

    def _physiology_um(self, times_s: FloatArray) -> FloatArray:
        steps, settings = len(times_s), self._settings
        rates_hz = self._pulse_hz * (1 + 0.04 * self._pulse_wander.take(steps))
        phases = self._pulse_phase + 2 * np.pi * np.cumsum(rates_hz, axis=0) / STEP_RATE_HZ
        self._pulse_phase = float(phases[-1, 0])
        pulse = 0.35 * np.sin(phases) + 0.1 * np.sin(2 * phases + 1)
        slow = self._slow.take(steps)
        waves = (
            0.1 * self._breathing.take(steps) + 0.25 * self._mayer.take(steps) + 0.3 * slow[:, :1]
        )
        shared = (pulse + settings.noise * waves) * np.array([1.0, 0.08])
        shared[:, 1] += settings.noise * 0.06 * slow[:, 1]
        # Carbon dioxide builds up while the breath is held, and clears as long again afterwards.
        held = (times_s[:, None] - np.array(settings.breath_holds_s)) / (2 * _BREATH_HOLD_S)
        surge = (np.sin(np.pi * np.clip(held, 0, 1)) ** 2).sum(axis=1)
        shared += settings.breath_hold_um * np.outer(surge, [1.0, -0.25])
        local = self._local.take(steps).reshape(steps, -1, 2) * np.array([0.09, 0.035])
        return np.asarray(shared[:, None] * self._systemic_gains[:, None] + settings.noise * local)

    def _movement(self, steps: int) -> FloatArray:
        """A spike that dies away, and a lasting shift as the optodes settle elsewhere."""
        chance = self._settings.movements_per_minute / 60 / STEP_RATE_HZ
        jolts = np.zeros((steps, len(self._shift)))
        for step in np.flatnonzero(self._timing_rng.random(steps) < chance):
            jolts[step] = self._size_rng.normal(0, 0.08, len(self._shift))
        shifts = self._shift + 0.3 * np.cumsum(jolts, axis=0)
        self._shift = shifts[-1]
        return np.asarray(shifts + self._jolt.run(jolts) * STEP_RATE_HZ / 2)


def _channel(side: int, place: int, wavelength_nm: float) -> Channel:
    (detector, sign), (forward_mm, up_mm) = _SIDES[side], _OFFSETS_MM[place]
    source = f"S{side * 4 + place + 1}" if place < 4 else f"S{9 + side}"
    return Channel(
        f"{source}-{detector} {wavelength_nm:g}",
        Quantity.INTENSITY,
        source,
        detector,
        wavelength_nm,
        round(math.hypot(forward_mm, up_mm), 1),
        (70 * sign, forward_mm - 20, up_mm + 40),
        (70 * sign, -20.0, 40.0),
    )
