"""Setting a rig up, and its daily check."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from typing import Annotated
from weakref import WeakKeyDictionary

from fastapi import APIRouter, Path
from pydantic import Field

from device_service.api.access import Admin, Screener
from device_service.api.service import Service, Serving
from device_service.commissioning import rehearsal
from device_service.commissioning.capabilities import Abilities, Devices, abilities, list_devices
from device_service.commissioning.checks import Checkup
from device_service.commissioning.doctor import examine
from device_service.commissioning.listening import SIDES, Heard, play_listening_sound
from device_service.commissioning.loop_delay import LoopCable, measure_loop_delay_ms
from device_service.commissioning.virtual_bench import Fault, VirtualBench
from device_service.commissioning.virtual_coupler import MeterReading
from device_service.commissioning.workshop import Workshop, is_due, keep_checkup, last_checkup
from device_service.engine.controls import Controls
from device_service.engine.session import STOPPED
from device_service.records.terms import Conflict, Entered, NotFound
from device_service.rig.real_rig import RealRig
from device_service.rig.settings import RigSettings, read_settings
from protocols.figures import Frozen
from protocols.terms import Ear, WavefiveError

router = APIRouter(prefix="/rig", tags=["rig"])

_benches: WeakKeyDictionary[Service, VirtualBench] = WeakKeyDictionary()


def workshop_of(service: Service) -> Workshop:
    """A service of virtual patients has a virtual bench, and never touches real hardware."""
    bench = _benches.setdefault(service, VirtualBench()) if service.ward else None
    return Workshop(service.folder.root, service.rig_file, bench)


@contextmanager
def holding_rig(service: Service, purpose: str) -> Iterator[Controls]:
    """Excludes tests, and lets Stop silence whatever is played meanwhile."""
    controls = Controls()
    with service.station.claim(purpose, on_stop=lambda: controls.stop(STOPPED)):
        yield controls


class RigView(Frozen):
    settings: RigSettings | None
    problem: str | None = Field(default=None, description="Why there are no settings.")
    virtual_bench: bool = Field(description="The hardware is virtual, and has a virtual meter.")


class LoopDelay(Frozen):
    loop_delay_ms: float


class CheckRequest(Entered):
    heard: tuple[Heard, Heard] | None = Field(
        default=None, description="Where sounds 1 and 2 were heard. The bench can listen by itself."
    )
    faults: tuple[Fault, ...] = Field(default=(), max_length=20, description="For the bench only.")


class LastCheck(Frozen):
    due: bool
    last: Checkup | None


class VirtualMeter(Frozen):
    """Of the last sound played."""

    left: MeterReading
    right: MeterReading
    both: MeterReading = Field(description="The loudspeaker.")
    bone: MeterReading = Field(description="The vibrator, in dB re 1 uN.")


@router.get("")
def get_rig(service: Serving, actor: Screener) -> RigView:
    """The rig file. This touches no device."""
    on_bench = service.ward is not None
    try:
        return RigView(settings=read_settings(service.rig_file), virtual_bench=on_bench)
    except WavefiveError as error:
        return RigView(settings=None, problem=str(error), virtual_bench=on_bench)


@router.put("")
def put_rig(settings: RigSettings, service: Serving, actor: Admin) -> Abilities:
    """Writes the rig file."""
    if settings.virtual and not service.simulated:
        raise Conflict("This service keeps real records, so its rig cannot be virtual.")
    channel_map = settings.fnirs and settings.fnirs.channel_map
    if channel_map and channel_map != _present_channel_map(service):  # A client may not name files.
        raise WavefiveError(
            "A channel map's file is named with `wavefive setup`; give `pairs` here."
        )
    with holding_rig(service, "set-up"):
        rig = workshop_of(service).save(settings.model_copy(update={"virtual": service.simulated}))
        service.audit(actor, "rig.setup", detail=settings.sound.card)
        return abilities(rig)


@router.get("/devices")
def get_rig_devices(service: Serving, actor: Admin) -> Devices:
    """The sound cards and LSL streams that are there now."""
    with holding_rig(service, "set-up"):
        return list_devices(workshop_of(service).hardware())


@router.get("/abilities")
def get_rig_abilities(service: Serving, actor: Screener) -> Abilities:
    """Which protocols the rig can run, why not the others, and how its calibrations stand."""
    with holding_rig(service, "set-up"):
        return abilities(workshop_of(service).rig())


@router.post("/loop-delay")
def measure_loop_delay(cable: LoopCable, service: Serving, actor: Admin) -> LoopDelay:
    """Needs a cable from that output to that input."""
    with holding_rig(service, "set-up") as controls:
        hardware = workshop_of(service).hardware()
        return LoopDelay(loop_delay_ms=measure_loop_delay_ms(hardware, cable, controls))


@router.post("/listening/{number}", status_code=204)
def play_for_listener(
    number: Annotated[int, Path(ge=1, le=len(SIDES))], service: Serving, actor: Screener
) -> None:
    """Beeps in one earphone. Ask which, without hinting, and pass the answers to the check."""
    with holding_rig(service, "daily check") as controls, _checked(service, ()) as workshop:
        play_listening_sound(workshop.rig(), number, controls)


@router.post("/check")
def run_rig_check(asked: CheckRequest, service: Serving, actor: Screener) -> Checkup:
    """The daily check, with the electrode leads on a test load. It takes about a minute."""
    with (
        holding_rig(service, "daily check") as controls,
        _checked(service, asked.faults) as workshop,
    ):
        bench = workshop.bench

        def listen(rig: RealRig) -> tuple[Heard, ...] | None:
            return asked.heard or (rehearsal.listen(bench, rig) if bench else None)

        checkup = examine(workshop.rig, service.records, service.station.clock, listen, controls)
        keep_checkup(service.records, checkup, actor.name)
        return checkup


@router.get("/check")
def get_rig_check(service: Serving, actor: Screener) -> LastCheck:
    last = last_checkup(service.records, service.station.clock)
    return LastCheck(due=is_due(last, datetime.now(UTC)), last=last)


@router.get("/virtual-meter")
def read_virtual_meter(service: Serving, actor: Screener) -> VirtualMeter:
    bench = workshop_of(service).bench
    if bench is None:
        raise NotFound("Only the virtual bench has a virtual meter; read your own.")
    in_air = {outlet.value: bench.coupler.read(outlet) for outlet in Ear}
    return VirtualMeter(**in_air, bone=bench.coupler.read(Ear.BOTH, by_bone=True))


@contextmanager
def _checked(service: Service, faults: tuple[Fault, ...]) -> Iterator[Workshop]:
    workshop = workshop_of(service)
    if faults and workshop.bench is None:
        raise WavefiveError("Faults are planted on the virtual bench only; leave out `faults`.")
    with ExitStack() as stack:
        yield (
            stack.enter_context(rehearsal.ready_bench(workshop, faults))
            if workshop.bench
            else workshop
        )


def _present_channel_map(service: Service) -> object:
    light = read_settings(service.rig_file).fnirs if service.rig_file.exists() else None
    return light and light.channel_map
