import pytest

from tests.rig.pulse import sound_server


@pytest.fixture
def pulse(monkeypatch):
    """A sound server of the test's own, which this process and its children use."""
    with sound_server() as server:
        for name, value in server.environment.items():
            monkeypatch.setenv(name, value)
        yield server
