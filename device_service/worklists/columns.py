"""Which column is which, and what the text in each means."""

import re
import tomllib
from collections.abc import Callable, Mapping, Sequence
from datetime import time
from functools import cache
from pathlib import Path
from typing import Any

from device_service.records.patients import Consent, RiskFactor, Sex
from device_service.worklists.dates import fold

_NAMING = {"family_name", "name", "family_first_name"}
_HINT = re.compile(r"\(.*?\)|\[.*?\]|\b(?:dd|mm|yyyy|aaaa)[-/.][dmya/.-]+")
_WHOSE = re.compile(r"^(?:patient|baby|infant|child|pt)(?:['’]?s\b)?")
_PARTICLES = "da|de|del|der|di|dos|du|el|la|las|le|los|van|von"
_INTENSIVE_CARE = re.compile(r"\b(?:[np]?icu|uci[np]?|intensive care|cuidados intensivos)(?![a-z])")
_NO_VALUE = {"", "na", "none", "null", "unknown", "desconocido", "ninguno", "nr"}
_YES = ("y", "yes", "true", "1", "x", "s", "si", "verdadero")
_NO = ("n", "no", "false", "0", "falso")


def squeezed(text: str) -> str:
    return re.sub(r"[\W_]", "", fold(text.replace("°", "o")))


@cache
def _known_headers() -> dict[str, tuple[int, str]]:
    table = tomllib.loads(Path(__file__).with_name("headers.toml").read_text(encoding="utf-8"))
    return {
        squeezed(name): (rank, field)
        for field, names in table.items()
        for rank, name in enumerate(names.split(","))
    }


def find_columns(header: Sequence[str]) -> dict[str, int]:
    """Each field's place in a row."""
    known, found = _known_headers(), []
    for place, title in enumerate(header):
        plain = _HINT.sub("", fold(title[:200]))
        spellings = (plain, plain.replace("#", "no"), _WHOSE.sub("", plain))
        if match := next(filter(None, (known.get(squeezed(each)) for each in spellings)), None):
            found.append((match[0], place, match[1]))
    columns: dict[str, int] = {}
    for _, place, field in sorted(found):
        columns.setdefault(field, place)
    if "family_name" in columns and "name" in columns:
        columns.setdefault("given_name", columns.pop("name"))
    return columns


def is_header(cells: Sequence[str]) -> bool:
    fields = find_columns(cells).keys()
    enough = len(fields) >= 2 or (fields == {"record_number"} and len(cells) == 1)
    return enough and bool(fields & {"record_number", *_NAMING})


def split_name(name: str, two_family_names: bool, family_first: bool) -> tuple[str, str]:
    """The family and given names in `Doe, Jo`, `DOE Jo` or `Jo Doe`."""
    family, mark, given = name.partition(",")
    if mark:
        return family.strip(), given.strip()
    words = name.split()
    capitals = [word for word in words if word.isupper() and len(word.strip(".")) > 1]
    if 0 < len(capitals) < len(words) and capitals[0] == words[0]:
        return " ".join(capitals), " ".join(word for word in words if word not in capitals)
    names = re.findall(rf"(?:(?:{_PARTICLES}) )*\S+", name, re.IGNORECASE)
    count = 2 if two_family_names and len(names) > 2 else 1
    if family_first:
        return " ".join(names[:count]), " ".join(names[count:])
    return " ".join(names[-count:]), " ".join(names[:-count])


def names_intensive_care(ward: str) -> bool:
    return bool(_INTENSIVE_CARE.search(fold(ward)))


def is_blank(text: str) -> bool:
    return squeezed(text) in _NO_VALUE


def _choice(choices: Mapping[Any, Sequence[str]]) -> Callable[[str], Any]:
    meanings = {word: meaning for meaning, words in choices.items() for word in words}
    return lambda text: meanings[squeezed(text)]


def read_time(text: str) -> time:
    found = re.search(r"(?<![\d:+])(\d{1,2})[:h](\d\d)(?::[\d.]+)?\s*(?:([ap])\.? ?m)?", fold(text))
    if not found:
        raise ValueError(text)
    hour = int(found[1]) % 12 + 12 * (found[3] == "p") if found[3] else int(found[1])
    return time(hour, int(found[2]))


def _read_weeks(text: str) -> float:
    """`39`, `39.5`, `39+2`, `39w2d` or `39 2/7`."""
    found = re.fullmatch(
        r"(\d\d(?:[.,]\d+)?|\d\.\d+e\+?0?1$)(?:[a-z+ ]+([0-6])(?:/7)?)?[a-z. ]*", fold(text)
    )
    weeks = float(found[1].replace(",", ".")) + int(found[2] or 0) / 7 if found else 0
    if not 20 <= weeks <= 45:
        raise ValueError(text)
    return round(weeks, 2)


def _read_risks(text: str) -> tuple[RiskFactor, ...]:
    read = _choice({risk: [squeezed(risk)] for risk in RiskFactor})
    return () if squeezed(text) in _NO else tuple(map(read, re.split("[,;|]", text)))


READERS: dict[str, Callable[[str], Any]] = {
    "birth_time": read_time,
    "gestational_age_weeks": _read_weeks,
    "risk_factors": _read_risks,
    "birth_order": _choice({n: (str(n), "abcdefghi"[n - 1]) for n in range(1, 10)} | {None: _NO}),
    "intensive_care": _choice({True: _YES, False: _NO}),
    "consent": _choice(
        {
            Consent.GIVEN: (*_YES, "given", "dado"),
            Consent.REFUSED: (*_NO, "refused", "declined", "rechazado"),
            Consent.NOT_RECORDED: ("notrecorded", "pending", "pendiente"),
        }
    ),
    "sex": _choice(
        {
            Sex.FEMALE: ("f", "female", "girl", "femenino", "mujer", "nina"),
            Sex.MALE: ("m", "male", "boy", "masculino", "h", "hombre", "v", "varon", "nino"),
            Sex.OTHER: ("o", "x", "other", "otro"),
            Sex.UNKNOWN: ("u",),
        }
    ),
    "language": lambda text: {
        "english": "en",
        "ingles": "en",
        "spanish": "es",
        "espanol": "es",
    }.get(squeezed(text), text),
}
"""For columns that are not plain text. Each raises KeyError or ValueError."""
