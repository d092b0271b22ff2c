"""Measures an averaged FFR, and decides in one look whether it is there."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, signal, stats

from protocols.detection.sign_flip import sign_flip_test
from protocols.ffr.averaging import Average
from protocols.ffr.settings import Parameters
from protocols.results import ConditionResult
from protocols.terms import BoolArray, FloatArray, Response

_FEWEST_PARTS = 10
_FEWEST_DEGREES_OF_FREEDOM = 6.0
_ARTEFACT_CORRELATION = 0.8


@dataclass(frozen=True)
class Windows:
    response_ms: tuple[float, float]
    baseline_ms: tuple[float, float]
    has_peaks: bool
    """The seven peaks belong to the 40 ms syllable."""


@dataclass(frozen=True, eq=False)
class Measured:
    average: Average
    result: ConditionResult
    frequencies_hz: FloatArray
    spectrum_uv: FloatArray
    peaks: dict[str, tuple[float, float]]
    """Latency in ms and amplitude in uV of every peak found, reliable or not."""
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class _Detection:
    p: float
    noise_uv: float
    smallest_seen_uv: float


def measure(average: Average, windows: Windows, parameters: Parameters, seed: int) -> Measured:
    wave, times_ms = average.average_uv, average.times_ms
    during, quiet = _within(times_ms, windows.response_ms), _within(times_ms, windows.baseline_ms)
    rate_hz = 1000 / float(times_ms[1] - times_ms[0])
    frequencies_hz, spectrum_uv = _spectrum(wave[during], rate_hz)
    f0_hz = parameters.spectral_bands_hz["f0"]
    measures = {
        "rms_uv": _rms(wave[during]),
        "baseline_rms_uv": _rms(wave[quiet]),
        "snr": _rms(wave[during]) / _rms(wave[quiet]),
        "consistency": _correlation(*average.halves_uv, during) if average.halves_uv else math.nan,
        "f0_band_rms_uv": _band_rms(wave[during], rate_hz, f0_hz),
        "f0_band_baseline_rms_uv": _band_rms(wave[quiet], rate_hz, f0_hz),
    }
    for name, band_hz in parameters.spectral_bands_hz.items():
        measures[f"{name}_uv"] = float(spectrum_uv[_within(frequencies_hz, band_hz)].mean())
    if len(average.parts_uv) >= _FEWEST_PARTS:
        test = sign_flip_test(average.parts_uv[:, during], parameters.false_detection_rate, seed)
        detection = _Detection(test.p, test.noise_rms, 1.5 * test.criterion_rms)
    else:
        detection = _against_baseline(measures, windows, parameters)
    response, warnings = _verdict(average, during, measures["snr"], detection, parameters)
    found = response is Response.PRESENT and windows.has_peaks
    peaks = _peaks(times_ms, wave, parameters.peak_windows_ms) if found else {}
    floor_uv = float(np.abs(wave[quiet]).max())
    reliable = {name: peak for name, peak in peaks.items() if peak[1] > floor_uv}
    measures |= {f"peak_{name}_uv": amplitude for name, (_, amplitude) in reliable.items()}
    if {"1", "7"} <= reliable.keys():
        measures["interval_1_7_ms"] = reliable["7"][0] - reliable["1"][0]
    result = ConditionResult.of(
        average.condition,
        response,
        sweeps=average.sweeps,
        rejected_sweeps=average.rejected_sweeps,
        residual_noise_nv=1000 * detection.noise_uv,
        peaks_ms={name: round(latency, 3) for name, (latency, _) in reliable.items()},
        measures={**measures, "p": detection.p},
    )
    return Measured(average, result, frequencies_hz, spectrum_uv, peaks, warnings)


def _against_baseline(
    measures: dict[str, float], windows: Windows, parameters: Parameters
) -> _Detection:
    """For a file with too few averages to flip: an F-test of the pitch band against silence."""
    low_hz, high_hz = parameters.spectral_bands_hz["f0"]
    # A stretch of T seconds holds 2BT degrees of freedom in a band B; its taper costs a tenth.
    during, quiet = (
        1.8 * (high_hz - low_hz) * (end - start) / 1000
        for start, end in (windows.response_ms, windows.baseline_ms)
    )
    if quiet < _FEWEST_DEGREES_OF_FREEDOM:
        return _Detection(math.nan, measures["baseline_rms_uv"], math.inf)
    noise_uv = measures["f0_band_baseline_rms_uv"]
    p = stats.f.sf((measures["f0_band_rms_uv"] / noise_uv) ** 2, during, quiet)
    criterion = stats.f.isf(parameters.false_detection_rate, during, quiet)
    return _Detection(float(p), measures["baseline_rms_uv"], noise_uv * math.sqrt(criterion - 1))


def _verdict(
    average: Average, during: BoolArray, snr: float, detection: _Detection, parameters: Parameters
) -> tuple[Response, tuple[str, ...]]:
    if not detection.p <= parameters.false_detection_rate:
        if detection.smallest_seen_uv <= parameters.smallest_response_uv:
            return Response.ABSENT, ()
        return Response.INCONCLUSIVE, (
            "There is too much noise to rule a response out; record more sweeps.",
        )
    if snr < parameters.lowest_snr:
        return Response.INCONCLUSIVE, (
            "The baseline is as large as the response, so it may be hum; check the electrodes.",
        )
    if average.difference_uv is None:
        return Response.PRESENT, (
            "The polarity is not known to have alternated, so earphone artefact and the cochlear "
            "microphonic are not ruled out.",
        )
    mirrors = abs(_correlation(average.average_uv, average.difference_uv, during))
    if mirrors > _ARTEFACT_CORRELATION:
        return Response.INCONCLUSIVE, (
            "The average copies the part that inverts with the sound, so it may be earphone "
            "artefact; move the leads away from the earphones.",
        )
    return Response.PRESENT, ()


def _peaks(
    times_ms: FloatArray, wave: FloatArray, windows_ms: dict[str, tuple[float, float]]
) -> dict[str, tuple[float, float]]:
    """The highest crest in each window, placed between samples by a parabola."""
    crests = signal.argrelmax(wave)[0]
    peaks = {}
    for name, window_ms in windows_ms.items():
        inside = crests[_within(times_ms[crests], window_ms)]
        if len(inside):
            index = inside[wave[inside].argmax()]
            before, top, after = wave[index - 1 : index + 2]
            shift = (before - after) / (2 * (before - 2 * top + after))
            peaks[name] = (float(times_ms[index] + shift * (times_ms[1] - times_ms[0])), float(top))
    return peaks


def _spectrum(wave: FloatArray, rate_hz: float) -> tuple[FloatArray, FloatArray]:
    """Hann-windowed and padded to about 1 Hz, scaled so that a sine reads as its amplitude."""
    window = signal.windows.hann(len(wave), sym=False)
    length = max(round(rate_hz), len(wave))
    amplitude = np.abs(fft.rfft((wave - wave.mean()) * window, length)) * 2 / window.sum()
    return fft.rfftfreq(length, 1 / rate_hz), amplitude


def _band_rms(wave: FloatArray, rate_hz: float, band_hz: tuple[float, float]) -> float:
    frequencies_hz, density = signal.periodogram(
        wave, rate_hz, ("tukey", 0.2), max(round(rate_hz), len(wave))
    )
    return math.sqrt(density[_within(frequencies_hz, band_hz)].sum() * frequencies_hz[1])


def _within(values: FloatArray, bounds: tuple[float, float]) -> BoolArray:
    return (values >= bounds[0]) & (values < bounds[1])


def _rms(wave: FloatArray) -> float:
    return max(float(np.sqrt(np.mean(wave**2))), 1e-12)


def _correlation(first: FloatArray, second: FloatArray, during: BoolArray) -> float:
    first, second = (wave[during] - wave[during].mean() for wave in (first, second))
    return float(np.mean(first * second)) / (_rms(first) * _rms(second))
