"""Where results go."""

from datetime import date
from typing import Any

from fastapi import APIRouter
from pydantic import Field

from device_service.api.access import Actor, Admin
from device_service.api.paging import Day
from device_service.api.service import Service, Serving
from device_service.clinic.lists import start_of
from device_service.outbox import sending
from device_service.outbox.credentials import public_key
from device_service.outbox.destination import SECRETS, Destination, Standard
from device_service.outbox.targets import SITE, destination_named, targets
from device_service.records.terms import Conflict, new_id
from protocols.figures import Frozen

MOST_DESTINATIONS = 8
_ALWAYS_REPLACED = (
    "url",
    "for_testing",
    "record_system",
    "receiving_application",
    "receiving_facility",
)
"""A program that knows only these must not, by leaving the others out, undo them."""

router = APIRouter(tags=["outbox"])


class DestinationView(Frozen):
    destination: Destination | None = Field(description="Its token and keys are never shown.")
    has_token: bool
    id: str = SITE
    has_client_key: bool = False
    public_keys: dict[str, list[dict[str, Any]]] | None = Field(
        default=None, description="The JSON Web Key Set to register with a SMART server."
    )


def _view(target_id: str, found: Destination | None) -> DestinationView:
    if found is None:
        return DestinationView(destination=None, has_token=False)
    key = found.signing_key if found.client_id else None
    return DestinationView(
        id=target_id,
        destination=found.model_copy(update=dict.fromkeys(SECRETS)),
        has_token=bool(found.token),
        has_client_key=bool(found.client_key),
        public_keys={"keys": [public_key(key, found.key_id)]} if key else None,
    )


def _completed(given: Destination, old: Destination | None) -> Destination:
    """A token belongs to one address, and a key to its certificate."""
    kept = {name: value for name, value in old or () if name not in _ALWAYS_REPLACED}
    if old and (old.url != given.url or given.client_id):
        del kept["token"]
    values = kept | {name: getattr(given, name) for name in given.model_fields_set}
    if not values.get("client_certificate"):
        values["client_key"] = given.client_key
    return given.model_copy(update=values)


def _receiver(to: Destination) -> tuple[str, ...]:
    """One interface engine may pass HL7 messages on to several, by the names in their headers."""
    names = (to.receiving_application, to.receiving_facility)
    return (to.url.rstrip("/"), *(names if to.standard is Standard.HL7 else ()))


def _put(
    service: Service, actor: Actor, target_id: str, given: Destination, first_day: date | None
) -> DestinationView:
    records = service.records
    with records.transaction():
        known = targets(records)
        old = known.get(target_id)
        others = (each.destination for name, each in known.items() if name != target_id)
        if _receiver(given) in map(_receiver, others):
            raise Conflict("Results go to this address already; change that destination.")
        destination = _completed(given, old.destination if old else None)
        since = start_of(first_day) if first_day else None
        sending.set_destination(records, destination, since, target_id)
        service.audit(actor, "outbox.set_destination", detail=destination.url)
        return _view(target_id, destination_named(records, target_id))


@router.get("/destinations")
def list_destinations(service: Serving, _: Admin) -> list[DestinationView]:
    return [_view(name, each.destination) for name, each in targets(service.records).items()]


@router.post("/destinations", status_code=201)
def add_destination(
    service: Serving, actor: Admin, destination: Destination, first_day: Day | None = None
) -> DestinationView:
    """Results from now on go here too, and with `first_day` earlier ones."""
    with service.records.transaction():
        known = targets(service.records)
        if len(known) >= MOST_DESTINATIONS:
            raise Conflict(f"A site may have {MOST_DESTINATIONS} destinations; remove one first.")
        return _put(service, actor, new_id() if known else SITE, destination, first_day)


@router.put("/destinations/{destination_id}")
def change_destination(
    service: Serving,
    actor: Admin,
    destination_id: str,
    destination: Destination,
    first_day: Day | None = None,
) -> DestinationView:
    """Names, certificates, keys and SMART settings that are left out are kept; null removes one."""
    with service.records.transaction():
        destination_named(service.records, destination_id)
        return _put(service, actor, destination_id, destination, first_day)


@router.delete("/destinations/{destination_id}", status_code=204)
def remove_destination(service: Serving, actor: Admin, destination_id: str) -> None:
    """What was waiting for it is dropped, and what it holds is never corrected again."""
    with service.records.transaction():
        url = destination_named(service.records, destination_id).url
        sending.remove_destination(service.records, destination_id)
        service.audit(actor, "outbox.remove_destination", detail=url)


@router.get("/destination")
def get_destination(service: Serving, _: Admin) -> DestinationView:
    """The destination whose id is `site`."""
    return _view(SITE, service.records.settings.get(sending.OutboxSettings).destination)


@router.put("/destination")
def put_destination(
    service: Serving, actor: Admin, destination: Destination, first_day: Day | None = None
) -> DestinationView:
    """Results from now on go here, and with `first_day` earlier ones too.

    A token that is left out is kept if the address is the same; null removes it.
    """
    return _put(service, actor, SITE, destination, first_day)


@router.delete("/destination", status_code=204)
def delete_destination(service: Serving, actor: Admin) -> None:
    """Stops sending. What is waiting is kept for the next destination."""
    sending.set_destination(service.records, None)
    service.audit(actor, "outbox.remove_destination")
