"""Any order of tests, signatures, moves, erasures, edits, roles and clock changes."""

import tempfile
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime, timedelta
from pathlib import Path
from unittest.mock import patch

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from device_service.api import patients as routes
from device_service.api.access import Actor
from device_service.api.errors import Denied
from device_service.api.programme import list_due
from device_service.api.service import Service
from device_service.clinic.clock import set_clock
from device_service.clinic.filing import move_test
from device_service.clinic.folder import DataFolder
from device_service.clinic.lists import listed
from device_service.clinic.orders import Order, admit
from device_service.clinic.station import Station
from device_service.records.assessments import BEYOND_LIMIT
from device_service.records.operators import Role
from device_service.records.patients import Closure, PatientDetails
from device_service.records.results import StoredTest
from device_service.records.reviews import Comment, Signature
from device_service.records.terms import new_id, now
from device_service.records.visits import NotPerformed, Setting, VisitDetails
from protocols.terms import WavefiveError
from tests.clinic.diagnosing import RESULTS, conclusion
from tests.clinic.ledger import Child, Filed, Ledger
from tests.records.helpers import FakeClock, days_ago, made_up_result

one_of = st.sampled_from
PICK = st.integers(0, 5)
ROLES = one_of(["screener", "screener", "audiologist"])
OUTCOMES = one_of(["pass", "pass", "refer", "incomplete"])
RISKS = one_of(["meningitis", "family_history", "other"])
DOUBTED = {"normal": (), "deaf_left": ("left",), "stopped": ("right", "left")}
EDITS = one_of(
    [
        *({"closed": each} for each in (None, *Closure)),
        *({"consent": each} for each in ("refused", "given")),
        *({"intensive_care": each} for each in (True, False)),
        *({"birth_date": each} for each in (None, 0, 400)),
        {"intensive_care_until": 0},
        {"intervention_on": 0},
        {"risk_factors": ()},
        {"unscreenable_ears": ("left",)},
    ]
)
has_tests = precondition(lambda self: self.ledger.tests)


def ears_of(verdicts):
    return {"ears": [{"ear": ear, "outcome": each} for ear, each in verdicts.items()]}


class Programme(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.resources, self.ledger, self.shift = ExitStack(), Ledger(), timedelta()
        enter = self.resources.enter_context
        enter(patch("os.fsync"))
        wall = enter(patch("device_service.records.terms.datetime"))
        wall.now = lambda zone: datetime.now(zone) + self.shift
        folder = enter(DataFolder(Path(enter(tempfile.TemporaryDirectory())) / "data"))
        self.clock = FakeClock()
        self.service = Service(Station(folder, simulated=False, clock=self.clock))
        self.records = self.service.records

    def teardown(self):
        self.resources.close()

    def baby(self, pick):
        return list(self.ledger.children)[pick % len(self.ledger.children)]

    def some_test(self, pick):
        return self.ledger.tests[-1 - pick % len(self.ledger.tests)]

    @contextmanager
    def acting(self, role):
        """What follows a refusal within the block does not happen, so the ledger never hears."""
        with suppress(Denied, WavefiveError):
            yield Actor(role, Role(role), "")

    @initialize()
    def first_baby(self):
        self.add_baby(False)

    @precondition(lambda self: len(self.ledger.children) < 3)
    @rule(intensive_care=st.booleans())
    def add_baby(self, intensive_care):
        details = PatientDetails(
            record_number=new_id(), birth_date=days_ago(2), intensive_care=intensive_care
        )
        self.ledger.children[self.records.patients.add(details).id] = Child()

    def run(self, order, fields, **known):
        admission = admit(self.records, order, self.clock)
        test = StoredTest(
            id=new_id(),
            protocol=order.protocol_id,
            screening="ears" in fields,
            simulated=False,
            patient_id=order.patient_id,
            visit_id=order.patient_id and admission.visit(self.records, order).id,
        )
        self.records.tests.insert(test)
        self.records.file_result(test, made_up_result(test.id, False, **fields))
        overridden = admission.overrides_limit
        if overridden:
            self.records.review(test.id, Comment(text=BEYOND_LIMIT), "audiologist")
        self.ledger.file(Filed(test.id, test.patient_id, now(), overridden=overridden, **known))

    @rule(
        pick=PICK,
        tries=st.lists(st.tuples(OUTCOMES, OUTCOMES, one_of(Setting)), min_size=1, max_size=3),
        role=ROLES,
    )
    def screen(self, pick, tries, role):
        reason = "Asked for" if role == "audiologist" else None
        for right, left, setting in tries:
            verdicts, baby = {"right": right, "left": left}, self.baby(pick)
            order = Order("abr-screen", patient_id=baby, setting=setting, override_reason=reason)
            with self.acting(role):
                self.run(order, ears_of(verdicts), verdicts=verdicts)

    @rule(pick=PICK)
    def pass_at_the_third_try(self, pick):
        """The limit cannot refuse an unidentified screen, which is then moved to the baby."""
        self.screen(pick, [("pass", "refer", Setting.INPATIENT)] * 2, "screener")
        verdicts = dict.fromkeys(("right", "left"), "pass")
        self.run(Order("abr-screen"), ears_of(verdicts), verdicts=verdicts)
        self.move(0, pick)

    @rule(pick=PICK, risk=RISKS)
    def list_a_risk_after_discharge(self, pick, risk):
        self.diagnose(pick, "normal", True)
        self.list_a_risk(pick, risk, False)

    @rule(pick=PICK, kind=one_of(list(RESULTS)), discharges=st.booleans())
    def diagnose(self, pick, kind, discharges):
        with self.acting("audiologist"):
            order = Order("abr-threshold", patient_id=self.baby(pick))
            self.run(order, RESULTS[kind], doubted=DOUBTED[kind])
            if discharges:
                self.sign(0, "discharge", ())

    @has_tests
    @rule(
        pick=PICK,
        step=one_of(["discharge", "discharge", "intervention", "retest", "monitor", None]),
        ears=one_of([("right", "left"), ("right",), ("left",)]),
    )
    def sign(self, pick, step, ears):
        test, ears = self.some_test(pick), ("right", "left") if step == "discharge" else ears
        signature = Signature(conclusion=step and conclusion(step, ears))
        self.records.review(test.id, signature, "audiologist")
        self.ledger.sign(test, step, ears)

    @has_tests
    @rule(pick=PICK)
    def void_signature(self, pick):
        self.records.review(self.some_test(pick).id, Comment(text="Look again"), "audiologist")
        self.ledger.sign(self.some_test(pick))

    @has_tests
    @rule(pick=PICK, to=st.none() | PICK)
    def move(self, pick, to):
        test, baby = self.some_test(pick), None if to is None else self.baby(to)
        with self.acting("audiologist"):
            move_test(self.records, test.id, baby, "Wrong cot", "audiologist")
            test.baby = baby
            self.ledger.sign(test)
            self.ledger.arrive(test)

    @has_tests
    @rule(pick=PICK)
    def erase(self, pick):
        self.records.erase_test(self.some_test(pick).id, "admin")
        self.ledger.tests.remove(self.some_test(pick))

    @precondition(lambda self: len(self.ledger.children) > 1)
    @rule(pick=PICK)
    def merge(self, pick):
        kept, gone = self.baby(pick), self.baby(pick + 1)
        stays_released = not (self.ledger.owed(kept) or self.ledger.owed(gone))
        was_released = any(self.ledger.children[each].released for each in (kept, gone))
        is_dead = any(self.records.patients.get(e).closed == "deceased" for e in (kept, gone))
        self.records.merge_patients(kept, gone, "feed")
        self.ledger.merge(kept, gone)
        self.ledger.children[kept].released = was_released and stays_released
        self.ledger.children[kept].dead |= is_dead

    @rule(pick=PICK, edit=EDITS, role=ROLES)
    def edit(self, pick, edit, role):
        baby = self.baby(pick)
        child, old = self.ledger.children[baby], self.records.patients.get(baby).details
        changes = {k: days_ago(v) if type(v) is int else v for k, v in edit.items()}
        with self.acting(role) as actor:
            routes.change_patient(baby, PatientDetails(**dict(old) | changes), self.service, actor)
            if "closed" in edit:
                child.dead = edit["closed"] == "deceased" and not self.ledger.owed(baby)
                child.released &= edit["closed"] is not None
            if role == "audiologist":
                child.released |= bool(edit.get("closed"))
                child.dead |= edit.get("closed") == "deceased"
                child.is_helped |= "intervention_on" in edit
                child.risks = {} if "risk_factors" in edit else child.risks

    @rule(pick=PICK, risk=RISKS, refuses=st.booleans())
    def list_a_risk(self, pick, risk, refuses):
        """As a work list does, with no role to check."""
        old = self.records.patients.get(self.baby(pick)).details
        changes = {"risk_factors": {*old.risk_factors, risk}}
        changes |= {"consent": "refused"} if refuses else {}
        self.records.update_patient(self.baby(pick), PatientDetails(**dict(old) | changes), "list")
        self.ledger.add_risk(self.baby(pick), risk)

    @rule(
        pick=PICK, missed=one_of([None, *NotPerformed]), setting=one_of(Setting), new=st.booleans()
    )
    def note_a_visit(self, pick, missed, setting, new):
        details = VisitDetails(setting=setting, not_performed=missed)
        visits = self.records.visits.of_patient(self.baby(pick))
        with self.acting("screener") as actor:
            if visits and not new:
                routes.change_visit(visits[-1].id, details, self.service, actor)
            else:
                routes.add_visit(self.baby(pick), details, self.service, actor)

    @rule(hours=one_of([1, 13, 24 * 30, 24 * 2000, -13, -24 * 2000]), confirmed=st.booleans())
    def change_the_clock(self, hours, confirmed):
        self.shift += timedelta(hours=hours)
        with self.acting("admin"):
            if confirmed:
                set_clock(self.records, self.clock, now(), "admin")

    @invariant()
    def everyone_who_is_owed_something_is_on_the_due_list(self):
        due = {each.patient.id for each in list_due(self.service, Actor("x", Role.SCREENER, ""))}
        for baby in self.ledger.children.keys() - due:
            assert not self.ledger.owed(baby)
        everyone = listed(self.records, self.records.patients.all())
        assert due == {each.patient.id for each in everyone if each.standing.due_on}


TestProgramme = Programme.TestCase
TestProgramme.settings = settings(max_examples=40, stateful_step_count=25)
