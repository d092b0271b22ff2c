"""One patient's diagnostic tests and conclusions: which doubts are open, and what was decided."""

from dataclasses import dataclass
from datetime import date, datetime

from device_service.records.assessments import Assessment, Finding
from device_service.records.conclusions import Conclusion, EarConclusion, NextStep
from device_service.records.results import StoredTest
from device_service.records.risks import Risks
from protocols.terms import Ear, Outcome


@dataclass(frozen=True)
class Doubt:
    test_id: str
    ear: Ear
    finding: Finding
    since: date


@dataclass(frozen=True)
class Concluded:
    test: StoredTest
    conclusion: Conclusion
    risks_seen: Risks

    @property
    def day(self) -> date:
        return local_day(self.test.started_at)

    def of(self, ear: Ear) -> EarConclusion:
        return next(each for each in self.conclusion.ears if each.ear is ear)


class Diagnoses:
    """A conclusion answers the ears that it names, and the tests up to the one that it is of.

    Tests go by the order in which they were filed, which no clock can change. One that came by a
    move or a merge, or was first doubted, after the signature is not answered by it.
    """

    def __init__(self) -> None:
        self.doubts: list[Doubt] = []
        self.concluded: list[Concluded] = []
        self.latest: dict[Ear, Concluded] = {}
        self.referred_since: set[Ear] = set()
        """Ears that a screen has referred since their latest conclusion."""
        self.has_had_doubt = False
        self.has_unconcluded_test = False

    def add(self, test: StoredTest, assessment: Assessment) -> None:
        for ear, finding in assessment.findings.items():
            self.doubts.append(Doubt(test.id, ear, finding, local_day(test.started_at)))
            self.has_had_doubt = True
        refers = {each.ear for each in test.ears if each.outcome is Outcome.REFER}
        self.referred_since |= refers & self.latest.keys()
        self.has_unconcluded_test = not test.screening or (self.has_unconcluded_test and not refers)
        if assessment.conclusion:
            self.concluded.append(Concluded(test, assessment.conclusion, assessment.risks_seen))
            self.has_unconcluded_test = False
            ears = {each.ear for each in assessment.conclusion.ears}
            seen = {test.id, *assessment.doubts_seen}
            self.latest |= dict.fromkeys(ears, self.concluded[-1])
            self.doubts = [d for d in self.doubts if not (d.ear in ears and d.test_id in seen)]
            self.referred_since -= ears

    @property
    def standing(self) -> list[Concluded]:
        """The last conclusion, and any that is still the last word on an ear not normal."""
        earlier = [
            each
            for ear, each in self.latest.items()
            if each is not self.concluded[-1] and not each.of(ear).is_normal
        ]
        return [*earlier, *self.concluded[-1:]]

    @property
    def diagnosed_on(self) -> date | None:
        made = (each for each in self.concluded if each.conclusion.next_step is not NextStep.RETEST)
        return next((each.day for each in made), None)

    @property
    def has_lasting_loss(self) -> bool:
        """Intervention was asked for, and the child was not later found to hear."""
        ears: set[Ear] = set()
        for conclusion in (each.conclusion for each in self.concluded):
            ears -= {each.ear for each in conclusion.ears if each.is_normal}
            if conclusion.next_step is NextStep.INTERVENTION:
                ears |= {each.ear for each in conclusion.ears if each.has_loss}
        return bool(ears)

    @property
    def undetermined(self) -> list[Concluded]:
        """Conclusions that are the last word on an ear, and say nothing of its hearing."""
        found = ((each, each.of(ear)) for ear, each in self.latest.items())
        return [each for each, ear in found if not (ear.is_normal or ear.has_loss)]


def local_day(moment: datetime) -> date:
    return moment.astimezone().date()
