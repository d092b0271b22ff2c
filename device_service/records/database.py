"""One durable SQLite connection that threads take turns at, and typed tables on top of it."""

import json
import os
import sqlite3
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from datetime import date, datetime, time
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

import sqlite_utils
from pydantic import BaseModel

from device_service.records.schema import MIGRATIONS, SCHEMA_VERSION
from device_service.records.second_copy import SecondCopy
from device_service.records.terms import NotFound, stamp
from protocols.terms import WavefiveError

ModelT = TypeVar("ModelT", bound=BaseModel)

_BUSY_TIMEOUT_S = 30.0
_DAMAGE_CODES = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


class StorageError(WavefiveError):
    """The database could not be read or written. The change that was asked for was not made."""


class Damaged(StorageError):
    """The database file is corrupt."""


@contextmanager
def _plain_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.IntegrityError:
        raise
    except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
        if code in _DAMAGE_CODES and not isinstance(error, sqlite3.ProgrammingError):
            raise Damaged(
                f"{path} is damaged; restart `wavefive serve`, which sets it aside and recovers it."
            ) from error
        raise StorageError(
            f"Cannot use {path}: {error}. Check the disk's free space and permissions."
        ) from error


def read_only(path: Path) -> sqlite3.Connection:
    """A connection that changes neither the database nor its write-ahead log."""
    has_log = Path(f"{path}-wal").exists()
    mode = "mode=ro" if has_log else "immutable=1"
    return sqlite3.connect(f"{path.resolve().as_uri()}?{mode}", uri=True, timeout=_BUSY_TIMEOUT_S)


def inspect(path: Path, *, thorough: bool) -> None:
    """Refuse a database that is damaged, or newer than this code, without touching it."""
    with _plain_errors(path), closing(read_only(path)) as connection:
        version = connection.execute("PRAGMA user_version").fetchone()[0]
        if version > SCHEMA_VERSION:
            raise WavefiveError(
                f"{path} was made by a newer Wavefive (schema {version}; this one knows "
                f"{SCHEMA_VERSION}) and was left untouched. Upgrade Wavefive, or restore a backup."
            )
        connection.execute("SELECT count(*) FROM sqlite_master").fetchone()
        if thorough and connection.execute("PRAGMA quick_check(1)").fetchone()[0] != "ok":
            raise Damaged(f"{path} fails its integrity check; restart `wavefive serve`.")


class Database:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock = threading.RLock()
        self._after_commit: list[Callable[[], None]] = []
        self._copy: SecondCopy | None = None
        if not path.exists():  # SQLite gives its log files the permissions of this one.
            os.close(os.open(path, os.O_CREAT | os.O_WRONLY, 0o600))
        with _plain_errors(path):
            connection = sqlite3.connect(
                path, timeout=_BUSY_TIMEOUT_S, check_same_thread=False, isolation_level=None
            )
            self._db = sqlite_utils.Database(connection, execute_plugins=False)
            try:
                self._prepare()
            except BaseException:
                connection.close()
                raise

    def _prepare(self) -> None:
        self._db.enable_wal()
        for pragma in ("synchronous = FULL", "foreign_keys = ON", "secure_delete = ON"):
            self._db.execute(f"PRAGMA {pragma}")
        if self.value("PRAGMA user_version") < SCHEMA_VERSION:
            with self.transaction():
                MIGRATIONS.apply(self._db)
        self._copy = SecondCopy(self._db.conn, self.path.parent)

    def renew_copy(self) -> None:
        """Write the second copy if it is missing, damaged, or of another day."""
        assert self._copy is not None
        with self.transaction():
            self._copy.is_behind = True

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All or nothing, against other threads and processes. A nested one joins the outer."""
        with self._lock, _plain_errors(self.path):
            if self._db.conn.in_transaction:
                yield
                return
            self._db.execute("BEGIN IMMEDIATE")
            try:
                yield
                self._keep_copy()
                self._db.commit()
                actions = self._after_commit
            finally:
                self._after_commit = []
                self._db.rollback()
                if self._copy:
                    self._copy.is_behind = False
            for action in actions:
                action()

    def _keep_copy(self) -> None:
        if self._copy and self._copy.is_behind:
            try:
                self._copy.catch_up()
            except OSError as error:
                raise StorageError(
                    f"Cannot write {error.filename}: {error.strerror}. Check the disk's free space "
                    "and permissions."
                ) from error

    def alone(self) -> AbstractContextManager[bool]:
        """Keeps this process's other threads out, for work that no transaction may hold."""
        return self._lock

    def after_commit(self, action: Callable[[], None]) -> None:
        """Within a transaction: do this once it has been committed, and not if it fails."""
        if action not in self._after_commit:
            self._after_commit.append(action)

    def query(self, sql: str, values: Sequence[Any] = ()) -> list[dict[str, Any]]:
        with self._lock, _plain_errors(self.path):
            cursor = self._db.execute(sql, [_stored(value) for value in values])
            names = [column[0] for column in cursor.description]
            return [dict(zip(names, row, strict=True)) for row in cursor]

    def value(self, sql: str, values: Sequence[Any] = ()) -> Any:
        """The first column of the first row, or None."""
        rows = self.query(sql, values)
        return next(iter(rows[0].values())) if rows else None

    def execute(self, sql: str, values: Sequence[Any] = ()) -> int:
        """Returns the number of rows changed."""
        with self.transaction():
            return self._db.execute(sql, [_stored(value) for value in values]).rowcount

    def insert(self, table: str, rows: Iterable[Mapping[str, Any]], *, ignore: bool = False) -> int:
        """Returns the number of rows added. With `ignore`, a row that is there already is not."""
        count = 0
        with self.transaction():
            for row in rows:
                names, marks = ", ".join(row), ", ".join("?" * len(row))
                sql = f"INSERT {'OR IGNORE' * ignore} INTO {table} ({names}) VALUES ({marks})"
                count += self._db.conn.execute(sql, list(map(_stored, row.values()))).rowcount
        return count

    def rewrite(self) -> None:
        """Build the file afresh: when rows move between pages, `secure_delete` leaves copies.

        The working copy is kept beside it, since the system's temporary folder is not encrypted.
        """
        folder = str(self.path.resolve().parent).replace("'", "''")
        with self._lock, _plain_errors(self.path):
            self._db.execute(f"PRAGMA temp_store_directory = '{folder}'")
            try:
                self._db.execute("VACUUM")
            finally:
                self._db.execute("PRAGMA temp_store_directory = ''")

    def empty_log(self) -> bool:
        """Cut the write-ahead log to nothing, so that it keeps no copy of what was deleted."""
        return bool(self.value("PRAGMA wal_checkpoint(TRUNCATE)") == 0)

    def close(self) -> None:
        with self._lock:
            self._db.close()


def _stored(value: Any) -> Any:
    if isinstance(value, datetime):
        return stamp(value)
    if isinstance(value, date | time):
        return value.isoformat()
    return json.dumps(value, default=_stored) if isinstance(value, list | tuple | dict) else value


class Rows(Generic[ModelT]):
    """A table with an `id` column, read and written as one model."""

    table: ClassVar[str]
    noun: ClassVar[str]
    json_columns: ClassVar[tuple[str, ...]] = ()
    model: type[ModelT]

    def __init__(self, database: Database) -> None:
        self.database = database

    def find(self, row_id: str) -> ModelT | None:
        return next(iter(self.where("id = ?", [row_id])), None)

    def get(self, row_id: str) -> ModelT:
        found = self.find(row_id)
        if found is None:
            raise NotFound(f"There is no {self.noun} {row_id!r}; check the id.")
        return found

    def where(
        self,
        condition: str = "1",
        values: Sequence[Any] = (),
        *,
        order: str = "sequence",
        limit: int = -1,
        offset: int = 0,
    ) -> list[ModelT]:
        """`condition` and `order` are SQL written in the code; what users type goes in `values`."""
        sql = f"SELECT * FROM {self.table} WHERE {condition} ORDER BY {order} LIMIT ? OFFSET ?"
        return [self.from_row(row) for row in self.database.query(sql, [*values, limit, offset])]

    def count(self, condition: str = "1", values: Sequence[Any] = ()) -> int:
        sql = f"SELECT count(*) FROM {self.table} WHERE {condition}"
        return int(self.database.value(sql, values))

    def insert(self, *records: ModelT, ignore: bool = False) -> int:
        return self.database.insert(self.table, map(self.to_row, records), ignore=ignore)

    def save(self, record: ModelT) -> ModelT:
        """Overwrite the row that has this record's id."""
        row = self.to_row(record)
        changes = ", ".join(f"{name} = ?" for name in row)
        sql = f"UPDATE {self.table} SET {changes} WHERE id = ?"
        if not self.database.execute(sql, [*row.values(), row["id"]]):
            raise NotFound(f"There is no {self.noun} {row['id']!r}; check the id.")
        return record

    def to_row(self, record: ModelT) -> dict[str, Any]:
        return record.model_dump()

    def from_row(self, row: Mapping[str, Any]) -> ModelT:
        values = {name: row[name] for name in self.model.__pydantic_fields__}
        values.update((name, json.loads(row[name])) for name in self.json_columns)
        return self.model.model_validate(values)
