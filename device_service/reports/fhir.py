"""FHIR R4 transaction bundles. Sending one twice leaves a server as sending it once does."""

import json
import re
import uuid
from collections.abc import Sequence
from datetime import date
from typing import Any, TypeAlias
from urllib.parse import quote

from device_service.records.patients import Patient
from device_service.reports.message import Code, Interval, Level, Message, Observation
from protocols.terms import Scale

OWN_SYSTEM = "urn:wavefive"
OWN_PATIENTS = f"{OWN_SYSTEM}:patient"
"""The system of the identifier that marks a Patient as made by Wavefive."""
BIRTH_TIME = "http://hl7.org/fhir/StructureDefinition/patient-birthTime"
Resource: TypeAlias = dict[str, Any]
_MOST_UPDATES = 50
"""In one transaction, on Medplum. Beside a conditional create it allows only 8 entries."""
_NAMESPACE = uuid.uuid5(uuid.NAMESPACE_URL, OWN_SYSTEM)
_TERMINOLOGY = "http://terminology.hl7.org/CodeSystem"
_TEST_DATA = {
    "system": f"{_TERMINOLOGY}/v3-ActReason",
    "code": "HTEST",
    "display": "test health data",
}
_NOT_IN_A_STRING = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


def fhir_bundle(messages: Sequence[Message], record_system: str | None = None) -> bytes:
    """With `record_system`, results join the server's own patient of that record number."""
    entries = []
    for message in messages:
        chart = None
        if patient := message.patient:
            resource = patient_resource(patient, record_system, message.simulated)
            entry, chart = _put(_uuid("patient", patient.id), resource), own_chart(patient.id)
            if record_system:
                entry = creation(resource, resource["identifier"][-1])
                entry["fullUrl"] = chart = _uuid("patient", patient.id).urn
            entries.append(entry)
        entries += _entries(message, chart)
    entries = list({entry["fullUrl"]: entry for entry in entries}.values())
    kind = "batch" if len(entries) > _MOST_UPDATES and not record_system else "transaction"
    return bundle_of(entries, any(message.simulated for message in messages), kind)


def fhir_transactions(message: Message, chart: str | None, authority: str = "") -> list[bytes]:
    """Files a result under the Patient at `chart`. Send them in order: the report is in the last.

    The Patient is among them only if it is the one whose id Wavefive chose.
    """
    entries = _entries(message, chart)
    if (patient := message.patient) and chart == own_chart(patient.id):
        resource = patient_resource(patient, None, message.simulated, authority)
        entries.insert(0, _put(_uuid("patient", patient.id), resource))
    starts = range(0, len(entries), _MOST_UPDATES)
    return [bundle_of(entries[at : at + _MOST_UPDATES], message.simulated) for at in starts]


def own_chart(patient_id: str) -> str:
    return f"Patient/{_uuid('patient', patient_id)}"


def bundle_of(entries: Sequence[Resource], simulated: bool, kind: str = "transaction") -> bytes:
    """Within a transaction, a reference to another entry is to its `fullUrl`."""
    here = {each["request"]["url"]: each.get("fullUrl") for each in entries if kind != "batch"}
    for resource in (each["resource"] for each in entries):
        for link in (resource.get("subject", {}), *resource.get("result", ())):
            if full_url := here.get(link.get("reference")):
                link["reference"] = full_url
    bundle = {"resourceType": "Bundle", "meta": _meta(simulated), "type": kind, "entry": entries}
    return json.dumps(_without_empties(bundle), ensure_ascii=False, indent=1).encode()


def search_for(system: str, value: str) -> str:
    """The value of an `identifier` search parameter."""
    return "|".join(re.sub(r"([\\|,$])", r"\\\1", part) for part in (system, value))


def creation(patient: Resource, unless: Resource) -> Resource:
    """An entry that makes the Patient only if none has the identifier `unless`."""
    search = quote(search_for(unless["system"], unless["value"]), safe="")
    request = {"method": "POST", "url": "Patient", "ifNoneExist": f"identifier={search}"}
    return {"resource": patient, "request": request}


def _without_empties(value: Any) -> Any:
    """FHIR forbids empty texts, lists and objects."""
    if isinstance(value, dict):
        pairs = ((name, _without_empties(each)) for name, each in value.items())
        return {name: each for name, each in pairs if each is not None} or None
    if isinstance(value, list | tuple):
        return [each for each in map(_without_empties, value) if each is not None] or None
    return _NOT_IN_A_STRING.sub(" ", value).strip() or None if isinstance(value, str) else value


def _meta(simulated: bool) -> dict[str, Any]:
    tag = {"system": f"{OWN_SYSTEM}:code", "code": "simulated", "display": "SIMULATED"}
    return {"security": [_TEST_DATA], "tag": [tag]} if simulated else {}


def _uuid(*parts: str) -> uuid.UUID:
    return uuid.uuid5(_NAMESPACE, "/".join(parts))


def _concept(code: Code | None) -> dict[str, Any]:
    if code is None:
        return {}
    own = {
        "system": "http://loinc.org" if code.is_loinc else f"{OWN_SYSTEM}:code",
        "code": code.code,
    }
    snomed = [{"system": "http://snomed.info/sct", "code": code.snomed}] if code.snomed else []
    return {"coding": [own, *snomed], "text": code.text}


def _entries(message: Message, chart: str | None) -> list[Resource]:
    def shared(kind: str) -> Resource:
        return {
            "resourceType": kind,
            "meta": _meta(message.simulated),
            "status": message.status.value[0],
            "subject": {"reference": chart} if chart else {"display": "Unidentified"},
            "effectiveDateTime": message.started_at.isoformat(timespec="seconds"),
            "issued": message.issued_at.isoformat(timespec="seconds"),
            "performer": [{"display": message.operator}],
        }

    observations = [
        _put(_uuid(message.id, each.key), shared("Observation") | _observation(each))
        for each in message.observations
    ]
    audiology = {"system": f"{_TERMINOLOGY}/v2-0074", "code": "AU", "display": "Audiology"}
    report = shared("DiagnosticReport") | {
        "identifier": [{"system": f"{OWN_SYSTEM}:test", "value": message.id}],
        "category": [{"coding": [audiology]}],
        "code": _concept(message.panel),
        "result": [{"reference": each["request"]["url"]} for each in observations],
        "conclusion": "\n".join(message.notes),
    }
    return [*observations, _put(_uuid(message.id), report)]


def _put(key: uuid.UUID, resource: Resource) -> Resource:
    kind = resource["resourceType"]
    return {
        "fullUrl": key.urn,
        "resource": {"resourceType": kind, "id": str(key), **resource},
        "request": {"method": "PUT", "url": f"{kind}/{key}"},
    }


def _observation(observation: Observation) -> dict[str, Any]:
    category = {"system": f"{_TERMINOLOGY}/observation-category", "code": "procedure"}
    fields: dict[str, Any] = {
        "category": [{"coding": [category]}],
        "code": _concept(observation.code),
        "method": _concept(observation.method),
        "note": [{"text": observation.note}],
    }
    if observation.status:
        fields["status"] = observation.status.value[0]
    value = observation.value
    if value is None:  # FHIR's "cancelled" is a measurement that was not started or not completed.
        reason = {"system": f"{_TERMINOLOGY}/data-absent-reason", "code": "unknown"}
        absent = {"coding": [reason], "text": observation.note}
        return fields | {"status": "cancelled", "dataAbsentReason": absent}
    if isinstance(value, Level):
        quantity = {"value": value.db, "comparator": value.comparator, **_unit(value.scale)}
        return fields | {"valueQuantity": quantity}
    if isinstance(value, Interval):
        ends = {"low": value.low_db_hl, "high": value.high_db_hl}
        span = {end: {"value": db, **_unit(Scale.HL)} for end, db in ends.items()}
        return fields | {"valueRange": span}
    if isinstance(value, Code):
        return fields | {"valueCodeableConcept": _concept(value)}
    if isinstance(value, date):
        return fields | {"valueDateTime": value.isoformat()}
    return fields | {"valueString": value}


def _unit(scale: Scale) -> dict[str, str]:
    return {"unit": f"dB {scale}", "system": "http://unitsofmeasure.org", "code": "dB"}


def patient_resource(
    patient: Patient, record_system: str | None, simulated: bool, authority: str = ""
) -> Resource:
    identifiers: list[Resource] = [{"system": OWN_PATIENTS, "value": patient.id}]
    if patient.record_number:
        number = {
            "type": {"coding": [{"system": f"{_TERMINOLOGY}/v2-0203", "code": "MR"}]},
            "system": record_system,
            "value": patient.record_number,
            "assigner": {"display": authority.partition("&")[0]},
        }
        identifiers.append(number)
    reach = {"phone": patient.guardian_phone, "email": patient.guardian_email}
    resource = {
        "resourceType": "Patient",
        "meta": _meta(simulated),
        "identifier": identifiers,
        "name": [{"family": patient.family_name, "given": [patient.given_name]}],
        "gender": patient.sex,
        "birthDate": patient.birth_date and patient.birth_date.isoformat(),
        "multipleBirthInteger": patient.birth_order,
        "contact": [
            {
                "name": {"text": patient.guardian_name},
                "telecom": [{"system": way, "value": at} for way, at in reach.items() if at],
                "address": {"text": patient.guardian_address},
            }
        ],
    }
    if patient.born_at and patient.birth_time:
        born = {"url": BIRTH_TIME, "valueDateTime": patient.born_at.isoformat(timespec="seconds")}
        resource["_birthDate"] = {"extension": [born]}
    cleaned: Resource = _without_empties(resource)
    return cleaned
