"""What a patient's other tests say of each ear."""

from collections.abc import Iterable, Sequence
from datetime import datetime

from device_service.records.conclusions import EarConclusion
from device_service.records.results import StoredTest
from device_service.records.store import Dossier
from device_service.reports.case import Case
from device_service.reports.hearing import headline, is_unknown
from device_service.reports.wording import Wording
from protocols.results import Result
from protocols.terms import Ear, Outcome


def ears_tested(result: Result) -> list[Ear]:
    """Right first. An ear that was played to only to settle which one answered is not tested."""
    named = {each.ear for own in (result.ears, result.hearing, result.thresholds) for each in own}
    played = {each.ear for each in result.conditions}
    is_settled = result.ears or (named and result.options.get("ear") in Ear.BOTH.sides)
    heard = named if is_settled else {*named, *played}
    return [ear for ear in (*Ear.BOTH.sides, Ear.BOTH) if ear in heard]


def ears_untested(result: Result) -> list[Ear]:
    """The other ear of a test of one."""
    ears = ears_tested(result)
    return [ears[0].other] if len(ears) == 1 and ears[0] is not Ear.BOTH else []


def concluded_ears(dossier: Dossier) -> dict[Ear, EarConclusion]:
    """Leaves out an ear that is undetermined only because this test was of the other."""
    untested = ears_untested(dossier.result)
    ears = dossier.conclusion.ears if dossier.conclusion else ()
    return {each.ear: each for each in ears if not (each.ear in untested and is_unknown(each))}


def signed_at(dossier: Dossier) -> datetime:
    return dossier.reviews[-1].at


def concluded(dossiers: Iterable[Dossier]) -> list[Dossier]:
    """Those whose conclusion stands, in the order of the tests."""
    return [each for each in dossiers if each.conclusion]


def latest_outcomes(history: Sequence[StoredTest]) -> dict[Ear, tuple[Outcome, datetime]]:
    """An unfinished screen does not undo an earlier verdict."""
    latest: dict[Ear, tuple[Outcome, datetime]] = {}
    for test in history:
        for each in test.counted_ears:
            if each.ear is Ear.BOTH:
                continue
            if each.outcome is not Outcome.INCOMPLETE or each.ear not in latest:
                latest[each.ear] = each.outcome, test.started_at
    return latest


def tests_around(case: Case, dossier: Dossier) -> tuple[Sequence[StoredTest], Sequence[StoredTest]]:
    """The patient's tests before this one, and after it."""
    ids = [each.id for each in case.history]
    place = ids.index(dossier.test.id) if dossier.test.id in ids else len(ids)
    return case.history[:place], case.history[place + 1 :]


def earlier_result(case: Case, dossier: Dossier, ear: Ear, words: Wording) -> str:
    """The last word on this ear before this test, with its date; empty if there is none."""
    diagnoses = {each.test.id: each for each in case.diagnoses}
    for test in reversed(tests_around(case, dossier)[0]):
        outcome, _ = latest_outcomes([test]).get(ear, (Outcome.INCOMPLETE, None))
        found = "" if outcome is Outcome.INCOMPLETE else words(f"outcome_{outcome}")
        if other := diagnoses.get(test.id):
            if conclusion := concluded_ears(other).get(ear):
                found = headline(conclusion, words).lower()
            elif not test.screening and ear in ears_tested(other.result):
                found = words("earlier_open")
        if found:
            return words("earlier", found=found, day=words.day(test.started_at))
    return ""
