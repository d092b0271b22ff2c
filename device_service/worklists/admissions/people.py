"""What a message's PID, NK1 and PV1 segments say about a patient."""

import re
from contextlib import suppress
from datetime import date
from typing import Any

from device_service.records.names import read_names
from device_service.records.patients import PatientDetails, Sex
from device_service.worklists.admissions.message import Fault, Message, Refusal, Segment, Value
from device_service.worklists.cells import READERS
from device_service.worklists.times import time_beside

_LONGEST = 200
_NUMBER_KINDS = ("MR", "MRN", "PI", "PT", "")
"""Of HL7 table 0203, those that a record number may have, the surest first."""
_OF_NO_RECORD = ("AN", "VN", "SS", "FIN", "CSN")
_SEXES = {"F": Sex.FEMALE, "M": Sex.MALE, "O": Sex.OTHER, "A": Sex.OTHER}
_SEXES |= {"FEMALE": Sex.FEMALE, "MALE": Sex.MALE}
_GUARDIANS = ("MTH", "MOTHER", "MOT", "MO", "M", "GRD", "PAR", "FTH", "FATHER")
_EARLIEST_YEAR = 1900


def record_number(numbers: list[Value], mothers: list[Value], authority: str) -> str | None:
    """This site's number among a patient's identifiers; None if all are another authority's."""
    numbers = [each for each in numbers if each.text()]
    ours = [each for each in numbers if not authority or _is_issued_by(each, authority)]
    if numbers and not ours and all(map(_issuers, numbers)):
        return None
    own = [each for each in ours if not any(_is_same(each, hers) for hers in mothers)]
    kinds = [(each.text(), each.text(5).upper()) for each in own]
    tiers = [{number for number, kind in kinds if kind == sure} for sure in _NUMBER_KINDS]
    if authority:  # Many sites have a type code of their own.
        tiers.append({number for number, kind in kinds if kind not in _OF_NO_RECORD})
    for found in tiers:
        if len(found) > 1:
            raise Refusal(
                Fault.DUPLICATE_KEY,
                "Several identifiers could be the record number; set the assigning authority.",
            )
        if found and len(number := found.pop()) <= _LONGEST:
            return number
    raise Refusal(Fault.MISSING, "No identifier is the patient's own record number at this site.")


def _issuers(identifier: Value) -> set[str]:
    return {identifier.text(4, part).casefold() for part in (1, 2)} - {""}


def _is_issued_by(identifier: Value, authority: str) -> bool:
    return bool(_issuers(identifier) & {*authority.casefold().removeprefix("urn:oid:").split("&")})


def _is_same(one: Value, other: Value) -> bool:
    issuers = _issuers(one), _issuers(other)
    return one.text() == other.text() and bool(not all(issuers) or issuers[0] & issuers[1])


def day_of(text: str) -> date | None:
    """The day of an HL7 time, by the sender's own clock."""
    with suppress(ValueError):
        if re.match(r"\d{8}", text) and int(text[:4]) >= _EARLIEST_YEAR:
            return date.fromisoformat(text[:8])
    return None


def birth_of(person: Segment) -> str:
    """Some systems write a day of 1900, or earlier, for a birth date that is not known yet."""
    return "" if re.match(r"1900|18\d\d|000[01]", born := person.text(7)) else born


def details_of(message: Message, person: Segment, number: str) -> PatientDetails:
    names = person.values(5)
    name = next((each for each in names if each.text(7) == "L"), names[0] if names else None)
    parts = [name.text(part)[:_LONGEST] if name else "" for part in (1, 2, 3)]
    naming = read_names(parts[0], f"{parts[1]} {parts[2]}".strip())
    born, order = birth_of(person), person.text(25)
    birth_date = day_of(born)
    is_multiple = person.text(24) != "N" and re.fullmatch(r"[1-9]", order)
    values: dict[str, Any] = {
        "family_name": naming.family,
        "given_name": naming.given,
        "ward": message.segment("PV1").text(3),
        "language": READERS["language"](person.text(15)),
        **_contact(message, person),
    }
    return PatientDetails(
        record_number=number,
        birth_date=birth_date,
        birth_time=time_beside(born, birth_date) if birth_date else None,
        sex=_SEXES.get(person.text(8).upper(), Sex.UNKNOWN),
        birth_order=int(order) if is_multiple else naming.birth_order,
        **{name: text[:_LONGEST] for name, text in values.items()},
    )


def _contact(message: Message, person: Segment) -> dict[str, str]:
    by_kind = {each.text(3).upper(): each for each in reversed([*message.segments("NK1")][:20])}
    kin = next((by_kind[kind] for kind in _GUARDIANS if kind in by_kind), message.segment(""))
    lines = [*kin.values(5), *person.values(13)]
    phones = (
        each.text(1) or each.text(12) or " ".join(filter(None, map(each.text, (5, 6, 7))))
        for each in lines
    )
    addresses = (
        ", ".join(filter(None, map(each.text, range(1, 7))))
        for each in (*kin.values(4), *person.values(11))
    )
    return {
        "guardian_name": f"{kin.text(2, 2)} {kin.text(2, 1)}",
        "guardian_phone": next((each for each in phones if each and "@" not in each), ""),
        "guardian_email": next(filter(None, (each.text(4) for each in lines)), ""),
        "guardian_address": next(filter(None, addresses), ""),
    }
