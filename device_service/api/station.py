"""The controls: stop, pause, resume, steering, the patient's button, and the electrode check."""

import asyncio

from fastapi import APIRouter, BackgroundTasks, Request
from pydantic import Field, JsonValue

from device_service.api.access import Audiologist, EvenIfLocked, Screener, identify, presented_key
from device_service.api.service import Service, Serving
from device_service.clinic.contact import ContactState
from device_service.clinic.rigs import Simulation
from device_service.clinic.rules import ProgrammeRules
from device_service.clinic.station import LiveTest
from device_service.engine.request import State
from device_service.records.terms import Conflict, Entered, Id, Name
from protocols.catalogue import find_protocol
from protocols.figures import Frozen
from protocols.plan import Prompt
from protocols.steering import SteeringOrder
from protocols.terms import Cause

router = APIRouter(prefix="/station", tags=["station"])

_NOBODY = "no login"


class StationView(Frozen):
    """What a locked screen may show. It names no patient and gives no result."""

    activity: str | None = Field(
        description="What has the rig, such as `test`; None if it is free."
    )
    state: State | None = None
    paused_for: Cause | None = None
    prompt: Prompt | None = None
    uses_button: bool = False
    electrodes_at_fault: tuple[str, ...] = ()
    fraction: float | None = Field(default=None, description="How far the test has come.")
    elapsed_s: float | None = None
    remaining_s: float | None = Field(default=None, description="What is likely, where known.")


class ElectrodeCheckRequest(Entered):
    protocol: Name
    patient_id: Id | None = None
    options: dict[Name, JsonValue] = Field(default_factory=dict, max_length=50)
    simulation: Simulation | None = None


@router.get("")
async def get_station(service: Serving) -> StationView:
    """Needs no login."""
    live = service.station.running
    if live is None:
        return StationView(activity=service.station.activity)
    status = live.session.status
    return StationView(
        activity=service.station.activity,
        state=status.state,
        paused_for=status.paused_for,
        prompt=status.prompt,
        uses_button=status.uses_button,
        electrodes_at_fault=status.electrodes_at_fault,
        # A patient who answers by button could tell from it when a sound had played.
        fraction=None if status.uses_button else status.progress.fraction,
        elapsed_s=status.elapsed_s,
        remaining_s=status.progress.remaining_s,
    )


@router.post("/stop", status_code=204)
async def stop(request: Request, service: Serving, afterwards: BackgroundTasks) -> None:
    """Silences the rig, whatever is using it. Needs no login, and is harmless if nothing runs."""
    live = service.station.running
    # Not on the routes' own threads, nor after any use of the database: either may be busy.
    if stopped := await asyncio.to_thread(service.station.stop):
        subject = live.test.id if live else ""
        afterwards.add_task(_audit_stop, service, presented_key(request), subject, stopped)


@router.post("/pause", status_code=204)
def pause(service: Serving, actor: Screener) -> None:
    _running(service).session.pause()


@router.post("/resume", status_code=204)
def resume(service: Serving, actor: Screener) -> None:
    """Ends a pause. While the status holds a `prompt`, it also says that the task is done."""
    _running(service).session.resume()


@router.post("/steer")
def steer(order: SteeringOrder, service: Serving, actor: Audiologist) -> SteeringOrder:
    """Takes over a threshold search, or hands it back. Gives the order as it will be obeyed.

    The status's `progress.steering` lists the sounds and their levels. A refusal changes nothing.
    """
    live = _running(service)
    order = live.session.steer(order)
    detail = " ".join(
        f"{each:g}" if isinstance(each, float) else each for _, each in order if each is not None
    )
    service.records.audit.record(actor.name, "test.steer", live.test.id, detail)
    return order


@router.post("/button", status_code=204)
def press_button(service: Serving, actor: EvenIfLocked) -> None:
    """The patient heard a sound. It works on a locked screen, and does not unlock it."""
    _running(service).session.press()


@router.post("/electrodes")
def start_electrode_check(
    asked: ElectrodeCheckRequest, service: Serving, actor: Screener
) -> ContactState:
    """Listens in silence to the inputs that a protocol needs. Starting a test ends the check."""
    protocol = find_protocol(asked.protocol)
    site = service.records.settings.get(ProgrammeRules).default_options(protocol)
    needs = protocol.needs(protocol.options({**site, **asked.options}))
    patient = service.records.patients.get(asked.patient_id) if asked.patient_id else None
    provider, _ = service.rig_for(patient, asked.simulation, screening=protocol.screening)
    service.contact.start(needs, provider)
    return service.contact.read()


@router.get("/electrodes")
def get_electrodes(service: Serving, actor: Screener) -> ContactState:
    """Poll this for the contact lights. A check that nobody reads for 20 s ends."""
    return service.contact.read()


@router.delete("/electrodes", status_code=204)
def end_electrode_check(service: Serving, actor: Screener) -> None:
    service.contact.stop()


def _running(service: Service) -> LiveTest:
    live = service.station.running
    if live is None:
        raise Conflict("No test is running; start one first.")
    return live


def _audit_stop(service: Service, key: str, subject: str, stopped: str) -> None:
    actor = identify(service, key)
    service.records.audit.record(actor.name if actor else _NOBODY, "rig.stop", subject, stopped)
