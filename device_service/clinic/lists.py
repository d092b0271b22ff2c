"""Whom to see today, and who is due or overdue."""

from bisect import insort
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta
from itertools import count, islice
from typing import Any

from device_service.clinic.programme import History, counted_from
from device_service.clinic.rules import ProgrammeRules
from device_service.records.patients import Patient
from device_service.records.results import StoredTest
from device_service.records.standing import Standing
from device_service.records.store import Records
from device_service.records.terms import now
from device_service.records.visits import Visit
from protocols.figures import Frozen

_BATCH = 250
_PLAINLY_DONE = """risk_factors = '[]' AND (
    SELECT min(json_array_length(ears) = 2 AND json_extract(ears, '$[0].outcome') = 'pass'
        AND json_extract(ears, '$[1].outcome') = 'pass' AND origin = 'rig')
    FROM tests WHERE patient_id = patients.id AND screening) IS 1"""
"""Most babies: every screen passed both ears. Leaving them out spares reading their histories."""


class Listed(Frozen):
    patient: Patient
    standing: Standing
    last_test: StoredTest | None = None


def listed(records: Records, patients: Sequence[Patient]) -> list[Listed]:
    rules, at = records.settings.get(ProgrammeRules), now()
    theirs, ids = "patient_id IN (SELECT value FROM json_each(?))", [[p.id for p in patients]]
    tests: dict[str | None, list[StoredTest]] = defaultdict(list)
    visits: dict[str, list[Visit]] = defaultdict(list)
    for test in records.tests.where(f"{theirs} AND finished_at IS NOT NULL", ids):
        tests[test.patient_id].append(test)
    for visit in records.visits.where(theirs, ids):
        visits[visit.patient_id].append(visit)
    return [
        Listed(
            patient=patient,
            standing=History(patient, tests[patient.id], visits[patient.id], rules, at).standing(),
            last_test=next(reversed(tests[patient.id]), None),
        )
        for patient in patients
    ]


def work_list(records: Records, *, ward: str | None = None, limit: int = 200) -> list[Listed]:
    """Recent babies who need a screen, newest first; then the others added or seen today."""
    today = start_of(now().astimezone().date())
    recent = today - timedelta(records.settings.get(ProgrammeRules).work_list_days - 1)
    since = (
        "sequence IN (SELECT sequence FROM patients WHERE added_at >= ? UNION SELECT p.sequence "
        "FROM visits v JOIN patients p ON p.id = v.patient_id WHERE v.started_at >= ?) "
        "AND ward = coalesce(?, ward) COLLATE NOCASE"
    )
    waiting = _each(
        records, f"{since} AND NOT ({_PLAINLY_DONE})", [recent, recent, ward], "sequence DESC"
    )
    found = list(islice((each for each in waiting if each.standing.step.is_screen), limit))
    others = _each(records, since, [today, today, ward], "sequence DESC")
    return found + list(
        islice((each for each in others if not each.standing.step.is_screen), limit - len(found))
    )


def due_list(records: Records, *, until: date | None = None, limit: int = 200) -> list[Listed]:
    """Everyone with a step outstanding, or with one due by `until`: the longest overdue first."""
    rules = records.settings.get(ProgrammeRules)
    spans = (rules.screen_by_days, rules.diagnose_by_days, rules.risk_follow_up_by_days)
    soonest = timedelta(min(days for days in spans if days))
    due: list[tuple[date, Listed]] = []
    for dated, order in (("NOT NULL", "birth_date, sequence"), ("NULL", "added_at")):
        condition = f"birth_date IS {dated} AND closed IS NULL AND NOT ({_PLAINLY_DONE})"
        for each in _each(records, condition, [], order):
            last_day = due[limit - 1][0] - timedelta(1) if len(due) >= limit else until or date.max
            if counted_from(each.patient) + soonest > last_day:
                break  # Oldest first, so nobody after this one can be due in time either.
            if (due_on := each.standing.due_on) and due_on <= last_day:
                insort(due, (due_on, each), key=lambda pair: pair[0])
    return [each for _, each in due[:limit]]


def start_of(day: date) -> datetime:
    """Local midnight."""
    return datetime.combine(day, time()).astimezone()


def _each(records: Records, condition: str, values: list[Any], order: str) -> Iterator[Listed]:
    sql = f"SELECT sequence FROM patients WHERE {condition} ORDER BY {order} LIMIT ? OFFSET ?"
    offset = 0
    for size in (_BATCH * 4**step for step in count()):  # Most lists are full after one query.
        chosen = [row["sequence"] for row in records.database.query(sql, [*values, size, offset])]
        for start in range(0, len(chosen), _BATCH):
            batch = [chosen[start : start + _BATCH]]
            among = "sequence IN (SELECT value FROM json_each(?))"
            yield from listed(records, records.patients.where(among, batch, order=order))
        if len(chosen) < size:
            return
        offset += size
