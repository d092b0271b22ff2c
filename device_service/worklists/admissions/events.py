"""What each ADT event does to the records. None removes a patient, a referral or a risk."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from enum import StrEnum
from functools import cached_property
from itertools import islice
from typing import Any

from device_service.records.names import is_stand_in
from device_service.records.patients import Patient, PatientDetails
from device_service.records.store import Records
from device_service.records.terms import Conflict, now
from device_service.worklists.admissions.message import Fault, Message, Refusal, Segment
from device_service.worklists.admissions.people import birth_of, day_of, details_of, record_number
from device_service.worklists.admissions.settings import FeedSettings
from device_service.worklists.updating import (
    changes_to,
    differ_in_sex,
    is_another_child,
    may_be_twins,
)
from device_service.worklists.wards import names_intensive_care

ACTOR = "admissions feed"
_ADMITS = {"A01", "A04", "A05", "A28"}
_MOVES = {"A01", "A02", "A04", "A06", "A07", "A12", "A13"}
_DISCHARGE, _UNDO_DISCHARGE = "A03", "A13"
_UPDATES = {"A05", "A08", "A28", "A31"}
_CANCELS = {"A11", "A23", "A29", "A38"}
_MERGES = {"A18", "A30", "A34", "A36", "A39", "A40"}
_RENUMBERS = {"A46", "A47"}
_EVENTS = {_DISCHARGE, *_MOVES, *_UPDATES, *_CANCELS, *_MERGES, *_RENUMBERS}
_LARGEST_CORRECTION = timedelta(days=31)
_MOST_PATIENTS = 20
_DIED = {"20", "40", "41", "42", "EXP", "EXPIRED"}
"""Discharge dispositions, after HL7 table 0112."""
_EVENT_YEARS = range(2020, 2100)
_LAST_TO_VOUCH = """SELECT actor FROM audit WHERE subject = ? AND action LIKE 'patient.%'
    AND (actor = ? OR instr(detail, 'record_number')) ORDER BY sequence DESC LIMIT 1"""


class Effect(StrEnum):
    """In the order in which one stands for a message about several patients."""

    MERGED = "merged"
    ADDED = "added"
    UPDATED = "updated"
    UNCHANGED = "unchanged"
    OTHER_AUTHORITY = "other_authority"
    NOT_OURS = "not_ours"
    OTHER_EVENT = "other_event"
    REPEATED = "repeated"
    REFUSED = "refused"


def apply(records: Records, settings: FeedSettings, message: Message) -> Effect:
    """Call this within a transaction. Raises Refusal."""
    if message.event not in _EVENTS:
        return Effect.OTHER_EVENT
    people = list(islice(message.segments("PID"), _MOST_PATIENTS + 1))
    priors = list(islice(message.segments("MRG"), _MOST_PATIENTS + 1))
    if message.event in _MERGES | _RENUMBERS:
        if not 0 < len(people) == len(priors) <= _MOST_PATIENTS:
            raise Refusal(Fault.SEGMENT, "Each PID segment needs its MRG, in at most 20 pairs.")
        pairs = zip(people, priors, strict=True)
        effects = [_Event(records, settings, message, each).join(prior) for each, prior in pairs]
        return min(effects, key=list(Effect).index)
    if len(people) != 1:
        raise Refusal(Fault.SEGMENT, "This event needs one PID segment.")
    return _Event(records, settings, message, people[0]).file()


@dataclass(frozen=True)
class _Event:
    records: Records
    settings: FeedSettings
    message: Message
    person: Segment

    def file(self) -> Effect:
        if isinstance(number := self._number(self.person, 3, 2), Effect):
            return number
        told = details_of(self.message, self.person, number)
        if known := self.records.patients.by_record_number(number):
            self._check_identity(known, told)
            return self._update(known, told)
        if not self._is_wanted() or self.message.event in _CANCELS or self._has_died:
            return Effect.NOT_OURS
        self._check_birth(told)
        if self.message.event not in _ADMITS and (heir := self._heir_to(told)):
            raise Refusal(
                Fault.UNKNOWN_KEY, "This record number has given way to another.", heir.id
            )
        details = told.model_copy(update=self._stay(told, told) | {"notes": self._note(told)})
        self.records.audit.record(ACTOR, "patient.add", self.records.patients.add(details).id)
        return Effect.ADDED

    def join(self, prior: Segment) -> Effect:
        """The prior number gives way to the one in PID."""
        if isinstance(old_number := self._number(prior, 1, 4), Effect):
            return self.file()
        old = self.records.patients.by_record_number(old_number)
        if old is None:
            return self.file()
        if isinstance(number := self._number(self.person, 3, 2), Effect):
            raise Refusal(Fault.UNKNOWN_KEY, "The new number is not one of this site's.", old.id)
        told = details_of(self.message, self.person, number)
        self._check_identity(old, told)
        kept = self.records.patients.by_record_number(number)
        is_merge, survivor = self.message.event in _MERGES, kept or told
        if is_merge and (_are_far_apart(survivor, old) or may_be_twins(survivor, old)):
            raise Refusal(Fault.DUPLICATE_KEY, "The two records are of different children.", old.id)
        if kept is None or kept.id == old.id:
            return self._update(old, told, renumber=True)
        if not is_merge:
            raise Refusal(Fault.DUPLICATE_KEY, "Another patient has the new number.", old.id)
        self._check_identity(kept, told)
        try:
            self._update(self.records.merge_patients(kept.id, old.id, ACTOR), told)
        except Conflict:
            raise Refusal(
                Fault.LOCKED, "The patient is being tested; send it again.", old.id
            ) from None
        return Effect.MERGED

    def _heir_to(self, told: PatientDetails) -> Patient | None:
        """The patient who had this number once. Late news must not bring a duplicate back."""
        notes = (f"{how} {told.record_number}." for how in ("Merged with record", "number was"))
        condition = "birth_date = ? AND (instr(notes, ?) OR instr(notes, ?))"
        return next(iter(self.records.patients.where(condition, [told.birth_date, *notes])), None)

    def _number(self, segment: Segment, field: int, older_field: int) -> str | Effect:
        """A fault in a stranger's identifiers is not ours to refuse."""
        numbers = segment.values(field) or segment.values(older_field)
        try:
            number = record_number(
                numbers, self.person.values(21), self.settings.assigning_authority
            )
        except Refusal:
            on_file = (self.records.patients.by_record_number(each.text()) for each in numbers)
            if self._is_wanted() or any(on_file):
                raise
            return Effect.NOT_OURS
        return number or (Effect.OTHER_AUTHORITY if self._is_wanted() else Effect.NOT_OURS)

    @cached_property
    def _day(self) -> date:
        """When it happened, by the sender's clock."""
        event = self.message.segment("EVN")
        times = (event.text(6), event.text(2), self.message.header.text(7))
        return next(filter(None, map(_event_day, times)), now().astimezone().date())

    @property
    def _has_died(self) -> bool:
        disposition = self.message.segment("PV1").text(36).upper()
        return self.person.text(30) == "Y" or bool(self.person.text(29)) or disposition in _DIED

    @property
    def _discharged_on(self) -> date | None:
        day = _event_day(self.message.segment("PV1").text(45))
        if self.message.event == _DISCHARGE:
            return day or self._day
        is_planned = day and day > self._day
        return None if is_planned or self.message.event == _UNDO_DISCHARGE else day

    def _is_wanted(self) -> bool:
        """Young enough by either clock, so that a wrong date on the device turns no baby away."""
        visit, born = self.message.segment("PV1"), birth_of(self.person)
        if self.settings.wards and not _is_among(visit.text(3), self.settings.wards):
            return False
        if not born:
            return visit.text(4) == "N" or bool(self.person.text(21))  # A newborn's admission.
        today = min(self._day, now().astimezone().date())
        earliest = today - timedelta(days=self.settings.oldest_days)
        if birth_date := day_of(born):
            return birth_date >= earliest
        return not born[:4].isdecimal() or int(born[:4]) >= earliest.year

    def _check_birth(self, told: PatientDetails, patient_id: str = "") -> None:
        latest = max(self._day, now().astimezone().date()) + timedelta(days=1)
        if birth_of(self.person) and not (told.birth_date and told.birth_date <= latest):
            raise Refusal(
                Fault.DATA, "The birth date is not a date, or is in the future.", patient_id
            )

    def _check_identity(self, known: Patient, told: PatientDetails) -> None:
        """A number that was typed here may be mistyped, and so be someone else's in the hospital.

        Once the feed has vouched for it, the hospital may correct the name, the sex or the birth
        date. A new name with either of the others is a new child, as from another hospital.
        """
        self._check_birth(told, known.id)
        differs = _are_far_apart(known, told)
        if differ_in_sex(known, told) or _are_far_apart(known, told, timedelta(days=1)):
            differs |= is_another_child(told, known)
        if self.records.database.value(_LAST_TO_VOUCH, [known.id, ACTOR]) != ACTOR:
            dates = {known.birth_date, told.birth_date}
            differs |= is_another_child(told, known) or len(dates - {None}) > 1
            is_nameless = not (known.birth_date or known.family_name)
            differs |= is_nameless and bool(told.birth_date) and not self._is_wanted()
        if differs:
            raise Refusal(
                Fault.DUPLICATE_KEY,
                "The record number is on file with another name or birth date.",
                known.id,
            )

    def _update(self, known: Patient, told: PatientDetails, renumber: bool = False) -> Effect:
        notes = self._note(told)
        if renumber := renumber and known.record_number != told.record_number:
            notes = f"{notes}\nThe record number was {known.record_number}.".strip()
        changes = changes_to(known, told.model_copy(update={"notes": notes}))
        if known.family_name and is_stand_in(told.given_name) and not is_stand_in(known.given_name):
            changes.pop("family_name", None)
        if renumber:
            changes["record_number"] = told.record_number
        if self.message.event not in _CANCELS:
            changes |= self._stay(known, told)
        details = known.details.model_copy(update=changes)
        if details == known.details:
            return Effect.UNCHANGED
        self.records.update_patient(known.id, details, ACTOR)
        return Effect.UPDATED

    def _note(self, told: PatientDetails) -> str:
        if self._has_died:
            return "The hospital reports that this child has died. Check before any contact."
        if self.message.event in _CANCELS:
            return f"The hospital cancelled an admission or a registration on {self._day}."
        if self.message.event == _UNDO_DISCHARGE:
            return f"The hospital cancelled the discharge on {self._day}."
        return f"Discharged on {day}." if (day := self._discharged_on) else ""

    def _stay(self, known: PatientDetails, told: PatientDetails) -> dict[str, Any]:
        """The ward, and the first and last days in intensive care. Two stays count as one."""
        visit, left_on = self.message.segment("PV1"), self._discharged_on
        changes: dict[str, Any] = {"ward": ""} if left_on else {}
        first, last = known.intensive_care_from, known.intensive_care_until
        is_there, was_there = self._is_intensive(told.ward), self._is_intensive(known.ward)
        is_move = self.message.event in _MOVES
        if is_there and visit.text(2) == "O":  # The unit's own clinic for those who have left it.
            return {"ward": "", "intensive_care": True}
        if not (is_there or was_there or (is_move and self._is_intensive(visit.text(6)))):
            return changes
        if not known.has_had_intensive_care:  # Unless we saw it begin, it began with the admission.
            saw_it = is_there and self.message.event == "A02"
            first = self._day if saw_it else _event_day(visit.text(44)) or told.birth_date
        if is_there and not left_on:
            last = None if is_move else last
        elif told.ward or left_on:
            last = max(filter(None, (left_on or self._day, first, last)))
        stay = {"intensive_care_from": first, "intensive_care_until": last}
        return changes | stay | {"intensive_care": True}

    def _is_intensive(self, ward: str) -> bool:
        return names_intensive_care(ward) or _is_among(ward, self.settings.intensive_care_wards)


def _event_day(text: str) -> date | None:
    """Some systems write 1900 or 9999 for no date."""
    day = day_of(text)
    return day if day and day.year in _EVENT_YEARS else None


def _is_among(ward: str, wards: Iterable[str]) -> bool:
    return bool(ward) and ward.casefold() in {each.casefold() for each in wards}


def _are_far_apart(
    one: PatientDetails, other: PatientDetails, most: timedelta = _LARGEST_CORRECTION
) -> bool:
    first, second = one.birth_date, other.birth_date
    return bool(first and second and abs(first - second) > most)
