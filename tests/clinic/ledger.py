"""What is owed to each baby, written from the programme's promises and sharing no code with it.

It hears only of what was done and by whom. It gives the least that must be followed up, and
nothing that a screener enters ever settles anything in it.
"""

from dataclasses import dataclass, field
from datetime import datetime, timedelta


@dataclass
class Filed:
    id: str
    baby: str | None
    at: datetime
    verdicts: dict = field(default_factory=dict)
    doubted: tuple = ()
    overridden: bool = False
    step: str | None = None
    concluded: tuple = ()
    risks_known: frozenset = frozenset()
    tests_known: frozenset = frozenset()

    @property
    def is_worrying(self):
        return bool(self.doubted) or "refer" in self.verdicts.values()


@dataclass
class Child:
    risks: dict = field(default_factory=dict)
    """Each with a token that stands for this one entry of it."""
    released: bool = False
    """An audiologist closed the record, and nothing worrying has come since."""
    dead: bool = False
    is_helped: bool = False


class Ledger:
    def __init__(self):
        self.children, self.tests = {}, []

    def file(self, test):
        self.tests.append(test)
        self.arrive(test)

    def arrive(self, test):
        if test.baby and test.is_worrying:
            self.children[test.baby].released = self.children[test.baby].dead = False

    def sign(self, test, step=None, ears=()):
        """With no step, this is anything that leaves the test with no conclusion."""
        child = self.children.get(test.baby, Child())
        test.step, test.concluded = step, ears if step else ()
        test.risks_known = frozenset(child.risks.values() if step else ())
        test.tests_known = frozenset(each.id for each in self.tests if each.baby == test.baby)

    def add_risk(self, baby, risk):
        child = self.children[baby]
        if risk not in child.risks:
            child.risks[risk], child.released = object(), False

    def merge(self, kept, gone):
        one, other = self.children[kept], self.children.pop(gone)
        for test in self.tests:
            if test.baby in (kept, gone):
                shared = {one.risks[r] for r in one.risks if other.risks.get(r) in test.risks_known}
                test.baby, test.risks_known = kept, test.risks_known | shared
        one.risks = other.risks | one.risks
        one.dead |= other.dead
        one.is_helped |= other.is_helped

    def owed(self, baby):
        child, tests = self.children[baby], [each for each in self.tests if each.baby == baby]
        if child.released or child.dead:
            return []
        known = {token for test in tests for token in test.risks_known}
        owed = [risk for risk, token in child.risks.items() if token not in known]
        for ear in ("right", "left"):
            owed += _owed_for(ear, tests)
        steps = [test.step for test in tests if test.step]
        settled = {"discharge", "intervention"} if child.is_helped else {"discharge"}
        return owed + [step for step in steps[-1:] if step not in settled]


def _owed_for(ear, tests):
    last = max((i for i, test in enumerate(tests) if ear in test.concluded), default=-1)
    since = tests[last + 1 :]
    owed = [
        f"{ear} in doubt"
        for i, test in enumerate(tests)
        if ear in test.doubted
        and not any(ear in each.concluded and test.id in each.tests_known for each in tests[i:])
    ]
    refers = []
    for test in since:
        if test.verdicts.get(ear) == "refer":
            refers.append(test.at)
        elif test.verdicts.get(ear) == "pass" and refers and last < 0:
            is_later = abs(test.at - refers[-1]) >= timedelta(hours=12)
            if len(refers) == 1 or (len(refers) == 2 and (is_later or test.overridden)):
                refers = []
    return owed + [f"{ear} referred"] * bool(refers)
