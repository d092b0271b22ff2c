"""After any run of corrections and faults, each receiver's charts equal ours.

WAVEFIVE_FUZZ_EXAMPLES makes a deeper run.
"""

import os
from dataclasses import replace
from datetime import timedelta
from itertools import count

import pytest
from hypothesis import HealthCheck, Phase, example, given, settings
from hypothesis import strategies as st

from device_service.clinic.filing import move_test
from device_service.clinic.programme import standing
from device_service.outbox.sending import set_destination
from device_service.outbox.settling import before_erasing
from device_service.outbox.transport import Answer, deliver
from device_service.records.holdings import OnErasure
from device_service.records.outbox import Delivery
from device_service.records.reviews import Signature, ThresholdChange
from device_service.records.store import Records
from device_service.records.terms import now
from device_service.records.visits import NotPerformed, VisitDetails
from tests.outbox.helpers import edit, our_charts, results_in, send
from tests.outbox.receivers import as_server_has
from tests.reports.helpers import add_baby, file_test, file_thresholds

pytestmark = pytest.mark.filterwarnings("ignore:datetime.datetime.utcnow")


class Ward:
    """Each action takes two numbers, with which it picks what to act on."""

    def __init__(self, records, hospital):
        self.records, self.hospital, self.numbers = records, hospital, map(str, count(1))
        for kind in range(2):
            self.admit(kind, 0)
            self.screen(kind, kind)

    def pick(self, rows, place, condition="1"):
        return (found := rows.where(condition)) and found[place % len(found)]

    def admit(self, kind, _):
        name = f"Example{'abcdefghijklmnopqrstuvwxyz'[int(next(self.numbers)) % 26] * 9}"
        baby = add_baby(self.records, None, family_name=name)
        if kind % 3:
            self.give_number(baby, kind % 3 == 1)

    def give_number(self, baby, is_on_server):
        baby = edit(self.records, baby, record_number=next(self.numbers))
        if is_on_server:
            self.hospital.control(put=as_server_has(baby))

    def renumber(self, who, kind):
        if baby := self.pick(self.records.patients, who):
            if kind % 3:
                self.give_number(baby, kind % 3 == 1)
            else:
                edit(self.records, baby, record_number=None)

    def register(self, who, _):
        """The hospital enters a baby late. It shows once the baby's record next changes."""
        if baby := self.pick(self.records.patients, who, "record_number NOTNULL"):
            self.hospital.control(put=as_server_has(baby))

    def add_risk(self, who, _):
        if baby := self.pick(self.records.patients, who):
            edit(self.records, baby, risk_factors=["meningitis"])

    def screen(self, who, kind):
        if baby := self.pick(self.records.patients, who):
            file_test(self.records, baby, "pass", ("pass", "refer", "incomplete")[kind % 3])

    def diagnose(self, who, _):
        if baby := self.pick(self.records.patients, who):
            file_thresholds(self.records, baby)

    def miss(self, who, _):
        if baby := self.pick(self.records.patients, who):
            self.records.visits.add(baby.id, VisitDetails(not_performed="unsettled"), "Nurse")

    def correct_visit(self, which, kind):
        if visit := self.pick(self.records.visits, which, "not_performed NOTNULL"):
            reason = NotPerformed.PARENTAL_REFUSAL if kind % 2 else None
            self.records.visits.save(visit.model_copy(update={"not_performed": reason}))

    def review(self, which, kind):
        if test := self.pick(self.records.tests, which, "NOT screening"):
            change = ThresholdChange(index=0, level_db=50 + 5 * kind, reason="Noisy")
            self.records.review(test.id, change if kind % 2 else Signature(), "Dr Example")

    def move(self, which, who):
        test, baby = self.pick(self.records.tests, which), self.pick(self.records.patients, who)
        if test and baby:
            to = None if baby.id == test.patient_id else baby.id
            move_test(self.records, test.id, to, "Wrong cot", "Dr Example")

    def merge(self, one, other):
        kept, merged = (self.pick(self.records.patients, each) for each in (one, other))
        if kept != merged and (kept.record_number or not merged.record_number):
            self.records.merge_patients(kept.id, merged.id, "Dr Example")

    def erase_test(self, which, _):
        if test := self.pick(self.records.tests, which):
            before_erasing(self.records, test.id, OnErasure.WITHDRAW)
            self.records.erase_test(test.id, "Admin Example")

    def erase_patient(self, who, _):
        if baby := self.pick(self.records.patients, who):
            before_erasing(self.records, baby.id, OnErasure.WITHDRAW)
            self.records.erase_patient(baby.id, "Admin Example")


def offline(*_):
    return Answer(Delivery.WAITING, reached=False)


def answer_lost(to, body):
    return replace(deliver(to, body), state=Delivery.WAITING)


ACTIONS = [
    *("admit", "renumber", "register", "add_risk", "screen", "diagnose", "miss", "correct_visit"),
    *("review", "move", "merge", "erase_test", "erase_patient"),
]
NETWORKS = {"up": deliver, "idle": None, "down": offline, "lossy": answer_lost}
STEPS = st.tuples(
    st.sampled_from(ACTIONS), st.integers(0, 5), st.integers(0, 5), st.sampled_from(list(NETWORKS))
)
EVERY_CORRECTION = [
    *[("miss", 0, 0), ("diagnose", 0, 0), ("renumber", 0, 2), ("register", 0, 0)],
    *[("review", 0, 0), ("review", 0, 1), ("correct_visit", 0, 1), ("renumber", 1, 1)],
    *[("move", 0, 1), ("correct_visit", 0, 0), ("erase_test", 1, 0), ("merge", 0, 1)],
    ("erase_patient", 0, 0),
]


@settings(
    max_examples=int(os.environ.get("WAVEFIVE_FUZZ_EXAMPLES", "4")),
    suppress_health_check=list(HealthCheck),
    phases=[Phase.explicit, Phase.generate],
)
@given(steps=st.lists(STEPS, min_size=6, max_size=12))
@example(steps=[(*each, "up") for each in EVERY_CORRECTION])
@example(steps=[(*each, "lossy") for each in EVERY_CORRECTION[:-1]])
def test_both_receivers_end_with_our_charts(tmp_path_factory, hospital, registry, wait, steps):
    with Records(tmp_path_factory.mktemp("ward"), simulated=False) as records:
        set_destination(records, hospital.reset().destination())
        set_destination(records, registry.reset().destination(), now() - timedelta(1), "registry")
        ward = Ward(records, hospital)
        for action, one, other, network in [("admit", 2, 0, "up"), *steps, ("admit", 0, 0, "up")]:
            getattr(ward, action)(one, other)
            wait(minutes=6)
            if NETWORKS[network] and send(records, NETWORKS[network]) and network == "up":
                pytest.fail(f"left open: {records.outbox.where()}")
            if network == "up":
                assert results_in(hospital) == results_in(registry) == our_charts(records)
                hospital.control(pass_s=200)
        for charts in (hospital.charts(), registry.charts()):
            for patient in records.patients.all():
                chart = charts.get(patient.record_number or patient.id, {})
                steps_sent = {each.get("next-step") for each in chart.values()}
                assert not chart or f"step-{standing(records, patient).step}" in steps_sent
        held = {each.subject_id for each in records.outbox.holdings.where()}
        assert held == {result for chart in our_charts(records).values() for result in chart}
