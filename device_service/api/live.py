"""Starting a test and following it. A test runs in its own thread, whatever its clients do."""

import asyncio
import ctypes
import gc
import logging
import threading
import time
from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import APIRouter
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse
from pydantic import Field, JsonValue, StringConstraints, TypeAdapter

from device_service.api.access import Actor, Screener, identify, is_locked
from device_service.api.catalogue import role_for
from device_service.api.errors import Denied
from device_service.api.service import Service, Serving
from device_service.clinic.orders import Order
from device_service.clinic.rigs import Simulation
from device_service.clinic.rules import ProgrammeRules
from device_service.clinic.station import LiveTest
from device_service.engine.request import State, Status
from device_service.engine.spare import WithSpares
from device_service.records.operators import Role
from device_service.records.results import StoredTest
from device_service.records.terms import Entered, Id, Name, Reason
from device_service.records.visits import Setting
from protocols.catalogue import find_protocol
from protocols.figures import Figure, Frozen
from protocols.terms import WavefiveError

router = APIRouter(prefix="/tests", tags=["tests"])

MOST_STREAMS = 64
_LOOK_EVERY_S = 0.2
_CHECK_LOGIN_EVERY_S = 1.0
_FIGURES = TypeAdapter(tuple[Figure, ...])
_log = logging.getLogger(__name__)


class StartRequest(Entered):
    protocol: Name
    patient_id: Id | None = Field(default=None, description="None files it as unidentified.")
    options: dict[Annotated[str, StringConstraints(max_length=100)], JsonValue] = Field(
        default_factory=dict, max_length=50, description="A screener may change only `ear`."
    )
    setting: Setting | None = Field(
        default=None, description="By default that of the sitting under way, or the site's usual."
    )
    age_days: float | None = Field(
        default=None, ge=0, le=44_000, description="Only where no date of birth is on file."
    )
    gestational_age_weeks: float | None = Field(
        default=None, ge=20, le=45, description="At birth. Only where none is on file."
    )
    loud_confirmed: bool = Field(
        default=False, description="An audiologist allows levels above 80 dB HL, up to the ceiling."
    )
    override_reason: Reason | None = Field(
        default=None, description="An audiologist's reason to screen beyond the programme's limit."
    )
    seed: int | None = Field(default=None, ge=0, lt=2**31)
    simulation: Simulation | None = Field(default=None, description="With a virtual patient only.")


class LiveView(Frozen):
    test: StoredTest
    status: Status = Field(description="`finished` only once the result can be fetched.")
    problem: str | None = Field(default=None, description="Why the result is not stored.")


@router.post("", status_code=201)
def start_test(asked: StartRequest, service: Serving, actor: Screener) -> LiveView:
    """Returns once the devices are open. A refusal means that no sound was played."""
    _check_rights(asked, service, actor)
    patient = service.records.patients.get(asked.patient_id) if asked.patient_id else None
    screening = find_protocol(asked.protocol).screening
    provider, virtual_age_days = service.rig_for(patient, asked.simulation, screening=screening)
    order = Order(
        asked.protocol,
        operator=actor.name,
        assumed_age_days=virtual_age_days,
        **asked.model_dump(exclude={"protocol", "simulation"}),
    )
    live = service.station.begin(order, WithSpares(provider))
    threading.Thread(target=_run, args=[live], name="test", daemon=True).start()
    return _view(live)


@router.get("/current")
def get_current_test(service: Serving, actor: Screener) -> LiveView | None:
    """The running test, or null. A reloaded page finds its test here."""
    live = service.station.running
    if live is None:
        return None
    service.audit_view(actor, "test.view", live.test.id)
    return _view(live)


@router.get(
    "/{test_id}/events",
    response_class=StreamingResponse,
    responses={200: {"content": {"text/event-stream": {"schema": {"type": "string"}}}}},
)
def follow_test(test_id: str, service: Serving, actor: Screener) -> StreamingResponse:
    """Server-sent events: `status` (without figures) and `figures` as they change; at the end,
    `finished` with the test and any problem, or `locked` if the caller must log in again."""
    live = service.station.latest
    if live is None or live.test.id != test_id:
        test = service.records.tests.get(test_id)
        if test.finished_at is None:
            raise WavefiveError(f"Test {test_id} is not running in this service; look again later.")
        last = LiveView(test=test, status=Status(state=State.FINISHED)).model_dump_json()
        events: AsyncIterator[str] | list[str] = [_event("finished", last)]
    elif service.open_streams >= MOST_STREAMS:
        raise Denied(429, "throttled", "Too many clients are following tests; close one.")
    else:
        events = _events(live, service, actor)
    service.audit_view(actor, "test.view", test_id)
    return StreamingResponse(events, media_type="text/event-stream")


async def _events(live: LiveTest, service: Service, actor: Actor) -> AsyncIterator[str]:
    """Each client reads the newest state when it is ready for more, so its queue holds one item:
    a slow one skips states, and the test never waits for it."""
    service.open_streams += 1
    sent_status, checked_s = "", time.monotonic()
    sent_figures: tuple[Figure, ...] = ()
    try:
        while not service.stopping.is_set():
            if time.monotonic() - checked_s > _CHECK_LOGIN_EVERY_S:
                checked_s, sent_status = time.monotonic(), ""  # The repeat shows that we are alive.
                still = await run_in_threadpool(identify, service, actor.key)
                if still is None or is_locked(still):
                    yield _event("locked", "{}")
                    return
            view = _view(live)
            if view.status.state is State.FINISHED:
                yield _event("finished", view.model_dump_json(exclude={"status": {"figures"}}))
                return
            if (status := view.status.model_dump_json(exclude={"figures"})) != sent_status:
                sent_status = status
                yield _event("status", status)
            if view.status.figures != sent_figures:
                sent_figures = view.status.figures
                yield _event("figures", _FIGURES.dump_json(sent_figures).decode())
            await asyncio.sleep(_LOOK_EVERY_S)
    finally:
        service.open_streams -= 1


def _event(name: str, json_line: str) -> str:
    return f"event: {name}\ndata: {json_line}\n\n"


def _view(live: LiveTest) -> LiveView:
    is_done = live.done.is_set()  # Read first: the rest is final once this is true.
    status = live.session.status
    if is_done != (status.state is State.FINISHED):
        status = status.model_copy(update={"state": State.FINISHED if is_done else State.RUNNING})
    return LiveView(test=live.test, status=status, problem=live.problem)


def _run(live: LiveTest) -> None:
    try:
        live.run()
    except Exception:
        _log.exception("Test %s failed", live.test.id)
    _release_memory()


def _release_memory() -> None:
    """A test leaves cycles of arrays, and holes in the heap that glibc keeps unless asked."""
    gc.collect()
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def _check_rights(asked: StartRequest, service: Service, actor: Actor) -> None:
    protocol = find_protocol(asked.protocol)
    actor.require(role_for(protocol), f"Starting {protocol.id}")
    if asked.loud_confirmed:
        actor.require(Role.AUDIOLOGIST, "Allowing loud levels")
    if asked.override_reason:
        actor.require(Role.AUDIOLOGIST, "Screening beyond the programme's limit")
    site = service.records.settings.get(ProgrammeRules).default_options(protocol)
    usual = protocol.options(site)
    for name, value in protocol.options({**site, **asked.options}):
        if name != "ear" and value != getattr(usual, name):
            actor.require(Role.AUDIOLOGIST, f"Changing the site's {name}")
