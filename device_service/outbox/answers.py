"""How one exchange with a destination ended."""

from dataclasses import dataclass, field
from typing import Any

from device_service.records.outbox import Delivery, Mismatch


@dataclass(frozen=True)
class Answer:
    state: Delivery
    detail: str = ""
    reached: bool = True
    """False if no connection was made, so that the message cannot have arrived."""
    wait_s: float | None = None
    """How long the destination asked to be left alone."""
    reply: Any = field(default=None, repr=False, compare=False)
    """A FHIR server's JSON, where it took all or part of the request."""
    mismatch: Mismatch | None = field(default=None, repr=False)

    @property
    def may_have_written(self) -> bool:
        if self.state is Delivery.WAITING:
            return self.reached
        return self.state is Delivery.SENT or self.reply is not None


class Failed(Exception):
    """Ends an exchange of several steps with the answer to the one that failed."""

    def __init__(self, answer: Answer) -> None:
        super().__init__(answer.detail)
        self.answer = answer


def accepted(answer: Answer) -> Any:
    if answer.state is not Delivery.SENT:
        raise Failed(answer)
    return answer.reply


def out_of_reach(error: Exception) -> Answer:
    cause = str(error) or "no answer"
    return Answer(Delivery.WAITING, f"The destination is out of reach: {cause}", reached=False)
