"""Logging in and out, the idle lock, and making the first admin."""

import secrets
from enum import StrEnum
from typing import Annotated

from fastapi import APIRouter, Request, Response
from pydantic import Field

from device_service.api.access import (
    Actor,
    Screener,
    cookie_name,
    identify,
    is_local,
    is_locked,
    presented_key,
)
from device_service.api.errors import Denied
from device_service.api.logins import Login
from device_service.api.service import Service, Serving
from device_service.records.operators import LONGEST_SECRET, Operator, Role
from device_service.records.salvage import has_lost_its_admin
from device_service.records.terms import Conflict, Entered, Name
from protocols.figures import Frozen

router = APIRouter(prefix="/session", tags=["session"])

ADMIN_LOST = (
    "These records were recovered without their admin. Whoever looks after this device can make "
    "one with `wavefive operators add NAME --role admin`, or restore a backup."
)

Secret = Annotated[str, Field(max_length=LONGEST_SECRET, description="A PIN or a password.")]


class Credentials(Entered):
    name: Name
    secret: Secret


class DemoEntry(Entered):
    role: Role = Role.SCREENER


class SecretChange(Entered):
    old_secret: Secret
    new_secret: Secret


class SessionState(StrEnum):
    SETUP_NEEDED = "setup_needed"
    LOGGED_OUT = "logged_out"
    LOCKED = "locked"
    ACTIVE = "active"


class SessionView(Frozen):
    state: SessionState
    simulated: bool
    demo: bool = Field(description="One-tap entry is on offer.")
    language: str
    name: str | None = None
    role: Role | None = None
    locks_in_s: float | None = None
    operator_names: tuple[str, ...] = Field(
        default=(), description="To choose from at login. Given to this machine alone."
    )
    key: str | None = Field(default=None, description="Given once, at login, for use as a bearer.")
    admin_lost: bool = Field(
        default=False, description="Recovered records have no admin; the command line makes one."
    )


@router.get("")
def get_session(request: Request, service: Serving) -> SessionView:
    """Who is logged in, or what must happen first. Needs no login."""
    return _view(request, service, identify(service, presented_key(request)))


@router.post("")
def log_in(
    given: Credentials, request: Request, response: Response, service: Serving
) -> SessionView:
    """Log in, or unlock."""
    return _begin(service.logins.check(given.name, given.secret), request, response, service)


@router.delete("", status_code=204)
def log_out(request: Request, response: Response, service: Serving) -> None:
    """End the caller's own login, if there is one."""
    actor = identify(service, presented_key(request))
    response.delete_cookie(cookie_name(request))
    if actor and actor.login:
        service.logins.end(actor.key)
        service.logins.audit.record(actor.name, "session.end", actor.login.operator_id)


@router.post("/setup", status_code=201)
def make_first_admin(
    given: Credentials, request: Request, response: Response, service: Serving
) -> SessionView:
    """Works only from this machine, while there is no admin, and never for recovered records."""
    records = service.records
    with records.transaction():
        if records.operators.has_admin() or not is_local(request):
            raise Denied(403, "forbidden", "Only the first admin is made this way, at the device.")
        if has_lost_its_admin(records):
            raise Denied(403, "forbidden", ADMIN_LOST)
        admin = records.operators.add(given.name, Role.ADMIN, given.secret)
        service.audit(admin, "operator.add", admin.id, admin.role)
    return _begin(admin, request, response, service)


@router.post("/demo")
def enter_demo(
    entry: DemoEntry, request: Request, response: Response, service: Serving
) -> SessionView:
    """One-tap entry. Works only from this machine, and only under `serve --simulate`."""
    if not (service.demo and is_local(request)):
        raise Denied(403, "forbidden", "One-tap entry is for the simulated demo only; log in.")
    operators, name = service.records.operators, f"Demo {entry.role}"
    with service.records.transaction():
        known = operators.by_name(name) or operators.add(name, entry.role, secrets.token_hex())
        operator = operators.change(known.id, role=entry.role, active=True)
    return _begin(operator, request, response, service)


@router.post("/activity")
def note_activity(request: Request, service: Serving, actor: Screener) -> SessionView:
    """Someone touched the screen. Any request but a GET holds off the lock in the same way."""
    return _view(request, service, actor)


@router.post("/lock", status_code=204)
def lock(actor: Screener) -> None:
    """Lock now, as before handing the device to a patient."""
    _own_login(actor).is_locked = True


@router.put("/secret")
def change_own_secret(
    change: SecretChange, request: Request, response: Response, service: Serving, actor: Screener
) -> SessionView:
    """Ends the operator's other logins."""
    _own_login(actor)
    operator = service.logins.check(actor.name, change.old_secret)
    with service.records.transaction():
        service.records.operators.set_secret(operator.id, change.new_secret)
        service.audit(actor, "operator.change", operator.id, "secret")
    return _begin(operator, request, response, service)


def _own_login(actor: Actor) -> Login:
    if actor.login is None:
        raise Conflict("A token has no screen and no PIN; log in as an operator.")
    return actor.login


def _begin(
    operator: Operator, request: Request, response: Response, service: Service
) -> SessionView:
    service.logins.end(presented_key(request))
    key = service.logins.begin(operator)
    is_tls = request.url.scheme == "https"
    response.set_cookie(cookie_name(request), key, httponly=True, samesite="strict", secure=is_tls)
    return _view(request, service, identify(service, key)).model_copy(update={"key": key})


def _view(request: Request, service: Service, actor: Actor | None) -> SessionView:
    operators, admin_lost = service.records.operators, has_lost_its_admin(service.records)
    if actor:
        state = SessionState.LOCKED if is_locked(actor) else SessionState.ACTIVE
    elif service.demo or admin_lost or operators.has_admin():
        state = SessionState.LOGGED_OUT
    else:
        state = SessionState.SETUP_NEEDED
    login = actor.login if actor and state is SessionState.ACTIVE else None
    offered = operators.where("active", order="name") if is_local(request) else []
    return SessionView(
        state=state,
        simulated=service.simulated,
        demo=service.demo and is_local(request),
        language=service.records.settings.site.language,
        name=actor.name if actor else None,
        role=actor.role if actor else None,
        locks_in_s=service.logins.locks_in_s(login) if login else None,
        operator_names=tuple(operator.name for operator in offered),
        admin_lost=admin_lost,
    )
