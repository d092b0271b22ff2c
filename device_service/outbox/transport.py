"""One attempt to deliver one message. Only a clear acknowledgement counts as delivery."""

import asyncio
import json
import ssl
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

import httpx

from device_service.outbox.destination import Destination, Standard
from device_service.records.outbox import Delivery

TIMEOUT_S = 30.0
_CONNECT_S = 10.0
_LONGEST_REPLY_BYTES = 2_000_000
_START_BLOCK, _END_BLOCK = b"\x0b", b"\x1c\r"
_WORTH_RETRYING = (408, 409, 425, 429)


@dataclass(frozen=True)
class Answer:
    state: Delivery
    detail: str = ""
    reached: bool = True
    """False if no connection was made, so that the message cannot have arrived."""


class _NoConnection(Exception):
    pass


def deliver(destination: Destination, body: bytes, timeout_s: float = TIMEOUT_S) -> Answer:
    """The time limit covers the whole exchange, so a reply that trickles cannot outlast it."""
    send = _send_hl7 if destination.standard is Standard.HL7 else _send_fhir
    try:
        answer = asyncio.run(asyncio.wait_for(send(destination, body), timeout_s))
    except TimeoutError:
        return Answer(Delivery.WAITING, f"No answer within {timeout_s:g} s.")
    except (EOFError, asyncio.LimitOverrunError):
        return Answer(Delivery.WAITING, "The listener gave no acknowledgement.")
    except (_NoConnection, httpx.ConnectError, httpx.ConnectTimeout, httpx.InvalidURL) as error:
        cause = str(error) or "no answer"
        return Answer(Delivery.WAITING, f"The destination is out of reach: {cause}", reached=False)
    except (OSError, UnicodeError, httpx.HTTPError) as error:
        return Answer(Delivery.WAITING, f"The connection broke: {error or type(error).__name__}")
    return Answer(answer.state, " ".join(answer.detail.split())[:500], answer.reached)


async def _send_fhir(destination: Destination, body: bytes) -> Answer:
    headers = {
        "Content-Type": "application/fhir+json",
        "Accept": "application/fhir+json",
        "Accept-Encoding": "identity",
    }
    if destination.token:
        headers["Authorization"] = f"Bearer {destination.token}"
    # A proxy variable or a redirect would take a record somewhere that the site did not name.
    client = httpx.AsyncClient(
        trust_env=False,
        follow_redirects=False,
        verify=ssl.create_default_context(),
        timeout=httpx.Timeout(None, connect=_CONNECT_S),
    )
    async with client, client.stream("POST", destination.url, content=body, headers=headers) as got:
        reply = b""
        async for piece in got.aiter_bytes():
            reply += piece
            if len(reply) > _LONGEST_REPLY_BYTES:
                break
    return _judge_fhir(got.status_code, reply, len(json.loads(body)["entry"]))


def _judge_fhir(status: int, reply: bytes, entries: int) -> Answer:
    if 300 <= status < 400:
        advice = "is a redirect, which is not followed; set the server's final address."
        return Answer(Delivery.REFUSED, f"HTTP {status} {advice}")
    if status >= 400:
        state = Delivery.WAITING if status >= 500 or status in _WORTH_RETRYING else Delivery.REFUSED
        return Answer(state, f"HTTP {status}. {_complaints(reply)}")
    try:
        statuses = [str(each["response"]["status"]) for each in json.loads(reply)["entry"]]
    except (ValueError, LookupError, TypeError, RecursionError):
        statuses = []
    if len(statuses) != entries:  # A guest network's sign-in page also answers 200.
        return Answer(Delivery.WAITING, f"HTTP {status}, but the reply is not a FHIR server's.")
    if failed := [each for each in statuses if not each.startswith("2")]:
        return Answer(Delivery.REFUSED, f"Part of the result was refused: {failed[0]!a}.")
    return Answer(Delivery.SENT)


def _complaints(reply: bytes) -> str:
    try:
        issues: list[dict[str, Any]] = json.loads(reply)["issue"]
        words = (each.get("diagnostics") or each.get("details", {}).get("text") for each in issues)
        return " ".join(filter(None, words)).encode(errors="replace").decode()
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return ""


async def _send_hl7(destination: Destination, body: bytes) -> Answer:
    address = urlsplit(destination.url)
    tls = ssl.create_default_context() if address.scheme == "mllps" else None
    try:
        async with asyncio.timeout(_CONNECT_S):
            reader, writer = await asyncio.open_connection(address.hostname, address.port, ssl=tls)
    except (OSError, UnicodeError) as error:
        raise _NoConnection(str(error)) from None
    try:
        writer.write(_START_BLOCK + body + _END_BLOCK)
        await writer.drain()
        reply = await reader.readuntil(_END_BLOCK[:1])
    finally:
        writer.transport.abort()
    return _judge_hl7(reply.decode(errors="replace"), body.split(b"|")[9].decode())


def _judge_hl7(reply: str, control_id: str) -> Answer:
    segments = [[*line.split("|"), *[""] * 8] for line in reply.splitlines()]
    acknowledgement = next((fields for fields in segments if fields[0] == "MSA"), [""] * 4)
    code, answered_id, text = acknowledgement[1:4]
    if code in ("AA", "CA") and answered_id == control_id:
        return Answer(Delivery.SENT)
    if code in ("AE", "AR", "CE", "CR") and answered_id in (control_id, ""):
        errors = [fields[8] or fields[3] or fields[1] for fields in segments if fields[0] == "ERR"]
        return Answer(Delivery.REFUSED, " ".join([f"The listener answered {code}.", text, *errors]))
    return Answer(Delivery.WAITING, "The listener's reply does not acknowledge this message.")
