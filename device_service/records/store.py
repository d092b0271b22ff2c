"""One folder of records: the database, the recordings, and a second copy of each result."""

import os
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Literal, Self

from device_service.files import sync_file, sync_folder, write_atomically
from device_service.recordings.journal import SUFFIX
from device_service.records.audit import Audit
from device_service.records.conclusions import Conclusion
from device_service.records.database import Database, StorageError
from device_service.records.operators import Operators, Tokens
from device_service.records.outbox import Outbox
from device_service.records.patients import Patient, PatientDetails, Patients
from device_service.records.results import StoredTest, StoredTests
from device_service.records.reviews import Change, Move, Review, Reviews, Signature, with_changes
from device_service.records.settings import Settings
from device_service.records.terms import Conflict, new_id, now
from device_service.records.visits import Visit, Visits
from protocols.figures import Frozen
from protocols.results import Result

DATABASE_NAME = "records.db"
AUDIT_HEAD_NAME = "audit.head"
RECORDINGS, RESULTS, REPORTS = "recordings", "results", "reports"
_ERASING_NAME = "erasing"
_ZEROS = bytes(1 << 20)


class Dossier(Frozen):
    """All that is on file about one finished test."""

    format_version: Literal[1] = 1
    test: StoredTest
    result: Result
    """As the software found it."""
    patient: Patient | None = None
    visit: Visit | None = None
    reviews: tuple[Review, ...] = ()

    @property
    def reviewed(self) -> Result:
        """With the reviewers' peaks and thresholds in place of the automatic ones."""
        return with_changes(self.result, (review.change for review in self.reviews))

    @property
    def conclusion(self) -> Conclusion | None:
        """That of the signature, while it stands."""
        last = self.reviews[-1].change if self.reviews else None
        return last.conclusion if isinstance(last, Signature) else None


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
            self.put(copy)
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

    def review(self, test_id: str, change: Change, operator: str) -> Review:
        """Add a change beside the automatic result. Any change but signing voids a signature."""
        with self.transaction():
            dossier = self.dossier(test_id)
            with_changes(dossier.result, [change])  # Refuses a change that fits nothing.
            review = Review(
                id=new_id(), test_id=test_id, at=now(), operator=operator, change=change
            )
            self.reviews.insert(review)
            signed_by = operator if isinstance(change, Signature) else None
            changes = {"signed_by": signed_by, "revision": dossier.test.revision + 1}
            self.tests.save(dossier.test.model_copy(update=changes))
            detail = review.id
            if isinstance(change, Move):
                detail = f"from {change.from_patient_id} to {change.to_patient_id}"
            self.audit.record(operator, f"test.{change.kind}", test_id, detail)
            self.refresh_copy(test_id)
        return review

    def update_patient(self, patient_id: str, details: PatientDetails, actor: str) -> Patient:
        with self.transaction():
            old = self.patients.get(patient_id)
            patient = self.patients.update(patient_id, details)
            changed = [name for name, value in patient if value != getattr(old, name)]
            self.audit.record(actor, "patient.change", patient_id, ", ".join(changed))
            for test in self.tests.of_patient(patient_id):
                self.refresh_copy(test.id)
        return patient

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
        return Dossier(
            test=test,
            result=result,
            patient=self.patients.find(test.patient_id) if test.patient_id else None,
            visit=self.visits.find(test.visit_id) if test.visit_id else None,
            reviews=tuple(self.reviews.of_test(test.id)),
        )

    def _write_copy(self, dossier: Dossier) -> None:
        write_atomically(self.copy_path(dossier.test.id), dossier.model_dump_json().encode())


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
