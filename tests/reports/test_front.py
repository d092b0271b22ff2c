"""A report's first page, read as a paediatrician would."""

from datetime import timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from device_service.records.reviews import LevelCall
from device_service.records.terms import now
from device_service.records.visits import VisitDetails
from device_service.reports.caveats import topic_of
from device_service.reports.hearing import headline, is_normal, meaning, tone_of
from device_service.reports.wording import Wording
from protocols.figures import Table
from protocols.results import ConditionResult, EarHearing
from protocols.summaries.sounds import responses_summary, sounds_summary
from protocols.terms import Degree, Ear, LossType, Response, Scale
from protocols.words import say, templates, translated
from tests.reports.helpers import (
    CONDITION,
    DIAGNOSIS,
    FIGURE,
    FITTED,
    add_baby,
    conclude,
    export,
    file_test,
    pages,
)
from tests.reports.test_exchange import table
from tests.reports.test_unfinished import filed


def front(records, test, **options):
    return pages(export(records, test, "pdf", **options))[0]


def test_a_signed_conclusion_leads_in_place_of_the_softwares_finding(records):
    test, due_on = filed(records, **DIAGNOSIS), now().date() + timedelta(14)
    page = front(records, test)
    assert page.index("Not yet concluded") < page.index("sensorineural hearing loss, or worse")

    conclude(records, test, "mild conductive", "severe mixed", "medical", due_on=due_on, note="Wax")
    page = front(records, test)
    said = ["signed by Dr Example", "Mild conductive hearing loss", "Severe mixed hearing loss"]
    said += ["Unfinished", "ear, nose and throat", Wording().day(due_on), "Wax", "Audiogram"]
    places = [page.index(each, page.index(said[0])) for each in (*said[:5], *said[6:])]
    assert places == sorted(places) and f"Due by {said[5]}" in page
    assert not any(each in page for each in ("Not yet", "Moderate", "Mean by air", "nHL"))

    spanish = front(records, test, language="es")
    said = ["Pérdida auditiva mixta grave", "otorrinolaringología", "Audiograma", "Sin terminar"]
    assert [each for each in said if each not in spanish] == []
    rows = [row for row in table(export(records, test, "csv")) if row["kind"] == "conclusion"]
    assert [(row["type"], row["due_on"]) for row in rows][1] == ("mixed", str(due_on))


def test_what_changes_the_meaning_is_on_page_one(records):
    crossed = FITTED[0].model_copy(update={"may_be_crossed": True, "finished": False})
    found = EarHearing(
        ear="right",
        degree="moderate",
        type="undetermined",
        or_worse=True,
        note=say("thresholds.neuropathy_open"),
    )
    aside = CONDITION.model_copy(update={"ear": Ear.LEFT})
    lines = tuple(each.model_copy(update={"ear": Ear.LEFT}) for each in FIGURE.series)
    findings = {
        "thresholds": [crossed],
        "hearing": [found],
        "conditions": [aside],
        "figures": [FIGURE.model_copy(update={"title": "Left spectrum", "series": lines})],
        "warnings": ["Mind the gap."],
        "ended_by": "stopped",
    }
    test = filed(records, **findings, options={"ear": "right"})
    page, *rest = pages(export(records, test, "pdf"))
    said = ["Moderate hearing loss, or worse", "Left ear Not tested", "≥ 50 dB HL", "Mind the gap."]
    said += ["Possible neuropathy:", "Unmasked:", "Unfinished: The test ended early."]
    assert [each for each in said if each not in page] == []
    assert "≥ 60 dB nHL" in rest[0] and "Left spectrum" not in " ".join(rest)
    assert "no response" not in page.lower()
    row = table(export(records, test, "csv"))[0]
    assert row["bound"] == row["estimate_bound"] == "at_least"

    both = file_test(records, None, None, None, **findings, options={"ear": "both", "aided": True})
    page, *rest = pages(export(records, both, "pdf"))
    assert "With hearing aids:" in page
    assert "Not tested" not in page and "Left spectrum" in " ".join(rest)


@pytest.mark.parametrize(
    ("key", "topic"),
    [
        ("abr.microphonic_alone", "neuropathy"),
        ("abr.microphonic_confirmed", "neuropathy"),
        ("thresholds.neuropathy_open", "neuropathy"),
        ("assr.neuropathy_not_excluded", "nerve"),
        ("thresholds.out_of_time", "unfinished"),
        ("thresholds.too_little", "unfinished"),
        ("thresholds.not_masked", "which_ear"),
        ("fnirs.either_ear", "which_ear"),
        ("ffr.crossed", "which_ear"),
        ("caep.unmasked", "which_ear"),
        ("thresholds.stays_when_clamped", "artefact"),
        ("review.clamped_response", "artefact"),
        ("review.unsupported", "reviewed"),
        ("review.left_out", "reviewed"),
        ("thresholds.skipped", "unfinished"),
        ("assr.broadband", None),
    ],
)
def test_a_reworded_warning_must_still_stand_out(key, topic):
    folder, name = key.split(".")
    assert topic_of(templates(folder, "en")[name]) == topic


def test_scores_are_kept_off_a_screen_and_off_any_first_page(records):
    scores = {
        "figures": [FIGURE.model_copy(update={"id": "evidence", "y_label": "Bayes factor"})],
        "tables": [Table(id="second-opinion", title="Learned p", columns=["p"], rows=[[0.1]])],
    }
    (screen,) = pages(export(records, file_test(records, **scores), "pdf"))
    first, rest = pages(export(records, filed(records, **scores), "pdf"))
    for score in ("Bayes factor", "Learned p"):
        assert score in rest and score not in screen + first
    assert "Sound in the right ear: event 1 at 35 dB nHL." in screen


def test_a_called_level_replaces_the_automatic_summary(records):
    test = filed(records, summary="It answered.")
    records.review(test.id, LevelCall(event="1", response="absent", reason="Flat"), "Dr Example")
    page = front(records, test)
    assert "no response to event 1 at 35 dB nHL" in page and "It answered." not in page


def test_a_one_ear_rescreen_shows_the_other_ears_earlier_result(records):
    baby = add_baby(records)
    first = file_test(records, baby, "pass", "refer")
    then = now() - timedelta(1)
    records.tests.save(first.model_copy(update={"started_at": then}))
    file_test(records, baby, "incomplete", None)
    rescreen = file_test(records, baby, None, "pass")
    file_test(records, baby, "refer", None)
    page = front(records, rescreen)
    assert f"Right ear Not tested Earlier result: PASS, on {Wording().day(then)}." in page
    assert "another test since" in page


def test_a_visit_leads_with_its_conclusion(records):
    baby = add_baby(records)
    visit = records.visits.add(baby.id, VisitDetails(), "Nurse Example")
    file_test(records, baby, visit=visit)
    test = file_test(records, baby, None, None, visit=visit, **DIAGNOSIS)
    conclude(records, test, "normal normal", "undetermined neuropathy", "intervention")
    page = front(records, visit)
    assert "Left ear: Auditory neuropathy." in page and "Left ear: REFER." in page
    assert "Refer for hearing aids" in page and "Audiogram" in page


def test_a_released_result_is_put_into_spanish_by_the_glossary(records):
    reason = "No response was found at 37.5 dB nHL, with noise low enough to show one."
    test = file_test(records, ears=[{"ear": "left", "outcome": "refer", "reason": reason}])
    page = front(records, test, language="es")
    assert "Cribado auditivo neonatal" in page and "No se halló respuesta a 37,5 dB nHL" in page


@pytest.mark.parametrize("language", ["en", "es"])
def test_every_degree_and_type_has_words_and_only_a_normal_ear_reads_as_one(language):
    words = Wording(language)
    for degree in Degree:
        for kind in LossType:
            found = EarHearing(ear="left", degree=degree, type=kind)
            assert (headline(found, words) == words("hearing_normal")) == is_normal(found)
            assert (words("degree_normal") in meaning(found, words)) == (tone_of(found) == "pass")


conditions = st.builds(
    ConditionResult,
    event=st.just("e"),
    ear=st.sampled_from([None, *Ear]),
    stimulus=st.sampled_from([None, "click", "tone"]),
    frequency_hz=st.sampled_from([None, 500, 4000]),
    level_db=st.sampled_from([None, 25, 62.5]),
    scale=st.sampled_from([None, *Scale]),
    response=st.sampled_from(Response),
)


@given(st.lists(conditions, max_size=6))
def test_a_summary_names_every_ear_sound_and_level(played):
    for said in (sounds_summary(played), responses_summary(played)):
        text = " ".join(said)
        for each in played:
            ear = {None: "not stated", Ear.BOTH: "both ears"}.get(each.ear, each.ear)
            assert ear in text or (each.ear in Ear.BOTH.sides and "each ear" in text)
            numbers = [f"{n:g}" for n in (each.level_db, each.frequency_hz) if n]
            assert all(word in text for word in (*numbers, each.stimulus or ""))
        assert all(translated(each, "es") != each for each in said)


def test_a_summary_says_once_what_is_shared():
    played = [
        CONDITION.model_copy(update={"ear": ear, "stimulus": "tone", "frequency_hz": hz})
        for ear in Ear.BOTH.sides
        for hz in (500, 2000)
    ]
    sham = CONDITION.model_copy(update={"stimulus": "sham"})
    assert sounds_summary([*played, sham]) == [
        "Sound in each ear: 500 and 2000 Hz tone at 35 dB nHL."
    ]
