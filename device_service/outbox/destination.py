"""Where results go. A site has one destination or, by default, none."""

from enum import StrEnum
from typing import Self
from urllib.parse import urlsplit

from pydantic import ConfigDict, Field, model_validator

from protocols.figures import Frozen


class Standard(StrEnum):
    FHIR = "fhir"
    HL7 = "hl7"


class Destination(Frozen):
    model_config = ConfigDict(extra="forbid", str_strip_whitespace=True)

    url: str = Field(
        max_length=500,
        pattern=r"^[!-~]+$",
        description="A FHIR server's base, `https://host/fhir`, or an HL7 listener, "
        "`mllp://host:port` (`mllps://` over TLS).",
    )
    token: str | None = Field(
        None, max_length=4000, pattern=r"^[!-~]+$", description="A FHIR server's bearer token."
    )
    for_testing: bool = Field(
        False, description="A test system: it gets simulated results, and never real ones."
    )
    record_system: str | None = Field(
        None,
        max_length=200,
        pattern=r"^[A-Za-z][A-Za-z0-9+.-]*:[!-~]+$",
        description="The URI under which the FHIR server knows this site's record numbers.",
    )
    receiving_application: str = Field("", max_length=100, pattern=r"^[ -~]*$")
    receiving_facility: str = Field("", max_length=100, pattern=r"^[ -~]*$")

    @model_validator(mode="after")
    def _check_url(self) -> Self:
        parts = urlsplit(self.url)
        if parts.scheme not in ("http", "https", "mllp", "mllps") or not parts.hostname:
            raise ValueError("write the address as https://host/path or mllp://host:port")
        if "@" in parts.netloc or parts.query or parts.fragment:
            raise ValueError("leave any password or query out of the address, and give a token")
        if not parts.port and self.standard is Standard.HL7:
            raise ValueError("add the listener's port, as in mllp://host:2575")
        return self

    @property
    def standard(self) -> Standard:
        return Standard.HL7 if self.url.lower().startswith("mllp") else Standard.FHIR

    def accepts(self, simulated: bool) -> bool:
        return simulated == self.for_testing
