"""The work list, who is due, and the programme's figures."""

from datetime import timedelta
from typing import Annotated

from fastapi import APIRouter, Query

from device_service.api.access import Audiologist, Screener
from device_service.api.paging import Day, Limit, Offset
from device_service.api.service import Serving
from device_service.clinic.figures import Period, ProgrammeFigures, programme_figures
from device_service.clinic.lists import Listed, due_list, work_list
from device_service.records.terms import now
from protocols.terms import WavefiveError

router = APIRouter(prefix="/programme", tags=["programme"])

_Filter = Annotated[str | None, Query(max_length=200)]


@router.get("/today")
def list_today(
    service: Serving, actor: Screener, ward: _Filter = None, limit: Limit = 200
) -> list[Listed]:
    """Recent babies who need a screen, newest first; then the others added or seen today."""
    service.audit_view(actor, "patient.list")
    return work_list(service.records, ward=ward, limit=limit, clock=service.station.clock)


@router.get("/due")
def list_due(
    service: Serving,
    actor: Screener,
    until: Day | None = None,
    limit: Limit = 200,
    offset: Offset = 0,
) -> list[Listed]:
    """Everyone with a step outstanding, or with one due by `until`: the longest overdue first."""
    service.audit_view(actor, "patient.list")
    return due_list(service.records, until=until, limit=offset + limit)[offset:]


@router.get("/figures")
def get_figures(
    service: Serving,
    actor: Audiologist,
    first_day: Day | None = None,
    last_day: Day | None = None,
    period: Period = Period.WEEK,
    operator: _Filter = None,
) -> ProgrammeFigures:
    """Of the babies born and the screens made on these days; by default, the last 30."""
    last_day = last_day or now().astimezone().date()
    first_day = first_day or last_day - timedelta(29)
    if first_day > last_day:
        raise WavefiveError(f"The first day, {first_day}, is after the last; swap them.")
    return programme_figures(service.records, first_day, last_day, period, operator)
