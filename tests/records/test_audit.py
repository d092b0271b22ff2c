import json
import sqlite3
from concurrent.futures import ThreadPoolExecutor

import pytest

from device_service.cli.main import run_command
from device_service.records.store import AUDIT_HEAD_NAME, Records


@pytest.fixture
def log(records):
    for index in range(5):
        records.audit.record("Nurse Example", "test.view", f"id{index}")
    return records.audit


def edit(records, sql):
    for trigger in ("audit_no_update", "audit_no_delete"):
        records.database.execute(f"DROP TRIGGER {trigger}")
    records.database.execute(sql)


@pytest.mark.parametrize("sql", ["UPDATE audit SET actor = 'x'", "DELETE FROM audit"])
def test_the_database_refuses_to_change_an_entry(records, log, sql):
    with pytest.raises(sqlite3.IntegrityError, match="append-only"):
        records.database.execute(sql)


@pytest.mark.parametrize(
    "sql",
    [
        "UPDATE audit SET actor = 'x' WHERE sequence = 3",
        "UPDATE audit SET hash = 'x' WHERE sequence = 5",
        "DELETE FROM audit WHERE sequence = 1",
        "DELETE FROM audit WHERE sequence = 3",
        "DELETE FROM audit WHERE sequence > 3",
        "DELETE FROM audit",
    ],
)
def test_an_edit_or_a_cut_shows_and_later_entries_do_not_hide_it(records, log, sql):
    assert log.verify().ok
    edit(records, sql)
    assert not log.verify().ok
    for _ in range(6):
        log.record("Nurse Example", "test.view")
    assert not log.verify().ok


def test_removing_the_head_file_with_the_end_shows_too(records, log):
    edit(records, "DELETE FROM audit WHERE sequence > 3")
    (records.folder / AUDIT_HEAD_NAME).unlink()
    assert not log.verify().ok
    log.record("Nurse Example", "test.view")
    assert not log.verify().ok


def test_a_head_noted_elsewhere_shows_a_cut_that_rewrote_the_head_file(records, log):
    noted, third = log.verify().head, log.entries(before=4)[0]
    edit(records, "DELETE FROM audit WHERE sequence > 3")
    (records.folder / AUDIT_HEAD_NAME).write_text(f"3:{third.hash}")
    assert log.verify().ok
    assert not log.verify(noted).ok


def test_an_entry_falls_with_the_change_that_it_records(records, log):
    with pytest.raises(ZeroDivisionError), records.transaction():
        log.record("Nurse Example", "patient.add")
        raise ZeroDivisionError
    assert (log.verify().ok, log.verify().entries) == (True, 5)


def test_writers_on_separate_connections_make_one_chain(records):
    def write(_):
        with Records(records.folder, simulated=False) as own:
            for _ in range(10):
                own.audit.record("Nurse Example", "test.view")

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(write, range(4)))
    assert (records.audit.verify().ok, records.audit.verify().entries) == (True, 40)


def test_the_command_exits_1_for_a_broken_log_and_2_for_no_log(records, log, tmp_path, capsys):
    command = ["audit", "verify", "--json", "--data-dir"]
    assert run_command([*command, str(records.folder)]) == 0
    assert json.loads(capsys.readouterr().out)["entries"] == 5
    edit(records, "DELETE FROM audit WHERE sequence = 5")
    assert run_command([*command, str(records.folder)]) == 1
    assert run_command([*command, str(tmp_path / "mistyped")]) == 2
