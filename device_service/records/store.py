"""One folder of records: the database, the recordings, and a second copy of each result."""

import os
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Literal, Self, TypeVar

from pydantic import Field

from device_service.files import sync_file, sync_folder, write_atomically
from device_service.recordings.journal import SUFFIX
from device_service.records.assessments import (
    BEYOND_LIMIT,
    UNREAD,
    Assessment,
    Assessments,
    findings_of,
)
from device_service.records.audit import CLOSED_BY_SCREENER, Audit
from device_service.records.conclusions import Conclusion, NextStep
from device_service.records.database import Database, StorageError
from device_service.records.merging import merged_details
from device_service.records.operators import Operators, Tokens
from device_service.records.outbox import Outbox
from device_service.records.patients import Closure, Patient, PatientDetails, Patients, RiskFactor
from device_service.records.results import StoredTest, StoredTests
from device_service.records.reviews import (
    Change,
    Comment,
    Move,
    Review,
    Reviews,
    Signature,
    with_changes,
)
from device_service.records.risks import Risks, risks_of
from device_service.records.settings import Settings
from device_service.records.terms import Conflict, new_id, now
from device_service.records.visits import Visit, Visits
from protocols.figures import Frozen
from protocols.results import Result
from protocols.terms import Outcome, WavefiveError

DATABASE_NAME = "records.db"
AUDIT_HEAD_NAME = "audit.head"
RECORDINGS, RESULTS, REPORTS = "recordings", "results", "reports"
_ERASING_NAME = "erasing"
_ZEROS = bytes(1 << 20)
_DetailsT = TypeVar("_DetailsT", bound=PatientDetails)


class Dossier(Frozen):
    """All that is on file about one finished test."""

    format_version: Literal[1] = 1
    test: StoredTest
    result: Result
    """As the software found it."""
    patient: Patient | None = None
    visit: Visit | None = None
    reviews: tuple[Review, ...] = ()
    risks_seen: Risks = Field(default_factory=dict)
    """The patient's risks when the standing signature was given."""
    doubts_seen: tuple[str, ...] = ()
    """The ids of the patient's tests that raised a doubt at that time."""

    @property
    def reviewed(self) -> Result:
        """With the reviewers' peaks and thresholds in place of the automatic ones."""
        return with_changes(self.result, (review.change for review in self.reviews))

    @property
    def conclusion(self) -> Conclusion | None:
        """That of the signature, while it stands."""
        last = self.reviews[-1].change if self.reviews else None
        return last.conclusion if isinstance(last, Signature) else None

    @property
    def assessment(self) -> Assessment:
        comments = [each.change for each in self.reviews if isinstance(each.change, Comment)]
        return Assessment(
            findings={} if self.test.screening else findings_of(self.reviewed),
            conclusion=self.conclusion,
            risks_seen=self.risks_seen,
            doubts_seen=self.doubts_seen,
            overrides_limit=any(each.text.startswith(BEYOND_LIMIT) for each in comments),
        )

    @property
    def calls_for_follow_up(self) -> bool:
        if self.conclusion:
            return self.conclusion.next_step is not NextStep.DISCHARGE
        refers = any(each.outcome is Outcome.REFER for each in self.test.ears)
        return refers or bool(self.assessment.findings)


class Records:
    """Safe to share between threads, and to open from several processes."""

    def __init__(
        self, folder: Path, *, simulated: bool, database_name: str = DATABASE_NAME
    ) -> None:
        self.folder = folder
        self.simulated = simulated
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        for name in (RECORDINGS, RESULTS, REPORTS):
            (folder / name).mkdir(mode=0o700, exist_ok=True)
        self.database = database = Database(folder / database_name)
        self.patients = Patients(database)
        self.visits = Visits(database)
        self.tests = StoredTests(database)
        self.reviews = Reviews(database)
        self.operators = Operators(database)
        self.tokens = Tokens(database)
        self.settings = Settings(database)
        self.outbox = Outbox(database)
        self.audit = Audit(database, folder / AUDIT_HEAD_NAME)
        self.assessments = Assessments(database)
        self._assess_missing()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.database.close()

    def transaction(self) -> AbstractContextManager[None]:
        return self.database.transaction()

    def journal_path(self, test_id: str) -> Path:
        """The raw recording. Missing for an analysis of files, and once retention has ended."""
        return self.folder / RECORDINGS / f"{test_id}{SUFFIX}"

    def copy_path(self, test_id: str) -> Path:
        return self.folder / RESULTS / f"{test_id}.json"

    def report_path(self, test_or_visit_id: str, suffix: str) -> Path:
        """Where to keep any file made from a test or visit, so that erasing finds it."""
        return self.folder / REPORTS / f"{test_or_visit_id}{suffix}"

    def dossier(self, test_id: str) -> Dossier:
        return self._dossier(self.tests.get(test_id), self.tests.result(test_id))

    def file_result(self, test: StoredTest, result: Result) -> StoredTest:
        """Store a finished test. The copy is written first: once either exists, it is safe."""
        if result.simulated != self.simulated:
            raise Conflict("Simulated and real results are never filed together.")
        test = test.finished_with(result, now())
        copy = self._dossier(test, result)
        try:
            self._write_copy(copy)
        finally:
            with self.transaction():
                self.put(copy)
                # Whoever closed the record knew of any test from before it was entered.
                if copy.patient and test.started_at >= copy.patient.added_at:
                    self._follow_up(copy, test.operator)
        return test

    def put(self, dossier: Dossier) -> None:
        """Add whatever part of a dossier the database lacks."""
        test, patient = dossier.test, dossier.patient
        with self.transaction():
            if patient and not self.patients.find(patient.id):
                if self.patients.by_record_number(patient.record_number or ""):
                    renumbered = f"{patient.record_number} ({patient.id})"[-200:]
                    patient = patient.model_copy(update={"record_number": renumbered})
                self.patients.insert(patient)
            if dossier.visit:
                self.visits.insert(dossier.visit, ignore=True)
            stored = self.tests.find(test.id)
            if stored is None:
                self.tests.insert(test)
            elif stored.finished_at is None or stored.revision < test.revision:
                self.tests.save(test)
            self.tests.put_result(dossier.result)
            self.reviews.insert(*dossier.reviews, ignore=True)
            is_current = stored is None or stored.revision <= test.revision
            if is_current and (test.revision or not test.screening):
                self.assessments.put(test.id, dossier.assessment)
            if stored and stored.finished_at is None:
                self._follow_up(dossier, test.operator)

    def review(self, test_id: str, change: Change, operator: str) -> Review:
        """Add a change beside the automatic result. Any change but signing voids a signature."""
        with self.transaction():
            dossier = self.dossier(test_id)
            earlier = (each.change for each in dossier.reviews)
            reviewed = with_changes(dossier.result, [*earlier, change])  # Refuses a misfit.
            review = Review(
                id=new_id(), test_id=test_id, at=now(), operator=operator, change=change
            )
            self.reviews.insert(review)
            signed_by = operator if isinstance(change, Signature) else None
            changes = {"signed_by": signed_by, "revision": dossier.test.revision + 1}
            changes["summary"] = reviewed.summary
            self.tests.save(dossier.test.model_copy(update=changes))
            detail = review.id
            if isinstance(change, Move):
                detail = f"from {change.from_patient_id} to {change.to_patient_id}"
            self.audit.record(operator, f"test.{change.kind}", test_id, detail)
            after = self._assess(test_id, dossier.patient)
            if isinstance(change, Move) or after.assessment != dossier.assessment:
                self._follow_up(after, operator)
            self.refresh_copy(test_id)
        return review

    def risks(self, patient: Patient) -> Risks:
        """Those entered, and a long stay in intensive care that the dates show."""
        return risks_of(patient, self.visits.of_patient(patient.id), now().astimezone().date())

    def update_patient(self, patient_id: str, details: PatientDetails, actor: str) -> Patient:
        """A long stay outlasts a change of its dates, and a new risk reopens a closed record."""
        with self.transaction():
            old = self.patients.get(patient_id)
            patient = self.patients.update(patient_id, details)
            before, after = self.risks(old), self.risks(patient)
            if before.keys() - old.risk_factors - after.keys():
                patient = _with_long_stay(patient)
            is_news = after.items() - before.items() or (
                set(patient.unscreenable_ears) - set(old.unscreenable_ears)
            )
            if is_news and patient.closed is old.closed is not Closure.DECEASED:
                patient = patient.model_copy(update={"closed": None})
            self.patients.save(patient)
            changed = [name for name, value in patient if value != getattr(old, name)]
            self.audit.record(actor, "patient.change", patient_id, ", ".join(changed))
            for test in self.tests.of_patient(patient_id):
                self._forget_risks(test.id, self.risks(patient))
                self.refresh_copy(test.id)
        return patient

    def merge_patients(self, kept_id: str, merged_id: str, actor: str) -> Patient:
        """Make one record of two that are the same child's. Signatures stand."""
        with self.transaction():
            kept, merged = both = self.patients.get(kept_id), self.patients.get(merged_id)
            if kept_id == merged_id:
                raise Conflict("A patient cannot be merged with themselves; name two records.")
            if self.tests.count("patient_id = ? AND finished_at IS NULL", [merged_id]):
                raise Conflict("This patient is being tested; merge once the test has ended.")
            details = merged_details(kept.details, merged.details)
            if any(RiskFactor.INTENSIVE_CARE_OVER_5_DAYS in self.risks(each) for each in both):
                details = _with_long_stay(details)
            if details.closed is not Closure.DECEASED and any(map(self._is_followed, both)):
                details = details.model_copy(update={"closed": None})
            for test in self.tests.of_patient(merged_id):
                moved = {"patient_id": kept_id, "revision": test.revision + 1}
                self.tests.save(test.model_copy(update=moved))
                self.audit.record(actor, "test.merge", test.id, f"from {merged_id} to {kept_id}")
            sql = "UPDATE visits SET patient_id = ? WHERE patient_id = ?"
            self.database.execute(sql, [kept_id, merged_id])
            self.database.execute("DELETE FROM patients WHERE id = ?", [merged_id])
            self.audit.record(actor, "patient.merge", kept_id, f"from {merged_id}")
            patient = self.patients.update(kept_id, details)
            for test in self.tests.of_patient(kept_id):
                self.refresh_copy(test.id)
        return patient

    def _is_followed(self, patient: Patient) -> bool:
        """Open, and holding something that another record's closure did not cover."""
        is_tested = self.tests.count("patient_id = ?", [patient.id])
        has_more = self.risks(patient) or patient.unscreenable_ears or patient.lasting_loss
        by_screener = self.patients.count(f"id = ? AND {CLOSED_BY_SCREENER}", [patient.id])
        return bool((by_screener or not patient.closed) and (is_tested or has_more))

    def refresh_copy(self, test_id: str) -> None:
        """Within a transaction: bring the test's copy up to date once that is committed."""
        self.database.after_commit(lambda: self._write_copy(self.dossier(test_id)))

    def erase_patient(self, patient_id: str, actor: str) -> None:
        """Remove a patient with every visit, test, recording and report."""
        with self.transaction():
            self.patients.get(patient_id)
            self._erase_tests(self.tests.where("patient_id = ?", [patient_id]), actor)
            for visit in self.visits.of_patient(patient_id):
                self._shred_files(visit.id)
            self.database.execute("DELETE FROM patients WHERE id = ?", [patient_id])
            self.audit.record(actor, "patient.erase", patient_id)
        self.finish_erasing()

    def erase_test(self, test_id: str, actor: str) -> None:
        with self.transaction():
            test = self.tests.get(test_id)
            self._erase_tests([test], actor)
            self.visits.drop_if_empty(test.visit_id)
        self.finish_erasing()

    def finish_erasing(self) -> None:
        """Clear the database's files of what was erased, unless that has been done."""
        with self.database.alone():
            if not (self.folder / _ERASING_NAME).exists():
                return
            try:
                self.database.rewrite()
            except StorageError as error:
                self.database.empty_log()
                raise Conflict(
                    "The record is erased, but the database could not be rewritten, so it may "
                    "still hold traces. Free twice its size on the disk, and restart the service."
                ) from error
            if not self.database.empty_log():
                raise Conflict(
                    "The record is erased, but another program is reading the database, so its log "
                    "still holds a copy. Restart the service once that program has finished."
                )
            (self.folder / _ERASING_NAME).unlink()

    def _erase_tests(self, tests: list[StoredTest], actor: str) -> None:
        """Files go first: after a power cut the rows still show what is left to erase."""
        if any(test.finished_at is None for test in tests):
            raise Conflict("A test that is still running cannot be erased; stop it first.")
        for test in tests:
            self._shred_files(test.id)
            self.database.execute("DELETE FROM tests WHERE id = ?", [test.id])
            self.audit.record(actor, "test.erase", test.id)
        (self.folder / _ERASING_NAME).touch(0o600)
        sync_folder(self.folder)

    def _shred_files(self, record_id: str) -> None:
        reports = (self.folder / REPORTS).glob(f"{record_id}*")
        for path in (self.copy_path(record_id), self.journal_path(record_id), *reports):
            shred(path)

    def _dossier(self, test: StoredTest, result: Result) -> Dossier:
        assessment = self.assessments.find(test.id) or Assessment()
        return Dossier(
            test=test,
            result=result,
            patient=self.patients.find(test.patient_id) if test.patient_id else None,
            visit=self.visits.find(test.visit_id) if test.visit_id else None,
            reviews=tuple(self.reviews.of_test(test.id)),
            risks_seen=assessment.risks_seen,
            doubts_seen=assessment.doubts_seen,
        )

    def _assess(self, test_id: str, patient: Patient | None = None) -> Dossier:
        """With the patient, a conclusion is noted as having seen all that is now on file."""
        dossier, risks = self.dossier(test_id), {}
        doubts: tuple[str, ...] = ()
        if patient and dossier.conclusion:
            tests = [each.id for each in self.tests.of_patient(patient.id) if not each.screening]
            found, risks = self.assessments.of_tests(tests), self.risks(patient)
            doubts = tuple(each for each in tests if found.get(each, UNREAD).findings)
        dossier = dossier.model_copy(update={"risks_seen": risks, "doubts_seen": doubts})
        self.assessments.put(test_id, dossier.assessment)
        return dossier

    def _assess_missing(self) -> None:
        """After a migration or a rebuild. A test that is left without counts as unfinished."""
        if missing := self.assessments.missing():
            with suppress(StorageError), self.transaction():
                for test_id in missing:
                    with suppress(ValueError, WavefiveError):
                        self._assess(test_id)

    def _follow_up(self, dossier: Dossier, actor: str) -> None:
        """A closure covers only what was on file, so news of a doubt reopens the record."""
        patient = self.patients.find(dossier.test.patient_id or "")
        if patient and patient.closed and dossier.calls_for_follow_up:
            is_newly_tested = not dossier.reviews or isinstance(dossier.reviews[-1].change, Move)
            if is_newly_tested or patient.closed is not Closure.DECEASED:
                reopened = patient.details.model_copy(update={"closed": None})
                self.update_patient(patient.id, reopened, actor)

    def _forget_risks(self, test_id: str, risks: Risks) -> None:
        """A risk that is taken off and later entered again is a new one."""
        assessment = self.assessments.find(test_id)
        if assessment and assessment.risks_seen.keys() - risks.keys():
            seen = {risk: day for risk, day in assessment.risks_seen.items() if risk in risks}
            self.assessments.put(test_id, assessment.model_copy(update={"risks_seen": seen}))

    def _write_copy(self, dossier: Dossier) -> None:
        write_atomically(self.copy_path(dossier.test.id), dossier.model_dump_json().encode())


def _with_long_stay(details: _DetailsT) -> _DetailsT:
    risks = dict.fromkeys((*details.risk_factors, RiskFactor.INTENSIVE_CARE_OVER_5_DAYS))
    return details.model_copy(update={"risk_factors": tuple(risks)})


def shred(path: Path) -> None:
    """Overwrite a file, then remove it. Flash memory may keep old blocks: encrypt the volume."""
    try:
        file = path.open("r+b")
    except FileNotFoundError:
        return
    with file:
        status = os.fstat(file.fileno())
        if status.st_nlink == 1:  # Another name for it, as in a backup, is not ours to blank.
            for start in range(0, status.st_size, len(_ZEROS)):
                file.write(_ZEROS[: status.st_size - start])
            sync_file(file)
    path.unlink(missing_ok=True)
    sync_folder(path.parent)
