"""The details of one child who was on file twice."""

from typing import Any

from device_service.records.patients import Closure, Consent, PatientDetails

_LONGEST_NOTE = 4000


def merged_details(kept: PatientDetails, other: PatientDetails) -> PatientDetails:
    """Those of `kept`, with its blanks filled, and with all that either calls for in follow-up."""
    both = (kept, other)
    values: dict[str, Any] = {
        **other.model_dump(exclude_defaults=True),
        **kept.model_dump(exclude_defaults=True),
    }
    for name in ("risk_factors", "unscreenable_ears"):
        values[name] = tuple(dict.fromkeys(getattr(kept, name) + getattr(other, name)))
    dated = [pair for each in both for pair in each.risk_dates.items()]
    values["risk_dates"] = dict(sorted(dated, key=lambda pair: pair[1]))  # The later event stands.
    stays = [each for each in both if each.has_had_intensive_care]
    firsts = [each.intensive_care_from for each in stays if each.intensive_care_from]
    lasts = [each.intensive_care_until for each in stays if each.intensive_care_until]
    first, last = min(firsts, default=None), max(lasts, default=None)
    goes_on = any(each.intensive_care_from and not each.intensive_care_until for each in stays)
    is_reversed = first and last and last < first
    values["intensive_care_from"] = None if is_reversed else first
    values["intensive_care_until"] = None if goes_on else last
    if other.consent is Consent.REFUSED:
        values["consent"] = Consent.REFUSED
    if other.closed is Closure.DECEASED:
        values["closed"] = Closure.DECEASED
    number = other.record_number if kept.record_number else None
    notes = (kept.notes, other.notes, number and f"Merged with record {number}.")
    values["notes"] = "\n".join(filter(None, dict.fromkeys(notes)))[:_LONGEST_NOTE]
    return PatientDetails(**{**vars(kept), **values})
