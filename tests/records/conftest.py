import pytest

from device_service.clinic.folder import DataFolder


@pytest.fixture
def records(tmp_path):
    with DataFolder(tmp_path / "data") as folder:
        yield folder.records()
