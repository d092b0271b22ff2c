"""Opens a folder's records, and first rebuilds a database that is damaged or has vanished."""

import shutil
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from datetime import datetime
from graphlib import TopologicalSorter
from pathlib import Path
from typing import Any

from device_service.files import sync_folder
from device_service.records.database import Damaged, Database, Rows, inspect, read_only
from device_service.records.operators import Role
from device_service.records.second_copy import COPY_NAME, Tables, read_copy, tables_of
from device_service.records.settings import SettingsGroup
from device_service.records.store import (
    AUDIT_HEAD_NAME,
    DATABASE_NAME,
    RECORDINGS,
    RESULTS,
    Dossier,
    Records,
)
from device_service.records.terms import SYSTEM, new_id, now
from protocols.figures import Frozen
from protocols.results import Result

DAMAGED = "damaged"
_RECOVERED = "database.recover"
_DRAFT_NAME = "rebuilding.db"
_SIDE_FILES = ("-wal", "-shm")
_BACK_IN_ITS_PLACE = """UPDATE OR IGNORE tests SET sequence = 1 + (
    SELECT coalesce(max(sequence), 0) FROM tests AS other
    WHERE other.started_at <= tests.started_at AND other.id != tests.id) WHERE id = ?"""
"""A lost row left a gap. Put at the end instead, an old pass would undo a later refer."""
_MOST_FAILED_READS = 2000
_QUICKLY_CHECKED_BYTES = 16_000_000


class Recovery(Frozen):
    at: datetime
    kept_in: str
    """The folder, within the records' own, that holds the damaged files as they were found."""
    patients: int
    tests: int
    has_settings: bool = False
    """Operators, tokens and settings came back whole, from their second copy."""

    @property
    def message(self) -> str:
        advice = "Check the work list, operators and settings."
        if self.has_settings:
            advice = "Operators and settings came back from their second copy. Check the work list."
        return (
            f"The database was damaged. {self.patients} patients and {self.tests} tests were "
            f"recovered. The old files are kept in the data folder, under {DAMAGED}/. {advice}"
        )


class LastRecovery(SettingsGroup):
    """Shown until an admin has seen it."""

    key = "recovery"

    recovery: Recovery | None = None


def has_lost_its_admin(records: Records) -> bool:
    """Recovered or restored records with no admin left. Only the command line may make one."""
    if records.operators.has_admin() or not (records.patients.count() or records.tests.count()):
        return False
    had_one = "SELECT 1 FROM operators WHERE role = ? UNION SELECT 1 FROM audit WHERE action = ?"
    return bool(records.database.value(had_one, [Role.ADMIN, _RECOVERED]))


def is_sound(folder: Path, *, thorough: bool) -> bool:
    """Raises if the database is newer than this code."""
    path = folder / DATABASE_NAME
    if (folder / _DRAFT_NAME).exists():  # A rebuild was cut short.
        return False
    if not path.exists() or not path.stat().st_size:
        traces = (COPY_NAME, f"{RESULTS}/*.json", f"{RECORDINGS}/*")
        return not any(any(folder.glob(pattern)) for pattern in traces)
    try:
        inspect(path, thorough=thorough or path.stat().st_size < _QUICKLY_CHECKED_BYTES)
    except Damaged:
        return False
    return not _is_out_of_date(folder)


def _is_out_of_date(folder: Path) -> bool:
    """SQLite drops a spoilt log without a word, which leaves a sound database of an earlier day.

    Opened as it is, that would overwrite the second copy with its own old accounts.
    """
    try:  # The head is read first, since entries may be added meanwhile.
        logged = int((folder / AUDIT_HEAD_NAME).read_bytes().partition(b":")[0])
    except (OSError, ValueError):
        return False
    if not logged or (second_copy := read_copy(folder)) is None:
        return False
    with suppress(sqlite3.Error), closing(read_only(folder / DATABASE_NAME)) as connection:
        (kept,) = connection.execute("SELECT coalesce(max(sequence), 0) FROM audit").fetchone()
        return kept < logged and tables_of(connection) != second_copy
    return True


def rebuild(folder: Path, *, simulated: bool) -> Recovery:
    """A new database from the rows that can still be read and the copies of results.

    The caller must have the folder to itself. Cut short at any point, it can be run again.
    """
    path, draft = folder / DATABASE_NAME, folder / _DRAFT_NAME
    aside = folder / DAMAGED / f"{now():%Y%m%d-%H%M%S}-{new_id()[:4]}"
    _set_aside(path, aside)
    second_copy = read_copy(folder) or {}
    for suffix in (*_SIDE_FILES, ""):
        Path(f"{draft}{suffix}").unlink(missing_ok=True)
    with Records(folder, simulated=simulated, database_name=_DRAFT_NAME) as records:
        with records.transaction():
            _copy_readable_rows(path, records, second_copy)
            recovery = _finish(records, str(aside.relative_to(folder)), bool(second_copy))
        records.database.empty_log()
    for suffix in _SIDE_FILES:
        Path(f"{path}{suffix}").unlink(missing_ok=True)
    draft.replace(path)
    sync_folder(folder)
    return recovery


def _set_aside(path: Path, aside: Path) -> None:
    aside.parent.mkdir(mode=0o700, exist_ok=True)
    aside.mkdir(mode=0o700)
    for each in (path, Path(f"{path}-wal")):
        if each.exists():
            sync_folder(Path(shutil.copy2(each, aside)))
    sync_folder(aside)
    sync_folder(aside.parent)


def _finish(records: Records, kept_in: str, has_settings: bool) -> Recovery:
    for _, path in sorted(_copies(records.folder)):
        dossier = Dossier.model_validate_json(path.read_bytes())
        was_lost = records.tests.find(dossier.test.id) is None
        records.put(dossier)
        if was_lost:
            records.database.execute(_BACK_IN_ITS_PLACE, [dossier.test.id])
    # A test whose result is gone is left for its recording to be replayed.
    records.database.execute(
        "UPDATE tests SET finished_at = NULL WHERE id NOT IN (SELECT test_id FROM results)"
    )
    recovery = Recovery(
        at=now(),
        kept_in=kept_in,
        patients=records.patients.count(),
        tests=records.tests.count(),
        has_settings=has_settings,
    )
    records.settings.put(LastRecovery(recovery=recovery))
    records.audit.record(SYSTEM, _RECOVERED, detail=kept_in)
    return recovery


def _copies(folder: Path) -> Iterator[tuple[datetime, Path]]:
    for path in (folder / RESULTS).glob("*.json"):
        with suppress(ValueError, OSError):
            yield Dossier.model_validate_json(path.read_bytes()).test.started_at, path


def _copy_readable_rows(path: Path, records: Records, second_copy: Tables) -> None:
    """The second copy is never behind the database, whose log may be what was lost."""
    for table, rows in second_copy.items():
        _put_rows(records, table, rows)
    with suppress(sqlite3.Error), closing(read_only(path)) as old:
        old.row_factory = sqlite3.Row
        with suppress(sqlite3.Error, UnicodeDecodeError):
            old.execute("PRAGMA writable_schema = ON")  # Reads on past a cut-off file or schema.
        for table in _parents_first(records.database):
            if table not in second_copy:
                _put_rows(records, table, _readable_rows(old, table))


def _parents_first(database: Database) -> Iterator[str]:
    """Every table of today's schema, after those that it refers to."""
    own = "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT GLOB '*sqlite_*'"
    parents = 'SELECT "table" FROM pragma_foreign_key_list(?1) WHERE "table" != ?1'
    graph = {
        row["name"]: [each["table"] for each in database.query(parents, [row["name"]])]
        for row in database.query(own)
    }
    return iter(TopologicalSorter(graph).static_order())


def _put_rows(records: Records, table: str, rows: Iterable[dict[str, Any]]) -> None:
    """Leaves out what today's code cannot read. A row of an earlier format gets the defaults."""
    database = records.database
    columns = {row["name"] for row in database.query(f"PRAGMA table_info({table})")}
    stores = (e for e in (*vars(records).values(), records.outbox.holdings) if isinstance(e, Rows))
    store = next((each for each in stores if each.table == table), None)
    newest = f"FROM {table} WHERE rowid = last_insert_rowid()"
    for row in rows:
        known = {name: value for name, value in row.items() if name in columns}
        with suppress(sqlite3.IntegrityError):
            if known and database.insert(table, [known], ignore=True):
                try:
                    if store:
                        store.from_row(database.query(f"SELECT * {newest}")[0])
                    elif table == "results":
                        Result.model_validate_json(row["result"])
                except (ValueError, TypeError, KeyError):
                    database.execute(f"DELETE {newest}")


def _readable_rows(old: sqlite3.Connection, table: str) -> Iterator[dict[str, Any]]:
    """Reads a row at a time, stepping over the stretches that fail."""
    with suppress(sqlite3.Error, UnicodeDecodeError):
        schema = old.execute("SELECT sql FROM sqlite_master WHERE name = ?", [table]).fetchone()
        if schema and "WITHOUT ROWID" in schema["sql"].upper():
            yield from map(dict, old.execute(f"SELECT * FROM {table}"))
    sql = f"SELECT rowid AS place, * FROM {table} WHERE rowid > ? ORDER BY rowid LIMIT 1"
    after, failures = 0, 0
    while failures < _MOST_FAILED_READS:
        try:
            found = old.execute(sql, [after]).fetchone()
        except (sqlite3.Error, UnicodeDecodeError):
            after, failures = after + 1 + failures // 100, failures + 1
            continue
        if found is None:
            return
        row = dict(found)
        after, failures = max(row.pop("place"), after + 1), 0
        yield row
