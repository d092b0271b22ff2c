"""Runs a stored test's plan again on the evidence in its journal."""

from pathlib import Path

from device_service.engine.driver import PlanDriver
from device_service.engine.stage import Stage
from device_service.recordings.journal import JournalReader
from protocols.catalogue import find_protocol
from protocols.evidence import Ending, Evidence
from protocols.results import Result
from protocols.terms import Cause

INTERRUPTED = Ending(
    Cause.INTERRUPTED,
    "The recording ends before the test did, as after a power cut. Test again.",
)


def replay(journal_path: Path) -> Result:
    """The same verdict at the same sweep or, if the test was cut off, what it had found."""
    journal = JournalReader(journal_path)
    stage = Stage(find_protocol(journal.header.protocol), journal.header)
    driver = PlanDriver(stage)
    for evidence in journal.steps():
        if driver.findings is None:
            driver.step(evidence)
    if driver.findings is None:
        driver.step(Evidence(ending=INTERRUPTED))
    assert driver.findings is not None
    notes = journal.notes()
    if stage.setup.protocol_hash != stage.protocol.hash:
        changed = f"{stage.protocol.id} has changed since this was recorded; today's rules apply."
        notes = notes.model_copy(update={"warnings": (*notes.warnings, changed)})
    return stage.result(driver.findings, notes, driver.ending, journal.recorded_s())
