import pytest

from device_service.records.store import Records
from device_service.reports import media


@pytest.fixture
def records(tmp_path):
    with Records(tmp_path / "data", simulated=False) as opened:
        yield opened


@pytest.fixture
def simulated(tmp_path):
    with Records(tmp_path / "data" / "simulated", simulated=True) as opened:
        yield opened


@pytest.fixture
def stick(tmp_path, monkeypatch):
    """The system's tables for a USB stick, a read-only stick and a fixed disk."""
    lines = []
    for device, label, bus, mode in [
        ("stick1", "MY USB", "usb1", "rw"),
        ("stick2", "LOCKED", "usb2", "ro"),
        ("disk1", "DISK", "ata1", "rw"),
    ]:
        for folder in (f"media/{label}", f"devices/{bus}/{device}", "block"):
            (tmp_path / folder).mkdir(parents=True, exist_ok=True)
        (tmp_path / "block" / device).symlink_to(tmp_path / "devices" / bus / device)
        point = str(tmp_path / "media" / label).replace(" ", "\\040")
        lines.append(f"/dev/{device} {point} vfat {mode},noexec 0 0\n")
    (tmp_path / "mounts").write_text("".join(lines))
    monkeypatch.setattr(media, "MOUNTS", tmp_path / "mounts")
    monkeypatch.setattr(media, "BLOCK_DEVICES", tmp_path / "block")
    monkeypatch.setattr(media, "MEDIA_FOLDERS", (str(tmp_path / "media"),))
    return tmp_path / "media" / "MY USB"
