import pytest

from device_service.clinic.folder import DataFolder


@pytest.fixture
def folder(tmp_path):
    with DataFolder(tmp_path / "data") as folder:
        yield folder


@pytest.fixture
def records(folder):
    return folder.records(simulated=True)
