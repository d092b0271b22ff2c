"""Dates as people and spreadsheets write them."""

import re
from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from enum import StrEnum
from functools import lru_cache

from device_service.records.names import fold as fold
from device_service.worklists.questions import Ask, Choice, Question, ask_nobody
from protocols.terms import WavefiveError


class DateOrder(StrEnum):
    DAY_FIRST = "day-first"
    MONTH_FIRST = "month-first"
    YEAR_FIRST = "year-first"


_MONTH_NAMES = (
    "january enero janvier januar janeiro",
    "february febrero fevrier februar fevereiro",
    "march marzo mars marz mrz marco",
    "april abril avril",
    "may mayo mai maio",
    "june junio juin juni junho",
    "july julio juillet juli julho",
    "august agosto aout",
    "september septiembre setiembre septembre setembro",
    "october octubre octobre oktober outubro",
    "november noviembre novembre novembro",
    "december diciembre decembre dezember dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"  # June or July.
}
_FILLER = re.compile(
    r"\b(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|lun(?:es)?|martes"
    r"|mie(?:rcoles)?|jue(?:ves)?|vie(?:rnes)?|sab(?:ado)?|dom(?:ingo)?|of|the|del?)\b"
    r"|(?<=\d)(?:st|nd|rd|th|o|er)\b"
)
CLOCK = re.compile(
    r"(?:(?P<digits>\d{3,6})|(?P<hour>\d{1,2})(?: ?[:.,h] ?(?P<minute>\d\d?)(?:[:.]\d\d?)?)?)"
    r"(?:(?<=\d\d)[.,]\d+)? ?(?:(?P<half>[ap])\.? ?(?:m\.?)?|(?P<unit>h(?:rs?|s|ours|oras)?\.?))?"
    r" ?(?:z|utc|gmt|bst|ces?t|[ecmp][sd]t)? ?(?:[+-]\d\d(?::?\d\d)?)?"
)
_COMPACT = re.compile(r"(\d{8})t?(\d{4}(?:\d\d(?:\.\d+)?)?)?(z|[+-]\d{4})?")
_BEFORE_A_TIME = re.compile(r"(?<=\d)(?:[t:]|\W* (?:at |a (?:las? )?)?|[,_-])(?=\d)")
_TIME_WITHIN = re.compile(r"(?:^|(?<= ))\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?(?: [a-z]{3}(?= \d{4}$))?")
_SERIAL = re.compile(r"(\d{5})(?:[.,]\d+)?")
_SERIAL_DAY_ZERO = date(1899, 12, 30)
_EARLIEST = date(1900, 1, 1)


def words(text: str) -> str:
    """Folded words and numbers, one space apart. `N.I.C.U.` is one word, and `NICU2` two."""
    text = re.sub(r"(?<=\b[a-z])\.(?=[a-z]\b)", "", fold(text))
    return " ".join(re.findall(r"[^\W\d_]+|\d+", text))


@lru_cache(maxsize=4096)
def squeezed(text: str) -> str:
    return re.sub(r"[\W_]", "", fold(text.replace("°", "o")))


@lru_cache(maxsize=4096)
def split_time(text: str) -> tuple[str, str]:
    """The date in a folded cell, and the time beside it if there is one."""
    if compact := _COMPACT.fullmatch(text):
        return compact[1], compact[2] + (compact[3] or "") if compact[2] else ""
    for gap in _BEFORE_A_TIME.finditer(text[:100]):
        day, clock = text[: gap.start()], text[gap.end() :]
        is_clock = CLOCK.fullmatch(clock) and not re.fullmatch(r"\d\d?", clock)
        if is_clock and len(_date_parts(day)) == 3:
            return day, clock
    if within := _TIME_WITHIN.search(text):
        return text[: within.start()] + text[within.end() :], within[0]
    return text, ""


@lru_cache(maxsize=4096)
def _parts(text: str) -> Sequence[str]:
    return _date_parts(split_time(fold(text))[0])


def _date_parts(text: str) -> Sequence[str]:
    text = _FILLER.sub(" ", text).strip()
    if len(text) == 8 and text.isdecimal():
        if text[:2] in ("19", "20") and text[4:6] <= "12":
            return [text[:4], text[4:6], text[6:]]
        return [text[:2], text[2:4], text[4:]]
    return re.findall(r"\d+|[a-z]+", text)


def find_order(cells: Iterable[tuple[int, str]], ask: Ask = ask_nobody) -> DateOrder | None:
    """The order of day and month that the whole column shows; None if no date depends on it."""
    shown: dict[DateOrder | None, str] = {}
    for row, text in cells:
        parts = _parts(text)
        if len(parts) == 3 and all(map(str.isdecimal, parts)) and max(map(len, parts[:2])) <= 2:
            first, second = int(parts[0]), int(parts[1])
            example = f"{text!r} in row {row}"
            if 1 <= second <= 12 < first <= 31:
                shown.setdefault(DateOrder.DAY_FIRST, example)
            elif 1 <= first <= 12 < second <= 31:
                shown.setdefault(DateOrder.MONTH_FIRST, example)
            elif first != second and 1 <= min(first, second) <= max(first, second) <= 12:
                shown.setdefault(None, example)
    orders = [order for order in shown if order]
    if len(orders) == 2:
        raise WavefiveError(
            f"The dates disagree: {shown[DateOrder.DAY_FIRST]} has the day first and "
            f"{shown[DateOrder.MONTH_FIRST]} the month first. Write them all as YYYY-MM-DD."
        )
    if shown and not orders:
        choices = (
            Choice(value=DateOrder.DAY_FIRST, label="The day"),
            Choice(value=DateOrder.MONTH_FIRST, label="The month"),
        )
        text = f"Which comes first in the date {shown[None]}?"
        question = Question(option="date_order", field="birth_date", text=text, choices=choices)
        if answer := ask(question):
            return DateOrder(answer)
        raise WavefiveError(
            f"The date {shown[None]} is ambiguous: no date in the list shows whether the day or "
            "the month comes first. Set the date order (--date-order day-first or month-first), "
            "or write dates as YYYY-MM-DD."
        )
    return orders[0] if orders else None


@lru_cache(maxsize=4096)
def parse_date(text: str, order: DateOrder | None, today: date) -> date:
    """A two-digit year is the latest that is not after next year. Raises ValueError."""
    if serial := _SERIAL.fullmatch(text):
        return _SERIAL_DAY_ZERO + timedelta(days=int(serial[1]))
    parts = _parts(text)
    if len(parts) != 3 or max(map(len, parts)) > 10:
        raise ValueError(text)
    if len(parts[0]) == 4 and parts[0].isdecimal():
        order = DateOrder.YEAR_FIRST
    elif parts[0] in _MONTHS:
        order = DateOrder.MONTH_FIRST
    elif parts[1] in _MONTHS and order is not DateOrder.YEAR_FIRST:
        order = DateOrder.DAY_FIRST
    if order is DateOrder.YEAR_FIRST and len(parts[2]) <= 2:
        year, month, day = parts
    elif order is DateOrder.MONTH_FIRST:
        month, day, year = parts
    elif order is DateOrder.YEAR_FIRST and parts[1].isdecimal():
        raise ValueError(text)
    else:
        day, month, year = parts
    if len(year) not in (2, 4) or len(day) > 2 or (len(month) > 2 and month not in _MONTHS):
        raise ValueError(text)
    full_year = int(year) if len(year) == 4 else today.year + 1 - (today.year + 1 - int(year)) % 100
    found = date(full_year, _MONTHS.get(month) or int(month), int(day))
    if found < _EARLIEST:
        raise ValueError(text)
    return found
