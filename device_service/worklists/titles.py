"""What a column's title says: which detail it holds, and whose."""

import re
import tomllib
from enum import IntEnum
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

from device_service.worklists.dates import fold, squeezed, words
from device_service.worklists.risks import names_one_risk

ONE_RISK = "one_risk"
"""The field of a column that says yes or no to the risk in its title."""


class Owner(IntEnum):
    BABY = 0
    UNSTATED = 1
    MOTHER = 2
    RELATIVE = 3
    STAFF = 4


class Title(NamedTuple):
    field: str
    owner: Owner
    doubt: int = 0
    """0 for a field's surest names."""


_OWNER_WORDS = {
    Owner.STAFF: "doctor|dr|gp|physician|consultant|pa?ediatrician|midwife|nurse|screener|provider"
    "|rn(?= name)|medico|pediatra|matrona|enfermera|medecin|sage femme",
    Owner.MOTHER: "mother|mom|mum|birth(?:ing)? (?:parent|person)|maternal?|mat|materno"
    "|madre|mama|puerpera|mere|maman|maternel(?:le)?",
    Owner.RELATIVE: "father|dad|paternal?|parent|guardian|carer|next of kin|nok|padre|tutor|pere",
    Owner.BABY: "baby|babies|infant|inf|child|newborn|neonate|nb|bb|bebe|rn|recien nacid[oa]"
    "|neonato|hij[oa]|nin[oa]|enfant|nouveau ne",
    Owner.UNSTATED: "patient|pt|paciente",
}
_OWNERS = {
    owner: re.compile(rf"(?:\b(?:of|de|del|du)(?: the| la?)? )?\b(?:{pattern})(?: ?s)?\b")
    for owner, pattern in _OWNER_WORDS.items()
}
_RUN_TOGETHER = re.compile(r"^(mother|maternal|mom|mum|baby|infant|child|patient|pt)(s(?![eu]))?")
_HINT = re.compile(r"\(.*?\)|\[.*?\]|\b(?:dd|mm|yyyy|aaaa)[-/.][dmya/.-]+|\bhh:?mm\b|\b24 ?h\w*")
_ABOUT_RISK = re.compile(r"\b(?:risks?|riskfactors?|riesgos?|risques?)\b")
_OTHER_BUSINESS = re.compile(r"\b(?:by|date|fecha|assessed|checked|falls?|caidas?|vte|pressure)\b")


def fields() -> list[str]:
    return list(dict.fromkeys(field for field, _ in _known_titles().values()))


@cache
def _known_titles() -> dict[str, tuple[str, int]]:
    table = tomllib.loads(Path(__file__).with_name("headers.toml").read_text(encoding="utf-8"))
    return {
        squeezed(name): (field, doubt)
        for field, tiers in table.items()
        for doubt, names in enumerate(tiers.split(";"))
        for name in names.split(",")
    }


@lru_cache(maxsize=4096)
def read_title(text: str) -> Title | None:
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text[:200]).replace("°", "o")
    known, bare = _known_titles(), _HINT.sub(" ", fold(text))
    if found := known.get(squeezed(text)):
        return Title(found[0], Owner.UNSTATED, found[1])
    if names_one_risk(text) or (squeezed(bare) not in known and names_one_risk(bare)):
        return Title(ONE_RISK, Owner.UNSTATED)
    if _ABOUT_RISK.search(words(bare)):
        is_other = _OTHER_BUSINESS.search(words(bare))
        return None if is_other else Title("risk_factors", Owner.UNSTATED)
    if found := known.get(squeezed(bare)):
        return Title(found[0], owner_of(" ".join(_HINT.findall(fold(text)))), found[1])
    owner = owner_of(text)
    for spelling in (bare, bare.replace("#", " no ")):
        rest = _OWNERS[owner].sub("", _spaced(spelling))
        if found := known.get(squeezed(rest)):
            return Title(found[0], owner, found[1])
    if squeezed(_OWNERS[Owner.BABY].sub("", _spaced(bare))) == "apellidomaterno":
        return Title("second_family_name", Owner.BABY)
    if squeezed(rest) in ("no", "number", "numero") and owner is not Owner.UNSTATED:
        return Title("record_number", owner, known["id"][1])
    is_initials = len(squeezed(bare)) <= 2  # RN may be the nurse, and NB a note.
    return Title("name", owner, 1) if names_only_an_owner(bare) and not is_initials else None


def owner_of(text: str) -> Owner:
    spaced = _spaced(text)
    return next((owner for owner, word in _OWNERS.items() if word.search(spaced)), Owner.UNSTATED)


def names_only_an_owner(text: str) -> bool:
    """As "Mother" and "Datos del bebé" do."""
    owner = owner_of(text)
    rest = squeezed(_OWNERS[owner].sub("", _spaced(text)))
    return owner is not Owner.UNSTATED and rest in ("", "details", "information", "info", "datos")


def _spaced(text: str) -> str:
    return _RUN_TOGETHER.sub(r"\1 ", words(text[:200])).replace("  ", " ")
