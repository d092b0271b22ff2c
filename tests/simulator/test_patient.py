"""Patient files and presets."""

import re
from pathlib import Path

import pytest

from device_service.cli.main import run_command
from device_service.simulator.patient import fault_names, load_patient, presets, trap_names
from protocols.terms import WavefiveError

MANUAL = (Path(__file__).parents[2] / "docs" / "simulator.md").read_text(encoding="utf-8")


def test_every_preset_trap_and_fault_loads_and_is_in_the_manual():
    plain = load_patient("newborn-normal")
    assert all(load_patient(name).name == name for name in presets())
    assert all(plain.with_trap(name) != plain for name in trap_names())
    assert all(plain.with_fault(name) != plain for name in fault_names())
    assert [n for n in (*presets(), *trap_names(), *fault_names()) if f"`{n}`" not in MANUAL] == []


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_manuals_example_changes_only_what_it_names(tmp_path, encoding):
    path = tmp_path / "robin.toml"
    path.write_text(re.search(r"```toml\n(.*?)```", MANUAL, re.DOTALL)[1], encoding=encoding)
    patient = load_patient(path)
    assert (patient.name, patient.age_days, patient.noise.mains_hz) == ("robin", 42, 60)
    assert patient.right.threshold_db_hl == {500: 30, 2000: 45, 4000: 60}
    assert patient.left == load_patient("newborn-deaf-left").left


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("age = 'soon'", "age = 'soon': write a number and a unit"),
        ("state = 'dozing'", "'asleep', 'awake' or 'restless'"),
        ("[noise]\nmains = 50", "'noise.mains' is unknown; the names are: eeg_uv"),
        ("colour = 1", "'colour' is unknown; the names are: name"),
        ("[left]\nthreshold_db_hl = nan", "left.threshold_db_hl"),
        ("[left]\nthreshold_db_hl = { high = 40 }", "'high'"),
        ("[left]\nthreshold_db_hl = {}", "at least 1"),
        ("[left]\nconductive_db = 40", "cannot be larger"),
        ("left = 40", "left = 40"),
        ("preset = 'kitten'", "no virtual patient 'kitten'"),
        ("preset = [1]", "no virtual patient [1]"),
        ("", "is empty"),
        ("age = ", "not valid TOML"),
    ],
)
def test_a_bad_file_is_refused_in_one_line_that_names_the_cause(tmp_path, text, named):
    path = tmp_path / "bad.toml"
    path.write_text(text)
    with pytest.raises(WavefiveError, match=re.escape(named)) as refusal:
        load_patient(path)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["newborn"], "newborn-normal"),
        (["missing.toml"], "Cannot read"),
        ([], "--listen"),
        (["--drift-ppm", "1e9"], "clock_drift_ppm"),
    ],
)
def test_the_command_refuses_bad_input_in_one_line(capsys, arguments, named):
    assert run_command(["virtual-patient", *arguments]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert named in line
