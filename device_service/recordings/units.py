"""Converts voltages to microvolts, once, and checks that the outcome could be EEG."""

import unicodedata

from protocols.terms import WavefiveError

PLAUSIBLE_RMS_UV = (0.1, 5000.0)
"""From under any amplifier's own noise to above a loose electrode's mains."""

_PREFIXES = (
    (("",), 1e6),
    (("m", "milli"), 1e3),
    (("u", "μ", "micro", "mikro", "âμ"), 1.0),  # The last is UTF-8 that was read as Latin-1.
    (("n", "nano"), 1e-3),
)
_MICROVOLTS = {
    prefix + volts: factor
    for prefixes, factor in _PREFIXES
    for prefix in prefixes
    for volts in ("v", "volt", "volts")
}
_UNSTATED = ("", "n/a", "na", "none", "unknown", "?", "-")


def _plain(unit: str) -> str:
    return "".join(unicodedata.normalize("NFKC", unit).casefold().split()).strip("\0")


def microvolts_in(unit: str) -> float | None:
    """How many microvolts one of this unit is, or None if it is no known unit of voltage."""
    return _MICROVOLTS.get(_plain(unit))


def is_stated(unit: str) -> bool:
    return _plain(unit) not in _UNSTATED


def parse_unit(unit: str) -> float:
    factor = microvolts_in(unit)
    if factor is None:
        raise WavefiveError(f"--unit {unit!r} is unknown; use V, mV, uV or nV.")
    return factor


def is_plausible(rms_uv: float) -> bool:
    return PLAUSIBLE_RMS_UV[0] <= rms_uv <= PLAUSIBLE_RMS_UV[1]
