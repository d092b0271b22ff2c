"""Where mains hum falls in a recording, directly or by aliasing."""

import numpy as np
from scipy import signal

from protocols.terms import FloatArray, Samples

_FAMILIES_HZ = (50.0, 60.0)
_HIGHEST_DIRECT_HZ = 450.0
_STANDS_OUT = 8.0


def alias_hz(frequency_hz: float, rate_hz: float) -> float:
    return abs(frequency_hz - rate_hz * round(frequency_hz / rate_hz))


def direct_lines_hz(mains_hz: float | None, rate_hz: float) -> list[float]:
    """Mains and its harmonics within the recorded band. Unknown mains may be either kind."""
    top_hz = min(rate_hz / 2, _HIGHEST_DIRECT_HZ)
    return [each for each in _harmonics_hz(mains_hz, 9) if each < top_hz]


def aliased_lines_hz(mains_hz: float | None, rate_hz: float, harmonics: int) -> list[float]:
    """Where harmonics above the recorded band land, if the amplifier lets them through."""
    above = [each for each in _harmonics_hz(mains_hz, harmonics) if each >= rate_hz / 2]
    return [alias_hz(each, rate_hz) for each in above]


def distance_hz(frequency_hz: float, lines_hz: list[float]) -> float:
    return min((abs(frequency_hz - each) for each in lines_hz), default=np.inf)


def find_mains_hz(samples: Samples, rate_hz: float) -> float | None:
    """50 or 60 if that one alone stands out of the spectrum."""
    finite = samples[np.isfinite(samples).all(axis=1)]
    if len(finite) < 2 * rate_hz:
        return None
    frequencies_hz, power = signal.welch(finite, rate_hz, nperseg=round(rate_hz), axis=0)

    def stands_out(line_hz: float) -> bool:
        away_hz: FloatArray = np.abs(frequencies_hz - line_hz)
        floor = np.median(power[away_hz < 7], axis=0) if away_hz.min() < 1 else np.inf
        return bool((power[away_hz.argmin()] > _STANDS_OUT * floor).any())

    found = [each for each in _FAMILIES_HZ if stands_out(each)]
    return found[0] if len(found) == 1 else None


def _harmonics_hz(mains_hz: float | None, harmonics: int) -> list[float]:
    families = _FAMILIES_HZ if mains_hz is None else (mains_hz,)
    return sorted({each * number for each in families for number in range(1, harmonics + 1)})
