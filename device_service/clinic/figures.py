"""How the programme is doing: refer and incomplete rates and test time."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from datetime import date, timedelta
from enum import StrEnum
from statistics import median

from pydantic import Field

from device_service.clinic.lists import start_of
from device_service.records.results import Origin, StoredTest
from device_service.records.store import Records
from device_service.records.visits import NotPerformed
from protocols.figures import Frozen
from protocols.terms import Outcome


class Period(StrEnum):
    DAY = "day"
    WEEK = "week"
    MONTH = "month"
    YEAR = "year"


_LABELS = {Period.DAY: "%F", Period.WEEK: "%G-W%V", Period.MONTH: "%Y-%m", Period.YEAR: "%Y"}


class Tally(Frozen):
    """A screen refers if either ear does; failing that, it is incomplete if either ear is."""

    label: str
    screens: int
    patients: int = Field(description="Identified patients, each counted once.")
    passed: int
    referred: int
    incomplete: int
    refer_rate: float | None = Field(description="Of the screens that passed or referred.")
    incomplete_rate: float | None = Field(description="Of all screens.")
    median_duration_s: float | None


class ProgrammeFigures(Frozen):
    first_day: date
    last_day: date
    total: Tally
    by_period: tuple[Tally, ...]
    by_operator: tuple[Tally, ...]
    not_performed: dict[NotPerformed, int]


def programme_figures(
    records: Records, first_day: date, last_day: date, period: Period, operator: str | None = None
) -> ProgrammeFigures:
    """Of screens run on the rig; analyses of files are left out."""
    start, end = start_of(first_day), start_of(last_day + timedelta(1))
    screens = [
        test
        for test in records.tests.between(start, end)
        if test.screening and test.origin is Origin.RIG and operator in (None, test.operator)
    ]
    missed = Counter(
        visit.not_performed
        for visit in records.visits.between(start, end)
        if visit.not_performed and operator in (None, visit.operator)
    )
    return ProgrammeFigures(
        first_day=first_day,
        last_day=last_day,
        total=_tally("all", screens),
        by_period=_grouped(screens, lambda t: t.started_at.astimezone().strftime(_LABELS[period])),
        by_operator=_grouped(screens, lambda test: test.operator),
        not_performed=dict(missed),
    )


def overall(test: StoredTest) -> Outcome:
    outcomes = {ear.outcome for ear in test.ears}
    if Outcome.REFER in outcomes:
        return Outcome.REFER
    return Outcome.PASS if outcomes == {Outcome.PASS} else Outcome.INCOMPLETE


def _grouped(tests: Sequence[StoredTest], label: Callable[[StoredTest], str]) -> tuple[Tally, ...]:
    groups = defaultdict(list)
    for test in tests:
        groups[label(test)].append(test)
    return tuple(_tally(name, groups[name]) for name in sorted(groups))


def _tally(label: str, tests: Sequence[StoredTest]) -> Tally:
    counts = Counter(overall(test) for test in tests)
    decided = counts[Outcome.PASS] + counts[Outcome.REFER]
    durations_s = [test.duration_s for test in tests if test.duration_s is not None]
    return Tally(
        label=label,
        screens=len(tests),
        patients=len({test.patient_id for test in tests} - {None}),
        passed=counts[Outcome.PASS],
        referred=counts[Outcome.REFER],
        incomplete=counts[Outcome.INCOMPLETE],
        refer_rate=counts[Outcome.REFER] / decided if decided else None,
        incomplete_rate=counts[Outcome.INCOMPLETE] / len(tests) if tests else None,
        median_duration_s=median(durations_s) if durations_s else None,
    )
