"""Whom to see today, and who is due or overdue."""

from bisect import insort
from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime, time, timedelta
from itertools import count, islice
from typing import Any

from device_service.clinic.clock import SystemClock, clock_state
from device_service.clinic.programme import History, counted_from, histories
from device_service.clinic.rules import ProgrammeRules
from device_service.records.assessments import ASSESSED
from device_service.records.audit import CLOSED_BY_SCREENER
from device_service.records.patients import Patient
from device_service.records.results import StoredTest
from device_service.records.standing import Standing
from device_service.records.store import Records
from device_service.records.terms import now
from protocols.figures import Frozen

_BATCH = 250
_END_OF_TIME = datetime(9000, 1, 1, tzinfo=UTC)
_MAY_BE_OPEN = f"(closed IS NULL OR {CLOSED_BY_SCREENER})"
_PLAINLY_DONE = f"""risk_factors = '[]' AND unscreenable_ears = '[]' AND NOT lasting_loss
    AND NOT intensive_care AND coalesce(intensive_care_from, intensive_care_until) IS NULL AND (
    SELECT min(NOT {ASSESSED} AND origin = 'rig' AND json_array_length(ears) = 2
        AND json_extract(ears, '$[0].outcome') = 'pass'
        AND json_extract(ears, '$[1].outcome') = 'pass')
    FROM tests WHERE patient_id = patients.id) IS 1"""
"""Most babies: every test was a screen that passed both ears. Their histories need no reading."""


class Listed(Frozen):
    patient: Patient
    standing: Standing
    last_test: StoredTest | None = None


def listed(records: Records, patients: Sequence[Patient]) -> list[Listed]:
    return [_listed(history) for history in histories(records, patients)]


def work_list(
    records: Records, *, ward: str | None = None, limit: int = 200, clock: SystemClock | None = None
) -> list[Listed]:
    """Recent babies who need a screen, newest first; then the others added or seen today."""
    state = clock_state(records, clock or SystemClock())
    today = start_of(state.believed.astimezone().date())
    recent = today - timedelta(records.settings.get(ProgrammeRules).work_list_days - 1)
    within = (
        "sequence IN (SELECT sequence FROM patients WHERE added_at BETWEEN ? AND ? "
        "UNION SELECT sequence FROM patients WHERE birth_date BETWEEN ? AND ? "
        "UNION SELECT p.sequence FROM visits v JOIN patients p ON p.id = v.patient_id "
        "WHERE v.started_at BETWEEN ? AND ?) AND ward = coalesce(?, ward) COLLATE NOCASE"
    )

    def seen(condition: str, start: datetime, end: datetime) -> Iterator[Listed]:
        values = [start, end, start.date(), end.date(), start, end, ward]
        return map(_listed, each_history(records, condition, values, "sequence DESC"))

    # A baby who was added under a clock that ran ahead still waits, whatever the date says.
    # So does one added under a clock that was behind, who is known by the date of birth.
    waiting = seen(f"{within} AND NOT ({_PLAINLY_DONE})", recent, _END_OF_TIME)
    found = list(islice((each for each in waiting if each.standing.step.is_screen), limit))
    others = seen(within, today, max(state.now, now()) + timedelta(1))
    return found + list(
        islice((each for each in others if not each.standing.step.is_screen), limit - len(found))
    )


def due_list(records: Records, *, until: date | None = None, limit: int = 200) -> list[Listed]:
    """Everyone with a step outstanding, or with one due by `until`: the longest overdue first."""
    due: list[tuple[date, Listed]] = []
    for dated, order in (("NOT NULL", "birth_date, sequence"), ("NULL", "added_at")):
        condition = f"birth_date IS {dated} AND {_MAY_BE_OPEN} AND NOT ({_PLAINLY_DONE})"
        for history in each_history(records, condition, [], order):
            last_day = due[limit - 1][0] - timedelta(1) if len(due) >= limit else until or date.max
            if counted_from(history.patient) > last_day:
                break  # Oldest first, so nobody after this one can be due in time either.
            each = _listed(history)
            if (due_on := each.standing.due_on) and due_on <= last_day:
                insort(due, (due_on, each), key=lambda pair: pair[0])
    return [each for _, each in due[:limit]]


def start_of(day: date) -> datetime:
    """Local midnight."""
    return datetime.combine(day, time()).astimezone()


def _listed(history: History) -> Listed:
    last_test = next(reversed(history.tests), None)
    return Listed(patient=history.patient, standing=history.standing(), last_test=last_test)


def each_history(
    records: Records, condition: str, values: list[Any], order: str
) -> Iterator[History]:
    """Of the patients who meet a condition in SQL, read a batch at a time."""
    sql = f"SELECT sequence FROM patients WHERE {condition} ORDER BY {order} LIMIT ? OFFSET ?"
    offset = 0
    for size in (_BATCH * 4**step for step in count()):  # Most lists are full after one query.
        chosen = [row["sequence"] for row in records.database.query(sql, [*values, size, offset])]
        for start in range(0, len(chosen), _BATCH):
            batch = [chosen[start : start + _BATCH]]
            among = "sequence IN (SELECT value FROM json_each(?))"
            yield from histories(records, records.patients.where(among, batch, order=order))
        if len(chosen) < size:
            return
        offset += size
