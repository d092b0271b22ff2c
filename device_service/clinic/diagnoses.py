"""One patient's diagnostic tests and conclusions: which doubts are open, and what was decided."""

from dataclasses import dataclass
from datetime import date, datetime

from device_service.records.assessments import Assessment, Finding
from device_service.records.conclusions import Conclusion, NextStep
from device_service.records.results import StoredTest
from device_service.records.risks import Risks
from protocols.terms import Ear, Outcome


@dataclass(frozen=True)
class Doubt:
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


class Diagnoses:
    """A conclusion answers the ears that it names, and the tests up to the one that it is of.

    Tests go by the order in which they were filed, which no clock can change.
    """

    def __init__(self) -> None:
        self.doubts: dict[Ear, Doubt] = {}
        self.concluded: list[Concluded] = []
        self.latest: dict[Ear, Concluded] = {}
        self.referred_since: set[Ear] = set()
        """Ears that a screen has referred since their latest conclusion."""
        self.has_had_doubt = False
        self.has_unconcluded_test = False

    def add(self, test: StoredTest, assessment: Assessment) -> None:
        for ear, finding in assessment.findings.items():
            earlier = self.doubts.get(ear) or Doubt(finding, local_day(test.started_at))
            is_abnormal = Finding.ABNORMAL in (finding, earlier.finding)
            self.doubts[ear] = Doubt(Finding.ABNORMAL if is_abnormal else finding, earlier.since)
            self.has_had_doubt = True
        refers = {each.ear for each in test.ears if each.outcome is Outcome.REFER}
        self.referred_since |= refers & self.latest.keys()
        self.has_unconcluded_test = not test.screening or (self.has_unconcluded_test and not refers)
        if assessment.conclusion:
            self.concluded.append(Concluded(test, assessment.conclusion, assessment.risks_seen))
            self.has_unconcluded_test = False
            for each in assessment.conclusion.ears:
                self.latest[each.ear] = self.concluded[-1]
                self.doubts.pop(each.ear, None)
                self.referred_since.discard(each.ear)

    @property
    def standing(self) -> list[Concluded]:
        """The last conclusion, and any that is still the last word on an ear not normal."""
        earlier = [
            each
            for ear, each in self.latest.items()
            if each is not self.concluded[-1]
            and any(one.ear is ear and not one.is_normal for one in each.conclusion.ears)
        ]
        return [*earlier, *self.concluded[-1:]]

    @property
    def diagnosed_on(self) -> date | None:
        made = (each for each in self.concluded if each.conclusion.next_step is not NextStep.RETEST)
        return next((each.day for each in made), None)

    @property
    def has_lasting_loss(self) -> bool:
        """Intervention was asked for, and the child was not later found to hear."""
        steps = [each.conclusion.next_step for each in reversed(self.concluded)]
        decisive = (each for each in steps if each in (NextStep.INTERVENTION, NextStep.DISCHARGE))
        return next(decisive, None) is NextStep.INTERVENTION


def local_day(moment: datetime) -> date:
    return moment.astimezone().date()
