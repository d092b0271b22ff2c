"""Bounded query parameters that the lists share."""

from datetime import date
from typing import Annotated

from fastapi import Query
from pydantic import AfterValidator


def _plausible(day: date) -> date:
    if not 1970 < day.year < 3000:
        raise ValueError(f"{day} is not a plausible date")
    return day


Limit = Annotated[int, Query(ge=1, le=500)]
Offset = Annotated[int, Query(ge=0, le=10_000)]
Day = Annotated[date, AfterValidator(_plausible)]
"""A date in the device's own time zone."""
