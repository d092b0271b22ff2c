"""A patient's risks: those that were entered, and a long stay that the dates show."""

from collections.abc import Sequence
from datetime import date
from typing import TypeAlias

from device_service.records.patients import PatientDetails, RiskFactor
from device_service.records.visits import Setting, Visit

Risks: TypeAlias = dict[RiskFactor, date | None]
"""Each with the day of its event, where that is known."""

_LONG_STAY_DAYS = 5


def risks_of(patient: PatientDetails, visits: Sequence[Visit], today: date) -> Risks:
    risks = {risk: patient.risk_dates.get(risk) for risk in patient.risk_factors}
    if _days_in_intensive_care(patient, visits, today) > _LONG_STAY_DAYS:
        risks.setdefault(RiskFactor.INTENSIVE_CARE_OVER_5_DAYS, None)
    return risks


def _days_in_intensive_care(patient: PatientDetails, visits: Sequence[Visit], today: date) -> int:
    """A stay begins at birth unless it has a date. With a first day and no last, it goes on.

    With neither, the baby may have gone home long ago, so it ends at the last visit on the ward.
    """
    first = patient.intensive_care_from or patient.birth_date
    if first is None or not patient.has_had_intensive_care:
        return 0
    seen = [v.started_at.astimezone().date() for v in visits if v.setting is Setting.INPATIENT]
    if patient.intensive_care_from or not seen:
        seen.append(today)
    return ((patient.intensive_care_until or max(seen)) - first).days
