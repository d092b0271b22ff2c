"""The MLLP listener: framing, TLS, and limits on size, time and connections."""

import select
import socket
import ssl
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path
from typing import Any

from device_service.worklists.admissions.receiving import Receiver
from device_service.worklists.admissions.settings import FeedSettings
from protocols.terms import WavefiveError

LIMIT_BYTES = 1_000_000
LIMIT_CONNECTIONS = 16
_HANDSHAKE_S = 10.0
_WHOLE_MESSAGE_S = 30.0
_LOOK_EVERY_S = 0.1
_START, _END = b"\x0b", b"\x1c"


class Listener:
    """Listens from when it is made until it is closed. Raises WavefiveError if it may not."""

    def __init__(self, settings: FeedSettings, receiver: Receiver) -> None:
        self._settings, self._receiver = settings, receiver
        self._tls = _tls_context(settings)
        family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
        try:
            self._socket = socket.create_server((settings.host, settings.port), family=family)
        except OSError as error:
            raise WavefiveError(
                f"The feed cannot listen on {settings.host}, port {settings.port} "
                f"({error.strerror}). Give an address of this device, and a free port over 1023."
            ) from None
        self._socket.setblocking(False)
        self.port: int = self._socket.getsockname()[1]
        self._closing = threading.Event()
        self._open: dict[threading.Thread, socket.socket] = {}
        self._accepting = threading.Thread(target=self._accept, daemon=True)
        self._accepting.start()

    @property
    def connections(self) -> int:
        return len(self._open)

    def close(self) -> None:
        """A message that is being stored is finished, and its sender will send it again."""
        self._closing.set()
        self._accepting.join()
        self._socket.close()
        for thread, connection in self._open.copy().items():
            with suppress(OSError):  # An SSLSocket's own `shutdown` would drop its TLS layer.
                socket.socket.shutdown(connection, socket.SHUT_RDWR)
            thread.join()

    def _accept(self) -> None:
        while not self._closing.is_set():
            if not select.select([self._socket], [], [], _LOOK_EVERY_S)[0]:
                continue
            try:
                connection, (peer, *_) = self._socket.accept()
                if self.connections >= LIMIT_CONNECTIONS:
                    connection.close()
                    self._receiver.note_refusal(f"{peer}: Too many connections are open.")
                    continue
                if self._tls:
                    connection = self._tls.wrap_socket(
                        connection, server_side=True, do_handshake_on_connect=False
                    )
            except OSError:
                self._closing.wait(_LOOK_EVERY_S)
                continue
            thread = threading.Thread(target=self._serve, args=[connection, peer], daemon=True)
            self._open[thread] = connection
            thread.start()

    def _serve(self, connection: socket.socket, peer: str) -> None:
        try:
            with suppress(OSError):
                self._admit(connection)
                for data, is_whole in _frames(connection, self._settings.idle_s):
                    if reply := self._receiver.receive(data, self._settings, is_whole):
                        connection.settimeout(_WHOLE_MESSAGE_S)
                        connection.sendall(_START + reply + _END + b"\r")
        except WavefiveError as error:
            self._receiver.note_refusal(f"{peer}: {error}")
        finally:
            connection.close()
            del self._open[threading.current_thread()]

    def _admit(self, connection: socket.socket) -> None:
        if not isinstance(connection, ssl.SSLSocket):
            return
        connection.settimeout(_HANDSHAKE_S)
        try:
            connection.do_handshake()
        except ssl.SSLEOFError:  # A monitor's check that the port is open.
            raise
        except ssl.SSLError as error:
            cause = getattr(error, "verify_message", None) or error.reason
            raise WavefiveError(f"The sender's TLS or certificate was refused. ({cause})") from None
        allowed = {name.casefold() for name in self._settings.client_names}
        if allowed and not allowed & _names_in(connection.getpeercert()):
            raise WavefiveError("The sender's certificate bears none of the allowed names.")


def _names_in(certificate: Any) -> set[str]:
    subject = [pair for part in certificate["subject"] for pair in part]
    pairs = [*subject, *certificate.get("subjectAltName", ())]
    return {name.casefold() for kind, name in pairs if kind in ("commonName", "DNS")}


def _tls_context(settings: FeedSettings) -> ssl.SSLContext | None:
    files = certificate, key, issuers = (
        settings.certificate_file,
        settings.key_file,
        settings.client_ca_file,
    )
    if ip_address(settings.host).is_loopback and not (any(files) or settings.client_names):
        return None
    if not all(files):
        raise WavefiveError(
            "The feed needs TLS with client certificates, unless it is plain and on loopback. "
            "Give the certificate file, the key file and the senders' CA file."
        )
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.verify_mode = ssl.CERT_REQUIRED
    with suppress(OSError, ValueError):
        if all(Path(file).is_file() for file in files):
            context.load_cert_chain(certificate, key, password="")
            context.load_verify_locations(issuers)
            return context
    raise WavefiveError(
        "The feed's TLS files cannot be used. Give the paths of a PEM certificate, its unencrypted "
        "key and a PEM CA certificate, which the service may read."
    )


def _frames(connection: socket.socket, idle_s: float) -> Iterator[tuple[bytes, bool]]:
    """Each message, and whether it is whole. Only the start of one past the limit is kept."""
    buffer, head = bytearray(), b""
    is_inside, deadline_s = False, time.monotonic() + idle_s
    while True:
        if not is_inside and (buffer := buffer.lstrip(b"\r\n\0 ")):
            # Skipping ahead to a frame would let a web page reach the feed inside an HTTP request.
            if not buffer.startswith(_START):
                raise WavefiveError("What was sent is not framed as MLLP.")
            buffer, is_inside = buffer[1:], True
            deadline_s = time.monotonic() + min(idle_s, _WHOLE_MESSAGE_S)
        end = buffer.find(_END) if is_inside else -1
        if end >= 0:
            yield head or bytes(buffer[:end]), not head and end <= LIMIT_BYTES
            buffer, head = buffer[end + 1 :], b""
            is_inside, deadline_s = False, time.monotonic() + idle_s
            continue
        if len(buffer) > LIMIT_BYTES:
            head, buffer = head or bytes(buffer[:4096]), bytearray()
        if (left_s := deadline_s - time.monotonic()) <= 0:
            return
        connection.settimeout(left_s)
        if not (piece := connection.recv(65_536)):
            return
        buffer += piece
