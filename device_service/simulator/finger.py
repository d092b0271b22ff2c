"""Listening: how far each ear's sound is above threshold, and the finger on the button."""

import numpy as np
from scipy import ndimage

from device_service.simulator.cochlea import BANDS, BANDS_HZ, WINDOW_MS, Excitation, block_means
from device_service.simulator.patient import Patient
from device_service.simulator.physiology import Kind, threshold_power
from device_service.simulator.transducers import VirtualTransducer
from protocols.evidence import Channel, Quantity, Stream
from protocols.terms import AUDIO_RATE_HZ, FloatArray, Modality, Samples, Timing

SILENCE_DB = -100.0
_INTEGRATION_WINDOWS = np.tile(np.where(BANDS_HZ < 1700, 12, 6), 2)
"""A 50 ms tone needs about 8 dB more than a long one up to 1 kHz, and 5 dB more above."""
_LONGEST_WINDOWS = int(_INTEGRATION_WINDOWS.max())
_BACKGROUND_WINDOWS = 51
_NOTICED_FROM_DB = -10.0
_BUTTON_RATE_HZ = 100


def sensation_db(sound: Excitation, threshold: FloatArray) -> FloatArray:
    """How far each ear's best band lies above threshold, shaped (steps of 40 ms, ears)."""
    if sound.power is None:
        return np.full((round(sound.duration_s * 500 / WINDOW_MS), 2), SILENCE_DB)
    ratios = block_means(sound.power[:, WINDOW_MS:-WINDOW_MS], 2 * WINDOW_MS) / threshold[:, None]
    return _decibels(ratios.reshape(2, BANDS, -1).max(axis=1).T)


def integrated(means: FloatArray) -> FloatArray:
    """The power that the listener has gathered by each window, after the first few."""
    sums = np.cumsum(means, axis=1)
    ends = np.arange(_LONGEST_WINDOWS, means.shape[1])
    lengths = _INTEGRATION_WINDOWS[: len(means), None]
    earlier = np.take_along_axis(sums, ends - lengths, axis=1)
    return np.asarray((sums[:, _LONGEST_WINDOWS:] - earlier) / lengths)


def _decibels(ratios: FloatArray) -> FloatArray:
    return np.asarray(10 * np.log10(np.maximum(ratios, 10 ** (SILENCE_DB / 10))))


class VirtualFinger:
    """Presses once for each sound that passes a criterion, which is drawn anew each time."""

    stream = Stream(
        Modality.BUTTON, _BUTTON_RATE_HZ, (Channel("button", Quantity.PRESSED),), Timing.SOFTWARE
    )

    def __init__(
        self, patient: Patient, transducer: VirtualTransducer, rng: np.random.Generator
    ) -> None:
        self._habits = patient.finger
        self._attends = not patient.asleep
        self._rng = rng
        self._threshold = threshold_power(patient, transducer, Kind.BEHAVIOURAL)[:, None]
        self._means: FloatArray = np.zeros((2 * BANDS, _LONGEST_WINDOWS + _BACKGROUND_WINDOWS))
        self._criterion_db: float | None = None
        self._presses_s: list[float] = []
        self._next_false_s = self._false_press_after(0.0)

    def hear(self, sound: Excitation) -> Samples:
        """The button during this stretch of sound."""
        for window, level_db in enumerate(self._levels_db(sound)):
            if level_db < _NOTICED_FROM_DB:
                self._criterion_db = None
                continue
            if self._criterion_db is None:
                lapse = self._rng.random() < self._habits.lapses
                self._criterion_db = (
                    np.inf if lapse else self._rng.normal(0, self._habits.spread_db)
                )
            if level_db >= self._criterion_db:
                self._criterion_db = np.inf
                reaction_s = self._habits.reaction_s * self._rng.lognormal(0, 0.25)
                self._presses_s.append(sound.start_s + window * WINDOW_MS / 1000 + reaction_s)
        end_s = sound.start_s + sound.duration_s
        while self._next_false_s < end_s:
            self._presses_s.append(self._next_false_s)
            self._next_false_s = self._false_press_after(self._next_false_s)
        samples = np.zeros((sound.frames * _BUTTON_RATE_HZ // AUDIO_RATE_HZ, 1), np.float32)
        for press_s in self._presses_s:
            if press_s < end_s and self._attends:
                samples[min(int((press_s - sound.start_s) * _BUTTON_RATE_HZ), len(samples) - 1)] = 1
        self._presses_s = [press_s for press_s in self._presses_s if press_s >= end_s]
        return samples

    def _levels_db(self, sound: Excitation) -> list[float]:
        """For each window, how far the best band stands out from threshold and steady noise."""
        count = round(sound.duration_s * 1000 / WINDOW_MS)
        means = np.concatenate([self._means, np.zeros((2 * BANDS, count))], axis=1)
        if sound.power is not None:
            means[:, -count:] = block_means(sound.power[:, WINDOW_MS:-WINDOW_MS], WINDOW_MS)
        self._means = means[:, count:]
        if not means[:, -count - _LONGEST_WINDOWS :].any():
            return [SILENCE_DB]
        gathered = integrated(means)
        background = ndimage.minimum_filter1d(
            gathered, _BACKGROUND_WINDOWS, origin=_BACKGROUND_WINDOWS // 2
        )[:, -count:]
        ratios = (gathered[:, -count:] - 2.5 * background) / (self._threshold + background)
        return list(_decibels(ratios.max(axis=0)))

    def _false_press_after(self, time_s: float) -> float:
        per_min = self._habits.false_presses_per_min
        return time_s + self._rng.exponential(60 / per_min) if per_min else np.inf
