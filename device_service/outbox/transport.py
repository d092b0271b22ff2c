"""One attempt to deliver one message. Only a clear acknowledgement counts as delivery."""

import asyncio
from collections.abc import Coroutine, Mapping
from dataclasses import replace
from typing import Any

import httpx

from device_service.outbox import mllp, rest
from device_service.outbox.answers import Answer, Failed, out_of_reach
from device_service.outbox.destination import Destination, Standard
from device_service.records.outbox import Delivery

__all__ = ["TIMEOUT_S", "Answer", "deliver", "fetch"]

TIMEOUT_S = 30.0


def deliver(destination: Destination, body: bytes, timeout_s: float = TIMEOUT_S) -> Answer:
    """The time limit covers the whole exchange, so a reply that trickles cannot outlast it."""
    if destination.standard is Standard.HL7:
        return _within(timeout_s, mllp.send(destination, body, timeout_s))
    return _within(timeout_s, rest.post_bundle(destination, body))


def fetch(
    destination: Destination, path: str, query: Mapping[str, str], timeout_s: float = TIMEOUT_S
) -> Answer:
    """Reads from a FHIR server."""
    return _within(timeout_s, rest.get(destination, path, query))


def _within(timeout_s: float, exchange: Coroutine[Any, Any, Answer]) -> Answer:
    try:
        answer = asyncio.run(asyncio.wait_for(exchange, timeout_s))
    except Failed as failure:
        answer = failure.answer
    except TimeoutError:
        answer = Answer(Delivery.WAITING, f"No answer within {timeout_s:g} s.")
    except (httpx.ConnectError, httpx.ConnectTimeout, httpx.InvalidURL) as error:
        answer = out_of_reach(error)
    except (OSError, UnicodeError, httpx.HTTPError) as error:
        cause = str(error) or type(error).__name__
        answer = Answer(Delivery.WAITING, f"The connection broke: {cause}")
    detail = " ".join(answer.detail.encode(errors="replace").decode().split())
    return replace(answer, detail=detail[:500])
