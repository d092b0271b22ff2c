"""Intervals, bone conduction, and each ear's degree and type, in every report and export."""

import pytest

import wavefive
from device_service.cli.shared import print_result
from device_service.records.reviews import ThresholdChange
from device_service.reports.audiogram import draw_audiogram, grid_for
from device_service.reports.drawing import LEFT_BLUE, RIGHT_RED
from device_service.reports.message import message_of_test, withdrawal
from device_service.reports.reviewing import describe_condition
from device_service.studies.stored import stored_design, stored_rows
from device_service.studies.table import Roles
from protocols.terms import Conduction
from tests.reports.helpers import CONDITION, DIAGNOSIS, FITTED, export, pages
from tests.reports.test_exchange import answers, by_code, fhir, hl7, table
from tests.reports.test_unfinished import filed


@pytest.fixture
def test(records):
    return filed(records, **DIAGNOSIS)


def overrule(records, test, index, level_db):
    change = ThresholdChange(index=index, level_db=level_db, reason="Clear wave V")
    records.review(test.id, change, "Dr Example")
    return records.dossier(test.id).reviewed


def strokes(thresholds, colour, estimated=True):
    """The lines of one colour inside the grid, and so not those of the legend."""
    bottom = grid_for(thresholds, 86).level.end_mm + 0.01
    shapes = draw_audiogram(thresholds, estimated, 86).shapes
    paths = [each["points"] for each in shapes if each.get("stroke") == colour and "weight" in each]
    return [path for path in paths if all(y <= bottom for _, y in path)]


def test_overruling_withdraws_the_fit_and_that_ears_hearing_alone(records, test):
    reviewed = overrule(records, test, 1, 40)
    bone = reviewed.thresholds[1]
    assert (bone.conduction, bone.estimated_db_hl, bone.interval_db_hl) == ("bone", 35, None)
    assert reviewed.thresholds[0] == FITTED[0]
    right, left = reviewed.hearing
    assert (right.degree, right.type, right.mean_db_hl) == ("undetermined", "undetermined", None)
    assert left == DIAGNOSIS["hearing"][1]
    assert overrule(records, test, 1, 30).thresholds[1].estimated_db_hl == 25
    assert records.tests.result(test.id).hearing == DIAGNOSIS["hearing"]


def test_a_correction_empties_what_the_receiver_holds_of_the_fit(records):
    untabled = FITTED[0].model_copy(update={"correction_db": None, "correction_table": None})
    test = filed(records, **DIAGNOSIS | {"thresholds": [untabled]})
    before = {each["id"]: each for each in fhir(records, test) if "code" in each}
    overrule(records, test, 0, 40)
    after = fhir(records, test)
    assert {each["id"] for each in after if "code" in each} == before.keys()
    for code in ("89019-4", "interval-right-2000-hz"):
        assert by_code(after)[code]["status"] == "cancelled"
    assert answers(after)["type-right"] == "type-undetermined"


def test_fhir_keeps_bone_from_the_air_codes_and_gives_estimates_as_points(records, test):
    resources = fhir(records, test)
    sent = by_code(resources)
    assert len(sent) == len(resources) - 1  # No code twice. The patient has none.
    assert sent["89019-4"]["valueQuantity"]["value"] == 52
    assert sent["threshold-right-2000-hz-by-bone"]["valueQuantity"]["comparator"] == "<="
    assert "comparator" not in sent["estimate-right-2000-hz-by-bone"]["valueQuantity"]
    span = sent["interval-right-2000-hz-by-bone"]["valueRange"]
    assert (span["low"]["value"], span["high"]["value"]) == (-5, 22)
    assert sent["89018-6"]["valueQuantity"]["comparator"] == ">"
    assert sent["89016-0"]["status"] == sent["interval-left-4000-hz"]["status"] == "preliminary"
    assert "89022-8" not in sent
    assert answers(resources) == {
        "degree-right": "degree-moderate",
        "type-right": "type-conductive",
        "degree-left": "degree-moderate",
        "type-left": "type-sensorineural",
    }
    assert "the loss may be greater" in sent["degree-left"]["note"][0]["text"]


def test_hl7_says_the_same_and_a_withdrawal_says_none_of_it(records, test):
    sent = {s[3].split("^")[0]: (s[5], s[11]) for s in hl7(records, test) if s[0] == "OBX"}
    assert sent["interval-right-2000-hz-by-bone"] == ("^-5^-^22", "P")
    assert sent["89016-0"] == ("^44", "P")
    assert sent["type-right"] == ("type-conductive^Conductive^99WF", "P")
    withdrawn = withdrawal(message_of_test(records.dossier(test.id)), None).observations
    assert {(each.value[:9], each.status) for each in withdrawn} == {("Withdrawn", None)}


def test_a_bone_click_has_no_air_code_and_a_bone_condition_says_so(records):
    click = FITTED[1].model_copy(update={"frequency_hz": None})
    assert "threshold-right-click-by-bone" in by_code(
        fhir(records, filed(records, thresholds=[click]))
    )
    by_bone = CONDITION.model_copy(update={"conduction": Conduction.BONE})
    assert describe_condition(by_bone) == "right 35 dB nHL by bone"


def test_csv_has_the_interval_and_a_row_for_each_ears_hearing(records, test):
    overrule(records, test, 4, 45)
    rows = table(export(records, test, "csv"))
    names = ("conduction", "bound", "estimate_bound", "interval_low_db_hl", "interval_high_db_hl")
    assert [rows[1][name] for name in names] == ["bone", "at_most", "exact", "-5", "22"]
    assert [rows[4][name] for name in names] == ["air", "exact", "exact", "", ""]
    names = ("ear", "degree", "type", "mean_db_hl", "automatic_type")
    assert [[row[name] for name in names] for row in rows if row["kind"] == "hearing"] == [
        ["right", "moderate", "conductive", "55.2", "conductive"],
        ["left", "undetermined", "undetermined", "", "sensorineural"],
    ]


def test_the_pdf_begins_with_each_ears_hearing_as_reviewed(records, test):
    overrule(records, test, 8, 50)
    top, *rest = pages(export(records, test, "pdf"))
    text = " ".join(rest)
    assert "Right ear Moderate conductive hearing loss" in top and "Mean by air 55 dB HL." in top
    assert "includes a reviewer\N{RIGHT SINGLE QUOTATION MARK}s changes" in top
    assert "500 Hz 60 dB HL 15 dB HL" in top and "2000 Hz by bone 10 dB HL 45 dB HL" in top
    assert not any(each in top for each in ("Made-up summary", "> 55", "sensorineural hearing"))
    assert "before the review Made-up summary" in text
    assert "Bone 2000 Hz, masked ≤ 20 dB nHL −5 dB 10 dB HL (provisional) −5 to 25 dB HL" in text
    assert "45 dB HL (unfinished, provisional)" in text
    assert "left 2000 Hz by bone" in text
    assert "55 to 120" not in text


def test_a_fitted_point_has_a_whisker_and_no_arrow_unless_nothing_responded():
    at_most, above, open_ended = FITTED[4], FITTED[6], FITTED[7]
    level = grid_for([at_most], 86).level
    upper, _, lower, _ = strokes([at_most], LEFT_BLUE + "99")  # Each half has a cap.
    assert [upper[1][1], lower[1][1]] == pytest.approx([level(0), level(25)], abs=0.01)
    assert upper[0][1] < level(15) < lower[0][1]
    cross = 2
    assert len(strokes([at_most], LEFT_BLUE)) == cross
    assert len(strokes([at_most], LEFT_BLUE, estimated=False)) == cross + 1
    assert (len(strokes([above], LEFT_BLUE)), strokes([above], LEFT_BLUE + "99")) == (cross + 1, [])
    assert strokes([open_ended], LEFT_BLUE) == []
    assert len(strokes([open_ended], LEFT_BLUE + "99")) == 3  # Its lower end is off the chart.
    assert "?" in [each.get("text") for each in draw_audiogram([open_ended], True, 86).shapes]


def test_bone_symbols_stand_beside_the_line_and_are_not_joined():
    join, bracket, chevron = strokes(FITTED[:4], RIGHT_RED)
    assert (len(join), len(bracket), len(chevron)) == (2, 4, 3)
    assert chevron[1][0] < chevron[0][0] < join[0][0]
    assert bracket[1][0] < bracket[0][0] < join[1][0]


def test_the_command_line_begins_with_each_ears_hearing(records, test, capsys):
    print_result(records.tests.result(test.id), as_json=False)
    lines = [line.strip() for line in capsys.readouterr().out.splitlines()]
    assert lines[1] == "Right ear: degree moderate, type conductive. Mean by air 55 dB HL."
    assert lines[2].endswith("the loss may be greater.")
    assert lines[5] == (
        "right 2000 Hz by bone: at most 20 dB nHL, masked; provisional estimate 10 dB HL; "
        "90% interval -5 to 25 dB HL"
    )
    assert lines[11].endswith("unfinished, got as far as 50 dB nHL; 90% interval 45 to 115 dB HL")


@pytest.mark.parametrize("by", [None, ("frequency_hz",)])
def test_a_study_takes_fitted_estimates_and_never_pools_air_with_bone(records, test, by):
    rows = stored_rows([records.dossier(test.id)])
    found = [(r["threshold_db"], r["estimated_db_hl"]) for r in rows if "threshold_db" in r]
    assert found == [(60, 52), (None, 12), (70, 58.4), (20, 18), (None, 15), (20, 20)]
    design = stored_design(rows, Roles(values=("estimated_db_hl",), condition="ear", by=by))
    assert design.by == ("frequency_hz", "conduction")


def test_python_rows_are_flat(records, test):
    result = records.tests.result(test.id)
    bone = wavefive.rows(result, "thresholds")[1]
    assert (bone["conduction"], bone["interval_low_db_hl"]) == ("bone", -5)
    assert not [value for value in bone.values() if isinstance(value, list)]
    assert [row["type"] for row in wavefive.rows(result, "hearing")] == [
        "conductive",
        "sensorineural",
    ]
