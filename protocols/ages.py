"""Ages as people type them."""

import re

from protocols.terms import WavefiveError

DAYS_IN_YEAR = 365.25
_DAYS_BY_UNIT = {"h": 1 / 24, "d": 1.0, "w": 7.0, "m": DAYS_IN_YEAR / 12, "y": DAYS_IN_YEAR}
_OLDEST_DAYS = 120 * DAYS_IN_YEAR
_AGE = re.compile(
    r"(\d+(?:[.,]\d+)?)\s*(h|hours?|d|days?|w|wks?|weeks?|m|mo|months?|y|yrs?|years?)",
    re.IGNORECASE | re.ASCII,
)


def parse_age(text: str) -> float:
    """The days in an age such as `2d`, `6m` or `25y`."""
    match = _AGE.fullmatch(text.strip())
    if match:
        days = float(match[1].replace(",", ".")) * _DAYS_BY_UNIT[match[2][0].lower()]
        if days <= _OLDEST_DAYS:
            return days
    raise WavefiveError(f"{text!r} is not an age; write a number and a unit: 2d, 3w, 6m or 25y.")
