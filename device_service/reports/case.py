"""Everything that one report is about, gathered from the records."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from typing import TypeAlias

from device_service.records.patients import Patient
from device_service.records.results import StoredTest
from device_service.records.settings import SiteSettings
from device_service.records.standing import Standing
from device_service.records.store import Dossier, Records
from device_service.records.terms import NotFound
from device_service.records.visits import Visit
from device_service.reports.wording import ENGLISH, Wording
from protocols.catalogue import all_protocols
from protocols.results import Threshold
from protocols.review.released import as_meant
from protocols.terms import Bound, Conduction, Scale
from protocols.thresholds.audiogram import to_5_db

StandingOf: TypeAlias = Callable[[Records, Patient], Standing]
"""Works out a patient's next step by the site's rules."""

BOUND_SIGNS = {Bound.EXACT: "", Bound.AT_MOST: "≤ ", Bound.ABOVE: "> "}
AT_LEAST = "≥ "


@dataclass(frozen=True)
class Case:
    """One test, or one visit with its tests."""

    id: str
    simulated: bool
    dossiers: tuple[Dossier, ...]
    patient: Patient | None = None
    visit: Visit | None = None
    """Set only where the case is the whole visit."""
    standing: Standing | None = None
    site: SiteSettings = field(default_factory=SiteSettings)
    standing_if_open: Standing | None = None
    """What the screens alone lead to, even if the programme no longer follows the patient."""
    history: tuple[StoredTest, ...] = ()
    """All the patient's finished tests, oldest first."""
    diagnoses: tuple[Dossier, ...] = ()
    """Those of them that are no screens, or are signed."""

    @property
    def started_at(self) -> datetime:
        return (self.visit or self.dossiers[0].test).started_at.astimezone()


def load_case(
    records: Records, test_or_visit_id: str, standing_of: StandingOf | None = None
) -> Case:
    if visit := records.visits.find(test_or_visit_id):
        dossiers = tuple(records.dossier(test.id) for test in records.tests.of_visit(visit.id))
        patient: Patient | None = records.patients.get(visit.patient_id)
    elif records.tests.find(test_or_visit_id):
        dossiers = (records.dossier(test_or_visit_id),)
        patient = dossiers[0].patient
    else:
        raise NotFound(f"There is no test or visit {test_or_visit_id!r}; check the id.")
    history = tuple(records.tests.of_patient(patient.id)) if patient else ()
    loaded = {each.test.id: each for each in dossiers}
    diagnoses = tuple(
        loaded.get(test.id) or records.dossier(test.id)
        for test in history
        if test.signed_by or not test.screening
    )
    standing = if_open = None
    if patient and standing_of:
        standing = standing_of(records, patient)
        if_open = standing_of(records, patient.model_copy(update={"closed": None}))
    site = records.settings.site
    return Case(
        test_or_visit_id,
        records.simulated,
        dossiers,
        patient,
        visit,
        standing,
        site,
        if_open,
        history,
        diagnoses,
    )


def as_reported(dossier: Dossier) -> Dossier:
    """With the doubts that an old result could not put on its thresholds."""
    return dossier.model_copy(update={"result": as_meant(dossier.result)})


def is_crossed(threshold: Threshold) -> bool:
    """There was a response, but the other ear may have given it: "at least", not "none"."""
    return threshold.may_be_crossed and threshold.bound is not Bound.ABOVE


def bound_of(threshold: Threshold) -> Bound | None:
    """What may be claimed. An unfinished search shows a response at its level, or else nothing."""
    if is_crossed(threshold):
        return Bound.ABOVE
    if threshold.finished:
        return threshold.bound
    return None if threshold.bound is Bound.ABOVE else Bound.AT_MOST


def estimate_bound_of(threshold: Threshold) -> Bound | None:
    """What may be claimed of the estimate. A fitted one is a point, even if the level is not."""
    bound = bound_of(threshold)
    if threshold.estimated_db_hl is None:
        return None
    return Bound.EXACT if threshold.interval_db_hl and bound is Bound.AT_MOST else bound


def protocol_title(protocol_id: str) -> str:
    """A record may outlive its protocol."""
    return next((each.title for each in all_protocols() if each.id == protocol_id), protocol_id)


def patient_name(patient: Patient) -> str:
    return ", ".join(filter(None, (patient.family_name, patient.given_name)))


def in_words(code: str) -> str:
    words = code.replace("_", " ")
    return "ECMO" if code == "ecmo" else words[:1].upper() + words[1:]


def sound_of(threshold: Threshold, words: Wording = ENGLISH) -> str:
    """A level in dB SPL holds for one sound only, so that sound is named."""
    if threshold.frequency_hz:
        kind = threshold.stimulus if threshold.scale is Scale.SPL else None
        return f"{threshold.frequency_hz:g} Hz {words.term(kind or '')}".strip()
    return words.term(threshold.stimulus or "click")


def route_of(threshold: Threshold, words: Wording = ENGLISH) -> str:
    """The sound, and its way to the cochlea unless that is the usual one."""
    sound = sound_of(threshold, words)
    return words("by_bone", sound=sound) if threshold.conduction is Conduction.BONE else sound


def rounded(threshold: Threshold) -> Threshold:
    """With its hearing level as people are told it, in steps of 5 dB. The interval only widens."""
    estimate_db, interval_db = threshold.estimated_db_hl, threshold.interval_db_hl
    if interval_db:
        interval_db = 5.0 * math.floor(interval_db[0] / 5), 5.0 * math.ceil(interval_db[1] / 5)
    estimate_db = None if estimate_db is None else to_5_db(estimate_db)
    return threshold.model_copy(
        update={"estimated_db_hl": estimate_db, "interval_db_hl": interval_db}
    )


def interval_of(threshold: Threshold, words: Wording = ENGLISH) -> str:
    if (interval_db := rounded(threshold).interval_db_hl) is None:
        return ""
    return words("interval", low=round(interval_db[0]), high=round(interval_db[1]))


def sign_of(threshold: Threshold, bound: Bound) -> str:
    return AT_LEAST if is_crossed(threshold) else BOUND_SIGNS[bound]


def level_of(threshold: Threshold, words: Wording = ENGLISH) -> str:
    level = f"{words.digits(f'{threshold.level_db:g}')} dB {threshold.scale}"
    if threshold.finished or is_crossed(threshold):
        return sign_of(threshold, threshold.bound) + level
    return words("response_at" if bound_of(threshold) else "got_as_far", level=level)
