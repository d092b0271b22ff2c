"""What a list or a feed may change in a patient who is on file."""

from typing import Any

from device_service.records.names import is_stand_in
from device_service.records.patients import Consent, Patient, PatientDetails, Sex, is_similar
from device_service.records.terms import folded

_LONGEST_NOTES = 4000


def changes_to(known: Patient, told: PatientDetails) -> dict[str, Any]:
    """News adds to what is on file. It never clears a field, a risk or a refusal of consent, and
    never shortens a stay in intensive care."""
    given: dict[str, Any] = told.model_dump(exclude_defaults=True, exclude={"record_number"})
    if is_stand_in(told.given_name) and not is_stand_in(known.given_name):
        given.pop("given_name", None)
    given["risk_factors"] = tuple(dict.fromkeys(known.risk_factors + told.risk_factors))
    for name, widest in (("intensive_care_from", min), ("intensive_care_until", max)):
        if name in given and (day := getattr(known, name)):
            given[name] = widest(day, given[name])
    if known.consent is Consent.REFUSED:
        given.pop("consent", None)
    if told.notes and known.notes:
        both = known.notes if told.notes in known.notes else f"{known.notes}\n{told.notes}"
        given["notes"] = both if len(both) <= _LONGEST_NOTES else known.notes
    return {name: value for name, value in given.items() if value != getattr(known, name)}


def is_another_child(told: PatientDetails, known: Patient) -> bool:
    """A ward's babies share birth dates, so the date alone does not vouch for a mistyped number."""
    if _are_named_apart(told, known):
        return True
    is_named = not (is_stand_in(told.given_name) or is_stand_in(known.given_name))
    if is_named and told.birth_date and known.birth_date:
        return False
    # The first release filed PINE BABY BOY under the family name BOY.
    is_misfiled = is_stand_in(known.family_name) or known.family_name.isdecimal()
    return _differ(told.family_name, known.given_name if is_misfiled else known.family_name)


def may_be_twins(one: PatientDetails, other: PatientDetails) -> bool:
    """Whether anything tells two records apart that would tell twins apart."""
    times = {one.birth_time, other.birth_time} - {None}
    return _are_named_apart(one, other) or differ_in_sex(one, other) or len(times) > 1


def differ_in_sex(one: PatientDetails, other: PatientDetails) -> bool:
    return {one.sex, other.sex} == {Sex.FEMALE, Sex.MALE}


def _are_named_apart(one: PatientDetails, other: PatientDetails) -> bool:
    if len({one.birth_order, other.birth_order} - {None}) > 1:
        return True
    names = one.given_name, other.given_name
    return not any(map(is_stand_in, names)) and _differ(*names)


def _differ(one: str, other: str) -> bool:
    words = [set(folded(name).split()) for name in (one, other)]
    return all(words) and not words[0] & words[1] and not is_similar(one, other)
