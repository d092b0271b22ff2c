"""Requests to a FHIR server, with a fixed token or one from SMART Backend Services."""

import json
import logging
import re
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC
from email.utils import parsedate_to_datetime
from typing import Any

import httpx

from device_service.outbox.answers import Answer, Failed
from device_service.outbox.credentials import assertion, tls_context
from device_service.outbox.destination import Destination
from device_service.records.outbox import Delivery
from device_service.records.terms import now

_CONNECT_S = 10.0
_LONGEST_REPLY_BYTES = 2_000_000
_WORTH_RETRYING = (408, 409, 425, 429)
_NO_READING = (403, 404, 405, 501)
_ALLOW_READING = (
    "The server does not let this device read patients, so none can be compared. "
    "Have that allowed, or remove the destination's URI of record numbers."
)
_FHIR_JSON = "application/fhir+json"
_USED_FOR = 0.8
"""The share of a token's life after which the next is fetched."""
_MISSHAPEN = (ValueError, LookupError, TypeError, AttributeError, OverflowError)

logging.getLogger("httpx").setLevel(logging.WARNING)  # A search's address holds a record number.

_tokens: dict[Destination, tuple[str, float]] = {}
"""Each with the monotonic time until which it is used. They are never stored."""


@dataclass(frozen=True)
class _Reply:
    status: int
    headers: httpx.Headers
    content: Any


async def post_bundle(to: Destination, body: bytes) -> Answer:
    reply = await _exchange(to, "POST", to.url, content=body)
    try:
        responses = [each["response"] for each in reply.content["entry"]]
        failed = [each for each in responses if not str(each["status"]).startswith("2")]
    except _MISSHAPEN:
        return _not_fhir(reply)
    if len(responses) != len(json.loads(body)["entry"]):
        return _not_fhir(reply)
    if not failed:
        return Answer(Delivery.SENT, reply=reply.content)
    status = str(failed[0]["status"])
    state = _state_after(int(status[:3]) if re.match(r"[0-9]{3}", status) else 400)
    detail = f"Part of the result was refused: {status!a}. {_complaints(failed[0].get('outcome'))}"
    return Answer(state, detail, reply=reply.content)


async def get(to: Destination, path: str, query: Mapping[str, str]) -> Answer:
    reply = await _exchange(to, "GET", f"{to.url.rstrip('/')}/{path}", params=query)
    if not isinstance(reply.content, dict) or "resourceType" not in reply.content:
        return _not_fhir(reply)
    return Answer(Delivery.SENT, reply=reply.content)


def _not_fhir(reply: _Reply) -> Answer:
    """A guest network's sign-in page also answers 200."""
    return Answer(Delivery.WAITING, f"HTTP {reply.status}, but the reply is not a FHIR server's.")


async def _exchange(to: Destination, method: str, url: str, **request: Any) -> _Reply:
    # A proxy variable or a redirect would take a record somewhere that the site did not name.
    client = httpx.AsyncClient(
        trust_env=False,
        follow_redirects=False,
        verify=tls_context(to.ca_certificate, to.client_certificate, to.client_key),
        timeout=httpx.Timeout(None, connect=_CONNECT_S),
        headers={"Accept": "application/json", "Accept-Encoding": "identity"},
    )
    # A search that a cache answers, or that drops its parameter, may give the wrong patient.
    headers = {"Accept": _FHIR_JSON, "Cache-Control": "no-cache"}
    headers |= {"Content-Type": _FHIR_JSON} if method == "POST" else {"Prefer": "handling=strict"}
    async with client:
        for _ in range(2 if to.client_id else 1):
            if token := await _token(client, to):
                headers["Authorization"] = f"Bearer {token}"
            reply = await _request(client, method, url, headers=headers, **request)
            if reply.status != httpx.codes.UNAUTHORIZED:
                break
            _tokens.pop(to, None)
    if reply.status >= 300:
        answer = _failure(reply)
        if method == "GET" and reply.status in _NO_READING:
            answer = Answer(Delivery.REFUSED, f"{_ALLOW_READING} {answer.detail}")
        raise Failed(replace(answer, detail=answer.detail.replace(token or "\0", "[token]")))
    return reply


async def _request(client: httpx.AsyncClient, method: str, url: str, **request: Any) -> _Reply:
    async with client.stream(method, url, **request) as got:
        body, content = b"", None
        async for piece in got.aiter_bytes():
            body += piece
            if len(body) > _LONGEST_REPLY_BYTES:
                break
    with suppress(ValueError, RecursionError):
        content = json.loads(body)
    return _Reply(got.status_code, got.headers, content)


async def _token(client: httpx.AsyncClient, to: Destination) -> str | None:
    if not (to.client_id and to.signing_key):
        return to.token
    token, until_s = _tokens.get(to, ("", 0.0))
    if token and time.monotonic() < until_s:
        return token
    asked_s, url = time.monotonic(), to.token_url or await _token_url(client, to)
    form = {
        "grant_type": "client_credentials",
        "scope": to.scope,
        "client_assertion_type": "urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
        "client_assertion": assertion(to.client_id, url, to.signing_key, to.key_id),
    }
    reply = await _request(client, "POST", url, data=form)
    with suppress(*_MISSHAPEN):
        token, life_s = reply.content["access_token"], float(reply.content.get("expires_in", 300))
        if reply.status == httpx.codes.OK and re.fullmatch(r"[!-~]+", token):
            _tokens[to] = token, asked_s + _USED_FOR * life_s
            return str(token)
    raise _no_login(reply, "The server gave no token; check the client id, its key and the clock.")


async def _token_url(client: httpx.AsyncClient, to: Destination) -> str:
    reply = await _request(client, "GET", f"{to.url.rstrip('/')}/.well-known/smart-configuration")
    with suppress(*_MISSHAPEN):
        if to.may_log_in_at(url := reply.content["token_endpoint"]):
            return str(url)
    raise _no_login(reply, "The server names no token address that can be used; set one.")


def _no_login(reply: _Reply, why: str) -> Failed:
    answer = _failure(reply) if reply.status >= 300 else _not_fhir(reply)
    return Failed(replace(answer, detail=f"{why} {answer.detail}", reached=False))


def _failure(reply: _Reply) -> Answer:
    if reply.status < 400:
        advice = "is a redirect, which is not followed; set the server's final address."
        return Answer(Delivery.REFUSED, f"HTTP {reply.status} {advice}")
    state = _state_after(reply.status)
    wait_s = _asked_wait_s(reply.headers) if state is Delivery.WAITING else None
    return Answer(state, f"HTTP {reply.status}. {_complaints(reply.content)}", wait_s=wait_s)


def _state_after(status: int) -> Delivery:
    return Delivery.WAITING if status >= 500 or status in _WORTH_RETRYING else Delivery.REFUSED


def _asked_wait_s(headers: httpx.Headers) -> float | None:
    """A date is read against the server's own clock, since the device's may be wrong."""
    asked = headers.get("Retry-After", "").strip()
    if re.fullmatch(r"[0-9]+", asked):
        return float(asked)
    try:
        times = [parsedate_to_datetime(each) for each in (asked, headers.get("Date")) if each]
        until, at, *_ = [each.replace(tzinfo=each.tzinfo or UTC) for each in (*times, now())]
    except _MISSHAPEN:
        return None
    return max((until - at).total_seconds(), 0) if asked else None


def _complaints(content: Any) -> str:
    """Of an OperationOutcome, or of an OAuth error."""
    try:
        issues: list[dict[str, Any]] = content.get("issue", ())
        words = [each.get("diagnostics") or each.get("details", {}).get("text") for each in issues]
        words += [content.get("error"), content.get("error_description")]
        return " ".join(filter(None, words))
    except _MISSHAPEN:
        return ""
