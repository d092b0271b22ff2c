"""Sends one HL7 message, and reads its acknowledgements in the original or the enhanced mode."""

import asyncio
from urllib.parse import urlsplit

from device_service.outbox.answers import Answer, out_of_reach
from device_service.outbox.credentials import tls_context
from device_service.outbox.destination import Destination
from device_service.records.outbox import Delivery

SECOND_ANSWER_S = 10.0
"""How long a listener that has said `CA` is given to refuse the message after all."""
_CONNECT_S = 10.0
_START_BLOCK, _END_BLOCK = b"\x0b", b"\x1c\r"
_SILENT = (EOFError, asyncio.LimitOverrunError)


async def send(to: Destination, body: bytes, timeout_s: float) -> Answer:
    clock, address = asyncio.get_running_loop().time, urlsplit(to.url)
    started_s, control_id = clock(), body.split(b"|")[9].decode()
    certificates = to.ca_certificate, to.client_certificate, to.client_key
    tls = tls_context(*certificates) if to.is_encrypted else None
    try:
        async with asyncio.timeout(_CONNECT_S):
            reader, writer = await asyncio.open_connection(address.hostname, address.port, ssl=tls)
    except (OSError, UnicodeError) as error:
        return out_of_reach(error)
    try:
        writer.write(_START_BLOCK + body + _END_BLOCK)
        await writer.drain()
        code, answer = await _acknowledgement(reader, control_id)
        if code != "CA":
            return answer
        left_s = 0.9 * (started_s + timeout_s - clock())
        wait_s = left_s if to.application_ack else min(left_s, SECOND_ANSWER_S)
        try:
            async with asyncio.timeout(wait_s):
                while code == "CA":
                    code, answer = await _acknowledgement(reader, control_id)
        except (OSError, *_SILENT):
            if to.application_ack:
                return Answer(Delivery.WAITING, "The listener said CA, and gave no final answer.")
        return answer
    except _SILENT:
        return Answer(Delivery.WAITING, "The listener gave no acknowledgement.")
    finally:
        writer.transport.abort()


async def _acknowledgement(reader: asyncio.StreamReader, control_id: str) -> tuple[str, Answer]:
    reply = (await reader.readuntil(_END_BLOCK[:1])).decode(errors="replace")
    segments = [[*line.split("|"), *[""] * 8] for line in reply.splitlines()]
    acknowledgement = next((fields for fields in segments if fields[0] == "MSA"), [""] * 4)
    code, answered_id, text = acknowledgement[1:4]
    if code in ("AA", "CA") and answered_id == control_id:
        return code, Answer(Delivery.SENT)
    if code in ("AE", "AR", "CE", "CR") and answered_id in (control_id, ""):
        errors = [fields[8] or fields[3] or fields[1] for fields in segments if fields[0] == "ERR"]
        words = " ".join([f"The listener answered {code}.", text, *errors])
        return code, Answer(Delivery.REFUSED, words)
    return "", Answer(Delivery.WAITING, "The listener's reply does not acknowledge this message.")
