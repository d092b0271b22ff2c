"""A copy of who may log in and of the settings, in a file beside the database.

It is written before each change is committed, so it is never behind the database: no damage brings
back a revoked token, a disabled operator or an old PIN. Like the database, it holds only hashes of
PINs and tokens, and only its owner may read it.
"""

import hashlib
import json
import sqlite3
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

from device_service.files import write_atomically

COPY_NAME = "access.json"
COPIED_TABLES = ("operators", "tokens", "settings")
_UNWATCHED = "failed_logins"
"""A wrong guess is not worth a file."""

Tables: TypeAlias = dict[str, list[dict[str, Any]]]


def read_copy(folder: Path) -> Tables | None:
    """None if it is missing or damaged."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        stored = json.loads((folder / COPY_NAME).read_bytes())
        tables: Tables = stored["tables"]
        if stored["sha256"] == _checksum(tables):
            return tables
    return None


class SecondCopy:
    """Triggers tell it of each change, whatever code made that."""

    def __init__(self, connection: sqlite3.Connection, folder: Path) -> None:
        self.is_behind = False
        self._connection, self._folder = connection, folder
        connection.create_function("fall_behind", 0, lambda: setattr(self, "is_behind", True))
        for table in COPIED_TABLES:
            update = f"UPDATE OF {', '.join(_columns(connection, table))}"
            for number, event in enumerate(("INSERT", "DELETE", update)):
                connection.execute(
                    f"CREATE TEMP TRIGGER copy_{table}_{number} AFTER {event} ON {table} "
                    "BEGIN SELECT fall_behind(); END"
                )

    def catch_up(self) -> None:
        """Call it within a transaction, which keeps other processes from doing the same."""
        tables = tables_of(self._connection)
        if tables != read_copy(self._folder):
            stored = {"format_version": 1, "sha256": _checksum(tables), "tables": tables}
            write_atomically(self._folder / COPY_NAME, json.dumps(stored).encode())


def tables_of(connection: sqlite3.Connection) -> Tables:
    """What a copy of this database would hold."""
    tables = {}
    for table in COPIED_TABLES:
        names = _columns(connection, table)
        rows = connection.execute(f"SELECT {', '.join(names)} FROM {table} ORDER BY 1")
        tables[table] = [dict(zip(names, row, strict=True)) for row in rows]
    return tables


def _columns(connection: sqlite3.Connection, table: str) -> list[str]:
    described = connection.execute(f"PRAGMA table_info({table})")
    return [row[1] for row in described if row[1] != _UNWATCHED]


def _checksum(tables: Tables) -> str:
    return hashlib.sha256(json.dumps(tables, sort_keys=True).encode()).hexdigest()
