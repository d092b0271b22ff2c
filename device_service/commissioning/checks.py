"""What a check of the rig reports."""

from typing import Literal, Self

from pydantic import AwareDatetime

from protocols.figures import Frozen


class Check(Frozen):
    name: str
    ok: bool
    detail: str
    """What was found; after a failure, also what to do."""
    skipped: bool = False
    """It could not be made, and so does not count as passed."""

    @classmethod
    def not_made(cls, name: str, why: str) -> Self:
        return cls(name=name, ok=False, skipped=True, detail=f"Not checked. {why}")


class Checkup(Frozen):
    version: Literal[1] = 1
    ok: bool
    simulated: bool
    checked_at: AwareDatetime
    checks: tuple[Check, ...]


def verdict(name: str, trouble: str | None, otherwise: str) -> Check:
    return Check(name=name, ok=trouble is None, detail=trouble or otherwise)
