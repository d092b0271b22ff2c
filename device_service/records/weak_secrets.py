"""Finds PINs and passwords that someone at the device would try early.

A secret is cut into pieces in the way that makes it cheapest to guess. A piece's cost is roughly
the base-10 logarithm of the guesses that it takes, so a digit that follows no pattern costs 1.
"""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from enum import StrEnum
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

_LEAST_COST = 4.05
"""Just over four free digits."""

_JUDGED_CHARACTERS = 40
_LONGEST_UNIT = 12
"""These two bound the work, which grows steeply with the length."""

_LOOKALIKES = str.maketrans("013457@$!l", "oieastasii")
_KEYBOARDS = (
    ("1234567890", "qwertyuiop", "asdfghjkl", "zxcvbnm"),
    ("1234567890", "azertyuiop", "qsdfghjklm", "wxcvbn"),
    ("1234567890", "qwertzuiop", "asdfghjkl", "yxcvbnm"),
)
_KEYPAD_LINES = (
    *("2580", "0258", "147", "369", "159", "357"),
    *("12369874123698", "1235789", "14789", "32147"),
)
"""Columns and diagonals, then the rim, a Z and two corners."""


class Weakness(StrEnum):
    NAME = "It is built on the operator's name."
    WORD = "It is built on a common word."
    DATE = "It is built on a date."
    REPEAT = "It repeats itself."
    RUN = "It is built on a run of digits or letters."
    WALK = "It follows the keys."


class _Guess(NamedTuple):
    cost: float
    longest_piece: tuple[int, Weakness] = (0, Weakness.REPEAT)


def weakness(secret: str, operator_name: str) -> Weakness | None:
    """What makes this secret easy to guess, or None if nothing does."""
    words = re.findall(r"[^\W_]+", _plain(operator_name))
    joined = (gap.join(words[a:b]) for gap in ("", " ") for a, b in _spans(len(words)))
    names = frozenset(each.translate(_LOOKALIKES) for each in joined if len(each) > 1)
    guess = _cheapest(_plain(secret)[:_JUDGED_CHARACTERS], names)
    return guess.longest_piece[1] if guess else None


def _cheapest(text: str, names: frozenset[str]) -> _Guess | None:
    """None if every way to guess the text costs enough."""
    best = {0: _Guess(0.0)}
    for start, end in _spans(len(text)):
        if before := best.get(start):
            for cost, kind in _patterns(text[start:end], names):
                longest = before.longest_piece
                if kind and end - start > longest[0]:
                    longest = (end - start, kind)
                guess = _Guess(before.cost + cost, longest)
                if guess.cost < best.get(end, _Guess(_LEAST_COST)).cost:
                    best[end] = guess
    return best.get(len(text))


def _patterns(piece: str, names: frozenset[str]) -> Iterator[tuple[float, Weakness | None]]:
    if len(piece) == 1:
        yield (1.0 if piece.isdigit() else 1.4 if piece.isalpha() else 0.7), None
        return
    spellings = {piece.translate(_LOOKALIKES), piece.translate(_LOOKALIKES)[::-1]}
    found = {
        (0.0, Weakness.NAME): spellings & names,
        (1.2, Weakness.WORD): not piece.isdigit() and spellings & _common_words(),
        (1.2, Weakness.REPEAT): len(piece) > 2 and len(set(piece)) == 1,
        (1.2, Weakness.RUN): len(piece) > 2 and _is_run(piece),
        (1.3, Weakness.WALK): len(piece) > 2 and any(piece in line for line in _key_lines()),
        (2.1, Weakness.DATE): re.fullmatch(r"19[4-9]\d|20[0-3]\d", piece),
        (3.0, Weakness.DATE): _is_date(piece),
    }
    yield from (pattern for pattern, is_found in found.items() if is_found)
    unit = _repeated(piece) if len(piece) > 3 else None
    if unit and len(unit) <= _LONGEST_UNIT and (inner := _cheapest(unit, names)):
        yield inner.cost + 0.3, Weakness.REPEAT


def _repeated(piece: str) -> str | None:
    """What is said again in 12121, 123321 or 112233."""
    half = (len(piece) + 1) // 2
    for period in range(1, half + 1):
        if piece[period:] == piece[:-period]:
            return piece[:period]
    if piece == piece[::-1]:
        return piece[:half]
    return piece[::2] if piece[::2] == piece[1::2] else None


def _is_run(piece: str) -> bool:
    """Such as 7890, 2468 or cba; or two runs interleaved, as in 102030 or a1b2c3."""

    def has_one_step(text: str) -> bool:
        wrap = 10 if text.isdigit() else 26
        steps = {(ord(b) - ord(a)) % wrap for a, b in pairwise(text)}
        return len(steps) == 1 and steps <= {0, 1, 2, wrap - 1, wrap - 2}

    is_woven = len(piece) > 5 and has_one_step(piece[::2]) and has_one_step(piece[1::2])
    return has_one_step(piece) or (is_woven and not _repeated(piece))


def _is_date(piece: str) -> bool:
    """With the day or the month first, or the year: a whole one, or two digits from 1980 on."""
    short, year, gap = r"(?P<y>\d\d)", r"(?P<y>(?:19|20)\d\d)", r"[-/. ]?"
    day, month = r"(?P<d>\d\d)", r"(?P<m>\d\d)"
    orders = [(*start, end) for start in ((day, month), (month, day)) for end in (short, year)]
    for order in (*orders, (year, month, day), (r"[0-389]\d", month, day)):
        if match := re.fullmatch(gap.join(order), piece):
            with suppress(ValueError):
                return bool(date(2000, int(match["m"]), int(match["d"])))
    return False


@cache
def _key_lines() -> tuple[str, ...]:
    lines = list(_KEYPAD_LINES)
    for rows in _KEYBOARDS:
        lines += rows
        for first, end in ((0, 2), (1, 3), (0, 3), (1, 4), (0, 4)):  # As in 1q2w3e or qazwsx.
            lines.append("".join(map("".join, zip(*rows[first:end], strict=False))))
    lines.append("q1w2e3r4t5y6u7i8o9p0")
    return (*lines, *(line[::-1] for line in lines))


@cache
def _common_words() -> frozenset[str]:
    text = Path(__file__).with_name("common_words.txt").read_text("utf-8")
    return frozenset(re.sub(r"#.*", "", text).translate(_LOOKALIKES).split())


def _plain(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(each for each in letters if not unicodedata.combining(each))


def _spans(length: int) -> Iterator[tuple[int, int]]:
    return ((start, end) for start in range(length) for end in range(start + 1, length + 1))
