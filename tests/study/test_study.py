import json

import numpy as np
import pandas as pd
import pingouin
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pypdf import PdfReader
from sklearn.metrics import roc_auc_score
from statsmodels.stats.anova import AnovaRM
from statsmodels.stats.multitest import multipletests

from device_service.cli.main import run_command
from device_service.clinic.folder import DataFolder
from device_service.records.patients import PatientDetails
from device_service.records.results import StoredTest
from protocols.results import ConditionResult, Result
from protocols.study.agreement import icc_grade, roc


@pytest.fixture
def study(capsys):
    def run(*arguments):
        status = run_command(["study", *map(str, arguments), "--json"])
        printed = capsys.readouterr()
        return json.loads(printed.out) if status == 0 else (status, printed.err)

    return run


@pytest.fixture
def long_table(tmp_path):
    random = np.random.default_rng(4)
    values = (
        random.normal(size=(12, 1)) + random.normal(size=(12, 3)) * [0.3, 0.5, 0.9] + [0, 0.4, 0.5]
    )
    rows = [
        (f"s{i}", name, v)
        for i, row in enumerate(values)
        for name, v in zip("abc", row, strict=True)
    ]
    frame = pd.DataFrame(rows, columns=["subject", "condition", "value"])
    frame.sample(frac=1, random_state=1).to_csv(tmp_path / "long.csv", index=False)
    return tmp_path / "long.csv", frame


def test_the_published_p_values_are_reproduced(study, reference_data):
    found = study(reference_data / "tables" / "binaural-band-energy.csv")
    p = {test["group"]: round(test["p"], 3) for test in found["paired_tests"]}
    published = {"Cz, 20-25": 0.003, "Cz, 25-30": 0.005, "Pz, 20-25": 0.037, "Pz, 25-30": 0.014}
    assert {group: p[group] for group in published} == published


@pytest.mark.filterwarnings("ignore:The inplace keyword")  # Within pingouin.
def test_anova_and_icc_agree_with_independent_libraries(study, long_table):
    path, frame = long_table
    (ours,) = study(path)["anovas"]
    anova = AnovaRM(frame, "value", "subject", ["condition"]).fit().anova_table.iloc[0]
    assert (ours["f"], *ours["df"], ours["p"]) == pytest.approx(tuple(anova))
    icc = pingouin.intraclass_corr(frame, "subject", "condition", "value").iloc[-1]
    assert icc["Type"] in ("ICC3k", "ICC(C,k)")
    assert ours["icc"] == pytest.approx(icc["ICC"])
    assert ours["icc_interval"] == pytest.approx(list(icc.iloc[-1]), abs=0.006)


@pytest.mark.parametrize("correction", ["holm", "bonferroni"])
def test_corrections_agree_with_statsmodels(study, long_table, correction):
    tests = study(long_table[0], "--correction", correction)["paired_tests"]
    expected = multipletests([test["p"] for test in tests], method=correction)[1]
    assert [test["p_corrected"] for test in tests] == pytest.approx(expected)


def test_limits_agree_with_the_lines_that_pingouin_draws(study, long_table):
    from matplotlib.figure import Figure

    path, frame = long_table
    test = study(path)["paired_tests"][0]
    wide = frame.pivot(index="subject", columns="condition", values="value")
    axes = Figure().subplots()
    pingouin.plot_blandaltman(wide[test["first"]], wide[test["second"]], confidence=None, ax=axes)
    drawn = [line.get_ydata()[0] for line in axes.lines]
    for limit in (*test["limits_of_agreement"], test["mean_difference"]):
        assert min(abs(limit - y) for y in drawn) < 1e-3


@given(
    st.lists(st.tuples(st.integers(0, 5), st.booleans()), min_size=2).filter(
        lambda rows: len({row[1] for row in rows}) == 2
    )
)
def test_the_roc_area_agrees_with_scikit_learn_even_with_ties(rows):
    scores, truth = (np.array(column) for column in zip(*rows, strict=True))
    assert roc(scores.astype(float), truth).area == pytest.approx(roc_auc_score(truth, scores))


def test_an_roc_is_read_from_a_truth_column(study, tmp_path):
    (tmp_path / "t.csv").write_text("heard,z\nyes,3\nyes,1\nno,2\nno,0\n")
    assert study(tmp_path / "t.csv", "--truth", "heard")["rocs"][0]["area"] == 0.75


def test_icc_grades_follow_the_published_steps():
    assert [icc_grade(icc) for icc in (0.69, 0.7, 0.8, 0.9)] == ["poor", "fair", "good", "high"]


def test_a_table_as_a_spreadsheet_saves_it_gives_the_same_study(study, tmp_path):
    (tmp_path / "clean.csv").write_text("subject,a,b\n1,1.5,2.25\n2,2.5,2.75\n3,1,3.5\n4,2,\n")
    saved = "Visit 2 results;;\r\n\r\nSubject;a;b\r\n"
    saved += "1;1,5;2,25\r\n2;2,5;2,75\r\n3;1;3,5\r\n4;2;n/a\r\nMean;1,75;2,8\r\n"
    (tmp_path / "saved.csv").write_bytes(saved.encode("utf-16"))
    assert (
        study(tmp_path / "saved.csv")["paired_tests"]
        == study(tmp_path / "clean.csv")["paired_tests"]
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("subject,a,b\n1,1,2\n2,2,3\n3,1,4..5\n", "Row 4 has '4..5' in b"),
        ('subject,a,b\n1,"1,234",2\n2,987,3\n', "decimals or thousands"),
        ("subject,a,b\n1,1,2\n", "No two subjects"),
        ("", "no header"),
    ],
)
def test_a_bad_table_gets_one_line_that_names_the_cause(study, tmp_path, text, cause):
    (tmp_path / "bad.csv").write_text(text)
    status, message = study(tmp_path / "bad.csv")
    assert (status, message.count("\n")) == (2, 1)
    assert cause in message


def store(folder, patient_id, test_id, scale):
    conditions = tuple(
        ConditionResult(
            event=f"{name} {hz}",
            stimulus=name,
            frequency_hz=hz,
            response="present",
            measures={"rms_uv": scale * size},
        )
        for name, size in (("multitone", 1.51), ("tone", 1.0))
        for hz in (1000, 2000)
    )
    names = {"protocol": "ffr-speech", "simulated": True}
    result = Result(
        conditions=conditions,
        test_id=test_id,
        protocol_version=1,
        protocol_hash="",
        software_version="",
        **names,
    )
    folder.file_result(
        StoredTest(id=test_id, screening=False, patient_id=patient_id, **names), result
    )


def test_stored_tests_give_the_multi_tone_ratio_and_the_time_that_it_saves(study, tmp_path):
    with DataFolder(tmp_path / "data") as folder:
        records = folder.records(simulated=True)
        for number in range(3):
            patient = records.patients.add(PatientDetails(family_name=f"Example {number}"))
            store(records, patient.id, f"test{number}", 2 + number)
    arguments = ("--protocol", "ffr-speech", "--data-dir", tmp_path / "data", "--value", "rms_uv")
    assert "--simulated" in study(*arguments)[1]
    found = study(
        *arguments, "--simulated", "--condition", "stimulus", "--report", tmp_path / "s.pdf"
    )
    assert [ratio["group"] for ratio in found["ratios"]] == ["1000", "2000"]
    assert found["ratios"][0]["time_saved_fraction"] == pytest.approx(0.56, abs=0.005)
    assert (
        found["simulated"] and "SIMULATED" in PdfReader(tmp_path / "s.pdf").pages[0].extract_text()
    )
