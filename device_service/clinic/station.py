"""Runs one test at a time, and sees that its result is stored."""

import logging
import threading
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace

from device_service.clinic import disk
from device_service.clinic.claims import Claim, claim_rig
from device_service.clinic.clock import SystemClock, clock_state, is_surely_recent
from device_service.clinic.folder import DataFolder
from device_service.clinic.orders import Admission, Order, admit
from device_service.clinic.recovery import filing_lock
from device_service.engine.session import Session
from device_service.recordings.journal import JournalReader
from device_service.records.assessments import BEYOND_LIMIT
from device_service.records.database import StorageError
from device_service.records.patients import Closure
from device_service.records.results import StoredTest
from device_service.records.reviews import Comment
from device_service.records.store import Records
from device_service.records.terms import Conflict
from device_service.rig.ports import RigProvider
from protocols.results import Result

ELECTRODE_CHECK = "electrode check"
"""This gives way to anything else that wants the rig."""

_OUT_OF_REACH = (Closure.MOVED_AWAY, Closure.DECLINED, Closure.LOST_CONTACT)
_log = logging.getLogger(__name__)


class LiveTest:
    """A test that has been admitted and has its devices open."""

    def __init__(
        self, records: Records, session: Session, test: StoredTest, resources: ExitStack
    ) -> None:
        self.session = session
        self.test = test
        self.problem: str | None = None
        """Why the result is not stored."""
        self.remark: str | None = None
        self.done = threading.Event()
        self._records = records
        self._resources = resources

    def run(self) -> Result:
        """Blocks until the result is stored and the rig is free again."""
        try:
            with self._resources:
                result = self.session.run()
                self._store(result)
            return result
        except Exception:
            self.problem = "The test failed. What it recorded will be recovered; test again."
            raise
        finally:
            self.done.set()

    def _store(self, result: Result) -> None:
        try:
            try:
                self.test = self._records.file_result(self.test, result)
            except (OSError, StorageError):
                disk.spend_reserve(self._records)
                self.test = self._records.file_result(self.test, result)
            if self.remark:
                self._records.review(self.test.id, Comment(text=self.remark), self.test.operator)
        except (OSError, StorageError) as error:
            _log.error("The result of test %s could not be stored: %s", self.test.id, error)
            self.problem = (
                "The result could not be stored. Free some space on the disk; it will then be "
                "recovered from its recording."
            )


class Station:
    """One rig and the records that its tests go to."""

    def __init__(
        self, folder: DataFolder, *, simulated: bool, clock: SystemClock | None = None
    ) -> None:
        self.folder = folder
        self.records = folder.records(simulated=simulated)
        self.clock = clock or SystemClock()
        self.latest: LiveTest | None = None
        """The running test, or else the last one."""
        self._claim: Claim | None = None
        self._claiming = threading.Lock()

    @property
    def activity(self) -> str | None:
        """What this process is using the rig for."""
        claim = self._claim
        return claim.purpose if claim and claim.is_held else None

    @property
    def running(self) -> LiveTest | None:
        latest = self.latest
        return latest if latest and not latest.done.is_set() else None

    def claim(
        self, purpose: str, on_stop: Callable[[], object] | None = None, *, wait: bool = False
    ) -> Claim:
        """The rig, until the claim is released. Raises `Busy` if it is taken."""
        with self._claiming:
            if self.activity == ELECTRODE_CHECK:
                self.stop()
            simulated = self.records.simulated
            self._claim = claim_rig(self.folder, purpose, on_stop, simulated=simulated, wait=wait)
            return self._claim

    def stop(self) -> str | None:
        """Silence whatever has the rig, and say what that was. Touches no disk."""
        claim = self._claim
        if claim is None or not claim.is_held:
            return None
        if claim.on_stop:
            claim.on_stop()
        return claim.purpose

    def begin(self, order: Order, provider: RigProvider, *, wait: bool = False) -> LiveTest:
        """Do all that can be refused. The caller must then `run` the test."""
        records = self.records
        if provider.simulated != records.simulated:
            raise Conflict(
                "Simulated and real tests are kept apart, and this rig is not of the kind that "
                "the service started with; restart it."
            )
        stopped = threading.Event()
        with ExitStack() as resources:
            claim = resources.enter_context(self.claim("test", stopped.set, wait=wait))
            resources.enter_context(filing_lock(records)).take(shared=True, wait=True)
            admission = admit(records, order, self.clock)
            request = replace(admission.request, site_folder=self.folder.site_folder)
            session = Session(request, provider, records.journal_path(request.test_id))
            claim.on_stop = session.stop
            if stopped.is_set():
                session.stop()
            test = self._open(session, admission, order)
            self.latest = live = LiveTest(records, session, test, resources.pop_all())
        if admission.overrides_limit:
            live.remark = f"{BEYOND_LIMIT}: {order.override_reason}"[:4000]
        return live

    def _open(self, session: Session, admission: Admission, order: Order) -> StoredTest:
        records, request = self.records, session.request
        journal_path = records.journal_path(request.test_id)
        disk.require_room(records)
        disk.hold_reserve(records)
        try:
            session.open()
            streams = JournalReader(journal_path).header.streams.values()
            disk.require_room(records, disk.recording_bytes(streams, session.needs.longest_s))
            with records.transaction():
                if order.patient_id:
                    _follow_again(records, order.patient_id, order.operator)
                sitting_id = admission.sitting.id if admission.sitting else None
                if not is_surely_recent(records, self.clock, sitting_id):
                    admission = replace(admission, sitting=None)
                visit = admission.visit(records, order)
                test = StoredTest(
                    id=request.test_id,
                    protocol=session.protocol.id,
                    screening=session.protocol.screening,
                    simulated=records.simulated,
                    patient_id=order.patient_id,
                    visit_id=visit.id if visit else None,
                    operator=order.operator,
                    age_days=request.age_days,
                    clock_trusted=clock_state(records, self.clock).trusted,
                )
                records.tests.insert(test)
                flags = {"loud": order.loud_confirmed, "override": admission.overrides_limit}
                detail = ", ".join(name for name, is_set in flags.items() if is_set)
                records.audit.record(order.operator, "test.start", test.id, detail)
        except BaseException:
            session.close()
            journal_path.unlink(missing_ok=True)
            raise
        return test


def _follow_again(records: Records, patient_id: str, operator: str) -> None:
    """A baby who has come back is within reach again."""
    patient = records.patients.get(patient_id)
    if patient.closed in _OUT_OF_REACH:
        details = patient.details.model_copy(update={"closed": None})
        records.update_patient(patient_id, details, operator)
