"""A result as coded observations, from which both FHIR and HL7 are written."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import dropwhile

from device_service.records.conclusions import Conclusion
from device_service.records.patients import Patient
from device_service.records.results import Origin
from device_service.records.reviews import Comment, Edit, Move, Signature
from device_service.records.standing import Standing
from device_service.records.store import Dossier
from device_service.records.visits import NotPerformed, Setting, Visit
from device_service.reports import coding
from device_service.reports.case import Case, as_reported, in_words, protocol_title
from device_service.reports.hearing import ear_name
from device_service.reports.observations import (
    Code,
    Interval,
    Level,
    Observation,
    Status,
    known,
    loinc,
    own,
)
from device_service.reports.reviewing import describe_change
from device_service.reports.words import say
from protocols.results import Result
from protocols.terms import Ear, Outcome, WavefiveError

__all__ = [
    "Code",
    "Interval",
    "Level",
    "Message",
    "Observation",
    "Status",
    "loinc",
    "message_of_test",
    "message_of_visit",
    "messages_of",
    "with_next_step",
    "withdrawal",
]


@dataclass(frozen=True)
class Message:
    """One test, or one visit at which the screen was not performed."""

    id: str
    panel: Code
    observations: tuple[Observation, ...]
    notes: tuple[str, ...]
    patient: Patient | None
    setting: Setting | None
    started_at: datetime
    issued_at: datetime
    operator: str
    simulated: bool
    revision: int = 0
    status: Status = Status.FINAL
    sending: str = ""
    """Tells apart two sendings of one revision, as after a patient's details have changed."""


def messages_of(case: Case) -> list[Message]:
    messages = [message_of_test(dossier) for dossier in case.dossiers]
    if case.visit and case.visit.not_performed:
        messages.insert(0, message_of_visit(case.visit, case.patient, case.simulated))
    if not messages:
        raise WavefiveError(f"Visit {case.id} has no result yet; finish a test first.")
    if case.standing:
        # A note alone: an export may be of an old test, to which today's step does not belong.
        messages[-1] = _noting(messages[-1], case.standing)
    return messages


def with_next_step(message: Message, standing: Standing) -> Message:
    observations = (*message.observations, *coding.of_standing(standing))
    return replace(_noting(message, standing), observations=observations)


def _noting(message: Message, standing: Standing) -> Message:
    *notes, last = message.notes
    return replace(message, notes=(*notes, f"Next step: {standing.text}", last))


def message_of_test(dossier: Dossier) -> Message:
    dossier = as_reported(dossier)
    test, result = dossier.test, dossier.reviewed
    panel = method = own(result.protocol, protocol_title(result.protocol))
    observations = list(coding.of_thresholds(result, dossier.result.thresholds, method))
    if result.ears:
        panel, method = known("screen_panel"), loinc("screen_method", result.protocol) or method
        observations.append(Observation("method", known("method"), method))
        observations += _risks(dossier.patient)
        for each in result.ears:
            reason = known("answer", "technical_fail")
            answer = reason if each.outcome is Outcome.INCOMPLETE else each.outcome
            observations += coding.of_screen(each.ear, answer, each.reason or "", method)
    elif not observations:
        observations += coding.of_responses(result, method)
    observations += coding.of_hearing(result, method, dossier.conclusion)
    return Message(
        id=test.id,
        panel=panel,
        observations=tuple(observations),
        notes=(*_marks(test.simulated or result.simulated), *_notes(dossier, result)),
        patient=dossier.patient,
        setting=dossier.visit.setting if dossier.visit else None,
        started_at=test.started_at,
        issued_at=dossier.reviews[-1].at
        if dossier.reviews
        else test.finished_at or test.started_at,
        operator=test.operator,
        simulated=test.simulated or result.simulated,
        revision=test.revision,
        status=_status(dossier, result),
    )


def _status(dossier: Dossier, reviewed: Result) -> Status:
    """A screen is final by itself, and any other test once it is signed for this patient."""
    if reviewed.ears:
        return Status.FINAL if reviewed == dossier.result else Status.CORRECTED
    edits: list[Edit] = []
    for review in dossier.reviews:
        edits = [] if isinstance(review.change, Move) else [*edits, review.change]
    signed = list(dropwhile(lambda each: not isinstance(each, Signature), edits))
    if not signed:
        return Status.PRELIMINARY
    return Status.FINAL if all(each == signed[0] for each in signed) else Status.CORRECTED


def message_of_visit(visit: Visit, patient: Patient | None, simulated: bool) -> Message:
    cause = visit.not_performed or NotPerformed.OTHER
    reason = loinc("answer", cause) or own(cause, in_words(cause))
    screens = [each for ear in Ear.BOTH.sides for each in coding.of_screen(ear, reason, "", None)]
    return Message(
        id=visit.id,
        panel=known("screen_panel"),
        observations=(*_risks(patient), *screens),
        notes=(*_marks(simulated), f"Not performed: {reason.text}. {visit.note}".strip()),
        patient=patient,
        setting=visit.setting,
        started_at=visit.started_at,
        issued_at=visit.started_at,
        operator=visit.operator,
        simulated=simulated,
    )


def withdrawal(
    message: Message,
    wrong_patient: Patient | None,
    why: str = "Withdrawn: this test was filed under the wrong patient.",
) -> Message:
    """Takes a test out of a patient's record, and tells nothing of its result or its true owner."""
    observations = tuple(
        replace(each, value=why, note="", status=None) for each in message.observations
    )
    return replace(
        message,
        patient=wrong_patient,
        observations=observations,
        notes=(*_marks(message.simulated), why),
        status=Status.WITHDRAWN,
    )


def _marks(simulated: bool) -> list[str]:
    return [f"{say('simulated')}."] if simulated else []


def _conclusion_in_words(conclusion: Conclusion) -> str:
    ears = (
        f"{ear_name(each.ear)}: "
        + ("normal." if each.is_normal else f"degree {coding.degree_of(each)}, type {each.type}.")
        for each in conclusion.ears
    )
    advice = f"Advice: {conclusion.next_step}. {conclusion.note}"
    return " ".join(["The audiologist's conclusion.", *ears, advice]).strip()


def _notes(dossier: Dossier, reviewed: Result) -> Iterator[str]:
    result = dossier.result
    if dossier.conclusion:
        yield _conclusion_in_words(dossier.conclusion)
    elif not (result.ears or dossier.test.signed_by):
        yield "No audiologist has signed this version."
    if reviewed.summary:
        is_stale = reviewed.summary == result.summary and reviewed.thresholds != result.thresholds
        yield "Automatic result, before review: " * is_stale + reviewed.summary
    yield from filter(None, (result.ended_because, *reviewed.warnings))
    if dossier.test.origin is Origin.FILES:
        yield "An analysis of files, dated when it was analysed. It replaces no screen."
    if not dossier.test.clock_trusted:
        yield "The device's clock was not trusted, so the time of this test may be wrong."
    for review in dossier.reviews:
        what, old, new, why = describe_change(review.change, result)
        if isinstance(review.change, Comment):
            yield f"Comment by {review.operator}: {why}"
        elif not isinstance(review.change, Signature | Move):
            yield f"{what}: {old} (automatic) changed to {new} by {review.operator}. {why}".strip()
    if dossier.test.signed_by:
        yield f"Signed by {dossier.test.signed_by}."
    version = f"{result.protocol} version {result.protocol_version}"
    yield f"Wavefive {result.software_version}, {version}. {say('not_certified')}"


def _risks(patient: Patient | None) -> list[Observation]:
    """Always present, so that a correction replaces another patient's risks."""
    text = ", ".join(map(in_words, patient.risk_factors)) if patient else ""
    return [Observation("risks", known("risk_indicators"), text or "None recorded")]
