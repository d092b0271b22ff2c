"""Listens, tells systemd how the service is, and shuts down without losing a test."""

import errno
import logging
import os
import socket
import ssl
import time
import traceback
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from types import TracebackType

import uvicorn

from device_service.api.app import create_app
from device_service.api.guard import is_loopback
from device_service.api.service import Service
from protocols.terms import WavefiveError

HUNG_AFTER_S = 120.0
_FINISH_TEST_WITHIN_S = 20.0
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Tls:
    certificate: Path
    key: Path

    def check(self) -> None:
        try:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(self.certificate, self.key, password="")
        except OSError as error:
            raise WavefiveError(
                f"Cannot use {self.certificate} and {self.key} for TLS ({error.strerror}); give a "
                "PEM certificate and its unencrypted key."
            ) from None


def listen(host: str, port: int, tls: Tls | None) -> socket.socket:
    if tls:
        tls.check()
    elif not is_loopback(host):
        raise WavefiveError(
            f"Listening on {host!r} would send records over the network unencrypted; give "
            "--tls-cert and --tls-key, or leave out --host."
        )
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    except (OSError, TypeError, UnicodeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise WavefiveError(
                f"Port {port} is in use; stop the program that has it, or give another --port."
            ) from None
        raise WavefiveError(
            f"Cannot listen on {host!r} ({error}); check --host and --port."
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # Connections inherit it.
    return listener


def notify_systemd(message: str) -> None:
    """As sd_notify(3). Does nothing outside systemd."""
    address = os.environ.get("NOTIFY_SOCKET", "")
    if address.startswith(("/", "@")):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(message.encode(), "\0" + address[1:] if address[0] == "@" else address)


class PrivateFormatter(logging.Formatter):
    """Logs where an error arose but not its message, which may quote a patient's details."""

    def formatException(
        self,
        ei: tuple[type[BaseException], BaseException, TracebackType | None]
        | tuple[None, None, None],
    ) -> str:
        return "".join(traceback.format_tb(ei[2])) + (ei[0].__name__ if ei[0] else "")


class Server(uvicorn.Server):
    def __init__(
        self,
        service: Service,
        *,
        tls: Tls | None = None,
        host_names: Collection[str] = (),
        on_ready: Callable[[], None] = lambda: None,
    ) -> None:
        super().__init__(
            uvicorn.Config(
                create_app(service, host_names),
                ssl_certfile=tls.certificate if tls else None,
                ssl_keyfile=tls.key if tls else None,
                access_log=False,
                log_config=None,
                proxy_headers=False,
                server_header=False,
                lifespan="on",
                ws="none",
                timeout_graceful_shutdown=2,
            )
        )
        logging.getLogger("uvicorn.access").disabled = True  # A search's address holds a name.
        self._service = service
        self._on_ready = on_ready
        self._seen: object = None
        self._seen_at_s = time.monotonic()

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        if self.started:
            notify_systemd("READY=1")
            self._on_ready()

    async def on_tick(self, counter: int) -> bool:
        """Ten ticks a second. A hung loop or a hung test lets the watchdog restart the service."""
        if counter % 10 == 0 and not self._test_is_hung():
            notify_systemd("WATCHDOG=1")
        return await super().on_tick(counter)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        notify_systemd("STOPPING=1")
        station = self._service.station
        self._service.stopping.set()
        station.stop()
        await super().shutdown(sockets)
        station.stop()  # A request that was under way may have started one since.
        if (live := station.running) and not live.done.wait(_FINISH_TEST_WITHIN_S):
            _log.error("Test %s did not end; it will be recovered at the next start.", live.test.id)

    def _test_is_hung(self) -> bool:
        """A test publishes a new status several times a second, paused or not."""
        live = self._service.station.running
        status = live.session.status if live else None
        if status is None or status is not self._seen:
            self._seen, self._seen_at_s = status, time.monotonic()
        return time.monotonic() - self._seen_at_s > HUNG_AFTER_S
