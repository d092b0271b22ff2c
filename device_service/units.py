"""The units in which files and streams state a voltage."""

import unicodedata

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
