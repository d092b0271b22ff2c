import json

import h5py
import pytest

from device_service.cli.main import run_command
from tests.reports.helpers import add_baby, file_test, pages


@pytest.fixture
def export(tmp_path):
    places = ["--data-dir", str(tmp_path / "data"), "--out", str(tmp_path / "out")]
    return lambda *arguments: run_command(["export", *arguments, *places])


def test_a_simulated_test_and_its_visit_are_found_by_the_tests_id(simulated, export, tmp_path):
    test = file_test(simulated, add_baby(simulated))
    assert export(test.id, "--visit", "--format", "pdf") == 0
    assert "Hearing visit" in pages((tmp_path / "out").read_bytes())[0]
    assert export("--from", "2000-01-01", "--to", "2999-01-01", "--simulated") == 0
    assert test.id in (tmp_path / "out").read_text()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["nothing"], "no test 'nothing'"),
        (["{}", "--format", "raw"], "has no recording"),
        (["{}", "--visit"], "no patient"),
        (["{}", "--deidentify"], "cannot be de-identified"),
        (["--from", "1/2/26", "--to", "2026-03-01"], "'1/2/26'"),
        (["--from", "2026-04-01", "--to", "2026-03-01"], "before it starts"),
        ([], "name a test"),
    ],
)
def test_a_bad_request_gets_one_line_and_no_file(
    records, export, tmp_path, capsys, arguments, cause
):
    test = file_test(records)
    assert export(*(each.format(test.id) for each in arguments)) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not (tmp_path / "out").exists()


def test_a_test_by_light_is_exported_as_snirf(export, tmp_path, capsys):
    run = ["run", "fnirs-warble", "--simulate", "adult-normal", "--seed", "1", "--json"]
    assert run_command([*run, "--data-dir", str(tmp_path / "data")]) == 0
    assert export(json.loads(capsys.readouterr().out)["test_id"], "--format", "raw") == 0
    with h5py.File(tmp_path / "out") as file:
        assert b"SIMULATED" in file["nirs/metaDataTags/SubjectID"][()]
