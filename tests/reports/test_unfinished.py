"""No report or export gives a search that did not finish as a hearing level."""

import pytest

from device_service.cli.shared import print_result
from device_service.records.reviews import ThresholdChange
from device_service.reports.audiogram import draw_audiogram
from device_service.reports.case import as_reported
from device_service.reports.drawing import LEFT_BLUE, RIGHT_RED
from device_service.studies.stored import stored_rows
from tests.reports.helpers import CUT_SHORT, UNFINISHED, add_baby, export, file_test, pages
from tests.reports.test_exchange import fhir, hl7, table


def filed(records, **findings):
    return file_test(records, add_baby(records), None, None, protocol="made-up", **findings)


@pytest.fixture(params=[{"thresholds": UNFINISHED[-1:]}, CUT_SHORT], ids=["new", "released"])
def unheard(request, records):
    return filed(records, **request.param)


def test_an_unfinished_above_is_sent_with_no_level(records, unheard):
    (observation,) = (r for r in fhir(records, unheard) if r["resourceType"] == "Observation")
    assert observation["status"] == "cancelled"
    assert observation["dataAbsentReason"]["text"] == "Unfinished, got as far as 50 dB nHL."
    assert not [name for name in observation if name.startswith("value")]
    (segment,) = (each for each in hl7(records, unheard) if each[0] == "OBX")
    assert (segment[5], segment[11]) == ("", "X")
    row = table(export(records, unheard, "csv"))[0]
    names = ("bound", "automatic_bound", "finished", "estimated_db_hl")
    assert [row[name] for name in names] == ["unfinished", "unfinished", "no", ""]


def test_the_pdf_says_unfinished_and_never_no_response(records, unheard):
    text = " ".join(pages(export(records, unheard, "pdf")))
    assert "unfinished, got as far as 50 dB nHL" in text
    assert "Question mark alone: unfinished" in text
    assert not any(each in text for each in ("no response", "> 50", "45 dB HL", "Signs of"))
    assert ("cut short" in text) == (records.tests.result(unheard.id).carry_on is not None)


def test_a_reviewers_own_threshold_is_finished_and_gets_its_estimate(records, unheard):
    change = ThresholdChange(index=0, level_db=60, bound="above", reason="Flat trace")
    records.review(unheard.id, change, "Dr Example")
    sent = [(each[5], each[11]) for each in hl7(records, unheard) if each[0] == "OBX"]
    assert sent == [(">^60", "P"), (">^55", "P")]


@pytest.mark.parametrize("change", [{"carry_on": None}, {"protocol_version": 2}])
def test_only_a_released_search_that_was_cut_short_is_doubted(records, change):
    dossier = records.dossier(filed(records, **CUT_SHORT).id)
    assert dossier.result.thresholds == tuple(CUT_SHORT["thresholds"])
    other = dossier.model_copy(update={"result": dossier.result.model_copy(update=change)})
    assert as_reported(other) == other


def test_an_unfinished_response_is_an_upper_limit_and_no_measurement(records, capsys):
    test = filed(records, thresholds=UNFINISHED[1:4])
    sent = [each[5] for each in hl7(records, test) if each[0] == "OBX"]
    assert sent == ["^20", "^15", "<=^40", "<=^35", ""]
    dossier = records.dossier(test.id)
    assert [row["threshold_db"] for row in stored_rows([dossier]) if "threshold_db" in row] == [20]
    print_result(dossier.result, as_json=False)
    assert capsys.readouterr().out.splitlines()[2:] == [
        "  right 2000 Hz: unfinished, response at 40 dB nHL; provisional estimate at most 35 dB HL",
        "  right 4000 Hz: unfinished, got as far as 50 dB nHL",
    ]


def test_the_audiogram_queries_them_and_gives_them_no_line_and_no_arrow_down():
    shapes = draw_audiogram(UNFINISHED, False, 90).shapes
    paths = [
        each["points"]
        for each in shapes
        if each.get("stroke") in (RIGHT_RED, LEFT_BLUE) and "points" in each
    ]
    queries = [each for each in shapes if each.get("text") == "?"]
    assert len({each["x"] for each in queries}) == 3
    join, arrow, *left_key = paths
    assert join[1][0] < min(each["x"] for each in queries)
    assert arrow[1][1] < arrow[0][1]
    assert len(left_key) == 2
