"""How the programme is doing, counted by babies and by screens."""

from collections import Counter, defaultdict
from collections.abc import Callable, Container, Sequence
from datetime import date, timedelta
from enum import StrEnum
from statistics import median
from typing import NamedTuple

from pydantic import Field

from device_service.clinic.cohort import Cohort, babies_born, cohort_of
from device_service.clinic.lists import start_of
from device_service.records.results import Origin, StoredTest
from device_service.records.store import Records
from device_service.records.visits import NotPerformed
from protocols.figures import Frozen
from protocols.terms import Ear, Outcome


class Period(StrEnum):
    DAY = "day"
    WEEK = "week"
    MONTH = "month"
    YEAR = "year"


_LABELS = {Period.DAY: "%F", Period.WEEK: "%G-W%V", Period.MONTH: "%Y-%m", Period.YEAR: "%Y"}


class Tally(Frozen):
    """A screen refers if either ear does, and passes once both have passed in its sitting."""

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
    babies: Cohort = Field(default=Cohort(), description="Those born on these days, as of today.")
    babies_by_period: tuple[Cohort, ...] = ()


def programme_figures(
    records: Records, first_day: date, last_day: date, period: Period, operator: str | None = None
) -> ProgrammeFigures:
    """Of screens run on the rig; analyses of files are left out.

    With an `operator`, the babies are those whose first screen was that operator's.
    """
    start, end = start_of(first_day), start_of(last_day + timedelta(1))
    tests = [t for t in records.tests.between(start, end) if t.screening and t.origin is Origin.RIG]
    screens = [each for each in _with_outcomes(tests) if operator in (None, each.test.operator)]
    babies, born = babies_born(records, first_day, last_day, operator), defaultdict(list)
    for baby in babies:
        born[baby.born_on.strftime(_LABELS[period])].append(baby)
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
        babies=cohort_of("all", babies),
        babies_by_period=tuple(cohort_of(label, born[label]) for label in sorted(born)),
    )


def overall(test: StoredTest, passed_before: Container[Ear] = ()) -> Outcome:
    """One ear's pass is not the baby's, unless the other ear is among `passed_before`."""
    outcomes = {side: each.outcome for each in test.ears for side in each.ear.sides}
    if Outcome.REFER in outcomes.values():
        return Outcome.REFER
    is_whole = all(ear in outcomes or ear in passed_before for ear in Ear.BOTH.sides)
    passes = is_whole and set(outcomes.values()) == {Outcome.PASS}
    return Outcome.PASS if passes else Outcome.INCOMPLETE


class _Screen(NamedTuple):
    test: StoredTest
    outcome: Outcome


def _with_outcomes(tests: Sequence[StoredTest]) -> list[_Screen]:
    screens = []
    passed: dict[str, set[Ear]] = defaultdict(set)
    for test in tests:
        in_sitting = passed[test.visit_id or test.id]
        screens.append(_Screen(test, overall(test, in_sitting)))
        in_sitting |= {each.ear for each in test.ears if each.outcome is Outcome.PASS}
        in_sitting -= {each.ear for each in test.ears if each.outcome is Outcome.REFER}
    return screens


def _grouped(screens: Sequence[_Screen], label: Callable[[StoredTest], str]) -> tuple[Tally, ...]:
    groups = defaultdict(list)
    for screen in screens:
        groups[label(screen.test)].append(screen)
    return tuple(_tally(name, groups[name]) for name in sorted(groups))


def _tally(label: str, screens: Sequence[_Screen]) -> Tally:
    tests, counts = [each.test for each in screens], Counter(each.outcome for each in screens)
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
