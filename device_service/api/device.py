"""The device itself: health, notices, settings, the clock, and upkeep in the background."""

import threading
from enum import StrEnum
from typing import Literal

from fastapi import APIRouter
from pydantic import AwareDatetime, Field

from device_service.api import storage
from device_service.api.access import Admin, Screener
from device_service.api.service import Service, Serving, worker
from device_service.backups.backup import clear_leftovers
from device_service.clinic import disk
from device_service.clinic.clock import ClockState, set_clock, watch_clock
from device_service.clinic.recovery import recover_interrupted
from device_service.clinic.rules import PROVISIONAL_RULES, ProgrammeRules
from device_service.engine.stage import software_version
from device_service.outbox.targets import targets
from device_service.records.salvage import LastRecovery, Recovery
from device_service.records.settings import SettingsGroup, SiteSettings
from device_service.records.terms import Entered
from device_service.simulator.patient import presets
from protocols.figures import Frozen

_UPKEEP_EVERY_S = 60.0
_RETENTION_EVERY_ROUNDS = 60


def _keep_up(service: Service, stopping: threading.Event) -> None:
    """Recovers tests of command lines that died, and applies retention while the rig is idle."""
    rounds_left = 0
    while not stopping.is_set():
        clock = watch_clock(service.records, service.station.clock)
        clear_leftovers(service.folder)
        if service.station.activity is None:
            if rounds_left <= 0 and clock.trusted:
                disk.apply_retention(service.records, clock.now)
                rounds_left = _RETENTION_EVERY_ROUNDS
            service.logins.audit.catch_up()
            recover_interrupted(service.records)  # After retention, which may make room for it.
            disk.renew_reserves(service.records.folder)
        rounds_left -= 1
        stopping.wait(_UPKEEP_EVERY_S)


router = APIRouter(tags=["device"], lifespan=worker(_keep_up))
router.include_router(storage.router)


class Health(Frozen):
    status: Literal["ok"] = "ok"
    version: str
    simulated: bool


class NoticeCode(StrEnum):
    CLOCK_UNTRUSTED = "clock_untrusted"
    DISK_LOW = "disk_low"
    DATABASE_RECOVERED = "database_recovered"
    NO_RIG = "no_rig"


class Notice(Frozen):
    code: NoticeCode
    message: str


class DeviceView(Frozen):
    notices: list[Notice]
    clock: ClockState
    free_bytes: int
    provisional_rules: tuple[str, ...] = Field(
        description="Programme settings that are neither checked nor confirmed by the site."
    )
    virtual_patients: tuple[str, ...] = Field(description="Empty unless tests run on them.")


class ClockSetting(Entered):
    now: AwareDatetime


@router.get("/health")
async def get_health(service: Serving) -> Health:
    """Needs no login."""
    return Health(version=software_version(), simulated=service.simulated)


@router.get("/device")
def get_device(service: Serving, actor: Screener) -> DeviceView:
    """What an operator should know before testing."""
    records, clock = service.records, _clock(service)
    free, recovery = disk.free_bytes(records), records.settings.get(LastRecovery).recovery
    has_rig = service.ward or service.rig_file.exists()
    low = f"Only {free / 1e6:.0f} MB of the disk is free; back up and remove old recordings."
    messages = {
        NoticeCode.CLOCK_UNTRUSTED: clock.message,
        NoticeCode.DISK_LOW: low if free < disk.LOW_BYTES else "",
        NoticeCode.DATABASE_RECOVERED: _recovered(service, recovery) if recovery else "",
        NoticeCode.NO_RIG: "" if has_rig else "No rig is set up; an admin should set one up.",
    }
    return DeviceView(
        notices=[Notice(code=code, message=text) for code, text in messages.items() if text],
        clock=clock,
        free_bytes=free,
        provisional_rules=()
        if records.settings.get(ProgrammeRules).confirmed
        else PROVISIONAL_RULES,
        virtual_patients=tuple(presets()) if service.ward else (),
    )


@router.put("/device/clock")
def set_device_clock(setting: ClockSetting, service: Serving, actor: Admin) -> ClockState:
    """Sets the clock, or confirms it if it is within two minutes of this time."""
    set_clock(service.records, service.station.clock, setting.now, actor.name)
    return _clock(service)


@router.delete("/device/recovery", status_code=204)
def dismiss_recovery(service: Serving, actor: Admin) -> None:
    """Takes down the notice that the database was recovered."""
    _save(service, actor, LastRecovery())


@router.get("/settings/site")
def get_site_settings(service: Serving, actor: Screener) -> SiteSettings:
    return service.records.settings.site


@router.put("/settings/site")
def put_site_settings(settings: SiteSettings, service: Serving, actor: Admin) -> SiteSettings:
    """What is left out returns to its default."""
    _save(service, actor, settings)
    return settings


@router.get("/settings/programme")
def get_programme_rules(service: Serving, actor: Screener) -> ProgrammeRules:
    return service.records.settings.get(ProgrammeRules)


@router.put("/settings/programme")
def put_programme_rules(rules: ProgrammeRules, service: Serving, actor: Admin) -> ProgrammeRules:
    """What is left out returns to its default."""
    rules.check_options()
    _save(service, actor, rules)
    return rules


def _recovered(service: Service, recovery: Recovery) -> str:
    if targets(service.records):
        sending = "Sending goes on, and some results may be sent again; check the outbox."
    elif recovery.has_settings:
        sending = "No results are being sent, as no destination is set."
    else:
        sending = "Sending has stopped; if results went to another system, set that up again."
    return f"{recovery.message} {sending}"


def _clock(service: Service) -> ClockState:
    return watch_clock(service.records, service.station.clock)


def _save(service: Service, actor: Admin, new: SettingsGroup) -> None:
    settings = service.records.settings
    with service.records.transaction():
        old = settings.get(type(new)).model_dump(mode="json")
        changes = [f"{k}={v}" for k, v in new.model_dump(mode="json").items() if v != old[k]]
        settings.put(new)
        service.audit(actor, "settings.change", new.key, ", ".join(changes))
