"""What the text in each column means."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

from device_service.records.names import read_birth_order
from device_service.records.patients import Consent, Sex
from device_service.worklists.dates import fold, squeezed
from device_service.worklists.risks import read_risks
from device_service.worklists.times import read_time
from device_service.worklists.wards import names_intensive_care

_NO_VALUE = {"", "na", "none", "null", "unknown", "desconocido", "ninguno", "nr"}
_YES = ("y", "yes", "true", "1", "x", "s", "si", "verdadero", "oui")
_NO = ("n", "no", "false", "0", "falso", "non")
_FEMALE = "f female girl femenino femenina fem mujer nina feminin fille"
_MALE = "m male boy masculino masc h hombre v varon nino masculin garcon"
_TICKS = frozenset("✓✔☑✅√+*")


@lru_cache(maxsize=4096)
def is_blank(text: str) -> bool:
    return squeezed(text) in _NO_VALUE and text not in _TICKS


def is_yes(text: str) -> bool:
    return text in _TICKS or squeezed(text) in _YES


def _choice(choices: Mapping[Any, Sequence[str]]) -> Callable[[str], Any]:
    meanings = {word: meaning for meaning, words in choices.items() for word in words}
    return lambda text: meanings["yes" if text in _TICKS else squeezed(text)]


@lru_cache(maxsize=4096)
def _read_weeks(text: str) -> float:
    """`39`, `39.5`, `39+2`, `39w2d` or `39 2/7`."""
    found = re.fullmatch(
        r"(\d\d(?:[.,]\d+)?|\d\.\d+e\+?0?1$)(?:[a-z+ ]+([0-6])(?:/7)?)?[a-z. ]*", fold(text)
    )
    weeks = float(found[1].replace(",", ".")) + int(found[2] or 0) / 7 if found else 0
    if not 20 <= weeks <= 45:
        raise ValueError(text)
    return round(weeks, 2)


def _read_days(text: str) -> float:
    if squeezed(text) in _NO:
        return 0
    found = re.fullmatch(
        r"(>)? ?(\d{1,3}(?:[.,]\d+)?(?:e\+?0?[0-2])?) ?(?:d|days?|dias?)?", fold(text)
    )
    if not found:
        raise ValueError(text)
    return float(found[2].replace(",", ".")) + bool(found[1])


def _read_intensive_care(text: str) -> bool:
    if is_yes(text) or names_intensive_care(text):
        return True
    return _read_days(text) > 0


def _read_order(text: str) -> int | None:
    return None if squeezed(text) in (*_NO, "single", "singleton") else read_birth_order(text)


READERS: dict[str, Callable[[str], Any]] = {
    "birth_time": read_time,
    "gestational_age_weeks": _read_weeks,
    "risk_factors": lambda text: read_risks(text).factors,
    "birth_order": _read_order,
    "intensive_care": _read_intensive_care,
    "intensive_care_days": _read_days,
    "consent": _choice(
        {
            Consent.GIVEN: (*_YES, "given", "dado"),
            Consent.REFUSED: (*_NO, "refused", "declined", "rechazado"),
            Consent.NOT_RECORDED: ("notrecorded", "pending", "pendiente"),
        }
    ),
    "sex": _choice(
        {
            Sex.FEMALE: _FEMALE.split(),
            Sex.MALE: _MALE.split(),
            Sex.OTHER: ("o", "x", "other", "otro"),
            Sex.UNKNOWN: ("u",),
        }
    ),
    "language": lambda text: {
        **dict.fromkeys(("english", "ingles", "eng"), "en"),
        **dict.fromkeys(("spanish", "espanol", "castellano", "spa"), "es"),
    }.get(squeezed(text), text),
}
"""For columns that are not plain text. Each raises KeyError or ValueError."""
