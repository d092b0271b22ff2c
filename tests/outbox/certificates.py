"""A private CA, with certificates for a server on loopback and for a client."""

import ipaddress
import ssl
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from device_service.records.terms import now


def pem_of(key):
    form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    return key.private_bytes(*form, serialization.NoEncryption()).decode()


@dataclass(frozen=True)
class Certificates:
    """`folder` has ca.pem, server.pem, server.key, client.pem and client.key."""

    folder: Path

    @property
    def for_destination(self):
        files = {"ca_certificate": "ca.pem", "client_certificate": "client.pem"}
        files["client_key"] = "client.key"
        return {field: (self.folder / name).read_text() for field, name in files.items()}

    def context(self, side):
        """For the `server`, which demands a client's certificate, or for the `client`."""
        purpose = ssl.Purpose.CLIENT_AUTH if side == "server" else ssl.Purpose.SERVER_AUTH
        context = ssl.create_default_context(purpose, cafile=self.folder / "ca.pem")
        context.load_cert_chain(self.folder / f"{side}.pem", self.folder / f"{side}.key")
        context.verify_mode = ssl.CERT_REQUIRED
        return context


def make_certificates(folder):
    keys = {name: ec.generate_private_key(ec.SECP256R1()) for name in ("ca", "server", "client")}
    names = {name: x509.Name.from_rfc4514_string(f"CN=Example {name}") for name in keys}
    loopback = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    issuer = x509.AuthorityKeyIdentifier.from_issuer_public_key(keys["ca"].public_key())
    for serial, (name, key) in enumerate(keys.items(), 1):
        days, is_ca = (now() - timedelta(1), now() + timedelta(2)), name == "ca"
        usage = x509.KeyUsage(True, *[False] * 4, is_ca, is_ca, False, False)
        certificate = (
            x509.CertificateBuilder(names["ca"], names[name], key.public_key(), serial, *days)
            .add_extension(x509.BasicConstraints(is_ca, None), critical=True)
            .add_extension(usage, critical=True)
            .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False)
            .add_extension(issuer, critical=False)
            .add_extension(loopback, critical=False)
            .sign(keys["ca"], hashes.SHA256())
        )
        (folder / f"{name}.pem").write_bytes(certificate.public_bytes(serialization.Encoding.PEM))
        (folder / f"{name}.key").write_text(pem_of(key))
    return Certificates(folder)
