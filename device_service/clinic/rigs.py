"""Where a test's rig comes from: a rig file, or a virtual patient."""

from dataclasses import dataclass
from pathlib import Path

from pydantic import Field

from device_service.clinic.folder import DataFolder
from device_service.records.terms import Entered, Name
from device_service.rig.ports import RigProvider
from device_service.simulator.patient import Patient, load_patient, presets
from protocols.terms import WavefiveError

FASTEST = 1000.0


class Simulation(Entered):
    """What is left out stays as the service was started."""

    patient: Name | None = Field(default=None, description="A preset, such as `newborn-deaf`.")
    speed: float | None = Field(default=None, ge=1, le=FASTEST, description="1 is real time.")
    electrode_off_s: float | None = Field(
        default=None, ge=0, le=100_000, description="When an electrode comes off."
    )


@dataclass(frozen=True)
class VirtualWard:
    """The virtual patients of a simulated service."""

    patient: Patient | None = None
    """Stands in for everyone. With None, each test gets the preset that suits it."""
    speed: float = 1.0

    def patient_for(self, chosen: Simulation, usual_preset: str) -> Patient:
        if chosen.patient is None:
            patient = self.patient or load_patient(usual_preset)
        elif chosen.patient in presets():  # Never a path: a client may not read files.
            patient = load_patient(chosen.patient)
        else:
            known = ", ".join(presets())
            raise WavefiveError(f"There is no preset {chosen.patient!r}; choose one of: {known}.")
        if chosen.electrode_off_s is None:
            return patient
        return patient.changed(faults={"electrode_off_s": chosen.electrode_off_s})


def virtual_rig(patient: Patient, speed: float = FASTEST) -> RigProvider:
    from device_service.simulator.virtual_rig import VirtualRig  # A real device never loads it.

    return VirtualRig(patient, real_time=speed < FASTEST, speed=speed)


def rig_from_file(path: Path, folder: DataFolder) -> RigProvider:
    from device_service.rig.real_rig import load_rig

    return load_rig(path, folder.root)
