"""Looks a baby up on a FHIR server by the number on their band."""

from functools import partial

from pydantic import Field, ValidationError

from device_service.outbox.answers import Failed
from device_service.outbox.destination import Destination, Standard
from device_service.outbox.fhir_patients import Contact, FhirPatient, search, survivors
from device_service.outbox.targets import targets
from device_service.outbox.transport import fetch
from device_service.records.patients import PatientDetails
from device_service.records.store import Records
from device_service.records.terms import Conflict, NotFound
from protocols.figures import Frozen

_TIMEOUT_S = 8.0
"""Someone is waiting at a cot."""


class LookedUp(Frozen):
    details: PatientDetails = Field(description="Ready to be added as a patient.")
    source: str = Field(description="The name of the destination that knew them.")


def directories(records: Records) -> list[Destination]:
    """The destinations that can be asked, in order."""
    known = (each.destination for each in targets(records).values())
    return [
        each
        for each in known
        if each.standard is Standard.FHIR and each.record_system and each.accepts(records.simulated)
    ]


def look_up(records: Records, record_number: str) -> LookedUp:
    if not (servers := directories(records)):
        raise Conflict("No FHIR server with a URI of record numbers is set; type the details.")
    trouble = ""
    for server in servers:
        read = partial(fetch, server, timeout_s=_TIMEOUT_S)
        try:
            found = survivors(read, search(read, server.record_system or "", record_number))
        except Failed as failure:
            trouble = trouble or failure.answer.detail
            continue
        if len(found) > 1 or (found and not found[0].active):
            raise Conflict("The server has no one active patient of this number; ask its keeper.")
        if found:
            return LookedUp(details=_details(found[0], server, record_number), source=server.label)
    if trouble:
        raise Conflict(f"The server could not be asked, so type the details. {trouble}")
    raise NotFound("The server has no patient of this number; check the band, or type the details.")


def _details(found: FhirPatient, server: Destination, asked: str) -> PatientDetails:
    """A band that is older than a merge gives the number that the patient has now."""
    numbers = found.numbers_in(server.record_system)
    same = (each for each in numbers if each.lower() == asked.lower())
    name, guardian = found.usual_name, next(iter(found.contact), Contact())
    reach = {each.system: each.value for each in reversed([*guardian.telecom, *found.telecom])}
    addresses = map(str, (guardian.address, *found.address))
    guardian_name = f"{guardian.name.given_names} {guardian.name.family}".strip()
    values = {
        "record_number": next(same, next(iter(numbers), asked)),
        "family_name": name.family or ("" if name.given_names else name.text),
        "given_name": name.given_names,
        "birth_date": found.born_on,
        "birth_time": found.birth_time,
        "sex": found.sex,
        "birth_order": found.birth_order,
        "guardian_name": guardian.name.text or guardian_name,
        "guardian_phone": reach.get("phone", ""),
        "guardian_email": reach.get("email", ""),
        "guardian_address": next(filter(None, addresses), ""),
    }
    try:
        return PatientDetails.model_validate(values)
    except ValidationError as error:
        field = " ".join(map(str, error.errors()[0]["loc"])).replace("_", " ")
        raise Conflict(f"The server's {field} cannot be used; type the details.") from None
