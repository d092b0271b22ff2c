"""The outbox: where results go, what is waiting, and what was refused."""

import threading

from fastapi import APIRouter
from pydantic import Field

from device_service.api.access import Admin, Audiologist, Screener
from device_service.api.paging import Day, Limit, Offset
from device_service.api.service import Service, Serving, worker
from device_service.clinic.lists import start_of
from device_service.outbox import sending
from device_service.outbox.destination import Destination
from device_service.records.outbox import Delivery, OutboxItem
from protocols.figures import Frozen

ROUND_EVERY_S = 5.0


def keep_sending(service: Service, stopping: threading.Event) -> None:
    while not stopping.wait(ROUND_EVERY_S):
        sending.send_due(service.records, stopping.is_set)


router = APIRouter(prefix="/outbox", tags=["outbox"], lifespan=worker(keep_sending))


class OutboxView(Frozen):
    has_destination: bool
    counts: dict[Delivery, int]
    items: list[OutboxItem] = Field(description="Refused, then waiting, then the newest first.")


class DestinationView(Frozen):
    destination: Destination | None = Field(description="Its token is never shown.")
    has_token: bool


@router.get("")
def get_outbox(
    service: Serving,
    _: Screener,
    state: Delivery | None = None,
    limit: Limit = 50,
    offset: Offset = 0,
) -> OutboxView:
    outbox = service.records.outbox
    order = "state = 'refused' DESC, state = 'waiting' DESC, sequence DESC"
    chosen = "state = coalesce(?, state)"
    return OutboxView(
        has_destination=service.records.settings.get(sending.OutboxSettings).destination
        is not None,
        counts={each: outbox.count("state = ?", [each]) for each in Delivery},
        items=outbox.where(chosen, [state], order=order, limit=limit, offset=offset),
    )


@router.get("/destination")
def get_destination(service: Serving, _: Admin) -> DestinationView:
    found = service.records.settings.get(sending.OutboxSettings).destination
    shown = found.model_copy(update={"token": None}) if found else None
    return DestinationView(destination=shown, has_token=bool(found and found.token))


@router.put("/destination")
def put_destination(
    service: Serving, actor: Admin, destination: Destination, first_day: Day | None = None
) -> DestinationView:
    """Results from now on go here, and with `first_day` earlier ones too.

    A token that is left out is kept if the address is the same; null removes it.
    """
    with service.records.transaction():
        old = service.records.settings.get(sending.OutboxSettings).destination
        if old and old.url == destination.url and "token" not in destination.model_fields_set:
            destination = destination.model_copy(update={"token": old.token})
        since = start_of(first_day) if first_day else None
        sending.set_destination(service.records, destination, since)
        service.audit(actor, "outbox.set_destination", detail=destination.url)
    return get_destination(service, actor)


@router.delete("/destination", status_code=204)
def delete_destination(service: Serving, actor: Admin) -> None:
    """Stops sending. What is waiting is kept for the next destination."""
    sending.set_destination(service.records, None)
    service.audit(actor, "outbox.remove_destination")


@router.post("/items/{item_id}/retry")
def retry_item(service: Serving, actor: Screener, item_id: str) -> OutboxItem:
    item = sending.retry(service.records, item_id)
    service.audit(actor, "outbox.retry", item.test_id or item.visit_id or "")
    return item


@router.post("/items/{item_id}/cancel")
def cancel_item(service: Serving, actor: Audiologist, item_id: str) -> OutboxItem:
    """Gives up on a result, as when it has reached the record by another way."""
    item = sending.cancel(service.records, item_id, f"Cancelled by {actor.name}.")
    service.audit(actor, "outbox.cancel", item.test_id or item.visit_id or "")
    return item
