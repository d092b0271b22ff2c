"""Steps a plan, and makes sure that it always ends in findings."""

import logging

from device_service.engine.stage import Stage
from protocols.evidence import Ending, Evidence
from protocols.plan import Block
from protocols.results import EarResult, Findings
from protocols.terms import Cause, Ear, Outcome, WavefiveError

_log = logging.getLogger(__name__)


def ending_for_error(error: Exception) -> Ending:
    if isinstance(error, WavefiveError):
        return Ending(Cause.FAULT, str(error))
    _log.error("A test failed", exc_info=error)
    return Ending(
        Cause.FAULT,
        f"The software failed ({type(error).__name__}). Test again, and report this if it recurs.",
    )


class PlanDriver:
    def __init__(self, stage: Stage) -> None:
        """Starts the plan, so a refusal that it makes up front is raised here."""
        self.findings: Findings | None = None
        self.ending: Ending | None = None
        self.block = Block(1)
        self._stage = stage
        self._plan = stage.protocol.plan(stage.options, stage.context)
        try:
            self.block = next(self._plan)
        except StopIteration as done:
            self.findings = done.value

    def step(self, evidence: Evidence) -> None:
        """Sets `block` to what comes next or, once there is no more, `findings`."""
        self.ending = evidence.ending
        try:
            self.block = self._plan.send(evidence)
        except StopIteration as done:
            self.findings = done.value
        except Exception as error:
            failure = ending_for_error(error)
            self.ending = self.ending or failure
        if self.ending and self.findings is None:
            self._plan.close()
            self.findings = self._no_findings(self.ending)

    def _no_findings(self, ending: Ending) -> Findings:
        ears = Ear(getattr(self._stage.options, "ear", Ear.BOTH)).sides
        verdicts = tuple(
            EarResult(
                ear=ear, outcome=Outcome.INCOMPLETE, reason=ending.message, cause=ending.cause
            )
            for ear in (ears if self._stage.protocol.screening else ())
        )
        return Findings(summary="The test gave no result.", ears=verdicts)
