"""Coded observations, and the codes for them."""

import tomllib
from dataclasses import dataclass
from datetime import date
from enum import Enum
from functools import cache
from pathlib import Path
from typing import Any

from protocols.catalogue import all_protocols
from protocols.terms import Ear, Scale


class Status(Enum):
    """Each value is FHIR's word and HL7's letter."""

    FINAL = ("final", "F")
    CORRECTED = ("corrected", "C")
    WITHDRAWN = ("entered-in-error", "W")
    PRELIMINARY = ("preliminary", "P")


@dataclass(frozen=True)
class Code:
    code: str
    text: str
    snomed: str | None = None
    is_loinc: bool = True
    """Otherwise it is Wavefive's own."""


@dataclass(frozen=True)
class Level:
    db: float
    scale: Scale
    comparator: str | None


@dataclass(frozen=True)
class Interval:
    low_db_hl: float
    high_db_hl: float


@dataclass(frozen=True)
class Observation:
    key: str
    """The same whenever this test is sent, so that a receiver can replace what it holds."""
    code: Code
    value: Code | Level | Interval | date | str | None
    """None where the measurement was not completed. The note then says how far it got."""
    method: Code | None = None
    note: str = ""
    ear: Ear | None = None
    status: Status | None = None
    """Where it is not the message's."""


@cache
def _codes() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_name("codes.toml").read_text(encoding="utf-8"))


def loinc(*path: str) -> Code | None:
    methods = {each.id: list(each.method_code) for each in all_protocols() if each.method_code}
    entry = {**_codes(), "screen_method": methods}
    for step in path:
        entry = entry.get(step, {})
    return Code(*entry) if isinstance(entry, list) else None


def known(*path: str) -> Code:
    code = loinc(*path)
    assert code is not None, path
    return code


def own(code: str, text: str) -> Code:
    return Code(code, text, is_loinc=False)
