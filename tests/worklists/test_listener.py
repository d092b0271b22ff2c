"""The admissions feed in the real service, with python-hl7 as the hospital's sender."""

import asyncio
import socket
import ssl
from contextlib import contextmanager, suppress

import hl7
import pytest
from hl7.mllp import open_hl7_connection

from device_service.records.store import Records
from device_service.worklists.admissions import listener
from device_service.worklists.admissions.receiving import Receiver
from device_service.worklists.admissions.settings import FeedSettings
from protocols.terms import WavefiveError
from tests.api.helpers import code, ok, serving, wait_until
from tests.outbox.certificates import make_certificates
from tests.worklists.adt import adt, answer

PATH = "/worklists/admissions"


def tls_settings(folder):
    names = {"certificate_file": "server.pem", "key_file": "server.key", "client_ca_file": "ca.pem"}
    return {"enabled": True, "port": 0} | {key: str(folder / name) for key, name in names.items()}


def exchange(port, context, *messages):
    """The code of each acknowledgement, until the listener hangs up."""

    async def talk():
        reader, writer = await open_hl7_connection("127.0.0.1", port, ssl=context, encoding="utf-8")
        try:
            for message in messages:
                writer.writemessage(hl7.parse(message))
                codes.append((await reader.readmessage())["MSA.1"])
        finally:
            writer.transport.abort()
            await asyncio.sleep(0)

    codes = []
    with suppress(OSError, EOFError):
        asyncio.run(talk())
    return codes


def framed(message):
    return b"\x0b" + message.encode() + b"\x1c\r"


def replies(connection):
    """Everything that comes before the listener hangs up."""
    data = b""
    with suppress(ConnectionError):
        while piece := connection.recv(65_536):
            data += piece
    return [answer(each) for each in data.split(b"\x1c\r")[:-1]]


@contextmanager
def listening(folder, **chosen):
    with Records(folder, simulated=False) as records:
        feed = listener.Listener(FeedSettings(port=0, **chosen), Receiver(records))
        try:
            yield feed, records, lambda: socket.create_connection(("127.0.0.1", feed.port), 60)
        finally:
            feed.close()


def test_a_hospital_sends_over_tls_and_nobody_else_can(tmp_path, caplog):
    (tmp_path / "other").mkdir()
    ours, others = make_certificates(tmp_path), make_certificates(tmp_path / "other")
    anonymous = ssl.create_default_context(cafile=tmp_path / "ca.pem")
    stranger = others.context("client")
    stranger.load_verify_locations(tmp_path / "ca.pem")
    stranger.check_hostname, stranger.verify_mode = False, ssl.CERT_NONE
    chosen, admission = tls_settings(tmp_path), adt("A01", pid_5="Muñoz^Zoë")
    with serving(tmp_path / "data", simulated=False) as running:
        admin = running.login()
        assert ok(admin.get(PATH))["listening_port"] is None
        port = ok(admin.put(PATH, json=chosen | {"client_names": ["engine"]}))["listening_port"]
        for context in (None, anonymous, stranger, ours.context("client")):
            assert exchange(port, context, admission) == []
        wait_until(lambda: ok(admin.get(PATH))["counts"]["refused"] == 4)
        assert running.records.patients.all() == []

        ok(admin.put(PATH, json=chosen | {"client_names": ["Example client"]}))
        assert code(admin.put(PATH, json=chosen | {"key_file": str(tmp_path)})) == (422, "refused")
        port = ok(admin.get(PATH))["listening_port"]
        adult = adt("A01", "900", pid_7="19900201")
        messages = (admission, admission, adult, adt("A08", pid_7="19510101"))
        assert exchange(port, ours.context("client"), *messages) == ["AA", "AA", "AA", "AE"]
        (baby,) = running.records.patients.all()
        assert (baby.family_name, baby.given_name) == ("Muñoz", "Zoë")
        assert ok(admin.get(PATH))["refusals"][0]["patient_id"] == baby.id

    with serving(tmp_path / "data", simulated=False) as running:
        admin = running.login()
        port = wait_until(lambda: ok(admin.get(PATH))["listening_port"])
        assert exchange(port, ours.context("client"), admission) == ["AA"]
        assert ok(admin.get(PATH))["counts"]["repeated"] == 1
        assert ok(admin.put(PATH, json={}))["listening_port"] is None
        trail = str(running.records.audit.entries())
    assert "1 not_ours" in trail
    assert "Muñoz" not in trail + caplog.text


@pytest.mark.parametrize("host", ["0.0.0.0", "::"])
@pytest.mark.parametrize("missing", ["all", "client_ca_file"])
def test_beyond_loopback_it_starts_only_with_client_certificates(
    tmp_path, monkeypatch, host, missing
):
    monkeypatch.setattr(socket, "create_server", lambda *_, **__: pytest.fail("it would listen"))
    chosen = {} if missing == "all" else tls_settings(tmp_path) | {missing: ""}
    with pytest.raises(WavefiveError, match="needs TLS with client certificates"):
        listener.Listener(FeedSettings(host=host, **chosen), None)


def test_simulated_records_take_no_real_baby(tmp_path):
    with Records(tmp_path, simulated=True) as records:
        for kind, expected in (("P", "AR 202"), ("T", "AA")):
            reply = Receiver(records).receive(adt("A01", msh_11=kind).encode(), FeedSettings())
            assert (answer(reply), len(records.patients.all())) == (expected, kind == "T")


def test_frames_may_be_split_or_joined_but_not_too_long(tmp_path):
    too_long = adt("A01", "72") + "\rNTE|" + "x" * 2 * listener.LIMIT_BYTES
    with listening(tmp_path) as (_, records, connect), connect() as connection:
        for byte in framed(adt("A01")):
            connection.sendall(bytes([byte]))
        connection.sendall(framed(too_long) + b"\n" + framed(adt("A01", "73")))
        connection.sendall(b"POST / HTTP/1.1\r\n\r\n" + framed(adt("A01", "74")))
        assert replies(connection) == ["AA", "AE 102", "AA"]
        assert [each.record_number for each in records.patients.all()] == ["71", "73"]


def test_connections_are_limited_in_number_and_in_idleness(tmp_path, monkeypatch):
    monkeypatch.setattr(listener, "LIMIT_CONNECTIONS", 1)
    with listening(tmp_path) as (feed, records, connect), connect():
        wait_until(lambda: feed.connections)
        with connect() as extra:
            assert replies(extra) == []
        assert "Too many connections" in wait_until(records.audit.entries)[0].detail
    with listening(tmp_path, idle_s=0.1) as (feed, records, connect):
        for start in (b"", framed(adt("A01"))[:-2]):
            wait_until(lambda: not feed.connections)
            with connect() as idle:
                idle.sendall(start)
                assert replies(idle) == []
        assert records.patients.all() == []
