"""The babies born in a period, and how far each has come."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

from pydantic import Field

from device_service.clinic.diagnoses import local_day
from device_service.clinic.lists import each_history, start_of
from device_service.clinic.programme import History, counted_from
from device_service.records.patients import Closure, RiskFactor
from device_service.records.standing import Ground, Step
from device_service.records.store import Records
from protocols.figures import Frozen

_BORN = "birth_date BETWEEN ? AND ? OR birth_date IS NULL AND added_at >= ? AND added_at < ?"


class Share(Frozen):
    count: int = 0
    of: int = 0
    rate: float | None = None


class Cohort(Frozen):
    """Each baby counts once. A share by an age leaves out those who still have time."""

    label: str = "all"
    born: int = 0
    coverage: Share = Field(default=Share(), description="Screened, of those born.")
    passed: Share = Field(default=Share(), description="Both ears passed, of those screened.")
    referred: Share = Field(
        default=Share(), description="A refer that no rescreen has cleared, of those screened."
    )
    lost_to_follow_up: Share = Field(
        default=Share(), description="Of those who needed more than a first screen."
    )
    screened_by_1_month: Share = Field(default=Share(), description="Of those born.")
    diagnosed_by_3_months: Share = Field(
        default=Share(), description="Of those who needed a diagnosis."
    )
    in_intervention_by_6_months: Share = Field(
        default=Share(), description="Of those with a lasting loss."
    )


@dataclass(frozen=True)
class Baby:
    """Whether the baby counts towards each share; None where the share is not about this baby."""

    born_on: date
    shares: dict[str, bool | None]


def babies_born(
    records: Records, first_day: date, last_day: date, operator: str | None = None
) -> list[Baby]:
    """A patient with no date of birth counts on the day of being added."""
    days = [first_day, last_day, start_of(first_day), start_of(last_day + timedelta(1))]
    return [
        _baby(history)
        for history in each_history(records, _BORN, days, "sequence")
        if operator in (None, next((t.operator for t in history.tests if t.screening), None))
    ]


def cohort_of(label: str, babies: Sequence[Baby]) -> Cohort:
    names = babies[0].shares if babies else ()
    shares = {name: _share(baby.shares[name] for baby in babies) for name in names}
    return Cohort(label=label, born=len(babies), **shares)


def _share(answers: Iterable[bool | None]) -> Share:
    known = [each for each in answers if each is not None]
    return Share(count=sum(known), of=len(known), rate=sum(known) / len(known) if known else None)


def _baby(history: History) -> Baby:
    patient, rules, screens = history.patient, history.rules, history.screens
    reached, born_on = history.milestones(), counted_from(patient)
    has_died = patient.closed is Closure.DECEASED

    def by_age(day: date | None, days: int) -> bool | None:
        last_day = born_on + timedelta(days)
        if day:
            return day <= last_day
        return False if history.today > last_day and not has_died else None

    is_screened = reached.screened_on is not None
    has_passed = not screens.referred and not screens.to_screen(tuple(screens.ears), None)
    is_referred = screens.has_referred and not has_passed
    open_needs = [
        need
        for need in history.needs()
        if need.step is not Step.SCREEN and not isinstance(need.about, RiskFactor)
    ]
    is_sent = any(isinstance(need.about, Ground) for need in open_needs)
    is_sent |= bool(patient.unscreenable_ears)
    needs_diagnosis = is_referred or is_sent or history.diagnoses.has_had_doubt
    is_followed = screens.has_referred or needs_diagnosis or bool(open_needs)
    lost_before = history.today - timedelta(rules.lost_after_days)
    is_away = all(local_day(test.started_at) < lost_before for test in history.tests[-1:])
    is_lost = is_away and any(need.due_on < lost_before for need in open_needs)
    if history.is_closed or patient.closed is Closure.LOST_CONTACT:
        is_lost = patient.closed is Closure.LOST_CONTACT and bool(open_needs)
    diagnosed = by_age(reached.diagnosed_on, rules.diagnose_by_days)
    helped = by_age(reached.intervention_on, rules.intervene_by_days)
    return Baby(
        born_on,
        {
            "coverage": None if has_died and not is_screened else is_screened,
            "passed": has_passed if is_screened else None,
            "referred": is_referred if is_screened else None,
            "lost_to_follow_up": is_lost if is_followed else None,
            "screened_by_1_month": by_age(reached.screened_on, rules.screen_by_days),
            "diagnosed_by_3_months": diagnosed if needs_diagnosis else None,
            "in_intervention_by_6_months": helped if reached.lasting_loss else None,
        },
    )
