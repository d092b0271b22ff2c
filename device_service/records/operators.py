"""Who may use the service: operators with a PIN or password, and programs with a token."""

import hashlib
import secrets
import sqlite3
import unicodedata
from contextlib import suppress
from datetime import datetime
from enum import StrEnum

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError

from device_service.records.database import Rows, StorageError
from device_service.records.terms import COMMAND_LINE, SYSTEM, Conflict, NotFound, new_id, now
from device_service.records.weak_secrets import weakness
from protocols.figures import Frozen
from protocols.terms import WavefiveError

SHORTEST_SECRET = 6
LONGEST_SECRET = 200
LONGEST_NAME = 80

# OWASP's minimum for Argon2id. The library's default takes 64 MiB and every core, which a small
# computer cannot spare while it runs a test.
_HASHER = PasswordHasher(time_cost=2, memory_cost=19 * 1024, parallelism=1)


class Role(StrEnum):
    """Each may do all that the ones before it may."""

    SCREENER = "screener"
    AUDIOLOGIST = "audiologist"
    ADMIN = "admin"

    def includes(self, other: "Role") -> bool:
        return list(Role).index(self) >= list(Role).index(other)


class Operator(Frozen):
    id: str
    name: str
    role: Role
    active: bool = True

    @property
    def rights(self) -> str:
        return f"{self.role}, {'active' if self.active else 'disabled'}"


class Token(Frozen):
    id: str
    name: str
    role: Role
    created_at: datetime
    revoked_at: datetime | None = None


class Operators(Rows[Operator]):
    """An operator is disabled rather than deleted, so that a name always means one person."""

    table = "operators"
    noun = "operator"
    model = Operator

    def add(self, name: str, role: Role, secret: str) -> Operator:
        operator = Operator(id=new_id(), name=_checked_name(name), role=role)
        row = {**dict(operator), "secret_hash": _hashed(secret, operator.name)}
        try:
            self.database.insert(self.table, [row])
        except sqlite3.IntegrityError:
            raise Conflict(f"There is already an operator {name!r}; choose another name.") from None
        return operator

    def by_name(self, name: str) -> Operator | None:
        return next(iter(self.where("name = ?", [_normal(name.strip())])), None)

    def named(self, name: str) -> Operator:
        operator = self.by_name(name)
        if operator is None:
            raise NotFound(f"There is no operator {name!r}; see `wavefive operators list`.")
        return operator

    def has_admin(self) -> bool:
        return bool(self.count("role = ? AND active", [Role.ADMIN]))

    def change(
        self, operator_id: str, *, role: Role | None = None, active: bool | None = None
    ) -> Operator:
        with self.database.transaction():
            old, had_admin = self.get(operator_id), self.has_admin()
            changes = {"role": role or old.role, "active": old.active if active is None else active}
            new = self.save(old.model_copy(update=changes))
            if had_admin and not self.has_admin():
                raise Conflict(f"{old.name!r} is the only admin; make another admin first.")
        return new

    def set_secret(self, operator_id: str, secret: str) -> None:
        sql = "UPDATE operators SET secret_hash = ?, failed_logins = 0 WHERE id = ?"
        self.database.execute(sql, [_hashed(secret, self.get(operator_id).name), operator_id])

    def secret_hash(self, operator_id: str) -> str:
        sql = "SELECT secret_hash FROM operators WHERE id = ?"
        return str(self.database.value(sql, [operator_id]))

    def failed_logins(self, operator_id: str) -> int:
        sql = "SELECT failed_logins FROM operators WHERE id = ?"
        return int(self.database.value(sql, [operator_id]))

    def verify(self, operator: Operator | None, secret: str) -> bool:
        """Counts failures in a row. Takes as long for an unknown name as for a known one."""
        if operator is None or not operator.active:
            _HASHER.hash(secret)
            return False
        try:
            is_right: bool = _HASHER.verify(self.secret_hash(operator.id), _normal(secret))
        except (VerificationError, InvalidHashError):
            is_right = False
        sql = "UPDATE operators SET failed_logins = iif(?, 0, failed_logins + 1) WHERE id = ?"
        with suppress(StorageError):  # On a full disk, someone must get in to make room.
            self.database.execute(sql, [is_right, operator.id])
        return is_right


class Tokens(Rows[Token]):
    table = "tokens"
    noun = "token"
    model = Token

    def add(self, name: str, role: Role) -> tuple[Token, str]:
        """The token and its secret, which is not kept and cannot be shown again."""
        token = Token(id=new_id(), name=_checked_name(name), role=role, created_at=now())
        secret = f"w5_{secrets.token_urlsafe(32)}"
        self.database.insert(self.table, [{**dict(token), "secret_hash": _digest(secret)}])
        return token, secret

    def by_secret(self, secret: str) -> Token | None:
        found = self.where("secret_hash = ? AND revoked_at IS NULL", [_digest(secret)])
        return next(iter(found), None)

    def revoke(self, token_id: str) -> Token:
        token = self.get(token_id)
        return self.save(token.model_copy(update={"revoked_at": token.revoked_at or now()}))


def _normal(text: str) -> str:
    """Keyboards differ in how they compose an accented letter."""
    return unicodedata.normalize("NFC", text)


def _checked_name(name: str) -> str:
    name = _normal(name.strip())
    if not 0 < len(name) <= LONGEST_NAME or not name.isprintable():
        raise WavefiveError(f"{name!r} will not do as a name; use 1 to {LONGEST_NAME} characters.")
    if name.lower() in (COMMAND_LINE, SYSTEM) or ":" in name:
        raise WavefiveError(f"{name!r} is reserved or holds a colon; choose another name.")
    return name


def _hashed(secret: str, operator_name: str) -> str:
    if not SHORTEST_SECRET <= len(secret) <= LONGEST_SECRET:
        raise WavefiveError(
            f"A PIN or password needs {SHORTEST_SECRET} to {LONGEST_SECRET} characters."
        )
    if reason := weakness(secret, operator_name):
        raise WavefiveError(
            f"That PIN or password is too easy to guess. {reason} "
            "Choose digits with no pattern, or a few unrelated words."
        )
    return _HASHER.hash(_normal(secret))


def _digest(secret: str) -> str:
    """A token is random and long, so a fast hash protects it."""
    return hashlib.sha256(secret.encode()).hexdigest()
