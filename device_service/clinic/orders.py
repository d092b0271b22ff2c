"""A request for a test, checked against the patient's record and the programme's rules."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from device_service.clinic.ages import with_age_of
from device_service.clinic.clock import SystemClock, clock_state
from device_service.clinic.programme import History
from device_service.clinic.rules import ProgrammeRules
from device_service.engine.request import Request
from device_service.records.patients import Consent
from device_service.records.store import Records
from device_service.records.terms import COMMAND_LINE, Conflict
from device_service.records.visits import Setting, Visit, VisitDetails
from protocols.catalogue import find_protocol
from protocols.results import Result
from protocols.terms import Ear, WavefiveError

_EARLIER_RESULTS = 50


class RescreenLimit(Conflict):
    """The programme allows no further screen, unless an audiologist gives a reason."""


class NoConsent(Conflict):
    """Consent was refused, or the site asks for it and none is recorded."""


@dataclass(frozen=True)
class Order:
    protocol_id: str
    options: Mapping[str, Any] = field(default_factory=dict)
    patient_id: str | None = None
    setting: Setting | None = None
    """By default that of the sitting under way, or else the site's usual one."""
    operator: str = COMMAND_LINE
    age_days: float | None = None
    """For a patient whose date of birth is not on file."""
    assumed_age_days: float | None = None
    """A virtual patient's age, used where nothing else gives one."""
    seed: int | None = None
    loud_confirmed: bool = False
    override_reason: str | None = None
    """Why this screen goes beyond the programme's limit."""
    gestational_age_weeks: float | None = None
    """For a patient whose gestation is not on file."""


@dataclass(frozen=True)
class Admission:
    request: Request
    setting: Setting
    sitting: Visit | None = None
    overrides_limit: bool = False

    def visit(self, records: Records, order: Order) -> Visit | None:
        """The sitting that the test joins, begun now if there is none."""
        if order.patient_id is None or self.sitting:
            return self.sitting
        details = VisitDetails(setting=self.setting)
        return records.visits.add(order.patient_id, details, order.operator)


def admit(records: Records, order: Order, clock: SystemClock | None = None) -> Admission:
    rules = records.settings.get(ProgrammeRules)
    protocol = find_protocol(order.protocol_id)
    options = {**rules.default_options(protocol), **order.options}
    ears = Ear(getattr(protocol.options(options), "ear", Ear.BOTH)).sides
    age_days = order.assumed_age_days if order.age_days is None else order.age_days
    request = Request(protocol.id, options, age_days=age_days, loud_confirmed=order.loud_confirmed)
    if order.seed is not None:
        request = replace(request, seed=order.seed)
    if order.patient_id is None:
        return Admission(_with_gestation(request, order, None), rules.usual_setting)

    history = History.read(records, records.patients.get(order.patient_id), rules)
    _check_consent(history)
    sitting = history.sitting
    setting = order.setting or history.likely_setting
    state = clock_state(records, clock or SystemClock())
    objection = history.objection(ears, setting, state) if protocol.screening else None
    if objection and not order.override_reason:
        raise RescreenLimit(objection)
    if history.patient.birth_date:
        if order.age_days is not None:  # The age sets the level ceiling, so the record decides it.
            raise WavefiveError("This patient's date of birth is on file; leave out the age.")
        request = with_age_of(history.patient, request, state)
    request = replace(request, earlier=_earlier(records, order.patient_id))
    return Admission(
        _with_gestation(request, order, history.patient.gestational_age_weeks),
        setting,
        sitting if sitting and sitting.setting is setting else None,
        overrides_limit=bool(objection),
    )


def _with_gestation(request: Request, order: Order, weeks_on_file: float | None) -> Request:
    if order.gestational_age_weeks is None:
        return replace(request, gestational_age_weeks=weeks_on_file)
    if weeks_on_file is not None:
        raise WavefiveError("This patient's gestation is on file; leave it out.")
    if request.age_days is None:
        raise WavefiveError("A gestation corrects the age, which is not known; give the age too.")
    return replace(request, gestational_age_weeks=order.gestational_age_weeks)


def _check_consent(history: History) -> None:
    consent = history.patient.consent
    if consent is Consent.REFUSED:
        raise NoConsent("Consent was refused for this patient; record it anew before testing.")
    if history.rules.consent_required and consent is not Consent.GIVEN:
        raise NoConsent("This site asks for consent and none is recorded; record it first.")


def _earlier(records: Records, patient_id: str) -> tuple[Result, ...]:
    """As reviewed, newest first."""
    tests = records.tests.of_patient(patient_id)[::-1][:_EARLIER_RESULTS]
    bare = {"figures": (), "tables": ()}
    return tuple(records.dossier(test.id).reviewed.model_copy(update=bare) for test in tests)
