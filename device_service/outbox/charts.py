"""Finds the Patient under whom a FHIR server is to file a child's results.

It is the server's own patient of that record number, once their details agree. Failing one,
Wavefive makes a Patient, and keeps it up to date until someone else edits it.
"""

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta

from device_service.outbox.answers import Answer, Failed, accepted
from device_service.outbox.destination import Destination
from device_service.outbox.fhir_patients import REFERENCE, FhirPatient, Read, search, survivors
from device_service.outbox.ledger import digest
from device_service.outbox.matching import could_be, doubts_about
from device_service.records.outbox import Delivery, Doubt, Mismatch, ServersPatient
from device_service.records.patients import Patient
from device_service.records.store import Records
from device_service.reports.fhir import (
    OWN_PATIENTS,
    OWN_SYSTEM,
    Resource,
    bundle_of,
    creation,
    own_chart,
    patient_resource,
)

_SEAL = f"{OWN_SYSTEM}:written"
"""Tags a Patient with a digest of what Wavefive wrote, so that another's edit shows."""
_SEALED = ("name", "gender", "birthDate", "multipleBirthInteger", "contact", "link")
_WRITTEN = (*_SEALED, "_birthDate", "active")
_ONLY_UNPROVEN = {Doubt.NO_BIRTH_DATE, Doubt.TWIN}
_COMPARED = {"id", "record_number", "family_name", "given_name", "birth_date", "sex", "birth_order"}
_OLD_ENOUGH_FOR_A_MOTHER = timedelta(days=13 * 365)
_HELD = "The server's patient of this record number may be someone else, so nothing was filed."


@dataclass(frozen=True)
class Charts:
    records: Records
    destination: Destination
    patient: Patient
    read: Read
    write: Callable[[bytes], Answer]
    screened_on: date | None = None

    def find(self) -> str:
        """Raises `Failed`, having written nothing, if the patients do not match."""
        system, number = self.destination.record_system, self.patient.record_number
        numbered = search(self.read, system, number) if system and number else []
        own = self._own(needed=not numbered)
        theirs = [each for each in numbered if not self._stands_in(each)]
        if own and own.replaced_by and not theirs and self._is_edited(own):
            theirs = [own]
        if theirs := survivors(self.read, theirs):
            several = [Doubt.SEVERAL] * (len(theirs) > 1)
            self._check(theirs[0], several or self._doubts(theirs[0]))
            if own and own.active and own.id != theirs[0].id and not self._is_edited(own):
                self._retire(own, theirs[0])
            return theirs[0].chart
        return self._keep_up(own) if own else self._create()

    def _own(self, needed: bool) -> FhirPatient | None:
        try:
            return next(iter(search(self.read, OWN_PATIENTS, self.patient.id)), None)
        except Failed as failure:  # A server may refuse a search in a system that it does not know.
            if needed or failure.answer.state is Delivery.WAITING:
                raise
        return None

    def _stands_in(self, found: FhirPatient) -> bool:
        """Made here for a patient on file. If that is another, its number is out of date."""
        on_file = any(map(self.records.patients.find, found.numbers_in(OWN_PATIENTS)))
        return on_file and not self._is_edited(found)

    def _is_edited(self, found: FhirPatient) -> bool:
        seals = [each.code for each in found.meta.tag if each.system == _SEAL]
        return _seal(found.resource) not in seals if seals else bool(found.replaced_by)

    def _doubts(self, found: FhirPatient) -> list[Doubt]:
        patient = self.patient
        alike = self.records.patients.alike(patient, other_than=patient.id)
        doubts = doubts_about(patient, found, any(each.patient.birth_date for each in alike))
        if patient.id in found.numbers_in(OWN_PATIENTS):
            return [each for each in doubts if each not in _ONLY_UNPROVEN]
        # A mother's band, looked up or imported, gives details that agree with her own chart.
        age = self.screened_on - found.born_on if self.screened_on and found.born_on else None
        if age and age > _OLD_ENOUGH_FOR_A_MOTHER and Doubt.BIRTH_DATE not in doubts:
            return [*doubts, Doubt.TOO_OLD]
        return doubts

    def _check(self, found: FhirPatient, doubts: list[Doubt]) -> None:
        theirs = ServersPatient(
            name=str(found.usual_name)[:200],
            birth_date=found.birth_date[:10],
            sex=found.sex,
            birth_order=found.birth_order,
        )
        ours = self.patient.model_dump_json(include=_COMPARED)
        pair = digest(self.destination.url, found.id, theirs.model_dump_json(), ours, *doubts)
        if not doubts or self._is_confirmed(pair):
            return
        may_confirm = Doubt.SEVERAL not in doubts and could_be(self.patient, found)
        mismatch = Mismatch(doubts=tuple(doubts), theirs=theirs, pair=pair, may_confirm=may_confirm)
        raise Failed(Answer(Delivery.HELD, _HELD, mismatch=mismatch))

    def _is_confirmed(self, pair: str) -> bool:
        return bool(self.records.outbox.count("confirmed = ?", [pair]))

    def _ours(self) -> Resource:
        system, authority = self.destination.record_system, self.destination.assigning_authority
        return patient_resource(self.patient, system, self.records.simulated, authority)

    def _create(self) -> str:
        resource = _sealed(self._ours())
        reply = self._send(creation(resource, resource["identifier"][0]))
        with suppress(LookupError, TypeError):
            if made := REFERENCE.search(reply["entry"][0]["response"]["location"]):
                return made[1]
        raise Failed(Answer(Delivery.WAITING, "The server did not say where the patient is."))

    def _keep_up(self, own: FhirPatient) -> str:
        """Of a Patient that others may have edited, only the record number is ever written."""
        system, ours = self.destination.record_system, self._ours()
        is_sealed = any(each.system == _SEAL for each in own.meta.tag)
        is_known = is_sealed or not system or own.chart == own_chart(self.patient.id)
        identifiers = {"identifier": [*ours["identifier"], *self._foreign_identifiers(own)]}
        if is_known and not self._is_edited(own):
            rest = {name: each for name, each in own.resource.items() if name not in _WRITTEN}
            self._update(own, _sealed(ours | rest | identifiers))
            return own.chart
        is_renumbered = self._is_edited(own) and own.numbers_in(system)
        doubts = [Doubt.RECORD_NUMBER] * bool(is_renumbered and self.patient.record_number)
        self._check(own, [*self._doubts(own), *doubts])
        if not is_renumbered:
            self._update(own, own.resource | identifiers)
        return own.chart

    def _retire(self, own: FhirPatient, by: FhirPatient) -> None:
        identifiers = [self._ours()["identifier"][0], *self._foreign_identifiers(own)]
        link = {"other": {"reference": by.chart}, "type": "replaced-by"}
        changes = {"identifier": identifiers, "active": False, "link": [link]}
        self._update(own, _sealed(own.resource | changes))

    def _foreign_identifiers(self, own: FhirPatient) -> list[Resource]:
        ours = (OWN_PATIENTS, self.destination.record_system, None)
        return [each for each in own.resource["identifier"] if each.get("system") not in ours]

    def _update(self, old: FhirPatient, resource: Resource) -> None:
        if resource != old.resource:
            unchanged = old.meta.version and f'W/"{old.meta.version}"'
            request = {"method": "PUT", "url": old.chart, "ifMatch": unchanged}
            self._send({"resource": resource, "request": request})

    def _send(self, entry: Resource) -> Resource:
        reply: Resource = accepted(self.write(bundle_of([entry], self.records.simulated)))
        return reply


def _seal(patient: Resource) -> str:
    return digest(json.dumps([patient.get(name) for name in _SEALED], sort_keys=True))


def _sealed(patient: Resource) -> Resource:
    meta = patient.get("meta", {})
    tags = [each for each in meta.get("tag", ()) if each.get("system") != _SEAL]
    return patient | {"meta": meta | {"tag": [*tags, {"system": _SEAL, "code": _seal(patient)}]}}
