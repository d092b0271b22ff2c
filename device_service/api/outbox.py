"""The outbox: what is waiting, what was refused, and what a person must settle."""

import threading
from typing import Annotated

from fastapi import APIRouter
from pydantic import Field

from device_service.api import destinations
from device_service.api.access import Admin, Audiologist, Screener
from device_service.api.destinations import (
    DestinationView,
    delete_destination,
    get_destination,
    put_destination,
)
from device_service.api.paging import Limit, Offset
from device_service.api.service import Service, Serving, worker
from device_service.clinic.programme import standing
from device_service.outbox import lookup, sending, settling
from device_service.outbox.targets import targets
from device_service.outbox.transport import deliver
from device_service.records.holdings import OnErasure
from device_service.records.outbox import Delivery, Mismatch, OutboxItem
from device_service.records.patients import Patient
from device_service.records.terms import Entered, Id, Name
from protocols.figures import Frozen

__all__ = ["DestinationView", "delete_destination", "get_destination", "put_destination"]

ROUND_EVERY_S = 5.0


def keep_sending(service: Service, stopping: threading.Event) -> None:
    sending.queue_new(service.records, standing)
    while not stopping.wait(ROUND_EVERY_S):
        sending.send_due(service.records, stopping.is_set, deliver, standing)


router = APIRouter(prefix="/outbox", tags=["outbox"], lifespan=worker(keep_sending))
router.include_router(destinations.router)


class OutboxView(Frozen):
    has_destination: bool
    counts: dict[Delivery, int]
    items: list[OutboxItem] = Field(description="Held, refused, waiting, then the newest first.")
    destinations: dict[str, str] = Field(default={}, description="Each one's name, by its id.")
    erased_held: int = Field(default=0, description="Held items that are of erased patients.")
    can_look_up: bool = Field(
        default=False, description="Whether a server can be asked for a band."
    )


class ItemView(Frozen):
    item: OutboxItem
    destination: str = Field(description="Its name.")
    patient: Patient | None
    mismatch: Mismatch | None


class Confirmation(Entered):
    pair: Id = Field(description="That of the mismatch which was looked at.")


class ErasureChoice(Entered):
    sent: OnErasure


class Band(Entered):
    record_number: Annotated[Name, Field(min_length=1)]


def _names(service: Service) -> dict[str, str]:
    return {name: each.destination.label for name, each in targets(service.records).items()}


@router.get("")
def get_outbox(
    service: Serving,
    _: Screener,
    state: Delivery | None = None,
    limit: Limit = 50,
    offset: Offset = 0,
) -> OutboxView:
    outbox, names = service.records.outbox, _names(service)
    order = (
        "state = 'held' AND erased_id IS NULL DESC, state = 'refused' DESC, state = 'held' DESC, "
        "state = 'waiting' DESC, sequence DESC"
    )
    chosen = "state = coalesce(?, state)"
    return OutboxView(
        has_destination=bool(names),
        counts={each: outbox.count("state = ?", [each]) for each in Delivery},
        items=outbox.where(chosen, [state], order=order, limit=limit, offset=offset),
        destinations=names,
        erased_held=outbox.count("state = 'held' AND erased_id IS NOT NULL"),
        can_look_up=bool(lookup.directories(service.records)),
    )


@router.get("/items/{item_id}")
def get_item(service: Serving, actor: Screener, item_id: str) -> ItemView:
    """With both patients, if it is held for a mismatch."""
    records = service.records
    item = records.outbox.get(item_id)
    patient = records.patients.find(settling.patient_id_of(records, item) or "")
    if patient:
        service.audit_view(actor, "patient.view", patient.id)
    name = _names(service).get(item.destination, "")
    return ItemView(item=item, destination=name, patient=patient, mismatch=item.mismatch)


@router.post("/items/{item_id}/retry")
def retry_item(service: Serving, actor: Screener, item_id: str) -> OutboxItem:
    item = sending.retry(service.records, item_id)
    service.audit(actor, "outbox.retry", item.subject_id)
    return item


@router.post("/items/{item_id}/cancel")
def cancel_item(service: Serving, actor: Audiologist, item_id: str) -> OutboxItem:
    """Gives up on a result, as when it has reached the record by another way."""
    item = sending.cancel(service.records, item_id, f"Cancelled by {actor.name}.")
    service.audit(actor, "outbox.cancel", item.subject_id)
    return item


@router.post("/items/{item_id}/confirm")
def confirm_item(
    service: Serving, actor: Audiologist, item_id: str, confirmation: Confirmation
) -> OutboxItem:
    """Says that the server's patient is this child, although their details differ."""
    with service.records.transaction():
        item = settling.confirm_match(service.records, item_id, confirmation.pair)
        service.audit(actor, "outbox.confirm_match", item.subject_id)
    return item


@router.get("/receivers/{record_id}")
def list_receivers(service: Serving, _: Screener, record_id: str) -> list[str]:
    """The names of the destinations that may hold this test, or any result of this patient."""
    holders = {each.destination for each in service.records.outbox.holdings.of_record(record_id)}
    return [name for target_id, name in _names(service).items() if target_id in holders]


@router.post("/erasures")
def settle_erasures(service: Serving, actor: Admin, choice: ErasureChoice) -> list[OutboxItem]:
    """Withdraws, or leaves with their receivers, all the held results of erased patients."""
    with service.records.transaction():
        items = settling.settle_erased(service.records, choice.sent, actor.name)
        service.audit(actor, "outbox.settle_erasures", detail=f"{choice.sent}, {len(items)}")
    return items


@router.post("/patient-lookup")
def look_up_patient(service: Serving, actor: Screener, band: Band) -> lookup.LookedUp:
    """Asks the FHIR servers who has this record number. Stores nothing."""
    service.audit(actor, "patient.look_up")
    return lookup.look_up(service.records, band.record_number)
