"""Field types, refusals and small helpers that all records share."""

import secrets
import unicodedata
from datetime import UTC, datetime
from typing import Annotated, TypeAlias

from pydantic import BaseModel, ConfigDict, StringConstraints

from protocols.terms import WavefiveError

Id: TypeAlias = Annotated[str, StringConstraints(min_length=1, max_length=64)]
Name: TypeAlias = Annotated[str, StringConstraints(strip_whitespace=True, max_length=200)]
Note: TypeAlias = Annotated[str, StringConstraints(strip_whitespace=True, max_length=4000)]
Reason: TypeAlias = Annotated[Note, StringConstraints(min_length=1)]

COMMAND_LINE = "command line"
SYSTEM = "system"
"""Who acted, where it was no operator."""


class NotFound(WavefiveError):
    """There is no such record."""


class Conflict(WavefiveError):
    """The request is sound, but the state of the records or the device forbids it now."""


class Entered(BaseModel):
    """What a person enters. A misspelt name is refused rather than dropped."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def new_id() -> str:
    return secrets.token_hex(8)


def now() -> datetime:
    return datetime.now(UTC)


def stamp(moment: datetime) -> str:
    """A time as stored, so that texts sort as times do."""
    return moment.astimezone(UTC).isoformat(timespec="microseconds")


def folded(text: str) -> str:
    """Text for matching: without case, accents or punctuation, so that O'Neill finds ONEILL."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return " ".join("".join(c for c in letters if c.isalnum() or c.isspace()).split())
