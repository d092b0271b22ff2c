"""Whether a server's patient is the child whom we tested.

A ward's babies share birth dates, and twins share a family name too, so every detail that both
sides have must agree. A name that only stands in for one, such as Baby Girl, proves nothing.
"""

import re
from dataclasses import dataclass
from datetime import timedelta
from itertools import starmap
from typing import Self

from device_service.outbox.fhir_patients import FhirPatient, Name
from device_service.records.names import is_stand_in, read_names
from device_service.records.outbox import Doubt
from device_service.records.patients import PatientDetails, Sex
from device_service.records.terms import folded

_FURTHEST_SLIP = timedelta(days=31)
"""Birth dates further apart than this are to be corrected, and cannot be waved through."""
_PARTICLES = {"al", "bin", "da", "de", "del", "der", "di", "el", "la", "las", "los", "van", "von"}
_SEXES = {
    Sex.FEMALE: re.compile(r"\b(?:bg|\w*girl\w?|female|hija|nina|mujer|femenin[oa])\b"),
    Sex.MALE: re.compile(r"\b(?:bb|\w*boy\w?|male|hijo|nino|varon|masculino)\b"),
}
_MULTIPLE = re.compile(r"\b(?:twin|triplet|gemel|melliz|trilliz)")
_RUN_TOGETHER = re.compile(r"(?<=Boy)(?=[A-Z])|(?<=Girl)(?=[A-Z])|(?<=\w)(?=(?:Boy|Girl)[A-Z])")
"""As in GirlEva, and 2BoyEva, which some hospitals make from the mother's name."""
_LONGEST_NAME = 200


@dataclass(frozen=True)
class _Child:
    family: tuple[str, ...]
    given: tuple[str, ...]
    """Empty until the child has a name."""
    mother: tuple[str, ...]
    """Whatever else a stand-in holds."""
    sex: Sex
    order: int | None
    is_multiple: bool

    @classmethod
    def of(cls, family: str, given: str, sex: Sex, order: int | None) -> Self:
        given = re.sub(r"^(\d) (Boy|Girl)", r"\2 \1", _RUN_TOGETHER.sub(" ", given[:_LONGEST_NAME]))
        naming = read_names(family[:_LONGEST_NAME], given)
        words, order = _words(naming.given), order or naming.birth_order
        text = " ".join(words)
        is_multiple = bool(order or _MULTIPLE.search(text))
        if not is_stand_in(naming.given):
            return cls(_words(naming.family), words, (), sex, order, is_multiple)
        if sex is Sex.UNKNOWN:
            sex = next((each for each, hint in _SEXES.items() if hint.search(text)), sex)
        names = (each for each in words if len(each) > 1 and each not in ("of", *_PARTICLES))
        rest = (each for each in names if not is_stand_in(each))
        mother = tuple(each for each in rest if read_names("", f"twin {each}").birth_order is None)
        return cls(_words(naming.family), (), mother, sex, order, is_multiple)

    def is_named_otherwise(self, others: list[Self]) -> bool:
        given = [(self.given, each.given) for each in others if self.given and each.given]
        mothers = [(self.mother, each.mother) for each in others if self.mother and each.mother]
        return any(pairs and not any(starmap(_agree, pairs)) for pairs in (given, mothers))


def _words(name: str) -> tuple[str, ...]:
    return tuple(folded(re.sub(r"[-\u2010-\u2015/,.]", " ", name)).split())


def _agree(one: tuple[str, ...], other: tuple[str, ...]) -> bool:
    """García agrees with García López, which does not agree with García Pérez."""
    fewer, more = sorted((set(each) - _PARTICLES for each in (one, other)), key=len)
    return bool(one and "".join(one) == "".join(other)) or bool(fewer and fewer <= more)


def doubts_about(ours: PatientDetails, theirs: FhirPatient, has_twin: bool = False) -> list[Doubt]:
    """Empty if they are one child. Any of the server's names may be the one that we have."""
    child = _Child.of(ours.family_name, ours.given_name, ours.sex, ours.birth_order)
    others = [_theirs(name, theirs, child) for name in theirs.name or [Name()]]
    orders = {each.order for each in others if each.order}
    sexes = {each.sex for each in others} - {Sex.UNKNOWN}
    is_multiple = has_twin or theirs.is_multiple or any(e.is_multiple for e in (child, *others))
    has_same_name = child.given and any(child.given == each.given for each in others)
    found = {
        Doubt.NO_BIRTH_DATE: not (ours.birth_date and theirs.born_on),
        Doubt.BIRTH_DATE: ours.birth_date
        and not ours.birth_date.isoformat().startswith(theirs.birth_date[:10]),
        Doubt.FAMILY_NAME: not any(_agree(child.family, each.family) for each in others),
        Doubt.GIVEN_NAME: child.is_named_otherwise(others),
        Doubt.SEX: child.sex is not Sex.UNKNOWN and sexes and child.sex not in sexes,
        Doubt.BIRTH_ORDER: child.order and orders and child.order not in orders,
        Doubt.TWIN: is_multiple and not (has_same_name or (child.order and orders)),
        Doubt.INACTIVE: not theirs.active or theirs.replaced_by,
    }
    if found[Doubt.GIVEN_NAME]:
        del found[Doubt.TWIN]
    return [doubt for doubt, holds in found.items() if holds]


def _theirs(name: Name, patient: FhirPatient, ours: _Child) -> _Child:
    family, given = name.family, name.given_names
    if not (family or given):  # One text, in an order that is not known.
        family = " ".join(each for each in _words(name.text) if each in ours.family)
        given = " ".join(each for each in _words(name.text) if each not in ours.family)
    return _Child.of(family, given, patient.sex, patient.birth_order)


def could_be(ours: PatientDetails, theirs: FhirPatient) -> bool:
    if ours.birth_date and theirs.born_on:
        return abs(ours.birth_date - theirs.born_on) <= _FURTHEST_SLIP
    return not ours.birth_date or ours.birth_date.isoformat().startswith(theirs.birth_date)
