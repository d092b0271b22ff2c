"""The ages that a protocol is meant for, and the warning for a patient outside them."""

from dataclasses import dataclass

from protocols.ages import DAYS_IN_YEAR
from protocols.results import Findings
from protocols.words import say

_DAYS_IN_MONTH = DAYS_IN_YEAR / 12


@dataclass(frozen=True)
class Ages:
    youngest_days: float | None = None
    oldest_days: float | None = None

    def warning(self, age_days: float | None) -> str | None:
        """None for a patient of a suitable or an unknown age."""
        if age_days is None:
            return None
        age_days = max(age_days, 0)  # A corrected age is negative before term.
        if self.youngest_days is not None and age_days < self.youngest_days:
            return say("suitability.too_young", age=_age(age_days), limit=_age(self.youngest_days))
        if self.oldest_days is not None and age_days > self.oldest_days:
            return say("suitability.too_old", age=_age(age_days), limit=_age(self.oldest_days))
        return None

    def warned(self, findings: Findings, age_days: float | None) -> Findings:
        """The warning comes first, since it bears on all that was found."""
        if warning := self.warning(age_days):
            return findings.model_copy(update={"warnings": (warning, *findings.warnings)})
        return findings


def _age(days: float) -> str:
    days += 1e-6  # A whole number of months must not round down to the one before.
    if days >= 2 * DAYS_IN_YEAR:
        return say("suitability.years", count=int(days / DAYS_IN_YEAR))
    if days >= 2 * _DAYS_IN_MONTH:
        return say("suitability.months", count=int(days / _DAYS_IN_MONTH))
    return say("suitability.day") if int(days) == 1 else say("suitability.days", count=int(days))
