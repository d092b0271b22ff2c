"""Everything that one document says, in its language: our own words, and a result's."""

import json
import re
from collections.abc import Iterable
from datetime import date, datetime
from enum import Enum
from functools import cache
from importlib.resources import files
from typing import Any, TypeVar

from device_service.reports.words import Language, messages, say
from protocols.figures import Figure, Frozen, Table
from protocols.results import Result
from protocols.words import term, translated

Shown = TypeVar("Shown", Figure, Table)

_NUMBER = re.compile(r"\d+(?:[.,]\d+)*")
_QUANTITY = re.compile(r"[−+≤≥> -]*\d+\.\d+(e[−+]\d+)?( [^\d\s]{1,3}){0,2}")
_WORDLESS = {"id", "event", "x", "y", "y_upper", "values", "waveforms"}


class Wording:
    """Call it with a key of `messages/`. Whatever has no translation stays in English."""

    def __init__(self, language: str = Language.ENGLISH, results: Iterable[Result] = ()) -> None:
        self.language = Language(language)
        self.is_english = self.language is Language.ENGLISH
        self._of_results = {
            each.text["en"]: each.text[language]
            for result in results
            for each in result.messages
            if language in each.text
        }

    def __call__(self, key: str, /, **values: object) -> str:
        return say(key, self.language, **{name: str(each) for name, each in values.items()})

    def has(self, key: str) -> bool:
        return key in messages(self.language)

    def term(self, code: str) -> str:
        """The protocols' word for an ear, a stimulus, a verdict, a degree or a type."""
        return translated(term(code), self.language)

    def named(self, group: str, code: str, english: str) -> str:
        """The kiosk's words for one of the API's codes, so that screen and paper agree."""
        if self.is_english:
            return english
        return _kiosk_words(self.language).get(f"{group}.{code}", english)

    def phrase(self, english: str) -> str:
        """By its key, else by the results' own translations, else by the kiosk's glossary."""
        if self.is_english:
            return str(english)
        text = translated(english, self.language)
        if text == english:
            text = self._of_results.get(english, english)
        return self._looked_up(text) or " ".join(
            self._looked_up(each) or each for each in re.split(r"(?<=\.) ", text)
        )

    def _looked_up(self, english: str) -> str | None:
        """In the glossary, # is any number."""
        entry = _glossary(self.language).get(_NUMBER.sub("#", english))
        numbers = iter(_NUMBER.findall(english))
        return entry and re.sub("#", lambda _: self.digits(next(numbers, "")), entry)

    def digits(self, english: str) -> str:
        """`1,000.5` in this language's separators."""
        return english if self.is_english else english.replace(",", "").replace(".", ",")

    def shown(self, figure_or_table: Shown) -> Shown:
        said: Shown = figure_or_table if self.is_english else self._phrased(figure_or_table)
        return said

    def _phrased(self, value: Any) -> Any:
        if isinstance(value, Frozen):
            fields = {name: self._phrased(each) for name, each in value if name not in _WORDLESS}
            return value.model_copy(update=fields)
        if isinstance(value, tuple):
            return tuple(map(self._phrased, value))
        return (
            self.phrase(value) if isinstance(value, str) and not isinstance(value, Enum) else value
        )

    def with_digits(self, value: Any) -> Any:
        """Blocks of figures and tables, with each bare quantity in this language's separators."""
        if self.is_english:
            return value
        if isinstance(value, dict):
            return {k: v if k == "points" else self.with_digits(v) for k, v in value.items()}
        if isinstance(value, list | tuple):
            return [self.with_digits(each) for each in value]
        is_quantity = isinstance(value, str) and _QUANTITY.fullmatch(value)
        return self.digits(value) if is_quantity else value

    def listed(self, parts: Iterable[str]) -> str:
        *most, last = parts
        return self("and", most=", ".join(most), last=last) if most else last

    def long_day(self, day: date) -> str:
        return self("day", day=day.day, month=self._month(day), year=day.year)

    def day(self, day: date) -> str:
        day = day.astimezone() if isinstance(day, datetime) else day
        return f"{day.day} {self._month(day)[:3]} {day.year}"

    def moment(self, moment: datetime) -> str:
        return f"{self.day(moment)}, {moment.astimezone():%H:%M %Z}"

    def _month(self, day: date) -> str:
        return self("months").split()[day.month - 1]


ENGLISH = Wording()


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


@cache
def _glossary(language: str) -> dict[str, str]:
    """With the wording of results that earlier releases stored, which bring no translations."""
    folder = files("ui_kiosk") / "messages"
    texts = ((folder / f"{language}.{n}.json").read_text("utf-8") for n in ("released", "glossary"))
    return {english: said for text in texts for english, said in json.loads(text).items()}


@cache
def _kiosk_words(language: str) -> dict[str, str]:
    areas = (files("ui_kiosk") / "messages" / language).iterdir()
    return {k: v for area in areas for k, v in json.loads(area.read_text("utf-8")).items()}
