"""What the reader of a clinical report should do next."""

from collections.abc import Sequence

from device_service.records.conclusions import Conclusion, NextStep
from device_service.records.standing import Caution, Ground, Standing, Step
from device_service.records.store import Dossier
from device_service.records.terms import now
from device_service.reports import blocks
from device_service.reports.blocks import Block
from device_service.reports.case import Case, in_words
from device_service.reports.wording import Wording
from protocols.results import EarResult
from protocols.terms import Ear, Outcome

AWAITING = (Ground.ABNORMAL_TEST, Ground.UNFINISHED_TEST, Ground.AWAITING_CONCLUSION)
"""Why a diagnostic test waits for an audiologist."""


def step_of(conclusion: Conclusion) -> Step:
    is_over = conclusion.next_step is NextStep.DISCHARGE
    return Step.DISCHARGED if is_over else Step(conclusion.next_step.value)


def next_step_block(case: Case, dossier: Dossier | None, words: Wording) -> Block:
    """The audiologist's step if this test is concluded, and the programme's on the day."""
    conclusion = dossier.conclusion if dossier else None
    verdicts = dossier.result.ears if dossier else ()
    title = words("next_step")
    if conclusion:
        lines = _concluded(conclusion, case.standing, words)
    elif dossier and not verdicts and not (case.standing and case.standing.reason in AWAITING):
        lines = [words("next_conclude"), *_programme(case.standing, words, as_aside=True)]
    elif case.standing:
        title = words("next_step_as_of", day=words.day(now()))
        lines = _programme(case.standing, words)
    else:
        lines = [words(_implied(verdicts))]
    dated = {each.risk for each in case.standing.risks} if case.standing else set()
    if others := [e for e in (case.patient.risk_factors if case.patient else ()) if e not in dated]:
        risks = (words.named("risk", each, in_words(each)) for each in others)
        lines.append(words("risk_factors", risks=", ".join(risks)))
    if any(each.outcome is Outcome.PASS for each in verdicts):
        lines.append(words("pass_is_limited"))
    return blocks.callout(title, lines, size_pt=9.2)


def _concluded(conclusion: Conclusion, standing: Standing | None, words: Wording) -> list[str]:
    step, due = step_of(conclusion), conclusion.due_on
    agreed = standing if standing and standing.step is step else None
    due = due or (agreed.due_on if agreed else None)
    lines = [words(f"next_{step}") + (f" {words('due_by', day=words.day(due))}" if due else "")]
    if conclusion.note:
        lines.append(words("audiologists_note", note=conclusion.note))
    return lines + (
        _also_due(agreed, words) if agreed else _programme(standing, words, as_aside=True)
    )


def _programme(standing: Standing | None, words: Wording, as_aside: bool = False) -> list[str]:
    if standing is None:
        return []
    if as_aside and standing.step is Step.SCREEN and Caution.TOO_OLD in standing.cautions:
        return _also_due(standing, words)
    ears = words(f"ears_{standing.ears[0] if len(standing.ears) == 1 else Ear.BOTH}")
    step = "conclude_it" if standing.reason in AWAITING else standing.step
    said = [words(f"ground_{standing.reason}")] if standing.reason else []
    said.append(words(f"next_{step}", ears=ears))
    if standing.due_on and standing.step is not Step.RISK_FOLLOW_UP:
        said.append(words("due_by", day=words.day(standing.due_on)))
    text = " ".join([*said, *[words("provisional_rule")] * standing.provisional])
    line = words("programme_as_of", day=words.day(now()), text=text) if as_aside else text
    return [line, *_also_due(standing, words)]


def _also_due(standing: Standing, words: Wording) -> list[str]:
    lines = [
        words(
            "risk_due",
            risk=words.named("risk", each.risk, in_words(each.risk)),
            day=words.day(each.due_on),
        )
        for each in standing.risks
    ]
    if standing.cmv_test_by:
        lines.append(words("cmv_due", day=words.day(standing.cmv_test_by)))
    return lines


def _implied(verdicts: Sequence[EarResult]) -> str:
    """With no patient there is no standing, and only this screen to go by."""
    outcomes = {each.outcome for each in verdicts}
    if Outcome.REFER in outcomes:
        return "implied_refer"
    has_both = len({each.ear for each in verdicts}) == len(Ear.BOTH.sides)
    return "implied_pass" if outcomes == {Outcome.PASS} and has_both else "implied_incomplete"
