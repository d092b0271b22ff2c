"""Labels waves I, III and V. Noise has peaks too, so call this only once a response is detected."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import ndimage, signal
from scipy.interpolate import CubicSpline

from protocols.abr.norms import WAVES, interval_norm, is_chirp, latency_norm, level_db_nhl
from protocols.ages import DAYS_IN_YEAR
from protocols.sound import Condition
from protocols.terms import FloatArray

Window: TypeAlias = tuple[float, float]

_ADULT_DAYS = 25 * DAYS_IN_YEAR
_STEP_MS = 0.025
_SMOOTHING_MS = 0.12
_FALL_WITHIN_MS = {"I": 1.0, "III": 1.0, "V": 1.5}
_EARLY_WAVE_FALL_IN_NOISES = 4.0
_EARLY_WAVE_SHARE_OF_V = 0.15
_LOWEST_FOR_EARLY_WAVES_HZ = 1500.0
_LOUDEST_PUBLISHED_DB_NHL = 55.0
_NEAR_MS = 1.5


@dataclass(frozen=True)
class PeakRule:
    """A published rule. Its windows are for an adult's response to its loudest click."""

    windows_ms: Mapping[str, Window]
    least_height: float
    """As a share of the average's largest value."""
    least_gap_ms: float


def find_peaks_ms(
    times_ms: FloatArray,
    average_uv: FloatArray,
    condition: Condition,
    age_days: float | None,
    noise_nv: float | None = None,
    near_ms: float | None = None,
    rule: PeakRule | None = None,
) -> dict[str, float]:
    """Latencies from the sound's first sample, in a vertex-positive average.

    Wave V is the peak before the steepest fall; `near_ms` says where a detector found it. Earlier
    waves are labelled only where they stand clear of `noise_nv`, and so not at all without it.
    """
    fine_ms = np.arange(times_ms[0], times_ms[-1], _STEP_MS)
    # The response to a low frequency is broad, so its ripples are noise.
    breadth = max(1.0, (2000 / (condition.frequency_hz or 2000)) ** 0.6)
    trace_uv = ndimage.gaussian_filter1d(
        CubicSpline(times_ms, average_uv)(fine_ms), breadth * _SMOOTHING_MS / _STEP_MS
    )
    height_uv = rule.least_height * np.abs(trace_uv[fine_ms >= 0]).max() if rule else None
    tops, _ = signal.find_peaks(trace_uv, height=height_uv)

    def best(wave: str, window: Window) -> tuple[float, float]:
        """The fall in uV and the latency of the window's clearest peak; no fall if it has none."""
        reach = round(breadth * _FALL_WITHIN_MS[wave] / _STEP_MS)
        inside = [top for top in tops if window[0] <= fine_ms[top] <= window[1]]
        falls = [(trace_uv[top] - trace_uv[top : top + reach].min(), top) for top in inside]
        fall_uv, top = max(falls, default=(0.0, 0))
        return float(fall_uv), round(float(fine_ms[top]), 2)

    windows = _shifted(rule, condition, age_days) if rule else _windows(condition, age_days)
    if near_ms is not None:
        windows["V"] = (near_ms - breadth * _NEAR_MS, near_ms + breadth * _NEAR_MS)
    fall_uv, latency_ms = best("V", windows["V"])
    if not fall_uv:
        return {}
    peaks_ms = {"V": latency_ms}
    if noise_nv is None or (condition.frequency_hz or np.inf) < _LOWEST_FOR_EARLY_WAVES_HZ:
        return peaks_ms
    least_uv = max(_EARLY_WAVE_FALL_IN_NOISES * noise_nv / 1000, _EARLY_WAVE_SHARE_OF_V * fall_uv)
    for wave in ("III", "I"):
        window = _before(wave, windows[wave], peaks_ms, age_days, rule)
        fall_uv, latency_ms = best(wave, window)
        if fall_uv > least_uv:
            peaks_ms[wave] = latency_ms
    return {wave: peaks_ms[wave] for wave in WAVES if wave in peaks_ms}


def _ages(age_days: float | None) -> tuple[float, ...]:
    return (0.0, _ADULT_DAYS) if age_days is None else (age_days,)


def _windows(condition: Condition, age_days: float | None) -> dict[str, Window]:
    """From early for this level to late for a sound 40 dB softer, as a conductive loss makes it."""
    db_nhl = level_db_nhl(condition)
    loud_db, soft_db = (100.0, 0.0) if db_nhl is None else (db_nhl + 10, db_nhl - 40)
    # A chirp is timed by its low frequencies when loud, which moves the response forward.
    sooner_ms = 3.0 if is_chirp(condition) and not condition.frequency_hz else 0.2
    return {
        wave: (
            min(latency_norm(wave, condition, loud_db, a).range_ms[0] for a in _ages(age_days))
            - sooner_ms,
            max(latency_norm(wave, condition, soft_db, a).range_ms[1] for a in _ages(age_days)),
        )
        for wave in WAVES
    }


def _shifted(rule: PeakRule, condition: Condition, age_days: float | None) -> dict[str, Window]:
    db_nhl = level_db_nhl(condition)
    windows = {}
    for wave, (first_ms, last_ms) in rule.windows_ms.items():
        published = latency_norm(wave, Condition("click"), _LOUDEST_PUBLISHED_DB_NHL, _ADULT_DAYS)
        shifts_ms = [
            latency_norm(wave, condition, each_db, age).mean_ms - published.mean_ms
            for age in _ages(age_days)
            for each_db in ((0.0, 100.0) if db_nhl is None else (db_nhl,))
        ]
        windows[wave] = (first_ms + min(shifts_ms), last_ms + max(shifts_ms))
    return windows


def _before(
    wave: str,
    window: Window,
    later_ms: Mapping[str, float],
    age_days: float | None,
    rule: PeakRule | None,
) -> Window:
    """Narrow a window by the later waves, leaving room for an abnormally long interval."""
    first_ms, last_ms = window
    for later, latency_ms in later_ms.items():
        norms = [interval_norm(wave, later, age) for age in _ages(age_days)]
        shortest_ms = min(each.range_ms[0] for each in norms)
        longest_ms = max(each.range_ms[1] for each in norms) + 0.2 * norms[0].mean_ms
        first_ms = max(first_ms, latency_ms - longest_ms)
        last_ms = min(last_ms, latency_ms - max(shortest_ms, rule.least_gap_ms if rule else 0.0))
    return first_ms, last_ms
