"""The clinical report of a test or a visit. It knows no protocol: results carry their figures."""

import math
from dataclasses import replace

from device_service.records.patients import Patient
from device_service.records.results import Origin
from device_service.records.store import Dossier
from device_service.records.terms import now
from device_service.records.visits import Visit
from device_service.reports import blocks
from device_service.reports.blocks import Block, Document, Paper
from device_service.reports.case import Case, as_reported, in_words, patient_name, protocol_title
from device_service.reports.earlier import concluded
from device_service.reports.front import ear_cards, front_blocks, summary_of
from device_service.reports.next_step import next_step_block
from device_service.reports.technical import technical_blocks
from device_service.reports.typeset import typeset
from device_service.reports.wording import Wording
from device_service.reports.words import Language, first_language
from protocols.ages import correct_for_prematurity
from protocols.results import Result


def report_pdf(case: Case, language: Language | None = None) -> bytes:
    """In the site's language, unless another is asked for."""
    case = replace(case, dossiers=tuple(map(as_reported, case.dossiers)))
    reviewed = {each.test.id: each.reviewed for each in case.dossiers}
    results = [*(each.result for each in case.dossiers), *reviewed.values()]
    words = Wording(language or first_language(case.site.language), results)
    title = words("visit_title") if case.visit else _title(case.dossiers[0], words)
    head, small_print = [blocks.heading(title, 1), _who(case, words)], words("not_certified")
    if case.visit:
        parts = _visit(case, case.visit, head, reviewed, words)
    else:
        parts = _test(case, head, reviewed[case.dossiers[0].test.id], words)
    parts[0]["parts"].append(blocks.paragraph(small_print, 7.2))
    who = words("unidentified_patient")
    if patient := case.patient:
        names = (patient.record_number or "")[:40], patient.family_name[:40]
        who = " · ".join(filter(None, names))
    key = "visit_footer" if case.visit else "test_footer"
    footer = words(key, who=who, id=case.id, when=words.moment(now()))
    paper = Paper(case.site.paper)
    return typeset(
        Document(title, parts, case.simulated, paper, words.language, case.site.name, footer)
    )


def _title(dossier: Dossier, words: Wording) -> str:
    return words.phrase(protocol_title(dossier.result.protocol))


def _test(case: Case, head: list[Block], result: Result, words: Wording) -> list[Block]:
    """A screen is one page. Any other test has its evidence after the first."""
    dossier = case.dossiers[0]
    front = [*head, *front_blocks(case, dossier, result, words)]
    evidence = technical_blocks(dossier, result, words)
    if result.ears:
        return [blocks.page([*front, *evidence])]
    return [blocks.page(front), blocks.heading(words("technical"), 1), *evidence]


def _visit(
    case: Case, visit: Visit, head: list[Block], reviewed: dict[str, Result], words: Wording
) -> list[Block]:
    """It leads with the last conclusion, else the last audiogram, else the last test."""
    front = list(head)
    if reason := visit.not_performed:
        why = words("why", reason=words.named("not_performed", reason, in_words(reason)).lower())
        front.append(blocks.callout(words("not_performed"), [why], "incomplete"))
    elif not case.dossiers:
        front.append(blocks.callout(words("no_test"), [], "incomplete"))
    if visit.note:
        front.append(blocks.details([(words("note"), visit.note)]))
    if not case.dossiers:
        return [blocks.page([*front, next_step_block(case, None, words)])]
    if len(case.dossiers) > 1:
        front.append(_overview(case, reviewed, words))
    diagnostic = [each for each in case.dossiers if each.result.thresholds]
    lead = (concluded(case.dossiers) or diagnostic or case.dossiers)[-1]
    parts = []
    for each in sorted(case.dossiers, key=lambda each: each is not lead):
        result, test = reviewed[each.test.id], each.test
        front.append(blocks.heading(_title(each, words), 1))
        front.append(blocks.paragraph(f"{words.moment(test.started_at)} · {test.operator}", 7.6))
        front += front_blocks(case, each, result, words, with_step=each is lead)
        evidence = technical_blocks(each, result, words)
        if result.ears:
            parts.append(blocks.page([*front, *evidence]))
        else:
            parts += [blocks.page(front), blocks.heading(words("technical"), 1), *evidence]
        front = []
    return parts


def _overview(case: Case, reviewed: dict[str, Result], words: Wording) -> Block:
    rows = []
    for each in case.dossiers:
        result = reviewed[each.test.id]
        cards = [f"{card.label}: {card.word}." for card in ear_cards(case, each, result, words)]
        gist = " ".join(cards) or summary_of(each, result, words)
        if not (each.conclusion or result.ears):
            gist += f" ({words('not_concluded')}.)"
        when, title = words.moment(each.test.started_at), _title(each, words)
        rows.append({words("when"): when, words("test"): title, words("finding"): gist})
    return blocks.table(blocks.filled_columns(words("tests_in_visit"), rows))


def _count(count: int, unit: str, words: Wording) -> str:
    return words(f"age_{unit}{'s' * (count != 1)}", count=count)


def _age(days: float | None, words: Wording) -> str | None:
    if days is None:
        return None
    count, unit = int(days), "day"
    if days >= 91:
        count, unit = (int(days / 30.4375), "month") if days < 731 else (int(days / 365.25), "year")
    return _count(count, unit, words) if count else words("under_a_day")


def _corrected_age(case: Case, age_days: float | None, words: Wording) -> str | None:
    """The age that chose the norms, or else the one that the record would give."""
    used = [each.result.corrected_age_days for each in case.dossiers]
    days = next((each for each in used if each is not None), None)
    if days is None and case.patient:
        days = correct_for_prematurity(age_days, case.patient.gestational_age_weeks)
    if days is None:
        return None
    early = words("before_term", days=_count(math.ceil(-days), "day", words))
    age = early if days < 0 else _age(days, words)
    if None not in used:
        return age
    return words("age_partly_used" if len(set(used)) > 1 else "age_unused", age=age)


def _who(case: Case, words: Wording) -> Block:
    source = case.visit or case.dossiers[0].test
    from_files = not case.visit and case.dossiers[0].test.origin is Origin.FILES
    age_days = case.patient.age_days(source.started_at) if case.patient and not from_files else None
    if age_days is None and case.dossiers:
        age_days = case.dossiers[0].test.age_days
    when = words.moment(source.started_at)
    when += words("clock_doubted") * (not all(each.test.clock_trusted for each in case.dossiers))
    if case.visit:
        when += ", " + words.named("setting", case.visit.setting, case.visit.setting).lower()
    unknown = [(words("patient"), words("unidentified"))]
    return blocks.facts(
        [
            *(_patient_facts(case.patient, words) if case.patient else unknown),
            (words("analysed" if from_files else "tested"), when),
            (words("age"), _age(age_days, words)),
            (words("corrected_age"), _corrected_age(case, age_days, words)),
            (words("operator"), source.operator),
        ]
    )


def _patient_facts(patient: Patient, words: Wording) -> blocks.Pairs:
    born, weeks = patient.birth_date, patient.gestational_age_weeks
    birth = [
        words.day(born) if born else words("not_recorded"),
        words("at_weeks", weeks=words.digits(f"{weeks:.3g}")) if weeks else "",
        words("birth_order", order=patient.birth_order) if patient.birth_order else "",
    ]
    ward = [patient.ward, words("intensive_care") * patient.intensive_care]
    return [
        (words("patient"), patient_name(patient) or words("no_name")),
        (words("record_number"), patient.record_number),
        (words("birth"), ", ".join(filter(None, birth))),
        (words("sex"), words.named("sex", patient.sex, in_words(patient.sex))),
        (words("ward"), ", ".join(filter(None, ward))),
    ]
