import ipaddress
import os
import re
import socket
import ssl
import subprocess
import sys
from datetime import timedelta

import httpx
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from opentelemetry import trace

from device_service.api import server
from device_service.api.server import Tls
from device_service.cli.main import run_command
from device_service.clinic.orders import Order
from device_service.records.terms import now
from tests.api.helpers import PIN, ok, serving, wait_until


def test_the_demo_prints_its_address_tells_systemd_logs_no_name_and_exits_cleanly(tmp_path):
    command = [sys.executable, "-m", "device_service.cli", "serve", "--simulate", "--port", "0"]
    with (
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
        socket.create_server(("127.0.0.1", 0)) as collector,
    ):
        systemd.bind("")
        systemd.settimeout(120)
        environment = {
            **os.environ,
            "WAVEFIVE_DATA_DIR": str(tmp_path),
            "NOTIFY_SOCKET": "@" + systemd.getsockname()[1:].decode(),
            "FASTAPI_OTEL_AUTO_CONFIGURE": "true",
            "OTEL_EXPORTER_OTLP_ENDPOINT": f"http://127.0.0.1:{collector.getsockname()[1]}",
        }
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        with subprocess.Popen(command, env=environment, **pipes) as process:
            try:
                address = re.search(r"http://127\.0\.0\.1:\d+/", process.stdout.readline())[0]
                assert [systemd.recv(100), systemd.recv(100)] == [b"READY=1", b"WATCHDOG=1"]
                with httpx.Client(
                    base_url=f"{address}api/v1", trust_env=False, timeout=60
                ) as client:
                    assert ok(client.get("/health"))["simulated"]
                    ok(client.post("/session/demo", json={}))
                    assert len(ok(client.get("/patients?q=Pretend"))) == 2
                    assert "/api/v1/tests" in ok(client.get(f"{address}openapi.json"))["paths"]
                assert run_command([*command[3:], "--data-dir", str(tmp_path)]) == 2
            finally:
                process.terminate()
            assert (*process.communicate(), process.returncode) == ("", "", 0)
        collector.setblocking(False)
        with pytest.raises(BlockingIOError):
            collector.accept()


def test_no_request_is_traced_even_if_a_tracer_is_installed(tmp_path, monkeypatch):
    asked = []

    class Provider(trace.TracerProvider):
        def get_tracer(self, *arguments, **keywords):
            asked.append(arguments)
            return trace.NoOpTracer()

    monkeypatch.setattr(trace, "_TRACER_PROVIDER", Provider())
    with serving(tmp_path) as running:
        ok(running.client().get("/health"))
    assert asked == []


def test_a_hung_test_starves_the_watchdog(tmp_path, monkeypatch):
    with serving(tmp_path) as running:
        watcher = server.Server(running.service)
        monkeypatch.setattr(server, "HUNG_AFTER_S", 0.5)
        assert not watcher._test_is_hung()
        provider = running.service.provider()
        live = running.service.station.begin(Order("abr-screen"), provider)  # Open, never run.
        wait_until(watcher._test_is_hung)
        live.session.stop()
        live.run()
        assert not watcher._test_is_hung()


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["--host", "0.0.0.0"], "--tls-cert"),
        (["--tls-cert", "a.pem"], "--tls-key"),
        (["--tls-cert", "a.pem", "--tls-key", "b.pem"], "a.pem"),
        (["--speed", "5"], "--simulate"),
        (["--simulate", "--speed", "nan"], "nan"),
        (["--port", "0", "--rig", "missing.toml"], "missing.toml"),
        ([], "is in use"),
    ],
)
def test_a_service_that_cannot_start_says_why_in_one_line(tmp_path, capsys, arguments, named):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        common = ["--port", str(taken.getsockname()[1]), "--data-dir", str(tmp_path)]
        assert run_command(["serve", *common, *arguments]) == 2
    error = capsys.readouterr().err
    assert named in error
    assert error.count("\n") == 1


def test_over_tls_the_cookie_is_secure(tmp_path):
    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=test")
    loopback = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    certificate = (
        x509.CertificateBuilder(
            name, name, key.public_key(), 1, now() - timedelta(1), now() + timedelta(1)
        )
        .add_extension(loopback, critical=False)
        .sign(key, hashes.SHA256())
    )
    tls, pem = Tls(tmp_path / "certificate.pem", tmp_path / "key.pem"), serialization.Encoding.PEM
    tls.certificate.write_bytes(certificate.public_bytes(pem))
    tls.key.write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    trusting = ssl.create_default_context(cafile=tls.certificate)
    with serving(tmp_path / "data", tls=tls, verify=trusting) as running:
        admin = {"name": "Admin Example", "secret": PIN}
        response = running.client().post(
            "/session/setup", json=admin, headers={"Origin": running.url}
        )
        assert "Secure" in response.headers["set-cookie"]
