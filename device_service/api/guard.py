"""Turns away requests that a page from another site could have made, and sets safe headers."""

from collections.abc import Collection
from ipaddress import ip_address
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from device_service.api.errors import problem

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data: blob:; object-src 'none'; "
    "base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Guard:
    """A name in `Host` must be one of ours, or another site's name could be pointed here.

    An address cannot be repointed, so the one that the connection arrived at is always allowed.
    """

    def __init__(self, app: ASGIApp, host_names: Collection[str] = ()) -> None:
        self._app = app
        self._host_names = {name.lower() for name in host_names}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        is_api = scope["path"].startswith("/api/")

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(_HEADERS)
                headers["Cache-Control"] = "no-store" if is_api else "no-cache"
            await send(message)

        answer = self._refusal(scope, is_api) or self._app
        return await answer(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope, is_api: bool) -> ASGIApp | None:
        headers = Headers(scope=scope)
        host = headers.get("host", "").lower()
        if not self._is_ours(host, scope):
            message = "The service does not answer to this name; start it with --allow-host NAME."
            return problem(400, "wrong_host", message)
        own_origin = f"{scope['scheme']}://{host}"
        is_foreign = headers.get("origin", own_origin).lower() != own_origin
        is_foreign |= is_api and headers.get("sec-fetch-site") in ("cross-site", "same-site")
        if is_foreign:
            return problem(403, "wrong_origin", "Pages from other sites may not use this service.")
        return None

    def _is_ours(self, host: str, scope: Scope) -> bool:
        try:
            address = urlsplit(f"//{host}")
            name, _ = address.hostname or "", address.port
        except ValueError:
            return False
        if address.netloc != host or "@" in host:
            return False
        return is_loopback(name) or name in self._host_names or name == scope["server"][0]
