"""The guided calibration: begin, play and read each step, then finish."""

from typing import Annotated

from fastapi import APIRouter, Path
from pydantic import Field

from device_service.api.access import Admin, Audiologist
from device_service.api.commissioning import holding_rig, workshop_of
from device_service.api.service import Service, Serving
from device_service.commissioning.capabilities import PastCalibration, history
from device_service.commissioning.fitting import Conclusion
from device_service.commissioning.signals import LONGEST_S, SpotCheck, play_spot_check
from device_service.commissioning.worksheet import Beginning, SheetView, Worksheet
from device_service.records.terms import Entered
from device_service.rig.calibration_store import CalibrationRecord
from protocols.figures import Frozen

router = APIRouter(prefix="/rig", tags=["calibration"])

StepId = Annotated[str, Path(max_length=40)]
_PURPOSE = "calibration"


class Playing(Entered):
    seconds: float = Field(default=5.0, ge=0.5, le=LONGEST_S)


class MeterEntry(Entered):
    meter_db: float = Field(ge=0, le=170)


class Expectation(Frozen):
    meter_db: float = Field(description="What the meter should read: for clicks, their peak.")


@router.post("/calibration", status_code=201)
def begin_calibration(beginning: Beginning, service: Serving, actor: Admin) -> SheetView:
    """Gives up any calibration in progress. The stored one holds until this one is finished."""
    with holding_rig(service, _PURPOSE):
        return _worksheet(service).begin(beginning, actor.name).view()


@router.get("/calibration")
def get_calibration_in_progress(service: Serving, actor: Admin) -> SheetView:
    return _worksheet(service).sheet().view()


@router.delete("/calibration", status_code=204)
def abandon_calibration(service: Serving, actor: Admin) -> None:
    with holding_rig(service, _PURPOSE):
        _worksheet(service).abandon()


@router.post("/calibration/steps/{step}/play")
def play_calibration_step(
    step: StepId, playing: Playing, service: Serving, actor: Admin
) -> SheetView:
    """Answers when the signal ends, which Stop brings forward. No one may wear the earphones."""
    with holding_rig(service, _PURPOSE) as controls:
        return _worksheet(service).play(step, playing.seconds, controls).view()


@router.put("/calibration/steps/{step}")
def enter_meter_reading(
    step: StepId, entry: MeterEntry, service: Serving, actor: Admin
) -> SheetView:
    """Once the step's signal has ended."""
    with holding_rig(service, _PURPOSE):
        return _worksheet(service).enter(step, entry.meter_db).view()


@router.post("/calibration/finish")
def finish_calibration(conclusion: Conclusion, service: Serving, actor: Admin) -> CalibrationRecord:
    with holding_rig(service, _PURPOSE):
        record = _worksheet(service).finish(conclusion)
    service.audit(actor, "rig.calibrate", record.calibration.id, record.calibration.transducer)
    return record


@router.get("/calibrations")
def list_calibrations(service: Serving, actor: Audiologist) -> list[PastCalibration]:
    """Newest first."""
    return history(workshop_of(service).rig())


@router.post("/spot-check")
def spot_check_level(asked: SpotCheck, service: Serving, actor: Audiologist) -> Expectation:
    """Plays one sound at a stated level, as a test would, for the meter to confirm."""
    with holding_rig(service, _PURPOSE) as controls:
        return Expectation(meter_db=play_spot_check(workshop_of(service).rig(), asked, controls))


def _worksheet(service: Service) -> Worksheet:
    return Worksheet(workshop_of(service).rig())
