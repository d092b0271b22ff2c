import errno
import io
import os
import tarfile
import threading

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from device_service.backups import cipher
from device_service.backups.archive import read_archive
from device_service.backups.backup import LastBackup, make_backup
from device_service.backups.restore import restore_backup
from device_service.cli.main import run_command
from device_service.clinic.folder import RESTORE_UNFINISHED, DataFolder
from device_service.records.operators import Role
from device_service.records.patients import PatientDetails
from device_service.records.results import StoredTest
from device_service.records.second_copy import COPY_NAME
from device_service.reports.exports import SCRATCH_PREFIX
from protocols.results import Result
from protocols.terms import WavefiveError

PASSPHRASE = "correct horse staple"


def add_test(records, test_id):
    names = {"protocol": "abr-screen", "simulated": records.simulated}
    patient = records.patients.add(PatientDetails(family_name="Fictitious", given_name=test_id))
    records.journal_path(test_id).write_bytes(test_id.encode() * 300_000)
    result = Result(
        test_id=test_id, protocol_version=1, protocol_hash="", software_version="", **names
    )
    records.file_result(
        StoredTest(id=test_id, screening=True, patient_id=patient.id, **names), result
    )
    records.audit.record("tester", "test.finish", test_id)


def contents(root, simulated=False):
    with DataFolder(root) as folder:
        records = folder.records(simulated=simulated, thorough=True)
        assert records.audit.verify().ok
        return {
            test.id: (records.dossier(test.id), records.journal_path(test.id).read_bytes())
            for test in records.tests.where("1")
        }


@pytest.fixture
def root(tmp_path):
    with DataFolder(tmp_path / "data") as folder:
        add_test(folder.records(), "real")
        add_test(folder.records(simulated=True), "virtual")
        folder.rig_file.write_text("# wiring\n")
    return tmp_path / "data"


@pytest.mark.parametrize("passphrase", [None, PASSPHRASE])
def test_a_restored_folder_holds_all_that_was_backed_up(root, tmp_path, passphrase):
    make_backup(root, tmp_path / "backup", passphrase)
    assert (b"Fictitious" in (tmp_path / "backup").read_bytes()) == (passphrase is None)
    assert restore_backup(tmp_path / "backup", tmp_path / "new", passphrase) is None
    for simulated in (False, True):
        assert contents(tmp_path / "new", simulated) == contents(root, simulated) != {}
    assert (tmp_path / "new" / "rig.toml").read_text() == "# wiring\n"
    for path in (tmp_path / "backup", *(tmp_path / "new").rglob("*")):
        assert not path.stat().st_mode & 0o077, path


def test_a_backup_made_while_tests_are_filed_is_consistent(root, tmp_path):
    done = threading.Event()

    def keep_filing():
        with DataFolder(root) as folder:
            for number in range(40):
                if not done.is_set():
                    add_test(folder.records(), f"t{number}")

    filer = threading.Thread(target=keep_filing)
    filer.start()
    for number in range(3):
        make_backup(root, tmp_path / f"backup{number}")
    done.set()
    filer.join()
    for number in range(3):
        restore_backup(tmp_path / f"backup{number}", tmp_path / f"new{number}")
        restored, original = contents(tmp_path / f"new{number}"), contents(root)
        assert restored == {test_id: original[test_id] for test_id in restored}


@pytest.mark.parametrize("passphrase", [None, PASSPHRASE])
@pytest.mark.parametrize("damage", ["cut", "flipped"])
def test_a_damaged_backup_is_refused_and_changes_nothing(root, tmp_path, passphrase, damage):
    make_backup(root, tmp_path / "backup", passphrase)
    data = bytearray((tmp_path / "backup").read_bytes())
    data[1_100_000] ^= damage == "flipped"
    (tmp_path / "backup").write_bytes(data[:1_500_000] if damage == "cut" else data)
    before = contents(root)
    with pytest.raises(WavefiveError, match="damaged"):
        restore_backup(tmp_path / "backup", root, passphrase, replace=True)
    assert contents(root) == before


def test_a_wrong_passphrase_is_named(root, tmp_path):
    make_backup(root, tmp_path / "backup", PASSPHRASE)
    with pytest.raises(WavefiveError, match="passphrase is wrong"):
        read_archive(tmp_path / "backup", "another passphrase")


@settings(max_examples=15)
@given(st.lists(st.binary(max_size=40), max_size=5))
def test_any_writes_decrypt_whole_and_never_without_their_last_piece(pieces):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cipher, "_PIECE_BYTES", 8)
        patch.setattr(cipher, "hash_secret_raw", lambda *_: bytes(32))
        file = io.BytesIO()
        encrypter = cipher.Encrypter(file, PASSPHRASE)
        for piece in pieces:
            encrypter.write(piece)
        with pytest.raises(WavefiveError):
            cipher.Decrypter(io.BytesIO(file.getvalue()), PASSPHRASE).readall()
        encrypter.finish()
        assert cipher.Decrypter(io.BytesIO(file.getvalue()), PASSPHRASE).readall() == b"".join(
            pieces
        )


def test_an_archive_cannot_write_outside_the_data_folder(tmp_path):
    with tarfile.open(tmp_path / "odd.tar", "w") as archive:
        archive.addfile(tarfile.TarInfo("../../escaped"), io.BytesIO())
    with pytest.raises(WavefiveError, match="not a Wavefive backup"):
        restore_backup(tmp_path / "odd.tar", tmp_path / "new")
    assert not (tmp_path / "escaped").exists()


def test_records_are_replaced_only_when_asked_and_are_kept_aside(root, tmp_path):
    make_backup(root, tmp_path / "backup", recordings=False)
    with DataFolder(root) as folder:
        add_test(folder.records(), "later")
        with pytest.raises(WavefiveError, match="in use"):
            restore_backup(tmp_path / "backup", root, replace=True)
    with pytest.raises(WavefiveError, match="--replace"):
        restore_backup(tmp_path / "backup", root)
    aside = restore_backup(tmp_path / "backup", root, replace=True)
    assert list(contents(root)) == ["real"]
    assert (aside / "results" / "later.json").exists()


def test_a_restore_that_was_cut_short_blocks_use_until_it_is_run_again(root, tmp_path):
    make_backup(root, tmp_path / "backup")
    (root / RESTORE_UNFINISHED).touch()
    with pytest.raises(WavefiveError, match="cut short"):
        contents(root)
    restore_backup(tmp_path / "backup", root)
    assert list(contents(root)) == ["real"]


def test_the_commands_take_a_passphrase_file_as_windows_saves_it(root, tmp_path):
    (tmp_path / "stick").mkdir()
    (tmp_path / "key").write_bytes(f"{PASSPHRASE}\r\n".encode("utf-8-sig"))
    key = ["--passphrase-file", str(tmp_path / "key")]
    assert run_command(["backup", str(tmp_path / "stick"), "--data-dir", str(root), *key]) == 0
    (made,) = (tmp_path / "stick").iterdir()
    assert read_archive(made, PASSPHRASE).has_recordings
    assert run_command(["restore", str(made), "--check"]) == 2
    assert run_command(["restore", str(made), "--data-dir", str(tmp_path / "new"), *key]) == 0


def test_an_export_that_is_being_made_stays_out_of_a_backup(root, tmp_path):
    (root / f"{SCRATCH_PREFIX}x").mkdir()
    (root / f"{SCRATCH_PREFIX}x" / "raw.bdf").write_bytes(b"a recording")
    manifest = make_backup(root, tmp_path / "backup", recordings=False)
    assert not [name for name in manifest.sha256 if name.endswith(".bdf")]


@pytest.mark.parametrize(("code", "remedy"), [(errno.ENOSPC, "space"), (errno.EFBIG, "exFAT")])
def test_a_backup_that_does_not_fit_says_so_and_leaves_nothing(
    root, tmp_path, monkeypatch, capsys, code, remedy
):
    def no_room(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("device_service.backups.backup.write_archive", no_room)
    assert run_command(["backup", str(tmp_path / "backup"), "--data-dir", str(root)]) == 2
    assert remedy in capsys.readouterr().err.rpartition(". ")[2]
    assert not list(tmp_path.glob("backup*"))


def test_a_restore_lets_nobody_back_in_who_has_been_shut_out_since(root, tmp_path):
    with DataFolder(root) as folder:
        records = folder.records()
        nurse = records.operators.add("Nurse Example", Role.SCREENER, "820461")
        token, secret = records.tokens.add("Ward system", Role.ADMIN)
        assert COPY_NAME not in make_backup(root, tmp_path / "backup").sha256
        assert records.settings.get(LastBackup).made.way == "command_line"
        records.tokens.revoke(token.id)
        records.operators.change(nurse.id, active=False)
    restore_backup(tmp_path / "backup", root, replace=True)
    with DataFolder(root) as folder:
        assert folder.records().tokens.by_secret(secret) is None
        assert not folder.records().operators.get(nurse.id).active


def test_a_second_restore_does_not_forget_a_revoked_token(root, tmp_path):
    make_backup(root, tmp_path / "older")
    with DataFolder(root) as folder:
        token, secret = folder.records().tokens.add("Ward system", Role.ADMIN)
        make_backup(root, tmp_path / "newer")
        folder.records().tokens.revoke(token.id)
    for name in ("older", "newer"):
        restore_backup(tmp_path / name, root, replace=True)
    with DataFolder(root) as folder:
        assert folder.records().tokens.by_secret(secret) is None


def test_a_backup_whose_admin_has_left_gets_the_present_one(root, tmp_path):
    with DataFolder(root) as folder:
        operators = folder.records().operators
        former = operators.add("Former Example", Role.ADMIN, "820461")
        make_backup(root, tmp_path / "backup")
        present = operators.add("Present Example", Role.ADMIN, "820462")
        operators.change(former.id, active=False)
    restore_backup(tmp_path / "backup", root, replace=True)
    with DataFolder(root) as folder:
        assert folder.records().operators.where("active") == [present]
        assert folder.records().operators.verify(present, "820462")
