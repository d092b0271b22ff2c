"""Encrypts a stream of any length under a passphrase.

After the signature come 16 bytes of salt, from which Argon2id makes the key. Then come pieces of
1 MiB under AES-256-GCM. Each nonce holds the piece's number and whether it is the last, so pieces
that are swapped, dropped or cut off do not decrypt.
"""

import io
import secrets
import unicodedata
from typing import TYPE_CHECKING, BinaryIO

from argon2.low_level import Type, hash_secret_raw
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from protocols.terms import WavefiveError

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer, WriteableBuffer

SIGNATURE = b"WAVEFIVE ENCRYPTED BACKUP 1\n"
_SALT_BYTES = 16
_PIECE_BYTES = 1 << 20
_TAG_BYTES = 16


def _cipher(passphrase: str, salt: bytes) -> AESGCM:
    secret = unicodedata.normalize("NFC", passphrase).encode()
    # RFC 9106's setting for a device with little memory.
    return AESGCM(hash_secret_raw(secret, salt, 3, 64 * 1024, 4, 32, Type.ID))


def _nonce(number: int, is_last: bool) -> bytes:
    return number.to_bytes(11, "big") + bytes([is_last])


class Encrypter(io.RawIOBase):
    """Call `finish` after the last write."""

    def __init__(self, file: BinaryIO, passphrase: str) -> None:
        salt = secrets.token_bytes(_SALT_BYTES)
        file.write(SIGNATURE + salt)
        self._file, self._cipher = file, _cipher(passphrase, salt)
        self._waiting, self._number = bytearray(), 0

    def write(self, data: "ReadableBuffer") -> int:
        self._waiting += data
        while len(self._waiting) >= _PIECE_BYTES:
            self._seal(is_last=False)
        return len(memoryview(data))

    def finish(self) -> None:
        self._seal(is_last=True)

    def _seal(self, is_last: bool) -> None:
        piece = bytes(self._waiting[:_PIECE_BYTES])
        del self._waiting[:_PIECE_BYTES]
        self._file.write(self._cipher.encrypt(_nonce(self._number, is_last), piece, SIGNATURE))
        self._number += 1


class Decrypter(io.RawIOBase):
    def __init__(self, file: BinaryIO, passphrase: str) -> None:
        salt = file.read(len(SIGNATURE) + _SALT_BYTES)[len(SIGNATURE) :]
        self._file, self._cipher = file, _cipher(passphrase, salt.ljust(_SALT_BYTES))
        self._ready, self._number, self._ended = io.BytesIO(), 0, False

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        while not (count := self._ready.readinto(buffer)) and not self._ended:
            sealed = self._file.read(_PIECE_BYTES + _TAG_BYTES)
            self._ended = len(sealed) < _PIECE_BYTES + _TAG_BYTES
            try:
                piece = self._cipher.decrypt(_nonce(self._number, self._ended), sealed, SIGNATURE)
            except InvalidTag:
                cause = (
                    "is damaged or cut off"
                    if self._number
                    else "is damaged, or the passphrase is wrong"
                )
                raise WavefiveError(
                    f"The backup {cause}; check that, or use another copy."
                ) from None
            self._ready, self._number = io.BytesIO(piece), self._number + 1
        return count
