import io
import re

import pytest
from pypdf import PdfReader

from device_service.records.reviews import PeakChange, Signature, ThresholdChange
from device_service.records.visits import VisitDetails
from tests.reports.helpers import (
    FIGURE,
    HOSTILE_NAMES,
    add_baby,
    export,
    file_test,
    file_thresholds,
    pages,
)


@pytest.mark.parametrize(("paper", "width_pt"), [("a4", 595), ("letter", 612)])
def test_a_screen_is_one_page_with_all_that_traces_it(records, paper, width_pt):
    baby = add_baby(records, risk_factors=["meningitis"])
    test = file_test(records, baby, figures=[FIGURE] * 4, warnings=["Mind the gap. " * 20] * 3)
    pdf = export(records, test, "pdf", paper=paper)
    (page,) = pages(pdf)
    assert round(PdfReader(io.BytesIO(pdf)).pages[0].mediabox.width) == width_pt
    assert re.search("Right ear PASS .* Left ear REFER", page)
    wanted = ["Example, Ada", "00123", "Nurse Example", "Made-up method", "Made-up calibration"]
    assert all(
        each in page
        for each in [*wanted, "Wavefive 9.9", "Meningitis: test hearing by", "Screen both"]
    )
    assert page.count("not a certified medical device") == 1
    assert "SIMULATED" not in page


def test_one_ear_passing_is_not_reported_as_a_finished_screen(records):
    (page,) = pages(export(records, file_test(records, left=None), "pdf"))
    assert "Left ear Not tested" in page
    assert "Screen again" in page


def test_a_reviewers_change_stands_beside_the_automatic_result(records):
    test = file_thresholds(records, add_baby(records))
    records.review(test.id, ThresholdChange(index=0, level_db=55, reason="Noisy"), "Dr Example")
    records.review(test.id, PeakChange(event="1", peak="V", latency_ms=9.1), "Dr Example")
    records.review(test.id, Signature(), "Dr Example")
    text = " ".join(pages(export(records, test, "pdf")))
    assert "45 dB nHL 55 dB nHL −5 dB 50 dB HL (provisional)" in text
    wanted = ["8.40 ms 9.10 ms", "signed by Dr Example", "Made-up table", "> 80 dB nHL", "Noisy"]
    assert all(each in text for each in wanted)


def test_a_simulated_visit_is_marked_on_every_page_and_disclaims_once(simulated):
    baby = add_baby(simulated)
    visit = simulated.visits.add(baby.id, VisitDetails(), "Nurse Example")
    file_test(simulated, baby, visit=visit)
    file_thresholds(simulated, baby, visit=visit)
    printed = pages(export(simulated, visit, "pdf"))
    assert len(printed) >= 2
    assert all("SIMULATED" in page and "00123" in page for page in printed)
    assert " ".join(printed).count("not a certified medical device") == 1


def test_a_visit_with_no_screen_prints_its_reason(records):
    details = VisitDetails(not_performed="parental_refusal")
    visit = records.visits.add(add_baby(records).id, details, "Nurse Example")
    assert "parental refusal" in pages(export(records, visit, "pdf"))[0]
    assert "has not had the hearing check" in pages(export(records, visit, "letter"))[0]


@pytest.mark.parametrize("name", HOSTILE_NAMES)
def test_a_name_is_never_markup(records, name):
    test = file_test(records, add_baby(records, family_name=name))
    for kind in ("pdf", "letter"):
        printed = pages(export(records, test, kind))[0].replace(" ", "")
        assert "".join(name.split()) in printed


@pytest.mark.parametrize(
    "name", ["王小明", "김하늘", "Иванова", "Nguyễn", "محمد", "שרה", "अनु", "ሰላም"]
)
def test_a_name_in_any_script_has_its_letters(records, name):
    page = pages(export(records, file_test(records, add_baby(records, family_name=name)), "pdf"))[0]
    assert "could not be printed" not in page
    assert set(name) <= set(page)


def test_a_letter_with_no_font_is_warned_of(records):
    test = file_test(records, add_baby(records, family_name="A\u0378"))
    page = pages(export(records, test, "pdf"))[0]
    assert "could not be printed" in page
    assert "A[U+0378]" in page
