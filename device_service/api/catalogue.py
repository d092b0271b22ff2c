"""The protocols, each with what a client needs to build its form and show its montage."""

import threading
from typing import Any

from fastapi import APIRouter
from pydantic import Field

from device_service.api.access import Screener
from device_service.api.service import Service, Serving, worker
from device_service.clinic.rules import ProgrammeRules
from device_service.records.operators import Role
from device_service.records.terms import NotFound
from protocols.catalogue import Protocol, all_protocols
from protocols.figures import Frozen
from protocols.terms import Modality


def _load_protocols(service: Service, stopping: threading.Event) -> None:
    """Loads their code while the operator logs in, so that the first test starts at once."""
    for protocol in all_protocols():
        protocol.options()


router = APIRouter(prefix="/protocols", tags=["protocols"], lifespan=worker(_load_protocols))


class Montage(Frozen):
    modality: Modality
    channels: tuple[str, ...] = Field(description="Where the protocol would have its sensors.")
    minimum_rate_hz: float
    optional: bool


class ProtocolView(Frozen):
    id: str
    title: str
    summary: str
    version: int
    screening: bool
    screen_kind: str | None = Field(description="What a screen measures, such as `abr`.")
    site_screen: bool = Field(description="True for the one screen that this site starts with.")
    role: Role = Field(description="The least role that may start it.")
    options_schema: dict[str, Any] = Field(description="JSON Schema of the options.")
    default_options: dict[str, Any] = Field(description="With the site's own in place.")
    montage: tuple[Montage, ...]
    loudspeaker: bool
    longest_s: float
    youngest_days: float | None = Field(default=None, description="The least age it is meant for.")
    oldest_days: float | None = Field(default=None, description="The greatest age it is meant for.")


def role_for(protocol: Protocol) -> Role:
    return Role.SCREENER if protocol.screening else Role.AUDIOLOGIST


@router.get("")
def list_protocols(service: Serving, actor: Screener) -> list[ProtocolView]:
    """The site's screen comes first, and then any other screens."""
    rules = service.records.settings.get(ProgrammeRules)
    views = [_view(each, rules) for each in all_protocols()]
    return sorted(views, key=lambda view: (not view.site_screen, not view.screening))


@router.get("/{protocol_id}")
def get_protocol(protocol_id: str, service: Serving, actor: Screener) -> ProtocolView:
    for protocol in all_protocols():
        if protocol.id == protocol_id:
            return _view(protocol, service.records.settings.get(ProgrammeRules))
    raise NotFound(f"There is no protocol {protocol_id!r}; list them to see their ids.")


def _view(protocol: Protocol, rules: ProgrammeRules) -> ProtocolView:
    defaults = protocol.options(rules.default_options(protocol))
    needs = protocol.needs(defaults)
    return ProtocolView(
        id=protocol.id,
        title=protocol.title,
        summary=protocol.summary,
        version=protocol.version,
        screening=protocol.screening,
        screen_kind=protocol.screen_kind,
        site_screen=protocol.id == rules.site_screen().id,
        role=role_for(protocol),
        options_schema=defaults.model_json_schema(),
        default_options=defaults.model_dump(mode="json"),
        montage=tuple(
            Montage(
                modality=need.modality,
                channels=need.preferred_channels,
                minimum_rate_hz=need.minimum_rate_hz,
                optional=need.optional,
            )
            for need in needs.streams
        ),
        loudspeaker=needs.loudspeaker,
        longest_s=needs.longest_s,
        youngest_days=protocol.ages.youngest_days,
        oldest_days=protocol.ages.oldest_days,
    )
