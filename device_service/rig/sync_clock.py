"""Fits the sound card's clock to an amplifier's from the pulses on the sync wire."""

import math
from collections.abc import Mapping

import numpy as np

from device_service.rig.ports import Capture, RigFault
from device_service.rig.sync import PulseFinder, Pulses, SyncCode
from device_service.rig.timeline import Timeline, fit_line
from protocols.terms import AUDIO_RATE_HZ, Cause, FloatArray, IntArray

LOST_AFTER_S = 5.0
_PULSES_TO_LOCK = 5
_PULSES_IN_FIT = 64
_LARGEST_RATE_ERROR = 0.01
_LARGEST_JUMP_S = 60.0
_LEAST_TOLERANCE_S = 15e-6


class SyncClock(Timeline):
    """Vouches for the time between two pulses only if both came when they should have.

    Once locked it looks only where the next pulse is due. A pulse that is early, late or missing
    is a break, and the search for the code begins again.
    """

    def __init__(self, code: SyncCode) -> None:
        super().__init__()
        self.pulse_size = 0.0
        """In the wire's unit."""
        self._code = code
        self._finder = PulseFinder(code)
        self._nominal_slope = self._slope = code.rate_hz / AUDIO_RATE_HZ
        self._wire: FloatArray = np.zeros(0)
        self._wire_start = 0
        self._locked = False
        self._next_number = 0
        self._run_frames: FloatArray = np.zeros(0)
        self._run_samples: FloatArray = np.zeros(0)
        self._tolerance = 0.0
        self._spoiled_until = 0
        self._unlocked_s = 0.0
        self._break_count = 0
        self._steps = self._step_squares = self._spanned_frames = self._spanned_samples = 0.0

    def feed(self, capture: Capture) -> None:
        if capture.sync is None or not len(capture.sync):
            return
        self._wire = np.concatenate([self._wire, capture.sync])
        if not math.isfinite(self._wire.sum()):
            self._wire = np.nan_to_num(self._wire, nan=0.0, posinf=0.0, neginf=0.0)
        while self._follow() if self._locked else self._lock():
            pass
        if self._locked or not self.settled_frame:
            return
        self._spoil_until(self._wire_start + len(self._wire))
        # One long capture means that the engine was held up and played no pulses meanwhile.
        self._unlocked_s += min(len(capture.sync) / self._code.rate_hz, 1.0)
        if self._unlocked_s > LOST_AFTER_S:
            raise RigFault(
                Cause.SYNC_LOST,
                "The sync signal stopped reaching the amplifier. Check the sync wire at both "
                "ends, and test again.",
            )

    def quality(self) -> Mapping[str, float]:
        if not self._steps:
            return {}
        slope = self._spanned_samples / self._spanned_frames
        jitter = math.sqrt(self._step_squares / self._steps / 2)
        return {
            "clock_drift_ppm": (slope / self._nominal_slope - 1) * 1e6,
            "sync_jitter_ms": 1000 * jitter / self._code.rate_hz,
            "sync_breaks": self._break_count,
        }

    def _follow(self) -> bool:
        """Check the pulses that are due. Returns whether there may be more to do."""
        batch = min(2 * len(self._run_frames), _PULSES_IN_FIT // 2)
        frames = self._code.frames(np.arange(self._next_number, self._next_number + batch))
        due = self._run_samples[-1] + (frames - self._run_frames[-1]) * self._slope
        near = np.rint(due - self._wire_start).astype(np.int64)
        count = int(np.searchsorted(near, len(self._wire) - self._finder.reach))
        if not count:
            return False
        pulses = self._finder.measure(self._wire, near[:count])
        samples = pulses.samples + self._wire_start
        steps = samples - due[:count]
        steps[1:] -= steps[:-1].copy()
        sizes = np.abs(pulses.phasors) / self.pulse_size
        good = (np.abs(steps) < self._tolerance) & (sizes > 0.5) & (sizes < 2)
        kept = count if good.all() else int(good.argmin())
        if kept:
            self._steps += kept
            self._step_squares += float(steps[:kept] @ steps[:kept])
            self._spanned_frames += frames[kept - 1] - self._run_frames[-1]
            self._spanned_samples += samples[kept - 1] - self._run_samples[-1]
            self._accept(frames[:kept], samples[:kept])
        if kept < count:
            self._locked, self._unlocked_s = False, 0.0
            self._spoiled_until = int(self._run_samples[-1])
            self._break_count += 1
            self._cut()
        return kept < count or count == batch

    def _accept(self, frames: IntArray, samples: FloatArray) -> None:
        self._run_frames = np.append(self._run_frames, frames.astype(np.float64))[-_PULSES_IN_FIT:]
        self._run_samples = np.concatenate([self._run_samples, samples])[-_PULSES_IN_FIT:]
        self._slope, fitted = fit_line(self._run_frames, self._run_samples)
        self._anchor(self._run_frames[-len(frames) :], fitted[-len(frames) :])
        self._next_number += len(frames)
        self._forget_before(int(samples[-1]))

    def _lock(self) -> bool:
        """Look for the code in the next stretch of wire. Returns whether there may be more."""
        slot = self._code.slot_frames * self._nominal_slope
        stretch = self._wire[: round(3 * _PULSES_TO_LOCK * slot)]
        if len(stretch) < (_PULSES_TO_LOCK - 1) * slot:
            return False
        pulses, noise = self._finder.search(stretch)
        for first in range(len(pulses.samples) - _PULSES_TO_LOCK + 1):
            row = slice(first, first + _PULSES_TO_LOCK)
            if self._lock_on(Pulses(pulses.samples[row], pulses.phasors[row]), noise):
                return True
        more = len(stretch) < len(self._wire)
        self._forget_before(self._wire_start + len(stretch) - round((_PULSES_TO_LOCK + 2) * slot))
        return more

    def _lock_on(self, pulses: Pulses, noise: float) -> bool:
        sizes = np.abs(pulses.phasors)
        if not np.isfinite(pulses.samples).all() or sizes.max() > 2 * sizes.min():
            return False
        size, samples = float(np.median(sizes)), pulses.samples + self._wire_start
        # Under half a sample where the noise allows, so that one missing sample shows.
        tolerance = max(
            0.4, _LEAST_TOLERANCE_S * self._code.rate_hz, 8 * self._finder.width * noise / size
        )
        numbers = self._identify(samples, np.sign((pulses.phasors / pulses.phasors[0]).real))
        frames = self._code.frames(numbers)
        if not len(numbers):
            return False
        errors = samples - fit_line(frames.astype(np.float64), samples)[1]
        if np.abs(np.diff(errors)).max() > 0.75 * tolerance:
            return False
        if self.settled_frame:
            self._spoil_until(math.ceil(samples[0]))
        self.pulse_size, self._tolerance, self._locked = size, tolerance, True
        self._run_frames = self._run_samples = np.zeros(0)
        self._next_number = int(numbers[0])
        self._accept(frames, samples)
        return True

    def _identify(self, samples: FloatArray, signs: FloatArray) -> IntArray:
        """The numbers of the pulses that are spaced and signed most like these, or none.

        They must come after the last known pulse, so a buffer that repeats is never followed.
        """
        since = samples[0] - (self._run_samples[-1] if len(self._run_samples) else 0.0)
        ahead_frames = since / self._nominal_slope + _LARGEST_JUMP_S * AUDIO_RATE_HZ
        firsts = self._next_number + np.arange(round(ahead_frames / self._code.slot_frames))
        numbers = firsts[:, None] + np.arange(len(samples))
        code_signs = self._code.signs(numbers)
        numbers = numbers[(code_signs * code_signs[:, :1] == signs).all(axis=1)]
        frames = self._code.frames(numbers)
        frames_apart, samples_apart = frames - frames[:, :1], samples - samples[0]
        slopes = samples_apart[-1] / frames_apart[:, -1]
        misfit = np.abs(frames_apart * slopes[:, None] - samples_apart).max(axis=1)
        misfit[np.abs(slopes / self._nominal_slope - 1) > _LARGEST_RATE_ERROR] = np.inf
        if not np.isfinite(misfit).any():
            return np.zeros(0, np.int64)
        return np.asarray(numbers[misfit.argmin()])

    def _forget_before(self, sample: int) -> None:
        dropped = max(sample - self._wire_start - self._finder.reach, 0)
        self._wire = self._wire[dropped:]
        self._wire_start += dropped

    def _spoil_until(self, sample: int) -> None:
        if sample > self._spoiled_until:
            self._breaks.append((self._spoiled_until, sample))
            self._spoiled_until = sample
