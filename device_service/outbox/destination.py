"""Where results go. A site has any number of destinations, and by default none."""

from enum import StrEnum
from typing import Annotated, Self, TypeAlias
from urllib.parse import urlsplit

from pydantic import ConfigDict, Field, model_validator

from device_service.outbox.credentials import signing_algorithm, tls_context
from protocols.figures import Frozen
from protocols.terms import WavefiveError

SECRETS = ("token", "signing_key", "client_key")
"""The fields of a destination that are never shown."""

_Pem: TypeAlias = Annotated[str, Field(min_length=1, max_length=50_000, pattern=r"^[\s -~]+$")]
_Word: TypeAlias = Annotated[str, Field(max_length=500, pattern=r"^[!-~]+$")]


class Standard(StrEnum):
    FHIR = "fhir"
    HL7 = "hl7"


class Destination(Frozen):
    model_config = ConfigDict(extra="forbid", str_strip_whitespace=True, hide_input_in_errors=True)

    url: str = Field(
        max_length=500,
        pattern=r"^[!-~]+$",
        description="A FHIR server's base, `https://host/fhir`, or an HL7 listener, "
        "`mllp://host:port` (`mllps://` over TLS).",
    )
    token: str | None = Field(
        None,
        max_length=4000,
        pattern=r"^[!-~]+$",
        repr=False,
        description="A FHIR server's bearer token.",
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
    name: str = Field("", max_length=100, description="What staff call it, such as Registry.")
    assigning_authority: str = Field(
        "",
        max_length=200,
        pattern=r"^[ -~]*$",
        description="Who gives out this site's record numbers: `NAME`, or `NAME&OID&ISO`.",
    )
    application_ack: bool = Field(
        False, description="Ask an HL7 listener for both acknowledgements, and wait for the second."
    )
    client_id: _Word | None = Field(None, description="For SMART Backend Services.")
    token_url: _Word | None = Field(None, description="By default, the one that the server names.")
    scope: str = Field(
        "system/Patient.read system/Patient.write system/Observation.write "
        "system/DiagnosticReport.write",
        max_length=1000,
        pattern=r"^[ -~]+$",
    )
    signing_key: _Pem | None = Field(
        None, repr=False, description="RSA or P-384, as PEM. By default, the device makes one."
    )
    key_id: _Word | None = Field(None, description="By default, the signing key's thumbprint.")
    ca_certificate: _Pem | None = Field(
        None, description="A private CA, as PEM. It is trusted in place of the system's."
    )
    client_certificate: _Pem | None = Field(None, description="As PEM, with any chain after it.")
    client_key: _Pem | None = Field(
        None, repr=False, description="The client certificate's key, as unencrypted PEM."
    )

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

    def check_credentials(self) -> None:
        """Apart from validation, since a request may leave out a key that is stored already."""
        try:
            self._check_login()
            self._check_certificates()
        except ValueError as error:
            raise WavefiveError(f"This destination cannot be used: {error}.") from None

    def _check_login(self) -> None:
        if self.client_id and (self.token or self.standard is Standard.HL7):
            raise ValueError("a client id is for a FHIR server, and takes the place of a token")
        if self.token_url and not self.may_log_in_at(self.token_url):
            raise ValueError("write the token address as https://host/path")
        if self.signing_key:
            signing_algorithm(self.signing_key)

    def _check_certificates(self) -> None:
        if "PRIVATE KEY" in f"{self.ca_certificate}{self.client_certificate}":
            raise ValueError("a certificate holds a private key; give the key by itself")
        if self.client_key and not self.client_certificate:
            raise ValueError("give the client certificate with its key")
        if self.ca_certificate or self.client_certificate:
            if not self.is_encrypted:
                raise ValueError("certificates need an https:// or mllps:// address")
            tls_context(self.ca_certificate, self.client_certificate, self.client_key)

    def may_log_in_at(self, token_url: str) -> bool:
        parts = urlsplit(token_url)
        is_safe = parts.scheme == "https" or (parts.scheme == "http" and not self.is_encrypted)
        return is_safe and bool(parts.hostname) and parts.port != 0 and "@" not in parts.netloc

    @property
    def is_encrypted(self) -> bool:
        return urlsplit(self.url).scheme in ("https", "mllps")

    @property
    def label(self) -> str:
        return self.name or urlsplit(self.url).hostname or ""

    @property
    def standard(self) -> Standard:
        return Standard.HL7 if self.url.lower().startswith("mllp") else Standard.FHIR

    def accepts(self, simulated: bool) -> bool:
        return simulated == self.for_testing
