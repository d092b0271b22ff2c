import pytest

from device_service.reports import media
from protocols.terms import WavefiveError


def test_only_writable_removable_drives_are_offered(stick):
    assert [(drive.label, drive.folder) for drive in media.removable_drives()] == [
        ("MY USB", stick)
    ]


def test_a_file_on_the_stick_is_never_overwritten(stick, tmp_path):
    (stick / "report.pdf").write_text("theirs")
    (tmp_path / "report.pdf").write_text("ours")
    name = media.copy_to_drive(tmp_path / "report.pdf", media.removable_drives()[0])
    assert name == "report-2.pdf"
    assert {f.name: f.read_text() for f in stick.iterdir()} == {
        "report.pdf": "theirs",
        name: "ours",
    }


def test_a_path_is_not_a_drive(stick):
    with pytest.raises(WavefiveError, match="plug the stick in"):
        media.find_drive(str(stick))
