"""Files results that were not recorded on the rig."""

from device_service.clinic.clock import SystemClock, clock_state
from device_service.clinic.folder import DataFolder
from device_service.clinic.recovery import filing_lock
from device_service.records.results import Origin, StoredTest
from device_service.records.store import Dossier
from device_service.records.terms import COMMAND_LINE
from protocols.catalogue import find_protocol
from protocols.results import Result


def store_analysis(folder: DataFolder, result: Result, *, age_days: float | None = None) -> Dossier:
    """File an analysis of recordings as unidentified, among the real or the simulated records."""
    records = folder.records(simulated=result.simulated)
    test = StoredTest(
        id=result.test_id,
        protocol=result.protocol,
        screening=find_protocol(result.protocol).screening,
        simulated=result.simulated,
        origin=Origin.FILES,
        age_days=age_days,
        clock_trusted=clock_state(records, SystemClock()).trusted,
    )
    with filing_lock(records) as lock:
        lock.take(shared=True, wait=True)
        records.file_result(test, result)
    records.audit.record(COMMAND_LINE, "test.analyze", test.id)
    return records.dossier(test.id)
