"""What a list leaves open, put to a person and not guessed."""

from collections.abc import Callable
from typing import Literal, TypeAlias

from pydantic import Field

from protocols.figures import Frozen


class Choice(Frozen):
    value: str = Field(description="What to give as the question's option.")
    label: str
    examples: tuple[str, ...] = Field(default=(), description="A column's first cells.")


class Question(Frozen):
    option: Literal["column", "date_order", "sex_m"]
    field: str
    text: str
    choices: tuple[Choice, ...]


Ask: TypeAlias = Callable[[Question], str | None]
"""Gives the value of a choice, or None if there is nobody to ask."""


def ask_nobody(question: Question) -> None:
    return None
