"""Roles for routes. A parameter annotated `Screener`, `Audiologist` or `Admin` is the check."""

from dataclasses import dataclass
from ipaddress import ip_address
from typing import Annotated

from fastapi import Depends, Request, Security
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer, SecurityScopes

from device_service.api.errors import Denied
from device_service.api.logins import Login
from device_service.api.service import Service, Serving
from device_service.records.operators import Role

_CHALLENGE = {"WWW-Authenticate": "Bearer"}
_BEARER = HTTPBearer(
    scheme_name="bearer",
    auto_error=False,
    description="A program's token, or the key from logging in, which browsers hold as a cookie. "
    "Each route lists the least role that it needs.",
)


@dataclass(frozen=True)
class Actor:
    name: str
    role: Role
    key: str
    login: Login | None = None
    """None for a program with a token."""

    def require(self, role: Role, deed: str = "This") -> None:
        if not self.role.includes(role):
            raise Denied(403, "forbidden", f"{deed} needs the {role} role; ask an {role} to do it.")


def cookie_name(request: Request) -> str:
    """Browsers share cookies between the ports of a host, so the port is in the name."""
    return f"wavefive_{request.url.port or 0}"


def presented_key(request: Request) -> str:
    scheme, _, key = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return key.strip()
    return request.cookies.get(cookie_name(request), "")


def is_local(request: Request) -> bool:
    """The caller is on this machine. Forwarding headers mean a proxy, and so a stranger."""
    is_proxied = "x-forwarded-for" in request.headers or "forwarded" in request.headers
    return not is_proxied and bool(request.client and ip_address(request.client.host).is_loopback)


def identify(service: Service, key: str) -> Actor | None:
    """Whoever this key stands for, even if their screen has locked."""
    if found := service.logins.find(key):
        login, operator = found
        return Actor(operator.name, operator.role, key, login)
    token = service.records.tokens.by_secret(key) if key else None
    return Actor(f"token:{token.name}", token.role, key) if token else None


def is_locked(actor: Actor) -> bool:
    return actor.login is not None and actor.login.is_locked


def _known(
    request: Request,
    service: Serving,
    _: Annotated[HTTPAuthorizationCredentials | None, Depends(_BEARER)],
) -> Actor:
    actor = identify(service, presented_key(request))
    if actor is None:
        raise Denied(401, "login_needed", "Log in, or send a valid token.", _CHALLENGE)
    return actor


def _allowed(
    scopes: SecurityScopes,
    request: Request,
    service: Serving,
    actor: Annotated[Actor, Depends(_known)],
) -> Actor:
    if is_locked(actor):
        raise Denied(401, "locked", "The screen has locked; enter your PIN again.", _CHALLENGE)
    for role in scopes.scopes:
        actor.require(Role(role))
    if actor.login and request.method not in ("GET", "HEAD"):  # Polling is not a person's doing.
        actor.login.active_at_s = service.logins.clock()
    return actor


Screener = Annotated[Actor, Security(_allowed, scopes=[Role.SCREENER.value])]
Audiologist = Annotated[Actor, Security(_allowed, scopes=[Role.AUDIOLOGIST.value])]
Admin = Annotated[Actor, Security(_allowed, scopes=[Role.ADMIN.value])]
EvenIfLocked = Annotated[Actor, Security(_known, scopes=[Role.SCREENER.value])]
"""Anyone who has logged in. Using it does not hold off the lock."""
