import pytest

from tests.api.helpers import serving


@pytest.fixture
def running(tmp_path):
    with serving(tmp_path / "data") as running:
        yield running
