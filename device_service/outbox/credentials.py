"""How the device proves itself to a destination: certificates, and SMART's signed assertions."""

import hashlib
import json
import os
import secrets
import ssl
import time
from functools import lru_cache
from typing import Any

import jwt
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.asymmetric.types import PrivateKeyTypes
from jwt.utils import base64url_encode

_ASSERTION_LIFE_S = 240
"""SMART allows five minutes, by the server's clock."""
_SMALLEST_RSA_BITS = 2048
_IN_A_THUMBPRINT = ("crv", "e", "kty", "n", "x", "y")
"""RFC 7638."""


@lru_cache(maxsize=16)
def tls_context(authority: str | None, certificate: str | None, key: str | None) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cadata=authority)
    except (ssl.SSLError, TypeError):
        raise ValueError("the CA's certificate cannot be read; give it as PEM") from None
    if certificate:
        # OpenSSL takes a key only from a file. This one is never on a disk.
        with os.fdopen(os.memfd_create("client"), "w") as file:
            print(certificate, key or "", sep="\n", file=file, flush=True)
            try:
                context.load_cert_chain(f"/proc/self/fd/{file.fileno()}", password="")
            except ssl.SSLError:
                raise ValueError(
                    "the client certificate and key cannot be used; give a PEM certificate and "
                    "its own unencrypted key"
                ) from None
    return context


def new_signing_key() -> str:
    key = ec.generate_private_key(ec.SECP384R1())
    form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    return key.private_bytes(*form, serialization.NoEncryption()).decode()


@lru_cache(maxsize=16)
def _loaded(pem: str) -> PrivateKeyTypes:
    try:
        return serialization.load_pem_private_key(pem.encode(), password=None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise ValueError("the signing key cannot be read; give it as unencrypted PEM") from None


def signing_algorithm(pem: str) -> str:
    key = _loaded(pem)
    if isinstance(key, rsa.RSAPrivateKey) and key.key_size >= _SMALLEST_RSA_BITS:
        return "RS384"
    if isinstance(key, ec.EllipticCurvePrivateKey) and isinstance(key.curve, ec.SECP384R1):
        return "ES384"
    raise ValueError("SMART needs a signing key of RSA with 2048 bits or more, or of P-384")


def public_key(pem: str, key_id: str | None) -> dict[str, Any]:
    """As a JSON Web Key, which the server's administrator registers."""
    algorithm = signing_algorithm(pem)
    whole = jwt.get_algorithm_by_name(algorithm).to_jwk(_loaded(pem).public_key(), as_dict=True)
    key = {name: whole[name] for name in _IN_A_THUMBPRINT if name in whole}
    digest = hashlib.sha256(json.dumps(key, separators=(",", ":")).encode()).digest()
    return key | {"kid": key_id or base64url_encode(digest).decode(), "alg": algorithm}


def assertion(client_id: str, token_url: str, pem: str, key_id: str | None) -> str:
    claims = {
        "iss": client_id,
        "sub": client_id,
        "aud": token_url,
        "exp": int(time.time()) + _ASSERTION_LIFE_S,
        "jti": secrets.token_urlsafe(24),
    }
    key = public_key(pem, key_id)
    return jwt.encode(claims, _loaded(pem), key["alg"], headers={"kid": key["kid"]})  # type: ignore[arg-type]
