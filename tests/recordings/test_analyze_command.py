import json

import pytest
from pypdf import PdfReader

from device_service.cli.main import run_command
from device_service.recordings.bdf_export import write_bdf
from device_service.recordings.journal import SUFFIX
from tests.recordings.samples import saved, smartep_text, write_edf


@pytest.fixture
def wavefive(capfd, monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "home"))
    monkeypatch.delenv("WAVEFIVE_DATA_DIR", raising=False)

    def run(*arguments):
        status = run_command([str(argument) for argument in arguments])
        out, errors = capfd.readouterr()
        lines = out.splitlines()
        return status, [*map(json.loads, lines)] if "--json" in arguments else lines, errors

    return run


def outcomes(result):
    return {ear["ear"]: ear["outcome"] for ear in result["ears"]}


def test_real_ears_pass_at_35_db_and_not_at_0_db(wavefive, reference_data):
    names = ("P3/TEMP-03-35db", "P6/TEMP-06-35db", "P3/TEMP-03-00db", "P6/TEMP-06-0db")
    paths = [reference_data / "abr-human" / f"{name}.TXT" for name in names]
    status, results, _ = wavefive(
        "analyze", *paths, "--protocol=abr-screen", "--age=25y", "--each", "--json"
    )
    assert status == 0
    assert [outcomes(result)["right"] == "pass" for result in results] == [True, True, False, False]
    assert any("microphonic" in warning for warning in results[0]["warnings"])


def test_with_each_a_bad_file_keeps_its_line_and_stops_no_other(wavefive, tmp_path):
    paths = [
        saved(tmp_path / "left.txt", smartep_text()),
        saved(tmp_path / "cut.txt", smartep_text()[:9000]),
        saved(tmp_path / "right.txt", smartep_text(Ear="RRR")),
    ]
    status, lines, errors = wavefive("analyze", *paths, "--protocol=abr-screen", "--each", "--json")
    assert status == 2
    assert [list(outcomes(line)) for line in lines[::2]] == [["left"], ["right"]]
    assert lines[1]["file"] == str(paths[1])
    assert errors.count("\n") == 1
    assert "cut.txt is cut off" in errors
    assert not (tmp_path / "home").exists(), "nothing is stored unless a data folder is named"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--unit", "furlong"], "'furlong'"),
        (["--mains", "55"], "'55'"),
        (["--transducer", "bone"], "'bone'"),
        (["--event", "1:masked=loudly"], "'loudly'"),
        (["--age", "old"], "'old'"),
        (["--delay-ms", "nan"], "nan"),
        (["--timing", "loose"], "'loose'"),
        (["--option", "colour=red"], "'colour'"),
        (["--event", "7:ear=left"], "no event '7'"),
        (["--event", "1:ear=left,modulation=80", "--event", "1:ear=right,modulation=90"], "twice"),
        (["--report", "no/such/folder.pdf"], "--report"),
        (["--event", "1:ear=left,level=35,stimulus=click"], "1000 Hz"),
    ],
)
def test_bad_input_gets_one_line_and_no_answer(wavefive, tmp_path, flags, words):
    path = write_edf(tmp_path / "a.edf")
    status, lines, errors = wavefive("analyze", path, "--protocol", "abr-screen", *flags)
    assert (status, lines, errors.count("\n")) == (2, [], 1)
    assert words in errors


def test_a_report_never_overwrites_a_recording(wavefive, tmp_path):
    path = saved(tmp_path / "a.txt", smartep_text())
    assert wavefive("analyze", path, "--protocol=abr-screen", "--report", path)[0] == 2
    assert path.read_text() == smartep_text()


def test_a_stored_analysis_is_reported_and_can_be_exported(wavefive, tmp_path):
    path, data = saved(tmp_path / "a.txt", smartep_text()), f"--data-dir={tmp_path / 'data'}"
    report = tmp_path / "a.pdf"
    _, (result,), _ = wavefive(
        "analyze", path, "--protocol=abr-screen", data, "--report", report, "--json"
    )
    assert result["test_id"] in PdfReader(report).pages[0].extract_text()
    assert (
        wavefive("export", result["test_id"], "--format=csv", "--out", tmp_path / "a.csv", data)[0]
        == 0
    )
    assert result["test_id"] in (tmp_path / "a.csv").read_text("utf-8-sig")


def test_our_own_recordings_need_no_options_and_stay_simulated(wavefive, tmp_path):
    data = f"--data-dir={tmp_path / 'data'}"
    _, (live,), _ = wavefive(
        "run",
        "abr-screen",
        "--simulate=newborn-normal",
        "--seed=1",
        "--option=ear=right",
        data,
        "--json",
    )
    (journal,) = tmp_path.rglob(f"*{SUFFIX}")
    write_bdf(journal, tmp_path / "a.bdf")
    _, (replayed,), _ = wavefive("analyze", journal, "--protocol=abr-screen", data, "--json")
    _, (exported,), _ = wavefive("analyze", tmp_path / "a.bdf", "--json")
    assert (replayed["ears"], replayed["conditions"]) == (live["ears"], live["conditions"])
    assert replayed["test_id"] != live["test_id"], "the stored test must not be replaced"
    _, (recorded,), _ = wavefive("analyze", journal, "--mains=50", "--json")
    assert exported["ears"] == recorded["ears"], "the export holds all that the journal does"
    assert outcomes(exported) == outcomes(live) == {"right": "pass"}
    assert exported["conditions"][0]["sweeps"] == recorded["conditions"][0]["sweeps"] > 0
    assert replayed["simulated"] is exported["simulated"] is True


@pytest.mark.parametrize(("stated", "warned"), [([], True), (["--transducer", "insert"], False)])
def test_stated_inserts_let_less_sound_cross(reference_data, capsys, stated, warned):
    path = reference_data / "abr-human" / "P3" / "TEMP-03-40db.TXT"
    arguments = ["analyze", str(path), "--protocol", "abr-threshold", "--age", "25y", "--json"]
    assert run_command(arguments + stated) == 0
    warnings = json.loads(capsys.readouterr().out)["warnings"]
    assert any("Not masked" in each for each in warnings) == warned
