"""The rig file."""

from pathlib import Path

import pytest

from device_service.rig.settings import read_settings, write_settings
from protocols.terms import WavefiveError

EXAMPLES = sorted((Path(__file__).parents[2] / "deploy" / "rigs").glob("*.toml"))
GOOD = """\
[sound]
card = "Carte son n° 1"
left = 1
right = 2
sync = 3
[amplifier]
stream = "amp"
channels = ["Cz"]
sync = "AUX"
unit = "µV"
"""


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_reads_and_survives_being_written(path, tmp_path):
    write_settings(tmp_path / "rig.toml", read_settings(path))
    assert read_settings(tmp_path / "rig.toml") == read_settings(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    (tmp_path / "clean").write_text(GOOD, "utf-8")
    (tmp_path / "saved").write_text(GOOD, encoding, newline="\r\n")
    assert read_settings(tmp_path / "saved") == read_settings(tmp_path / "clean")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("right = 2", "right = 1", "left and right are both on channel 1"),
        ("sync = 3", "sync = 2", "right and sync are both on channel 2"),
        ("right = 2\n", "", "both left and right"),
        ("left = 1", "left = 0", "sound.left = 0"),
        ("left = 1", "left = true", "sound.left = True"),
        ("card =", "crad =", "'sound.crad' is not a known setting"),
        ("sync = 3\n", "", "both ends"),
        ("µV", "counts", "'counts': use V, mV"),
        ('unit = "µV"', 'peer = "a}\\nb"', "no host name"),
        ("[sound]", "version = 2\n[sound]", "version = 2"),
        ("[sound]", "[sound", "not valid TOML"),
    ],
)
def test_a_wrong_file_gets_one_line_that_names_the_cause(tmp_path, old, new, words):
    (tmp_path / "rig.toml").write_text(GOOD.replace(old, new), "utf-8")
    with pytest.raises(WavefiveError) as refusal:
        read_settings(tmp_path / "rig.toml")
    assert words in str(refusal.value)
    assert "\n" not in str(refusal.value)


def test_the_file_that_is_replaced_is_kept(tmp_path):
    (path := tmp_path / "rig.toml").write_text(f"# My notes\n{GOOD}", "utf-8")
    write_settings(path, read_settings(path))
    assert (tmp_path / "rig.toml.previous").read_text("utf-8").startswith("# My notes")
