"""Patients as a FHIR server has them, and how they are found."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import date, datetime, time
from typing import Any, TypeAlias

from pydantic import BaseModel, Field, ValidationError

from device_service.outbox.answers import Answer, Failed, accepted
from device_service.records.outbox import Delivery
from device_service.records.patients import Sex
from device_service.reports.fhir import BIRTH_TIME, Resource, search_for

Read: TypeAlias = Callable[[str, Mapping[str, str]], Answer]
"""Gets a path, with a query, from one server."""
REFERENCE = re.compile(r"(?:^|/)(Patient/[A-Za-z0-9][A-Za-z0-9.-]{0,63})(?:/_history/[^/]*)?$")
_MOST_MERGES = 5


class Coded(BaseModel):
    """An identifier, a tag, or a way to reach someone."""

    system: str = ""
    value: str = ""
    code: str = ""
    use: str = ""


class Name(BaseModel):
    use: str = ""
    text: str = ""
    family: str = ""
    given: list[str | None] = []

    @property
    def given_names(self) -> str:
        return " ".join(filter(None, self.given))

    def __str__(self) -> str:
        return ", ".join(filter(None, (self.family, self.given_names))) or self.text


class Address(BaseModel):
    text: str = ""
    line: list[str | None] = []
    city: str = ""
    state: str = ""
    postal_code: str = Field("", alias="postalCode")

    def __str__(self) -> str:
        parts = (*self.line, self.city, self.state, self.postal_code)
        return self.text or ", ".join(filter(None, parts))


class Contact(BaseModel):
    name: Name = Name()
    telecom: list[Coded] = []
    address: Address = Address()


class _Meta(BaseModel):
    version: str = Field("", alias="versionId")
    tag: list[Coded] = []


class _Link(BaseModel):
    type: str = ""
    other: dict[str, Any] = {}


class FhirPatient(BaseModel):
    id: str = Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9.-]{0,63}$")
    meta: _Meta = _Meta.model_validate({})
    active: bool = True
    identifier: list[Coded] = []
    name: list[Name] = []
    gender: str = ""
    birth_date: str = Field("", alias="birthDate")
    birth_order: int | None = Field(None, alias="multipleBirthInteger")
    is_multiple: bool = Field(False, alias="multipleBirthBoolean")
    telecom: list[Coded] = []
    address: list[Address] = []
    contact: list[Contact] = []
    link: list[_Link] = []
    resource: Resource
    """All of it, as it came."""

    @property
    def chart(self) -> str:
        return f"Patient/{self.id}"

    @property
    def sex(self) -> Sex:
        return Sex(self.gender) if self.gender in tuple(Sex) else Sex.UNKNOWN

    @property
    def usual_name(self) -> Name:
        ranks = {"official": 0, "usual": 1, "": 2, "temp": 3}
        return min(self.name, key=lambda each: ranks.get(each.use, 4), default=Name())

    @property
    def born_on(self) -> date | None:
        """None too where the server has only a year or a month."""
        with suppress(ValueError):
            return date.fromisoformat(self.birth_date[:10])
        return None

    @property
    def birth_time(self) -> time | None:
        """Local time, unless that would put the birth on another day."""
        with suppress(ValueError, LookupError, TypeError, OverflowError):
            for each in self.resource["_birthDate"]["extension"]:
                if each["url"] == BIRTH_TIME and "T" in each["valueDateTime"]:
                    born = datetime.fromisoformat(each["valueDateTime"])
                    local = born.astimezone()
                    return (local if local.date() == self.born_on else born).time()
        return None

    @property
    def replaced_by(self) -> str | None:
        links = (each.other.get("reference") for each in self.link if each.type == "replaced-by")
        found = REFERENCE.search(str(next(links, "")))
        return found[1] if found else None

    def numbers_in(self, system: str | None) -> list[str]:
        return [each.value for each in self.identifier if each.system == system]


def _parsed(resource: Any) -> FhirPatient:
    try:
        return FhirPatient.model_validate({**resource, "resource": resource})
    except ValidationError:
        raise _unreadable() from None


def _unreadable() -> Failed:
    return Failed(Answer(Delivery.REFUSED, "The server's patient cannot be read as FHIR R4."))


def search(read: Read, system: str, value: str) -> list[FhirPatient]:
    """The reply is checked, since a server may ignore a parameter and give every patient."""
    reply = accepted(read("Patient", {"identifier": search_for(system, value)}))
    try:
        resources = [each.get("resource", {}) for each in reply.get("entry") or ()]
        found = [_parsed(each) for each in resources if each.get("resourceType") == "Patient"]
    except (TypeError, AttributeError):
        raise _unreadable() from None
    right = [each for each in found if value.lower() in map(str.lower, each.numbers_in(system))]
    if reply["resourceType"] != "Bundle" or (found and not right):
        raise Failed(Answer(Delivery.REFUSED, "The server does not search patients by identifier."))
    return right


def survivors(read: Read, patients: list[FhirPatient]) -> list[FhirPatient]:
    """Each as it stands after any merge; and no inactive one, if an active one is among them."""
    found = {}
    for patient in patients:
        for _ in range(_MOST_MERGES):
            if patient.replaced_by:
                patient = _parsed(accepted(read(patient.replaced_by, {})))
        found[patient.id] = patient
    return [each for each in found.values() if each.active] or list(found.values())
