import json
import socket
import time
from types import SimpleNamespace

import pytest
from cryptography.hazmat.primitives.asymmetric import rsa
from pydantic import ValidationError

from device_service.outbox import mllp, rest
from device_service.outbox.credentials import new_signing_key, public_key
from device_service.outbox.destination import Destination
from device_service.outbox.transport import deliver, fetch
from device_service.records.outbox import Delivery
from tests.outbox.certificates import pem_of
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


@pytest.mark.parametrize(
    ("asked", "wait_s"),
    [
        ("120", 120),
        ("Sat, 01 Jan 2000 12:05:00 GMT", 300),
        ("soon", None),
        ("-5", None),
        ("", None),
    ],
)
def test_retry_after_is_read_in_seconds_or_by_the_servers_own_clock(asked, wait_s):
    with listening("fhir") as server:
        server.script, server.retry_after = ["busy"], asked
        answer = deliver(Destination(url=server.url), BODIES["fhir"])
    assert (answer.state, answer.wait_s) == (Delivery.WAITING, wait_s)


@pytest.mark.filterwarnings("ignore:datetime.datetime.utcnow")
@pytest.mark.parametrize(
    ("codes", "is_asked_for", "state"),
    [
        ("CA AA", False, Delivery.SENT),
        ("CA AE stay", False, Delivery.REFUSED),
        ("CA CA AR", True, Delivery.REFUSED),
        ("CR", False, Delivery.REFUSED),
        ("CA", False, Delivery.SENT),
        ("CA stay", False, Delivery.SENT),
        ("CA", True, Delivery.WAITING),
    ],
)
def test_a_commit_acknowledgement_gives_way_to_the_applications(
    registry, monkeypatch, codes, is_asked_for, state
):
    if codes == "CA stay":
        monkeypatch.setattr(mllp, "SECOND_ANSWER_S", 0.05)
    registry.script = [codes.split()]
    body = b"MSH|^~\\&|||||||ORU^R01|7|P|2.6\r"
    assert deliver(registry.destination(application_ack=is_asked_for), body).state is state


@pytest.mark.parametrize("receiver", ["hospital", "registry"])
@pytest.mark.parametrize("lacking", [["ca_certificate"], ["client_certificate", "client_key"]])
def test_nothing_is_sent_without_the_private_ca_or_the_client_certificate(
    request, hospital, registry, receiver, lacking
):
    destination = request.getfixturevalue(receiver).destination(**dict.fromkeys(lacking))
    answer = deliver(destination, BODIES[destination.standard])
    assert answer.state is Delivery.WAITING
    assert ("CERTIFICATE_VERIFY_FAILED" in answer.detail) == ("ca_certificate" in lacking)
    assert (hospital.control()["tokens"], registry.messages) == (0, [])


@pytest.mark.parametrize("kind", ["ES384", "RS384"])
def test_a_token_is_used_until_it_expires_and_then_renewed(hospital, monkeypatch, kind):
    key = pem_of(rsa.generate_private_key(65537, 2048)) if kind == "RS384" else new_signing_key()
    destination = hospital.destination(signing_key=key)

    def tokens_after_a_search():
        assert fetch(destination, "Patient", {}).state is Delivery.SENT
        return hospital.control()["tokens"]

    refused = fetch(destination, "Patient", {})
    assert (refused.state, "invalid_client" in refused.detail) == (Delivery.REFUSED, True)
    assert public_key(key, None)["alg"] == kind
    hospital.control(keys=[public_key(key, None)])
    assert [tokens_after_a_search(), tokens_after_a_search()] == [1, 1]
    hospital.control(pass_s=301)
    assert tokens_after_a_search() == 2
    later = SimpleNamespace(monotonic=lambda: time.monotonic() + 290)
    monkeypatch.setattr(rest, "time", later)
    assert tokens_after_a_search() == 3
