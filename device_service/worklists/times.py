"""Times of day as people, hospital systems and spreadsheets write them."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, time
from functools import lru_cache

from device_service.worklists.dates import CLOCK, fold, split_time

_WORDS = {"noon": time(12), "midday": time(12), "mediodia": time(12)}
_WORDS |= {"midnight": time(0), "medianoche": time(0)}
_SERIAL = re.compile(r"\d{5}([.,]\d+)|0?([.,]\d{3,})|(\d[.,]\d+e-0?\d)")
_MINUTES_A_DAY = 1440


@lru_cache(maxsize=4096)
def read_time(text: str) -> time:
    """`14:10`, `1410`, `14.10`, `14h10`, `2:10 pm` or a spreadsheet's fraction of a day, alone or
    beside a date. Raises ValueError."""
    text = fold(text).strip()
    if text in _WORDS:
        return _WORDS[text]
    if serial := _SERIAL.fullmatch(text):
        fraction = float(next(filter(None, serial.groups())).replace(",", "."))
        minutes = int(fraction * _MINUTES_A_DAY + 0.1)  # The fraction may have been cut short.
        return time(*divmod(min(minutes, _MINUTES_A_DAY - 1), 60))
    found = CLOCK.fullmatch(split_time(text)[1] or text)
    if not found or re.fullmatch(r"0[.,]\d\d?", text):  # 0.25 is 00:25, or a quarter of a day.
        raise ValueError(text)
    if digits := found["digits"]:
        digits = digits[:-2] if len(digits) > 4 else digits
        hour, minute = int(digits[:-2]), int(digits[-2:])
    elif found["minute"] or found["half"] or found["unit"]:
        # A spreadsheet takes 14.10 for a number, and saves it as 14.1.
        fill = str.ljust if re.fullmatch(r"\d+[.,]\d", text) else str.rjust
        hour, minute = int(found["hour"]), int(fill(found["minute"] or "", 2, "0"))
    else:
        raise ValueError(text)
    if found["half"] and hour <= 12:
        hour = hour % 12 + 12 * (found["half"] == "p")
    return time(hour, minute)


def time_beside(text: str, day: date) -> time | None:
    """The time in a birth date's cell. Midnight is none: it is how a plain date is stored."""
    clock = split_time(text := fold(text))[1]
    with suppress(ValueError):
        if (clock or _SERIAL.fullmatch(text)) and (found := read_time(text)) != time(0):
            if not clock.endswith(("z", "utc")):
                return found
            local = datetime.combine(day, found, UTC).astimezone()
            return local.time() if local.date() == day else None
    return None
