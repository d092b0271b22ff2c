import json
import socket

import pytest
from pydantic import ValidationError

from device_service.outbox.destination import Destination
from device_service.outbox.transport import deliver
from device_service.records.outbox import Delivery
from tests.outbox.listeners import listening

ENTRY = {"request": {"method": "PUT", "url": "Observation/1"}, "resource": {}}
BODIES = {"fhir": json.dumps({"entry": [ENTRY]}).encode(), "hl7": b"MSH|^~\\&|||||||ORU|7|P|2.6\r"}
both_standards = pytest.mark.parametrize("standard", BODIES)


@both_standards
@pytest.mark.parametrize(
    ("act", "state"),
    [
        ("accept", Delivery.SENT),
        ("refuse", Delivery.REFUSED),
        ("fail", Delivery.WAITING),
        ("drop", Delivery.WAITING),
        ("nonsense", Delivery.WAITING),
    ],
)
def test_only_an_acknowledgement_counts_as_sent(standard, act, state):
    with listening(standard) as listener:
        listener.script = [act]
        answer = deliver(Destination(url=listener.url), BODIES[standard])
    assert answer.state is state
    assert listener.received == [BODIES[standard]]
    assert ("Unknown patient" in answer.detail) == (act == "refuse")


@both_standards
@pytest.mark.parametrize("act", ["hang", "trickle"])
def test_a_listener_that_hangs_is_given_up_on(standard, act):
    with listening(standard) as listener:
        listener.script = [act]
        answer = deliver(Destination(url=listener.url), BODIES[standard], timeout_s=0.5)
    assert (answer.state, answer.detail) == (Delivery.WAITING, "No answer within 0.5 s.")


@pytest.mark.parametrize(("standard", "scheme"), [("fhir", "http"), ("hl7", "mllp")])
def test_a_closed_port_leaves_the_message_waiting(standard, scheme):
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        url = f"{scheme}://127.0.0.1:{held.getsockname()[1]}"
        answer = deliver(Destination(url=url), BODIES[standard])
    assert (answer.state, answer.reached) == (Delivery.WAITING, False)


def test_neither_a_proxy_variable_nor_a_redirect_diverts_a_record(monkeypatch):
    with listening("fhir") as server, listening("fhir") as elsewhere:
        for name in ("HTTP_PROXY", "http_proxy", "ALL_PROXY"):
            monkeypatch.setenv(name, elsewhere.url)
        for name in ("NO_PROXY", "no_proxy"):
            monkeypatch.delenv(name, raising=False)
        server.script, server.redirect_to = ["redirect"], elsewhere.url
        answer = deliver(Destination(url=server.url, token="made-up"), BODIES["fhir"])
    assert answer.state is Delivery.REFUSED
    assert (server.tokens, elsewhere.received) == (["Bearer made-up"], [])


@pytest.mark.parametrize(
    "url", ["ftp://127.0.0.1", "mllp://127.0.0.1", "http://a:b@127.0.0.1", "http://", "http://[1"]
)
def test_an_address_that_cannot_work_is_refused(url):
    with pytest.raises(ValidationError):
        Destination(url=url)
