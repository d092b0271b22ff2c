"""What every route can reach, and threads that run beside the routes."""

import asyncio
import logging
import threading
import time
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from pathlib import Path
from typing import Annotated, Protocol

from fastapi import Depends, FastAPI, Request

from device_service.api.logins import Logins
from device_service.clinic.contact import ContactCheck
from device_service.clinic.demo import usual_preset
from device_service.clinic.disk import renew_reserves
from device_service.clinic.rigs import Simulation, VirtualWard, rig_from_file, virtual_rig
from device_service.clinic.station import Station
from device_service.records.patients import Patient
from device_service.rig.ports import RigProvider
from protocols.terms import WavefiveError

_SAME_VIEW_S = 60.0
_RESTART_WORKER_AFTER_S = 10.0
_WORKER_EXIT_S = 5.0
_log = logging.getLogger(__name__)


class _Named(Protocol):
    @property
    def name(self) -> str: ...


class Service:
    def __init__(
        self,
        station: Station,
        *,
        rig_file: Path | None = None,
        ward: VirtualWard | None = None,
        demo: bool = False,
    ) -> None:
        """With a `ward`, tests run on virtual patients. A `demo` allows one-tap entry."""
        if (demo or ward) and not station.records.simulated:
            raise WavefiveError("A demonstration never opens real records.")
        self.station = station
        self.folder = station.folder
        self.records = station.records
        self.simulated = station.records.simulated
        self.rig_file = rig_file or station.records.folder / station.folder.rig_file.name
        self.ward = ward
        self.demo = demo
        self.logins = Logins(self.records)
        self.contact = ContactCheck(station)
        self.stopping = threading.Event()
        self.open_streams = 0
        self._viewed_at_s: dict[tuple[str, str, str], float] = {}
        renew_reserves(self.records.folder)

    def provider(self) -> RigProvider:
        """The rig file's rig, or the usual virtual patient's."""
        return self.rig_for(None, None, screening=True)[0]

    def rig_for(
        self, patient: Patient | None, chosen: Simulation | None, *, screening: bool
    ) -> tuple[RigProvider, float | None]:
        """The rig for one patient; and the age in days of a virtual patient, where it has one."""
        if self.ward is None:
            if chosen:
                raise WavefiveError("This service has no virtual patient; leave out `simulation`.")
            return rig_from_file(self.rig_file, self.folder), None
        chosen = chosen or Simulation()
        virtual = self.ward.patient_for(chosen, usual_preset(patient, screening=screening))
        return virtual_rig(virtual, chosen.speed or self.ward.speed), virtual.age_days

    def audit(self, actor: _Named, action: str, subject: str = "", detail: str = "") -> None:
        self.records.audit.record(actor.name, action, subject, detail)

    def audit_view(self, actor: _Named, action: str, subject: str = "") -> None:
        """As `audit`, but looking at the same thing again within a minute adds no entry."""
        key, now_s = (actor.name, action, subject), time.monotonic()
        recent = {k: s for k, s in self._viewed_at_s.items() if now_s - s < _SAME_VIEW_S}
        if key not in recent:
            self.logins.audit.record(actor.name, action, subject)
            self._viewed_at_s = {**recent, key: now_s}


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


Serving = Annotated[Service, Depends(_service)]


def worker(
    work: Callable[[Service, threading.Event], None],
) -> Callable[[FastAPI], AbstractAsyncContextManager[None]]:
    """A router's `lifespan` that runs `work` in a thread until the event is set.

    If `work` raises, that is logged and it is started again.
    """

    def keep_working(service: Service) -> None:
        while not service.stopping.is_set():
            try:
                return work(service, service.stopping)
            except Exception:
                _log.exception("The background task %s failed", work.__name__)
                service.stopping.wait(_RESTART_WORKER_AFTER_S)
        return None

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        service: Service = app.state.service
        thread = threading.Thread(target=keep_working, args=[service], daemon=True)
        thread.start()
        try:
            yield
        finally:
            service.stopping.set()
            await asyncio.to_thread(thread.join, _WORKER_EXIT_S)

    return lifespan
