"""A patient's age for a test, which a doubted clock may not turn into a higher level ceiling."""

from dataclasses import replace

from device_service.clinic.clock import ClockState
from device_service.engine.request import Request
from device_service.records.patients import Patient
from device_service.rig.limiter import BABY_UNTIL_DAYS


def with_age_of(patient: Patient, request: Request, clock: ClockState) -> Request:
    """The request with the age that follows from the patient's date of birth."""
    age_days = patient.age_days(clock.believed)
    if age_days is None:  # Born while the device was off, if its clock is right after all.
        age_days = patient.age_days(clock.now)
    if (patient.age_days(clock.at_least) or 0) < BABY_UNTIL_DAYS <= (age_days or 0):
        age_days = None  # An unknown age gets a baby's ceiling.
    return replace(request, age_days=age_days)
