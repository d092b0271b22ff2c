"""Compares a work list with the patients on file, and adds it all or not at all."""

from collections import Counter
from dataclasses import dataclass
from enum import StrEnum
from typing import TypeAlias

from pydantic import Field

from device_service.records.patients import Patient, PatientDetails
from device_service.records.store import Records
from device_service.records.terms import folded, now
from device_service.worklists.dates import DateOrder
from device_service.worklists.questions import Ask, Question, ask_nobody
from device_service.worklists.reading import ReadingOptions, RowError, WorkList, read_work_list
from device_service.worklists.rows import STAY
from device_service.worklists.updating import changes_to, is_another_child
from protocols.figures import Frozen
from protocols.terms import WavefiveError

MOST_SHOWN = 100
_Key: TypeAlias = tuple[object, ...]


class Action(StrEnum):
    ADD = "add"
    UPDATE = "update"
    UNCHANGED = "unchanged"


class PreviewRow(Frozen):
    row: int
    action: Action
    patient: PatientDetails
    changed: tuple[str, ...] = Field(default=(), description="The fields that an update changes.")


class ImportSummary(Frozen):
    """Each list stops at 100 entries; the counts cover the whole file."""

    imported: bool = Field(description="False for a preview.")
    added: int
    updated: int
    unchanged: int
    error_count: int
    errors: tuple[RowError, ...]
    warnings: tuple[str, ...]
    columns: dict[str, str]
    date_order: DateOrder | None
    rows: tuple[PreviewRow, ...] = Field(description="Updates first.")
    question: Question | None = Field(
        default=None, description="With `ask`: what must be answered before the list is read."
    )


class _Unanswered(Exception):
    def __init__(self, question: Question) -> None:
        self.question = question


@dataclass(frozen=True)
class _Step:
    row: int
    details: PatientDetails
    known: Patient | None
    changed: tuple[str, ...] = ()

    @property
    def action(self) -> Action:
        if self.known is None:
            return Action.ADD
        return Action.UPDATE if self.changed else Action.UNCHANGED


def preview_work_list(
    records: Records, data: bytes, options: ReadingOptions, ask: Ask = ask_nobody
) -> ImportSummary:
    work_list = read_work_list(data, options, now().astimezone().date(), ask)
    return _summary(work_list, _plan(records, work_list), imported=False)


def preview_or_ask(records: Records, data: bytes, options: ReadingOptions) -> ImportSummary:
    """The preview, or an empty one with the first question that the options leave open."""

    def stop(question: Question) -> None:
        raise _Unanswered(question)

    try:
        return preview_work_list(records, data, options, stop)
    except _Unanswered as unanswered:
        empty = _summary(WorkList({}, options.date_order, []), [], imported=False)
        return empty.model_copy(update={"question": unanswered.question})


def import_work_list(
    records: Records,
    data: bytes,
    options: ReadingOptions,
    actor: str,
    skip_errors: bool = False,
    ask: Ask = ask_nobody,
) -> ImportSummary:
    work_list = read_work_list(data, options, now().astimezone().date(), ask)
    with records.transaction():
        steps = _plan(records, work_list)
        summary = _summary(work_list, steps, imported=True)
        if summary.errors and not skip_errors:
            first, count = summary.errors[0], summary.error_count
            raise WavefiveError(
                f"Row {first.row}: {first.message} Nothing was imported; rows with errors: {count} "
                "(--preview lists them, --skip-errors imports the rest)."
            )
        for step in steps:
            if step.known and step.changed:
                records.update_patient(step.known.id, step.details, actor)
        records.patients.add_many(step.details for step in steps if step.known is None)
        if summary.added or summary.updated:
            counts = f"{summary.added} added, {summary.updated} updated"
            records.audit.record(actor, "patients.import", detail=counts)
    return summary


def _number_key(details: PatientDetails) -> _Key:
    return ("number", (details.record_number or "").lower())


def _name_key(details: PatientDetails) -> _Key:
    return folded(details.family_name), folded(details.given_name), details.birth_date


class _OnFile:
    def __init__(self, patients: list[Patient]) -> None:
        self._by_number = {_number_key(each): each for each in patients if each.record_number}
        self._by_name: dict[_Key, list[Patient]] = {}
        for each in patients:
            self._by_name.setdefault(_name_key(each), []).append(each)

    def find(self, details: PatientDetails) -> Patient | None:
        if known := self._by_number.get(_number_key(details)):
            return known
        alike = self._by_name.get(_name_key(details), []) if self._by_name else []
        if number := details.record_number:
            # The same list may come again from a spreadsheet that has dropped its leading zeros.
            alike = [p for p in alike if (p.record_number or "").lstrip("0") == number.lstrip("0")]
        elif details.birth_order:
            alike = [each for each in alike if each.birth_order == details.birth_order]
        if len(alike) > 1:
            raise WavefiveError("Several patients have this name and birth date; add its number.")
        return alike[0] if alike else None

    def has_unnumbered(self, details: PatientDetails) -> bool:
        alike = self._by_name.get(_name_key(details), []) if self._by_name else []
        return any(each.record_number is None for each in alike)


def _plan(records: Records, work_list: WorkList) -> list[_Step]:
    """What each row would do. Rows that cannot be trusted join the list's errors."""
    on_file = _OnFile(records.patients.all())
    steps: dict[_Key, tuple[PatientDetails, _Step]] = {}
    disputed = set()
    for row, details in work_list.rows:
        numbered = bool(details.record_number)
        key = _number_key(details) if numbered else (*_name_key(details), details.birth_order)
        try:
            known = on_file.find(details)
            key = ("id", known.id) if known else key
            if numbered and not known and on_file.has_unnumbered(details):
                work_list.warnings.append(
                    f"Row {row} may be a patient who is on file with no record number; if so, give "
                    "that patient the number before importing."
                )
            if key not in steps:
                steps[key] = details, _step(row, details, known)
            elif not numbered or steps[key][0] != details:
                disputed.add(key)
                same = f"record number {details.record_number!r}" if numbered else "name and date"
                raise WavefiveError(
                    f"Row {steps[key][1].row} has the same {same}, so neither row can be used; "
                    "remove one, or give each baby a record number of their own."
                )
        except WavefiveError as error:
            work_list.errors.append(RowError(row=row, message=str(error)))
    return [step for key, (_, step) in steps.items() if key not in disputed]


def _step(row: int, listed: PatientDetails, known: Patient | None) -> _Step:
    if known is None:
        return _Step(row, listed, None)
    if listed.birth_date and known.birth_date and listed.birth_date != known.birth_date:
        raise WavefiveError(
            f"The record number {known.record_number!r} is on file with the birth date "
            f"{known.birth_date}, not {listed.birth_date}; check which baby this is."
        )
    names = [set(folded(each.family_name).split()) for each in (listed, known)]
    if all(names) and not names[0] & names[1] and not (listed.birth_date and known.birth_date):
        raise WavefiveError(
            f"The record number {known.record_number!r} is on file for {known.family_name!r}, not "
            f"{listed.family_name!r}, and no birth date confirms it; check which baby this is."
        )
    if is_another_child(listed, known):
        raise WavefiveError(
            f"The record number {known.record_number!r} is on file for {_who(known)!r}, not "
            f"{_who(listed)!r}; check which baby this is, and correct the list or the patient."
        )
    changes = changes_to(known, listed)
    first, last = (changes.get(name, getattr(known, name)) for name in STAY)
    if first and last and last < first:
        raise WavefiveError(
            f"Intensive care would end on {last}, before it began; check the dates."
        )
    return _Step(row, known.details.model_copy(update=changes), known, tuple(changes))


def _who(details: PatientDetails) -> str:
    order = f"(birth order {details.birth_order})" if details.birth_order else ""
    return " ".join(filter(None, (details.given_name, details.family_name, order)))


def _summary(work_list: WorkList, steps: list[_Step], imported: bool) -> ImportSummary:
    counts = Counter(step.action for step in steps)
    shown = sorted(steps, key=lambda step: not step.changed)[:MOST_SHOWN]
    return ImportSummary(
        imported=imported,
        added=counts[Action.ADD],
        updated=counts[Action.UPDATE],
        unchanged=counts[Action.UNCHANGED],
        error_count=len(work_list.errors),
        errors=tuple(sorted(work_list.errors, key=lambda error: error.row)[:MOST_SHOWN]),
        warnings=tuple(work_list.warnings[:MOST_SHOWN]),
        columns=work_list.columns,
        date_order=work_list.date_order,
        rows=tuple(
            PreviewRow(row=step.row, action=step.action, patient=step.details, changed=step.changed)
            for step in shown
        ),
    )
