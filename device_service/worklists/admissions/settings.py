"""Where the feed listens, who may connect, and which patients belong here."""

from ipaddress import ip_address
from typing import Annotated

from pydantic import AfterValidator, Field, StringConstraints

from device_service.records.settings import SettingsGroup
from device_service.records.terms import Name

_Address = Annotated[
    Name, Field(pattern=r"^[\dA-Fa-f:.]+$"), AfterValidator(lambda host: str(ip_address(host)))
]
_Path = Annotated[str, StringConstraints(strip_whitespace=True, max_length=500)]
_Names = Annotated[tuple[Name, ...], Field(max_length=100)]


class FeedSettings(SettingsGroup):
    key = "admissions"

    enabled: bool = False
    host: _Address = Field(
        default="127.0.0.1", description="An IP address of this device. Any but loopback needs TLS."
    )
    port: int = Field(default=2575, ge=0, le=65535, description="0 picks a free one.")
    certificate_file: _Path = Field(default="", description="The device's PEM certificate chain.")
    key_file: _Path = Field(default="", description="Its unencrypted PEM key.")
    client_ca_file: _Path = Field(
        default="", description="The PEM issuers of senders' certificates."
    )
    client_names: _Names = Field(
        default=(), description="If given, a sender's certificate must bear one of these names."
    )
    assigning_authority: Name = Field(
        default="", description="Who issues this site's record numbers: PID-3.4's name or OID."
    )
    oldest_days: int = Field(
        default=90, ge=1, le=6600, description="Nobody older than this is added."
    )
    wards: _Names = Field(default=(), description="If given, only babies in these are added.")
    intensive_care_wards: _Names = Field(
        default=(), description="Wards of intensive care whose names do not say so."
    )
    idle_s: float = Field(
        default=600, ge=0.1, le=86_400, description="A silent connection is closed after this."
    )
