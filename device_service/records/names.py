"""Names as wards write them, with the stand-ins that newborns carry until they are named."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

_PARTICLES = "da|de|del|der|di|dos|du|el|la|las|le|los|van|von"
_BABY = (
    r"(?:baby|infant|newborn|neonate|nb)?[-_]?(?:boy|girl|(?:fe)?male)|baby|infant|newborn|neonate"
    r"|b/?[bgo]|[sd]/o|[mf]/i|nb|unnamed"
)
_BEBE = r"r\.?n|bebe|recien|nacid[oa]|neonat[oa]|hij[oa]|varon|mujer|masculino|femenin[oa]|fem|masc"
_GEMELO = "gemel[oa]r?|melliz[oa]|trilliz[oa]"
_TWIN = rf"tw|twin|triplet|quad|{_GEMELO}|g(?=\d)|t(?=\d)|#"
_ORDERS = {
    word: order
    for order, spellings in enumerate(
        (
            "1 a i one 1st first uno primer primero primera",
            "2 b ii two 2nd second dos segundo segunda",
            "3 c iii three 3rd third tres tercer tercero tercera",
            "4 d iv four 4th fourth",
        ),
        1,
    )
    for word in spellings.split()
}
_STAND_IN = re.compile(
    rf"(?:(?P<baby>{_BABY})|(?P<bebe>{_BEBE})|(?P<twin>{_TWIN}))[-#]?(?P<order>[1-9]|(?<=\w{{3}})[a-c])?"
)
_CHILD_OF = re.compile(r"(?:son|daughter|child) of |nin[oa] de ")
_WORD_MARKS = "()[].,:-"


class Naming(NamedTuple):
    family: str
    given: str
    birth_order: int | None = None
    mother: str = ""


class _StandIn(NamedTuple):
    """A run of words such as `Baby Girl B of`, and what lies on each side of it."""

    before: str
    text: str
    after: str
    birth_order: int | None
    kinds: frozenset[str]


def fold(text: str) -> str:
    """Lower case, with no accents."""
    if not text.isascii():
        text = "".join(
            c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)
        )
    return text.casefold()


@lru_cache(maxsize=4096)
def _word(text: str) -> tuple[str, int | None] | None:
    if text.casefold() == "niña":  # Nina and Niño are names.
        return "bebe", None
    found = text != "Bo" and _STAND_IN.fullmatch(fold(text).strip(_WORD_MARKS))
    if not found or (found["order"] and text.strip(_WORD_MARKS)[-1].islower()):  # Bo, Boya: names.
        return None
    kind = next(kind for kind in ("baby", "bebe", "twin") if found[kind])
    order = found["order"] or ""
    return kind, int(order) if order.isdecimal() else _ORDERS.get(order)


def _find_stand_in(name: str) -> _StandIn | None:
    parts = name.split()
    marks = [_word(part) for part in parts]
    if len(parts) > 2 and _CHILD_OF.match(fold(name)):
        marks[0] = ("baby" if fold(parts[1]) == "of" else "bebe", None)
    if not any(marks):
        return None
    start = next(place for place, mark in enumerate(marks) if mark)
    plain = [fold(part).strip(_WORD_MARKS + "#º") for part in parts]
    end, order, kinds = start, None, set()
    if start and len(plain[start - 1]) > 2 and plain[start - 1] in _ORDERS:
        start, order = start - 1, _ORDERS[plain[start - 1]]
    for mark, word in zip(marks[end:], plain[end:], strict=True):
        if mark:
            kinds.add(mark[0])
            order = order or mark[1]
        elif word in _ORDERS and order is None and (word != "dos" or end == len(parts) - 1):
            order = _ORDERS[word]
        elif word not in ("nino", "nina") or (end == len(parts) - 1 and not start):
            break
        end += 1
    if re.match(r"(?:of|de(?! l[ao]s? )) (?!\d)", " ".join(plain[end:])):
        end += 1
    if plain[end - 1] in ("of", "de") or plain[end - 1].endswith("/o"):
        kinds.add("of")
    before, text, after = (
        " ".join(each) for each in (parts[:start], parts[start:end], parts[end:])
    )
    # The rest of it may follow the name, as in `Baby Doe (Twin A)` and `Baby Doe 2`.
    if (more := _find_stand_in(after)) and more.before and not more.after:
        after, order = more.before, order or more.birth_order
        text = re.sub(r"(?i)(?= (?:of|de)$)|$", lambda _: f" {more.text}", text, count=1)
    elif last := re.fullmatch(r"(.+) #?([1-9A-D])", after):
        after, text, order = last[1], f"{text} {last[2]}", order or _ORDERS.get(last[2].lower())
    return _StandIn(before.strip(" -"), text, after.strip(" -"), order, frozenset(kinds))


def is_stand_in(given: str) -> bool:
    """Whether this is no name of the baby's own, as `Baby Girl` and `Twin 2` are not."""
    found = _find_stand_in(given)
    if found is None:
        return fold(given) in ("", "nino", "nina", "unknown", "desconocido", "sin nombre")
    return not found.before or found.kinds != {"twin"}  # "Ada Twin 2" is named.


def read_name(name: str, two_family_names: bool, family_first: bool) -> Naming:
    """From one column: `Doe, Jo`, `DOE Jo`, `Jo Doe`, `DOE BABY BOY` or `Baby of Jo Doe`."""
    first, comma, second = (part.strip() for part in name.partition(","))
    found = _find_stand_in(first)
    if comma and not (found and "of" in found.kinds and found.after):
        return read_names(first, second)
    if found is None:
        return Naming(*_split(name, two_family_names, family_first))
    two_family_names |= "bebe" in found.kinds or bool(re.search(_GEMELO, fold(found.text)))
    before, text, after, order, kinds = found
    if owner := re.fullmatch(r"(.+)['’]s?", before, re.IGNORECASE):
        before, after, kinds = "", owner[1], kinds | {"of"}
    if before and (after or kinds != {"twin"}):
        return Naming(before, f"{text} {after}".strip(), order)
    rest = before or after
    if comma:
        family, given = rest, second
    elif after and two_family_names and "of" not in kinds and len(_names(rest)) == 2:
        family, given = rest, ""
    else:
        family, given = _split(rest, two_family_names, family_first and "of" not in kinds)
    mother = f"{given} {family}" if "of" in kinds and given else ""
    if not given:
        text = re.sub(r" (?:of|de)$", "", text, flags=re.IGNORECASE)
    return Naming(
        family, " ".join((given, text) if before else (text, given)).strip(), order, mother
    )


def read_names(family: str, given: str) -> Naming:
    """From two columns. A stand-in in the family name's column moves to the given name."""
    if (found := _find_stand_in(family)) and " " in family:  # Baby and Male are surnames too.
        if not (found.before or found.after):
            family, given = (given, family) if not is_stand_in(given) else (family, given)
        elif is_stand_in(given) or found.birth_order:
            moved = read_name(family, False, False) if "of" in found.kinds else None
            family = moved.family if moved else found.before or found.after
            given = f"{given} {moved.given if moved else found.text}".strip()
    found = _find_stand_in(given)
    return Naming(family, given, found.birth_order if found else None)


def split_name(name: str, two_family_names: bool, family_first: bool) -> tuple[str, str]:
    return read_name(name, two_family_names, family_first)[:2]


def _names(text: str) -> list[str]:
    return re.findall(rf"(?:(?:{_PARTICLES}) )*\S+", text, re.IGNORECASE)


def _split(name: str, two_family_names: bool, family_first: bool) -> tuple[str, str]:
    words = name.split()
    capitals = [word for word in words if word.isupper() and len(word.strip(".")) > 1]
    if 0 < len(capitals) < len(words) and capitals[0] == words[0]:
        return " ".join(capitals), " ".join(word for word in words if word not in capitals)
    names = _names(name)
    count = 2 if two_family_names and len(names) > 2 else 1
    if family_first:
        return " ".join(names[:count]), " ".join(names[count:])
    return " ".join(names[-count:]), " ".join(names[:-count])


def read_birth_order(text: str) -> int:
    """`2`, `B`, `II`, `Twin 2` or `2 of 3`. Raises ValueError."""
    found = re.fullmatch(rf"(?:(?:{_TWIN})\W*)?(\w+?)[oª]?(?: ?(?:of|de|/) ?\d)?", fold(text))
    word = found[1] if found else ""
    if order := _ORDERS.get(word) or _ORDERS.get(f"{word}o"):
        return order
    if len(word) != 1:
        raise ValueError(text)
    return "123456789abcdefghi".index(word) % 9 + 1
