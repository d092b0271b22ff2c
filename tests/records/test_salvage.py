import random
import shutil
import sqlite3
from contextlib import closing

import pytest

from device_service.clinic.folder import DataFolder
from device_service.records.database import StorageError
from device_service.records.operators import Role
from device_service.records.reviews import Signature
from device_service.records.salvage import LastRecovery, rebuild
from device_service.records.schema import MIGRATIONS
from device_service.records.second_copy import COPY_NAME, read_copy
from device_service.records.settings import SiteSettings
from device_service.records.terms import Conflict
from protocols.terms import WavefiveError
from tests.records.helpers import add_baby, file_test

PAGE = 4096


@pytest.fixture
def filled(tmp_path):
    """A closed data folder, and what it held."""
    with DataFolder(tmp_path) as folder:
        records = folder.records()
        records.operators.add("Admin Example", Role.ADMIN, "820461")
        with records.transaction():
            babies = [add_baby(records, f"Example{index}") for index in range(200)]
        tests = [file_test(records, baby, right="pass", left="refer") for baby in babies[::40]]
        records.review(tests[0].id, Signature(), "Dr Example")
        return tmp_path / "records.db", [records.dossier(test.id) for test in tests]


def page_of(data, text):
    return data.index(text) // PAGE * PAGE


def overwritten(data, start, length):
    return data[:start] + random.Random(start).randbytes(length) + data[start + length :]


DAMAGE = {
    "header": lambda data: overwritten(data, 0, 100),
    "all": lambda data: overwritten(data, 0, len(data)),
    "cut off": lambda data: data[: len(data) // 2 + 100],
    "emptied": lambda data: b"",
    "a page of patients": lambda data: overwritten(data, page_of(data, b"Example80"), PAGE),
    "a page of results": lambda data: overwritten(data, page_of(data, b"protocol_hash"), PAGE),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_database_is_kept_as_found_and_every_result_recovered(filled, damage):
    path, dossiers = filled
    damaged = DAMAGE[damage](path.read_bytes())
    path.write_bytes(damaged)
    for _ in range(2):
        with DataFolder(path.parent) as folder:
            records = folder.records(thorough=True)
            assert [records.dossier(each.test.id) for each in dossiers] == dossiers
            recovery = records.settings.get(LastRecovery).recovery
            assert records.operators.has_admin()
    assert recovery.tests == len(dossiers)
    assert (path.parent / recovery.kept_in / path.name).read_bytes() == damaged
    assert len(list((path.parent / "damaged").iterdir())) == 1


def test_one_bad_page_loses_only_its_own_rows(filled):
    path, _ = filled
    path.write_bytes(DAMAGE["a page of patients"](path.read_bytes()))
    with DataFolder(path.parent) as folder:
        records = folder.records(thorough=True)
        assert 160 < records.patients.count() < 200
        assert records.operators.verify(records.operators.named("Admin Example"), "820461")
        assert records.audit.verify().ok


def test_a_database_that_has_vanished_is_rebuilt_from_the_copies(filled):
    path, dossiers = filled
    path.unlink()
    with DataFolder(path.parent) as folder:
        assert folder.holding(dossiers[0].test.id).dossier(dossiers[0].test.id) == dossiers[0]


def test_a_database_is_not_replaced_under_a_program_that_has_it_open(filled):
    path, _ = filled
    with DataFolder(path.parent) as first, DataFolder(path.parent) as second:
        first.records()
        path.write_bytes(DAMAGE["a page of patients"](path.read_bytes()))
        with pytest.raises(Conflict, match="in use"):
            second.records(thorough=True)


def test_a_newer_database_is_refused_untouched(filled):
    path, _ = filled
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("PRAGMA user_version = 999")

    def contents():
        return {each: each.read_bytes() for each in path.parent.rglob("*") if each.is_file()}

    before = contents()
    with DataFolder(path.parent) as folder, pytest.raises(WavefiveError, match="newer Wavefive"):
        folder.records(thorough=True)
    assert contents() == before


def test_a_recovered_pass_does_not_come_after_a_later_refer(tmp_path):
    with DataFolder(tmp_path) as folder:
        records = folder.records()
        baby = add_baby(records)
        tests = [file_test(records, baby, right="pass", left=left) for left in ("pass", "refer")]
        records.database.execute("UPDATE tests SET ears = 'unreadable' WHERE id = ?", [tests[0].id])
    rebuild(tmp_path, simulated=False)
    with DataFolder(tmp_path) as folder:
        assert folder.records().tests.of_patient(baby.id) == tests


@pytest.mark.parametrize("spoil", [DAMAGE["a page of patients"], bytes], ids=["damaged", "sound"])
def test_an_out_of_date_database_brings_back_no_revoked_token_old_pin_or_disabled_operator(
    filled, spoil
):
    path, _ = filled
    with DataFolder(path.parent) as folder:
        records = folder.records()
        nurse = records.operators.add("Nurse Example", Role.SCREENER, "730519")
        token, secret = records.tokens.add("Ward system", Role.ADMIN)
    before = path.read_bytes()
    with DataFolder(path.parent) as folder:
        records = folder.records()
        records.tokens.revoke(token.id)
        records.operators.change(nurse.id, active=False)
        records.operators.set_secret(records.operators.named("Admin Example").id, "new secret")
        records.settings.put(SiteSettings(name="Example Hospital"))
        records.audit.record("Admin Example", "settings.change")
    copy = path.with_name(COPY_NAME)
    assert secret not in copy.read_text() and not copy.stat().st_mode & 0o077
    path.write_bytes(spoil(before))
    with DataFolder(path.parent) as folder:
        records = folder.records(thorough=True)
        assert records.tokens.by_secret(secret) is None
        assert not records.operators.get(nurse.id).active
        assert records.operators.verify(records.operators.named("Admin Example"), "new secret")
        assert records.settings.site.name == "Example Hospital"


def test_a_spoilt_log_does_not_leave_the_records_without_their_admin(tmp_path):
    with DataFolder(tmp_path / "running") as folder:
        folder.records().operators.add("Admin Example", Role.ADMIN, "820461")
        folder.records().audit.record("Admin Example", "operator.add")
        root = shutil.copytree(folder.root, tmp_path / "after a power cut")
    log = root / "records.db-wal"
    log.write_bytes(DAMAGE["header"](log.read_bytes()))
    with DataFolder(root) as folder:
        assert folder.records().operators.has_admin()
        assert folder.records().settings.get(LastRecovery).recovery


def test_a_change_that_cannot_reach_the_second_copy_is_not_made(records, monkeypatch):
    def no_room(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("device_service.records.second_copy.write_atomically", no_room)
    with pytest.raises(StorageError, match="No space"):
        records.tokens.add("Ward system", Role.ADMIN)
    assert records.tokens.count() == 0
    add_baby(records)


@pytest.mark.parametrize("spoil", [lambda text: "", lambda text: text.replace("admin", "xdmin")])
def test_a_missing_or_altered_second_copy_is_not_used_and_is_written_again(filled, spoil):
    copy = filled[0].with_name(COPY_NAME)
    copy.write_text(spoil(copy.read_text()))
    assert read_copy(copy.parent) is None
    with DataFolder(copy.parent) as folder:
        folder.records()
    assert [each["role"] for each in read_copy(copy.parent)["operators"]] == ["admin"]


def test_tables_that_salvage_has_never_heard_of_are_carried(tmp_path, monkeypatch):
    apply = MIGRATIONS.apply

    def with_more_tables(db):
        apply(db)
        db.execute("CREATE TABLE a_child (parent TEXT PRIMARY KEY REFERENCES z) WITHOUT ROWID")
        db.execute("CREATE TABLE z (id TEXT PRIMARY KEY REFERENCES patients (id))")

    monkeypatch.setattr(MIGRATIONS, "apply", with_more_tables)
    with DataFolder(tmp_path) as folder:
        baby, database = add_baby(folder.records()), folder.records().database
        database.insert("z", [{"id": baby.id}])
        database.insert("a_child", [{"parent": baby.id}])
    rebuild(tmp_path, simulated=False)
    with DataFolder(tmp_path) as folder:
        assert folder.records().database.query("SELECT * FROM a_child") == [{"parent": baby.id}]
