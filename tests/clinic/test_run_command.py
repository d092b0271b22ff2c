import json
import signal
import subprocess
import sys

import pytest

from device_service.cli.main import run_command
from device_service.clinic.folder import DataFolder
from device_service.recordings.journal import JournalReader
from protocols.terms import Cause, Outcome
from tests.api.helpers import wait_until
from tests.records.helpers import add_baby


def run(folder, *arguments):
    return run_command(["run", "abr-screen", "--data-dir", str(folder.root), *map(str, arguments)])


def test_a_simulated_screen_is_printed_stored_apart_and_reported(folder, tmp_path, capsys):
    baby = add_baby(folder.records(simulated=True), record_number="007")
    report = tmp_path / "report.pdf"
    arguments = ["--simulate", "newborn-normal", "--seed", 3, "--patient", "007", "-o", "ear=left"]
    assert run(folder, *arguments, "--report", report, "--json") == 0
    printed = json.loads(capsys.readouterr().out)
    assert [(ear["ear"], ear["outcome"]) for ear in printed["ears"]] == [("left", "pass")]
    records = folder.holding(printed["test_id"])
    assert (printed["simulated"], records.folder) == (True, folder.root / "simulated")
    assert records.dossier(printed["test_id"]).patient == baby
    assert not folder.has_records(simulated=False)
    assert report.read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ([], "rig.toml"),
        (["--simulate", "nobody"], "'nobody'"),
        (["--simulate", "newborn-normal", "--rig", "rig.toml"], "--rig"),
        (["--simulate", "newborn-normal", "--patient", "404"], "'404'"),
        (["--simulate", "newborn-normal", "--age", "old"], "'old'"),
        (["--simulate", "newborn-normal", "-o", "level=90"], "90"),
        (["--simulate", "newborn-normal", "--report", "/no/such/folder/a.pdf"], "a.pdf"),
    ],
)
def test_bad_input_is_refused_in_one_line_before_any_test(folder, capsys, arguments, named):
    assert run(folder, *arguments) == 2
    out, error = capsys.readouterr()
    assert (out, error.count("\n")) == ("", 1)
    assert named in error
    assert not list(folder.root.rglob("*.wavefive"))


def signalled(root, number):
    """Runs a screen of a deaf baby in its own process, and signals it in mid-test."""
    command = [sys.executable, "-m", "device_service.cli", "run", "abr-screen", "--json"]
    command += ["--simulate", "newborn-deaf", "--seed", "1", "--data-dir", str(root)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            wait_until(lambda: any(p.stat().st_size > 1e6 for p in root.rglob("*.wavefive")), 120)
        finally:
            process.send_signal(number)
        return process.communicate()[0], process.returncode


def test_ctrl_c_gives_a_stored_incomplete_result(tmp_path):
    printed, status = signalled(tmp_path, signal.SIGINT)
    with DataFolder(tmp_path) as folder:
        result = folder.records(simulated=True).tests.result(json.loads(printed)["test_id"])
    assert (status, result.ended_by) == (0, Cause.STOPPED)
    assert Outcome.PASS not in [ear.outcome for ear in result.ears]
    assert Outcome.INCOMPLETE in [ear.outcome for ear in result.ears]


def test_a_killed_test_is_recovered_as_incomplete_with_its_data(tmp_path):
    signalled(tmp_path, signal.SIGKILL)
    with DataFolder(tmp_path) as folder:
        records = folder.records(simulated=True)
        (test,) = records.tests.where()
        result = records.tests.result(test.id)
    assert result.ended_by is Cause.INTERRUPTED
    assert Outcome.INCOMPLETE in [ear.outcome for ear in test.ears]
    assert result.conditions[0].sweeps > 100
    recorded_s = JournalReader(records.journal_path(test.id)).recorded_s()
    assert result.duration_s == pytest.approx(recorded_s, abs=0.01)
