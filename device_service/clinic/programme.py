"""The next step for a patient, and whether another screen is allowed."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta

from device_service.clinic.rules import ProgrammeRules
from device_service.records.patients import Consent, Patient, RiskFactor
from device_service.records.results import StoredTest
from device_service.records.standing import Caution, Standing, Step
from device_service.records.store import Records
from device_service.records.terms import now
from device_service.records.visits import NotPerformed, Setting, Visit
from protocols.terms import Ear, Outcome

_TEXTS = {
    Step.SCREEN: "Screen {ears}.",
    Step.RESCREEN: "Screen {ears} again.",
    Step.OUTPATIENT_RESCREEN: "No more screens before discharge: book an outpatient rescreen.",
    Step.AUDIOLOGY: "Refer to audiology. Do not screen again.",
    Step.RISK_FOLLOW_UP: "Both ears passed. Book a later hearing test for the risk factors.",
    Step.DONE: "Both ears passed. No further screen is needed.",
    Step.DECLINED: "The screen was declined. Tell the family that they may ask for it later.",
    Step.CLOSED: "The programme no longer follows this patient.",
}
_BOTH = Ear.BOTH.sides


@dataclass
class _EarHistory:
    """Valid screens only: an incomplete one neither counts nor undoes a verdict."""

    screens: int = 0
    counted: Counter[Setting] = field(default_factory=Counter)
    has_referred: bool = False
    passed: bool = False
    visit_id: str | None = None

    def add(self, outcome: Outcome, setting: Setting, visit_id: str | None) -> None:
        if setting is Setting.INPATIENT or self.screens:  # A first screen at home is no rescreen.
            self.counted[setting] += 1
        self.screens += 1
        self.passed = outcome is Outcome.PASS
        self.has_referred |= not self.passed
        self.visit_id = visit_id


class History:
    """One patient's screens, read by the site's rules."""

    def __init__(
        self,
        patient: Patient,
        tests: Sequence[StoredTest],
        visits: Sequence[Visit],
        rules: ProgrammeRules,
        at: datetime,
    ) -> None:
        self.patient, self.rules = patient, rules
        self._visits, self._at = visits, at
        self._ears = {ear: _EarHistory() for ear in _BOTH}
        self._is_referred = False
        settings = {visit.id: visit.setting for visit in visits}
        for test in tests:
            self._add(test, settings.get(test.visit_id or "", rules.usual_setting))

    @staticmethod
    def read(records: Records, patient: Patient, rules: ProgrammeRules | None = None) -> "History":
        tests, visits = records.tests.of_patient(patient.id), records.visits.of_patient(patient.id)
        return History(patient, tests, visits, rules or records.settings.get(ProgrammeRules), now())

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

    def standing(self) -> Standing:
        step, ears = self._step()
        due_on = self._due_on(step)
        named = "both ears" if len(ears) != 1 else f"the {ears[0]} ear"
        by_unchecked_rule = step in (Step.RESCREEN, Step.OUTPATIENT_RESCREEN, Step.RISK_FOLLOW_UP)
        by_unchecked_rule |= step is Step.AUDIOLOGY and not self._refers_at_once
        return Standing(
            step=step,
            text=_TEXTS[step].format(ears=named),
            ears=ears,
            due_on=due_on,
            overdue=due_on is not None and due_on < _day(self._at),
            provisional=by_unchecked_rule and not self.rules.confirmed,
            cautions=self.cautions() if step.is_screen else (),
        )

    def objection(self, ears: Sequence[Ear], setting: Setting) -> str | None:
        """Why these ears may not be screened again here. Each repeat may pass a deaf ear."""
        if self._is_referred or any(self._is_spent(ear) for ear in ears):
            return "The programme allows this patient no more screens; refer to audiology."
        if setting is Setting.INPATIENT and any(self._is_spent_on_the_ward(ear) for ear in ears):
            return "No more screens are allowed before discharge; book an outpatient rescreen."
        return None

    def cautions(self) -> tuple[Caution, ...]:
        patient, rules = self.patient, self.rules
        age_days = patient.age_days(self._at)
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
        stayed = RiskFactor.INTENSIVE_CARE_OVER_5_DAYS in self.patient.risk_factors
        return (self.patient.intensive_care or stayed) and self.rules.intensive_care_refers_at_once

    def _add(self, test: StoredTest, setting: Setting) -> None:
        for verdict in test.counted_ears:
            if verdict.outcome is Outcome.INCOMPLETE or verdict.ear is Ear.BOTH:
                continue
            self._ears[verdict.ear].add(verdict.outcome, setting, test.visit_id)
            is_final = self._refers_at_once or self._is_spent(verdict.ear)
            if verdict.outcome is Outcome.REFER and is_final:  # No later pass undoes this.
                self._is_referred = True

    def _is_spent_on_the_ward(self, ear: Ear) -> bool:
        history = self._ears[ear]
        return history.has_referred and (
            history.counted[Setting.INPATIENT] >= self.rules.inpatient_screens
            or history.screens > history.counted[Setting.INPATIENT]
        )

    def _is_spent(self, ear: Ear) -> bool:
        history = self._ears[ear]
        rescreens_left = self.rules.outpatient_rescreens - history.counted[Setting.OUTPATIENT]
        return self._is_spent_on_the_ward(ear) and rescreens_left <= 0

    def _ears_to_screen(self) -> tuple[Ear, ...]:
        passed_in = {ear: each.visit_id for ear, each in self._ears.items() if each.passed}
        if self.rules.both_ears_in_one_sitting:
            if len(passed_in) == len(_BOTH) and len(set(passed_in.values())) == 1:
                return ()
            sitting = self.sitting
            passed_in = {e: v for e, v in passed_in.items() if sitting and v == sitting.id}
        return tuple(ear for ear in _BOTH if ear not in passed_in)

    def _step(self) -> tuple[Step, tuple[Ear, ...]]:
        patient, ears = self.patient, self._ears_to_screen()
        if patient.closed:
            return Step.CLOSED, ()
        if self._is_referred or any(self._is_spent(ear) for ear in ears):
            return Step.AUDIOLOGY, ()
        if not ears:
            is_followed = patient.risk_factors and self.rules.risk_follow_up_by_days
            return (Step.RISK_FOLLOW_UP if is_followed else Step.DONE), ()
        if any(self._is_spent_on_the_ward(ear) for ear in ears):
            return Step.OUTPATIENT_RESCREEN, ears
        if any(each.has_referred for each in self._ears.values()):
            return Step.RESCREEN, ears  # Even if declined: a baby who referred stays in view.
        refused = any(v.not_performed is NotPerformed.PARENTAL_REFUSAL for v in self._visits[-1:])
        if refused or patient.consent is Consent.REFUSED:
            return Step.DECLINED, ()
        return Step.SCREEN, ears

    def _due_on(self, step: Step) -> date | None:
        rules = self.rules
        days = rules.screen_by_days if step.is_screen else None
        if step is Step.AUDIOLOGY:
            days = rules.diagnose_by_days
        elif step is Step.RISK_FOLLOW_UP:
            days = rules.risk_follow_up_by_days
        return None if days is None else counted_from(self.patient) + timedelta(days)


def standing(records: Records, patient: Patient) -> Standing:
    return History.read(records, patient).standing()


def counted_from(patient: Patient) -> date:
    """The day from which due dates are counted."""
    return patient.birth_date or _day(patient.added_at)


def _day(moment: datetime) -> date:
    return moment.astimezone().date()
