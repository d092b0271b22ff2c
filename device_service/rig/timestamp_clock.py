"""Aligns a source with the sound by software timestamps, which are good to milliseconds."""

import math
from collections import deque
from collections.abc import Callable, Mapping
from statistics import median

import numpy as np

from device_service.rig.ports import Capture, RigFault
from device_service.rig.timeline import Timeline, fit_line
from protocols.terms import AUDIO_RATE_HZ, Cause, FloatArray, IntArray

LOST_AFTER_S = 10.0
_RUN_TO_LOCK_S = 0.7
_FIT_OVER_S = 20.0
_POINTS_A_CAPTURE = 8
_LEAST_JUMP_S = 0.01
_RAGGED_PERIODS = 2.5
"""Some fNIRS devices stamp a sample up to two periods late."""
_LEAST_CLOCK_STEP_S = 0.05
_LARGEST_OUTPUT_SLIP_S = 0.02


class TimestampClock(Timeline):
    """`playing()` gives the frame that is leaving the card and the time, on the source's clock.

    A line is fitted to each unbroken run of timestamps, which removes their jitter and finds the
    true rate. A timestamp that jumps either way ends the run.
    """

    def __init__(self, rate_hz: float, playing: Callable[[], tuple[int, float]]) -> None:
        super().__init__()
        self._rate_hz = rate_hz
        self._period_s = 1 / rate_hz
        self._playing = playing
        self._fed = 0
        self._last_stamp_s = math.nan
        self._run: FloatArray = np.zeros((2, 0))
        """Sample numbers, and their timestamps."""
        self._unevenness_s: deque[float] = deque(maxlen=21)
        self._lags_s: deque[float] = deque(maxlen=21)
        self._lag_before_jump_s: float | None = None
        self._jumped_s = self._correction_s = 0.0
        self._waiting: deque[tuple[int, float]] = deque()
        self._placed: tuple[int, float] | None = None
        self._break_count = 0
        self._jitter_s: float | None = None

    def feed(self, capture: Capture) -> None:
        frame, now_s = self._playing()
        last_frame = self._waiting[-1][0] if self._waiting else self.settled_frame
        if frame > last_frame:
            self._waiting.append((frame, now_s))
        if capture.timestamps_s is not None and len(capture.timestamps_s):
            self._take_stamps(capture.timestamps_s)
            self._lags_s.append(now_s - self._last_stamp_s)
            if np.ptp(self._run[1]) >= _RUN_TO_LOCK_S and self._run.shape[1] >= 3:
                self._judge_jump()
                self._place_waiting()
        if self.settled_frame and frame - self.settled_frame > LOST_AFTER_S * AUDIO_RATE_HZ:
            raise RigFault(
                Cause.SYNC_LOST,
                "The recording's timestamps no longer follow the sound. Restart the program "
                "that streams it, and test again.",
            )

    def quality(self) -> Mapping[str, float]:
        if self._jitter_s is None:
            return {}
        return {
            "clock_drift_ppm": (1 / (self._period_s * self._rate_hz) - 1) * 1e6,
            "sync_jitter_ms": 1000 * self._jitter_s,
            "sync_breaks": self._break_count,
        }

    def _take_stamps(self, stamps_s: FloatArray) -> None:
        before_s = self._last_stamp_s if self._fed else stamps_s[0] - self._period_s
        steps_s = np.diff(stamps_s, prepend=before_s) - self._period_s
        # What happens in most captures is the transport's jitter, not a break.
        usual_s = median(self._unevenness_s) if len(self._unevenness_s) >= 3 else 0.0
        limit_s = max(_LEAST_JUMP_S, _RAGGED_PERIODS * self._period_s, 3 * usual_s)
        self._unevenness_s.append(float(np.abs(steps_s).max()))
        jumps = np.flatnonzero(np.abs(steps_s) > limit_s)
        if len(jumps):
            self._break(jumps + self._fed, float(steps_s[jumps].sum()))
        first = int(jumps[-1]) if len(jumps) else 0
        chosen = np.unique(np.linspace(first, len(stamps_s) - 1, _POINTS_A_CAPTURE).astype(int))
        run = np.hstack([self._run, [chosen + self._fed, stamps_s[chosen]]])
        self._run = run[:, run[1] > stamps_s[-1] - _FIT_OVER_S]
        self._fed += len(stamps_s)
        self._last_stamp_s = float(stamps_s[-1])

    def _break(self, samples: IntArray, jumped_s: float) -> None:
        if self.settled_frame:
            self._breaks.append((int(samples[0]) - 1, int(samples[-1]) + 1))
            self._break_count += 1
            if self._lag_before_jump_s is None:
                self._lag_before_jump_s = min(self._lags_s)
            self._jumped_s += jumped_s
        self._lags_s.clear()
        self._run = np.zeros((2, 0))
        self._cut()

    def _judge_jump(self) -> None:
        """Were samples lost, or was the source's clock set? Only the second alters their lag."""
        if self._lag_before_jump_s is None:
            return
        change_s = min(self._lags_s) - self._lag_before_jump_s
        is_clear = abs(self._jumped_s) > _LEAST_CLOCK_STEP_S + self._period_s
        if is_clear and abs(change_s + self._jumped_s) < abs(change_s):
            self._correction_s += self._jumped_s
        self._lag_before_jump_s, self._jumped_s = None, 0.0

    def _place_waiting(self) -> None:
        samples, stamps_s = self._run
        period_s, fitted_s = fit_line(samples, stamps_s)
        if period_s <= 0:
            return
        self._period_s, self._jitter_s = period_s, float(np.std(stamps_s - fitted_s))
        while self._waiting and self._waiting[0][1] + self._correction_s <= fitted_s[-1]:
            frame, time_s = self._waiting.popleft()
            sample = samples[-1] + (time_s + self._correction_s - fitted_s[-1]) / period_s
            if sample < samples[0]:
                continue
            if self._placed:
                slip_s = time_s - self._placed[1] - (frame - self._placed[0]) / AUDIO_RATE_HZ
                if abs(slip_s) > _LARGEST_OUTPUT_SLIP_S:
                    self._cut()
            self._anchor(np.array([float(frame)]), np.array([sample]))
            self._placed = frame, time_s
