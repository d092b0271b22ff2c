from datetime import timedelta

import pytest

from device_service.outbox import rest, sending
from device_service.records.store import Records
from device_service.records.terms import now
from tests.outbox.certificates import make_certificates
from tests.outbox.receivers import hl7_listening, medplum_serving


@pytest.fixture
def records(tmp_path):
    with Records(tmp_path / "data", simulated=False) as opened:
        yield opened


@pytest.fixture
def wait(monkeypatch):
    ahead = [timedelta(0)]
    monkeypatch.setattr(sending, "now", lambda: now() + sum(ahead, timedelta(0)))
    return lambda **span: ahead.append(timedelta(**span))


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    return make_certificates(tmp_path_factory.mktemp("certificates"))


@pytest.fixture(scope="session")
def running_medplum(certificates):
    with medplum_serving(certificates) as server:
        yield server


@pytest.fixture
def hospital(running_medplum):
    """An empty FHIR server."""
    rest._tokens.clear()
    return running_medplum.reset()


@pytest.fixture
def registry(certificates):
    """An HL7 listener."""
    with hl7_listening(certificates) as listener:
        yield listener
