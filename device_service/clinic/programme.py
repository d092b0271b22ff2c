"""The next step for a patient, and whether another screen is allowed."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import partial

from device_service.clinic.clock import ClockState, SystemClock, clock_state
from device_service.clinic.diagnoses import Concluded, Diagnoses, local_day
from device_service.clinic.rules import ProgrammeRules
from device_service.clinic.screens import BOTH, Screens
from device_service.clinic.steps import in_english
from device_service.records.assessments import UNREAD, Assessment, Finding
from device_service.records.audit import CLOSED_BY_SCREENER
from device_service.records.conclusions import NextStep
from device_service.records.patients import Consent, Patient, RiskFactor
from device_service.records.results import StoredTest
from device_service.records.risks import risks_of
from device_service.records.standing import Caution, Ground, Milestones, RiskDue, Standing, Step
from device_service.records.store import Records
from device_service.records.terms import now
from device_service.records.visits import NotPerformed, Setting, Visit
from protocols.terms import Ear

_UNREVIEWED_SCREEN = Assessment()
_INFANCY = timedelta(days=3 * 365)
_FAILED_TRIES = (NotPerformed.UNSETTLED, NotPerformed.TECHNICAL_FAIL)
_MOST_PRESSING_FIRST = (
    *(Step.AUDIOLOGY, Step.RETEST, Step.INTERVENTION, Step.MEDICAL, Step.OUTPATIENT_RESCREEN),
    *(Step.RESCREEN, Step.SCREEN, Step.MONITOR, Step.RISK_FOLLOW_UP),
)
_GROUNDS = {Finding.ABNORMAL: Ground.ABNORMAL_TEST, Finding.UNFINISHED: Ground.UNFINISHED_TEST}


@dataclass(frozen=True)
class Need:
    """One thing that is outstanding. A patient's standing is the most pressing of these."""

    step: Step
    due_on: date
    about: Ground | RiskFactor | None = None
    provisional: bool = True

    @property
    def rank(self) -> tuple[int, int]:
        ground = list(Ground).index(self.about) if isinstance(self.about, Ground) else 0
        return _MOST_PRESSING_FIRST.index(self.step), ground


class History:
    """One patient's tests, visits and risks, read by the site's rules."""

    def __init__(
        self,
        patient: Patient,
        tests: Sequence[StoredTest],
        visits: Sequence[Visit],
        rules: ProgrammeRules,
        at: datetime,
        assessments: Mapping[str, Assessment] | None = None,
        *,
        clock: ClockState | None = None,
        closed_by_screener: bool = False,
    ) -> None:
        """A diagnostic test that has no assessment counts as unfinished."""
        self.patient, self.tests, self.rules = patient, tests, rules
        self._visits, self._at, self.closed_by_screener = visits, at, closed_by_screener
        self._believed = min(at, clock.expected or at) if clock else at
        self.today = local_day(self._believed)
        latest = max(at, clock.trusted_at or at) if clock else at  # No clock may shorten a stay.
        self._risks = risks_of(patient, visits, local_day(latest))
        self.screens = Screens(rules, refers_at_once=self._refers_at_once)
        self.diagnoses = Diagnoses()
        settings = {visit.id: visit.setting for visit in visits}
        for test in tests:
            unknown = _UNREVIEWED_SCREEN if test.screening else UNREAD
            assessment = (assessments or {}).get(test.id, unknown)
            if test.screening:
                setting = settings.get(test.visit_id or "", rules.usual_setting)
                self.screens.add(test, setting, overrides_limit=assessment.overrides_limit)
            self.diagnoses.add(test, assessment)

    @staticmethod
    def read(records: Records, patient: Patient, rules: ProgrammeRules | None = None) -> "History":
        return histories(records, [patient], rules)[0]

    @property
    def is_closed(self) -> bool:
        """A screener's closure covers a first screen, and nothing more."""
        if self.patient.closed and self.closed_by_screener:
            return all(need.step is Step.SCREEN for need in self.needs())
        return bool(self.patient.closed)

    @property
    def sitting(self) -> Visit | None:
        """The visit that is still under way, which a new test joins."""
        longest = timedelta(hours=self.rules.sitting_hours)
        for visit in self._visits[-1:]:
            if visit.not_performed is None and abs(self._at - visit.started_at) < longest:
                return visit
        return None

    @property
    def likely_setting(self) -> Setting:
        """That of the sitting under way; and a baby who has gone home stays at home."""
        if sitting := self.sitting:
            return sitting.setting
        has_left = any(visit.setting is Setting.OUTPATIENT for visit in self._visits)
        return Setting.OUTPATIENT if has_left else self.rules.usual_setting

    def needs(self) -> list[Need]:
        """All that is outstanding, or would be if the record were open: the most pressing first."""
        needs = [*self._diagnostic_needs(), *self._screening_needs(), *self._risk_needs()]
        return sorted(needs, key=lambda need: (need.rank, need.due_on))

    def standing(self) -> Standing:
        needs = [] if self.is_closed else self.needs()
        if not needs:
            found = Standing(step=self._resting_step(), text="")
            return found.model_copy(update={"text": in_english(found)})
        first = needs[0]
        # A first screen's deadline means nothing for one who is past screening.
        is_past = first.step is not Step.SCREEN or self._came_for_other_tests
        days = [need.due_on for need in needs if not (is_past and need.step is Step.SCREEN)]
        # The due list relies on this floor.
        due_on = max(min(days), counted_from(self.patient)) if days else None
        found = Standing(
            step=first.step,
            text="",
            ears=self._ears_to_offer() if first.step.is_screen else (),
            due_on=due_on,
            overdue=due_on is not None and due_on < self.today,
            provisional=first.provisional and not self.rules.confirmed,
            cautions=self.cautions() if first.step.is_screen else (),
            reason=first.about if isinstance(first.about, Ground) else None,
            risks=tuple(
                RiskDue(risk=need.about, due_on=need.due_on)
                for need in needs
                if isinstance(need.about, RiskFactor)
            ),
            cmv_test_by=self._cmv_test_by(needs),
        )
        return found.model_copy(update={"text": in_english(found)})

    def milestones(self) -> Milestones:
        """A baby is screened once both ears have a verdict, or either has referred."""
        ears, patient = self.screens.ears.values(), self.patient
        firsts = [each.first_at for each in ears if each.first_at]
        is_screened = len(firsts) == len(BOTH) or self.screens.has_referred
        diagnosed = filter(None, (patient.diagnosed_on, self.diagnoses.diagnosed_on))
        return Milestones(
            screened_on=local_day(max(firsts)) if is_screened else None,
            diagnosed_on=min(diagnosed, default=None),
            lasting_loss=patient.lasting_loss or self.diagnoses.has_lasting_loss,
            intervention_on=patient.intervention_on,
        )

    def objection(
        self, ears: Sequence[Ear], setting: Setting, clock: ClockState | None = None
    ) -> str | None:
        """Why these ears may not be screened again here. Each repeat may pass a deaf ear."""
        screens = self.screens
        if screens.referred or self.diagnoses.referred_since or any(map(screens.is_spent, ears)):
            return "The programme allows this patient no more screens; refer to audiology."
        if setting is Setting.INPATIENT and any(map(screens.is_spent_on_the_ward, ears)):
            return "No more screens are allowed before discharge; book an outpatient rescreen."
        hours = self.rules.outpatient_after_hours
        for since in filter(None, map(screens.wait_from, ears)):
            # A date ahead of a clock that is trusted was itself wrong, and is no reason to wait.
            waited = abs(self._at - since) if not clock or clock.trusted else clock.believed - since
            if waited < timedelta(hours=hours):
                return (
                    f"An outpatient rescreen must come at least {hours:g} hours after the last "
                    "refer; book it for another day."
                )
        return None

    def cautions(self) -> tuple[Caution, ...]:
        patient, rules = self.patient, self.rules
        age_days = patient.age_days(self._believed)
        found = {Caution.CONSENT_NOT_RECORDED: patient.consent is Consent.NOT_RECORDED}
        if age_days is None:
            found[Caution.AGE_UNKNOWN] = True
        else:
            surely_days = age_days if patient.birth_time else max(age_days - 1, 0)
            weeks = (patient.gestational_age_weeks or 40) + age_days / 7
            found[Caution.TOO_YOUNG] = surely_days * 24 < rules.youngest_hours
            found[Caution.TOO_PRETERM] = weeks < rules.youngest_postmenstrual_weeks
            found[Caution.TOO_OLD] = age_days > rules.oldest_days
        return tuple(caution for caution in Caution if found.get(caution))

    @property
    def _refers_at_once(self) -> bool:
        stayed = RiskFactor.INTENSIVE_CARE_OVER_5_DAYS in self._risks
        is_intensive = self.patient.has_had_intensive_care or stayed
        return is_intensive and self.rules.intensive_care_refers_at_once

    @property
    def _undiagnosed_ears(self) -> tuple[Ear, ...]:
        known = BOTH if self.patient.lasting_loss else self.diagnoses.latest
        return tuple(ear for ear in BOTH if ear not in known)

    def _ears_to_screen(self) -> tuple[Ear, ...]:
        sitting = self.sitting
        return self.screens.to_screen(self._undiagnosed_ears, sitting.id if sitting else None)

    def _ears_to_offer(self) -> tuple[Ear, ...]:
        is_whole = self.screens.has_referred and self.rules.rescreen_both_ears
        if is_whole and not any(map(self.screens.is_spent, BOTH)):
            return BOTH
        return self._ears_to_screen()

    @property
    def _came_late_on(self) -> date | None:
        """The day of being added, for one who was by then no infant."""
        added_on = min(local_day(self.patient.added_at), self.today)
        return added_on if added_on - counted_from(self.patient) > _INFANCY else None

    @property
    def _came_for_other_tests(self) -> bool:
        return bool(self._came_late_on and self.tests and not any(t.screening for t in self.tests))

    def _at_age(self, days: int) -> date:
        return (self._came_late_on or counted_from(self.patient)) + timedelta(days)

    def _after(self, day: date, days: int) -> date:
        """A day that has not come was given by a wrong clock, and must not put anything off."""
        return min(day, self.today) + timedelta(days)

    def _diagnostic_needs(self) -> Iterator[Need]:
        rules, patient = self.rules, self.patient
        for doubt in self.diagnoses.doubts:
            due_on = self._after(doubt.since, rules.conclude_within_days)
            yield Need(Step.AUDIOLOGY, due_on, _GROUNDS[doubt.finding], provisional=False)
        for each in self.diagnoses.standing:
            step, chosen = each.conclusion.next_step, each.conclusion.due_on
            is_met = step is NextStep.INTERVENTION and patient.intervention_on
            if step is not NextStep.DISCHARGE and not is_met:
                due_on = chosen or self._usual_day(step, each.day)
                yield Need(Step(step.value), due_on, provisional=not chosen)
        for each in self.diagnoses.undetermined:  # Help for one ear leaves the other to be tested.
            if each.conclusion.next_step is NextStep.INTERVENTION and patient.intervention_on:
                yield Need(Step.RETEST, self._usual_day(NextStep.RETEST, each.day))
        if patient.lasting_loss and not patient.intervention_on:
            diagnosed_on = patient.diagnosed_on or counted_from(patient)
            yield Need(Step.INTERVENTION, self._usual_day(NextStep.INTERVENTION, diagnosed_on))

    def _usual_day(self, step: NextStep, tested_on: date) -> date:
        rules = self.rules
        if step is NextStep.INTERVENTION:
            soonest = self._after(tested_on, rules.retest_within_days)
            return max(self._at_age(rules.intervene_by_days), soonest)
        days = {
            NextStep.RETEST: rules.retest_within_days,
            NextStep.MEDICAL: rules.medical_within_days,
            NextStep.MONITOR: rules.monitor_within_days,
        }
        return self._after(tested_on, days[step])

    def _screening_needs(self) -> Iterator[Need]:
        rules, screens, ears = self.rules, self.screens, self._ears_to_screen()
        diagnose_by = self._at_age(rules.diagnose_by_days)
        screen_by = self._at_age(rules.screen_by_days)
        referred = screens.referred.intersection(self._undiagnosed_ears)
        if referred or self.diagnoses.referred_since or any(map(screens.is_spent, ears)):
            is_tested = self.diagnoses.has_unconcluded_test
            ground = Ground.AWAITING_CONCLUSION if is_tested else Ground.REFER
            yield Need(Step.AUDIOLOGY, diagnose_by, ground, not self._refers_at_once)
            return
        if hindrance := self._hindrance(ears):
            yield Need(Step.AUDIOLOGY, diagnose_by, hindrance)
        if any(map(screens.is_spent_on_the_ward, ears)):
            yield Need(Step.OUTPATIENT_RESCREEN, screen_by)
        elif ears and screens.has_referred:  # Even if declined: a baby who referred stays in view.
            yield Need(Step.RESCREEN, screen_by)
        elif ears and not hindrance and not self._is_declined:
            yield Need(Step.SCREEN, screen_by, provisional=False)

    def _hindrance(self, ears: Sequence[Ear]) -> Ground | None:
        """Why screening will not do. Unless the ear itself is the cause, a pass ends it."""
        missed = [visit.not_performed for visit in self._visits]
        unscreenable = {side for ear in self.patient.unscreenable_ears for side in ear.sides}
        if unscreenable.intersection(self._undiagnosed_ears):
            return Ground.CANNOT_BE_SCREENED
        if ears and NotPerformed.MEDICAL_EXCLUSION in missed:
            return Ground.CANNOT_BE_SCREENED
        allowed = self.rules.incomplete_screens - sum(each in _FAILED_TRIES for each in missed)
        if any(self.screens.failed_tries(ear) >= allowed for ear in ears):
            return Ground.INCOMPLETE_SCREENS
        return None

    def _risk_needs(self) -> Iterator[Need]:
        for risk, arose_on in self._risks.items():
            days = self.rules.days_for(risk)
            if days is None or any(self._answers(c, risk) for c in self.diagnoses.concluded):
                continue
            event_on = arose_on if risk in self.rules.risk_within_days else None
            due_on = self._after(event_on, days) if event_on else self._at_age(days)
            yield Need(Step.RISK_FOLLOW_UP, due_on, risk)

    def _answers(self, concluded: Concluded, risk: RiskFactor) -> bool:
        """The audiologist knew of the risk, and the test came late enough to show its harm."""
        arose_on, test = self._risks[risk], concluded.test
        if (risk, arose_on) not in concluded.risks_seen.items():
            return False
        if arose_on and concluded.day < arose_on:
            return False
        if risk in self.rules.risk_within_days or self._goes_on(concluded):
            return True
        age_days = test.age_days or self.patient.age_days(test.started_at) or 0
        return test.clock_trusted and age_days >= self.rules.risk_test_from_days

    def _goes_on(self, concluded: Concluded) -> bool:
        """The audiologist's own plan for the child then stands in for that of the risks."""
        is_last = concluded is self.diagnoses.concluded[-1]
        return is_last and concluded.conclusion.next_step is not NextStep.DISCHARGE

    @property
    def _is_declined(self) -> bool:
        refused = any(v.not_performed is NotPerformed.PARENTAL_REFUSAL for v in self._visits[-1:])
        return refused or self.patient.consent is Consent.REFUSED

    def _resting_step(self) -> Step:
        if self.patient.closed:
            return Step.CLOSED
        if self.patient.lasting_loss or self.diagnoses.has_lasting_loss:
            return Step.IN_INTERVENTION
        if self._ears_to_screen():
            return Step.DECLINED
        return Step.DISCHARGED if self.diagnoses.concluded else Step.DONE

    def _cmv_test_by(self, needs: Sequence[Need]) -> date | None:
        patient, days = self.patient, self.rules.cmv_test_by_days
        if not (patient.birth_date and days) or patient.cmv_tested_on:
            return None
        is_open = any(need.step not in (Step.SCREEN, Step.RISK_FOLLOW_UP) for need in needs)
        is_abnormal = any(need.about is Ground.ABNORMAL_TEST for need in needs)
        has_cause = self.screens.has_referred or is_abnormal or self.diagnoses.has_lasting_loss
        last_day = patient.birth_date + timedelta(days)
        return last_day if is_open and has_cause and self.today <= last_day else None


def histories(
    records: Records, patients: Sequence[Patient], rules: ProgrammeRules | None = None
) -> list[History]:
    rules, at = rules or records.settings.get(ProgrammeRules), now()
    among, ids = "IN (SELECT value FROM json_each(?))", [[each.id for each in patients]]
    tests: dict[str | None, list[StoredTest]] = defaultdict(list)
    visits: dict[str, list[Visit]] = defaultdict(list)
    for test in records.tests.where(f"patient_id {among} AND finished_at IS NOT NULL", ids):
        tests[test.patient_id].append(test)
    for visit in records.visits.where(f"patient_id {among}", ids):
        visits[visit.patient_id].append(visit)
    assessments = records.assessments.of_tests(test.id for own in tests.values() for test in own)
    by_screener = {
        p.id for p in records.patients.where(f"id {among} AND {CLOSED_BY_SCREENER}", ids)
    }
    read = partial(
        History,
        rules=rules,
        at=at,
        assessments=assessments,
        clock=clock_state(records, SystemClock()),
    )
    return [
        read(p, tests[p.id], visits[p.id], closed_by_screener=p.id in by_screener) for p in patients
    ]


def standing(records: Records, patient: Patient) -> Standing:
    return History.read(records, patient).standing()


def counted_from(patient: Patient) -> date:
    """The day from which due dates are counted."""
    return patient.birth_date or local_day(patient.added_at)
