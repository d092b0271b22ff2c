"""Tests as filed, and their automatic results, which never change."""

from datetime import datetime
from enum import StrEnum

from pydantic import Field

from device_service.records.database import Rows
from device_service.records.terms import COMMAND_LINE, Conflict, now
from protocols.figures import Frozen
from protocols.results import EarResult, Result
from protocols.terms import Cause, Outcome


class Origin(StrEnum):
    RIG = "rig"
    FILES = "files"
    """Made by `wavefive analyze`."""


class StoredTest(Frozen):
    """Who was tested, when and by whom, with enough of the result for a list."""

    id: str
    protocol: str
    screening: bool
    simulated: bool
    origin: Origin = Origin.RIG
    patient_id: str | None = Field(default=None, description="None: unidentified.")
    visit_id: str | None = None
    operator: str = COMMAND_LINE
    age_days: float | None = None
    started_at: datetime = Field(default_factory=now)
    finished_at: datetime | None = Field(default=None, description="None while it runs.")
    clock_trusted: bool = True
    summary: str = ""
    ears: tuple[EarResult, ...] = ()
    duration_s: float | None = None
    ended_by: Cause | None = None
    signed_by: str | None = None
    revision: int = Field(default=0, description="Rises with each review or move.")

    @property
    def counted_ears(self) -> tuple[EarResult, ...]:
        """Files may be of any date, and may be analysed until they pass: only a refer counts."""
        if self.origin is Origin.RIG:
            return self.ears
        return tuple(each for each in self.ears if each.outcome is Outcome.REFER)

    def finished_with(self, result: Result, at: datetime) -> "StoredTest":
        shared = {name: getattr(result, name) for name in ("summary", "ears", "duration_s")}
        return self.model_copy(update={**shared, "ended_by": result.ended_by, "finished_at": at})


class StoredTests(Rows[StoredTest]):
    table = "tests"
    noun = "test"
    json_columns = ("ears",)
    model = StoredTest

    def result(self, test_id: str) -> Result:
        """The automatic result."""
        text = self.database.value("SELECT result FROM results WHERE test_id = ?", [test_id])
        if text is None:
            self.get(test_id)
            raise Conflict(f"Test {test_id} has no result yet; wait until it has finished.")
        return Result.model_validate_json(text)

    def put_result(self, result: Result) -> None:
        row = {"test_id": result.test_id, "result": result.model_dump_json()}
        self.database.insert("results", [row], ignore=True)

    def of_patient(self, patient_id: str) -> list[StoredTest]:
        """Finished tests, oldest first; so too `of_visit` and `between`."""
        return self.where("patient_id = ? AND finished_at IS NOT NULL", [patient_id])

    def of_visit(self, visit_id: str) -> list[StoredTest]:
        return self.where("visit_id = ? AND finished_at IS NOT NULL", [visit_id])

    def between(self, start: datetime, end: datetime) -> list[StoredTest]:
        condition = "started_at >= ? AND started_at < ? AND finished_at IS NOT NULL"
        return self.where(condition, [start, end])

    def unfinished(self) -> list[StoredTest]:
        return self.where("finished_at IS NULL", order="id")
