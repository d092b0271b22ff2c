"""Plainly fictitious patients for the simulated service, each with a virtual patient's ears."""

from datetime import timedelta
from typing import Any

from device_service.records.patients import Consent, Patient, PatientDetails, RiskFactor
from device_service.records.settings import SettingsGroup
from device_service.records.store import Records
from device_service.records.terms import now
from device_service.simulator.patient import load_patient

_INTENSIVE_CARE = {
    "ward": "Intensive care",
    "intensive_care": True,
    "risk_factors": (RiskFactor.SEVERE_JAUNDICE,),
}
_PATIENTS: dict[str, tuple[str, str, str, dict[str, Any]]] = {
    "DEMO-001": ("newborn-normal", "Example", "Ada", {}),
    "DEMO-002": ("newborn-deaf-left", "Sample", "Ben", {}),
    "DEMO-003": ("newborn-normal", "Pretend", "Cleo", {"birth_order": 1}),
    "DEMO-004": ("newborn-restless", "Pretend", "Dev", {"birth_order": 2}),
    "DEMO-005": ("newborn-neuropathy", "Fictitious", "Eli", _INTENSIVE_CARE),
    "DEMO-006": ("child-sloping", "Imaginary", "Fay", {"closed": "seen_by_audiology"}),
}
"""By record number: the preset, the names, and what sets the patient apart."""


class _Demo(SettingsGroup):
    key = "demo"

    has_patients: bool = False


def add_demo_patients(records: Records) -> None:
    """Once only, so that one who is erased stays erased."""
    assert records.simulated
    with records.transaction():
        if records.settings.get(_Demo).has_patients:
            return
        records.settings.put(_Demo(has_patients=True))
        for number, (preset, family_name, given_name, more) in reversed(_PATIENTS.items()):
            born_at = (now() - timedelta(load_patient(preset).age_days)).astimezone()
            details = PatientDetails(
                record_number=number,
                family_name=family_name,
                given_name=given_name,
                birth_date=born_at.date(),
                birth_time=born_at.time().replace(second=0, microsecond=0),
                gestational_age_weeks=39,
                consent=Consent.GIVEN,
                **{"ward": "Maternity", **more},
            )
            if not records.patients.by_record_number(number):
                records.patients.add(details)


def usual_preset(patient: Patient | None, *, screening: bool) -> str:
    """The virtual patient who stands in when none is chosen."""
    if patient and patient.record_number in _PATIENTS:
        return _PATIENTS[patient.record_number][0]
    return "newborn-normal" if screening else "adult-normal"
