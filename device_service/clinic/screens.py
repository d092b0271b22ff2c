"""One patient's screens, read by the site's rules: what they found, and what is left to try."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from device_service.clinic.rules import ProgrammeRules
from device_service.records.results import Origin, StoredTest
from device_service.records.visits import Setting
from protocols.terms import Ear, Outcome

BOTH = Ear.BOTH.sides


@dataclass
class EarScreens:
    """An incomplete screen neither counts towards the limit nor undoes a verdict."""

    screens: int = 0
    counted: Counter[Setting] = field(default_factory=Counter)
    has_referred: bool = False
    passed: bool = False
    visit_id: str | None = None
    first_at: datetime | None = None
    last_at: datetime | None = None
    incomplete: int = 0
    left_out_in: set[str | None] = field(default_factory=set)
    """The sittings in which only the other ear was screened, before this one had a verdict."""

    def add(self, outcome: Outcome, setting: Setting, test: StoredTest) -> None:
        if setting is Setting.INPATIENT or self.screens:  # A first screen at home is no rescreen.
            self.counted[setting] += 1
        self.screens += 1
        self.passed = outcome is Outcome.PASS
        self.has_referred |= not self.passed
        self.visit_id = test.visit_id
        self.first_at, self.last_at = self.first_at or test.started_at, test.started_at


class Screens:
    def __init__(self, rules: ProgrammeRules, *, refers_at_once: bool) -> None:
        self.ears = {ear: EarScreens() for ear in BOTH}
        self.referred: set[Ear] = set()
        """Ears that go to audiology, whatever a later screen finds."""
        self._rules, self._refers_at_once = rules, refers_at_once

    def add(self, test: StoredTest, setting: Setting, *, overrides_limit: bool = False) -> None:
        outcomes = {each.ear: each.outcome for each in test.counted_ears}
        for ear, history in self.ears.items():
            outcome = outcomes.get(ear)
            if outcome is Outcome.REFER:
                history.add(outcome, setting, test)
                if self._refers_at_once or self.is_spent(ear):
                    self.referred.add(ear)
            elif outcome is Outcome.PASS:
                # A try too many can still be filed here, by a move or a merge.
                is_spare = not history.passed and self._is_beyond_limit(ear, setting, test)
                if overrides_limit or not is_spare:
                    history.add(outcome, setting, test)
            elif outcome is Outcome.INCOMPLETE:
                history.incomplete += 1
                history.left_out_in.discard(test.visit_id)
            elif test.origin is Origin.RIG and not history.screens:
                history.left_out_in.add(test.visit_id)

    @property
    def has_referred(self) -> bool:
        return any(each.has_referred for each in self.ears.values())

    def is_spent_on_the_ward(self, ear: Ear) -> bool:
        history = self.ears[ear]
        return history.has_referred and (
            history.counted[Setting.INPATIENT] >= self._rules.inpatient_screens
            or history.screens > history.counted[Setting.INPATIENT]
        )

    def is_spent(self, ear: Ear) -> bool:
        done = self.ears[ear].counted[Setting.OUTPATIENT]
        return self.is_spent_on_the_ward(ear) and done >= self._rules.outpatient_rescreens

    def wait_from(self, ear: Ear) -> datetime | None:
        """Once the ward's tries are used, the next is another day's, whatever it is called."""
        history = self.ears[ear]
        is_used = history.has_referred and history.screens >= self._rules.inpatient_screens
        return history.last_at if is_used and not history.passed else None

    def to_screen(self, among: Sequence[Ear], sitting_id: str | None) -> tuple[Ear, ...]:
        """Those of these ears that still need a pass."""
        passed_in = {ear: self.ears[ear].visit_id for ear in among if self.ears[ear].passed}
        if self._rules.both_ears_in_one_sitting:
            if len(passed_in) == len(among) and len(set(passed_in.values())) == 1:
                return ()
            passed_in = {e: v for e, v in passed_in.items() if sitting_id and v == sitting_id}
        return tuple(ear for ear in among if ear not in passed_in)

    def failed_tries(self, ear: Ear) -> int:
        return self.ears[ear].incomplete + len(self.ears[ear].left_out_in)

    def _is_beyond_limit(self, ear: Ear, setting: Setting, test: StoredTest) -> bool:
        if setting is Setting.INPATIENT:
            return self.is_spent_on_the_ward(ear)
        since = self.wait_from(ear)
        wait = timedelta(hours=self._rules.outpatient_after_hours)
        return since is not None and abs(test.started_at - since) < wait
