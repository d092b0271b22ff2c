"""A test's recording in a format that other programs read: BDF+ for EEG, SNIRF for light."""

from pathlib import Path

from device_service.recordings.bdf_export import Identity, write_bdf
from device_service.recordings.journal import JournalReader
from device_service.recordings.snirf_export import write_snirf
from device_service.records.store import Records
from device_service.reports.case import Case, patient_name
from protocols.terms import Modality, WavefiveError


def write_raw(records: Records, case: Case, stem: Path, deidentify: bool) -> Path:
    if case.visit:
        raise WavefiveError(f"{case.id} is a visit; export the recording of each of its tests.")
    journal_path = records.journal_path(case.id)
    if not journal_path.exists():
        raise WavefiveError(
            f"Test {case.id} has no recording here: it was an analysis of files, or the time for "
            "keeping it has ended. Use the original files, or a backup."
        )
    journal, patient = JournalReader(journal_path), case.patient
    identity = None
    if not deidentify:
        identity = Identity(
            record_number=(patient.record_number or patient.id) if patient else "",
            name=patient_name(patient) if patient else "",
            birth_date=patient.birth_date if patient else None,
            started_at=case.started_at,
        )
    if Modality.EEG in journal.header.streams:
        write_bdf(journal_path, stem.with_suffix(".bdf"), identity, simulated=case.simulated)
        return stem.with_suffix(".bdf")
    if Modality.FNIRS in journal.header.streams:
        write_snirf(journal_path, stem.with_suffix(".snirf"), identity, simulated=case.simulated)
        return stem.with_suffix(".snirf")
    raise WavefiveError(f"Test {case.id} recorded only button presses; export it as csv.")
