"""A wrong clock, a full disk and a damaged database as their users meet them; and backups."""

from datetime import timedelta

import pytest

from device_service.api import device
from device_service.backups.restore import restore_backup
from device_service.clinic import space
from device_service.clinic.folder import DataFolder
from device_service.clinic.locks import FileLock
from device_service.records.operators import Role
from device_service.records.salvage import rebuild
from device_service.records.second_copy import COPY_NAME
from device_service.records.settings import SiteSettings
from device_service.reports.media import Drive
from tests.api.helpers import PIN, code, finish, ok, serving, start
from tests.records.helpers import add_baby, file_test
from tests.released.freeze import contents
from tests.released.test_released import each_release, unpacked

PASSPHRASE = "purple ladder kettle"


class OneRound:
    """Stands in for the event that ends the upkeep."""

    has_waited = False

    def is_set(self):
        return self.has_waited

    def wait(self, _):
        self.has_waited = True


def recorded(records, left="pass"):
    test = file_test(records, add_baby(records), right="pass", left=left)
    records.journal_path(test.id).write_bytes(bytes(1000))
    return records.journal_path(test.id)


def notices(client):
    return {each["code"]: each["message"] for each in ok(client.get("/device"))["notices"]}


@pytest.mark.parametrize("boot", ["first", "second"])
def test_a_clock_five_years_ahead_deletes_nothing_hides_nobody_and_ages_no_baby(tmp_path, boot):
    with serving(tmp_path) as running:
        admin, records, clock = running.login(), running.records, running.service.station.clock
        records.settings.put(SiteSettings(keep_raw_days=30))
        recording, baby = recorded(records), add_baby(records)
        assert "clock_untrusted" not in notices(admin)
        clock.boot, clock.error = boot, timedelta(5 * 365)
        device._keep_up(running.service, OneRound())
        assert recording.exists()
        assert "jumped ahead" in notices(admin)["clock_untrusted"]
        assert baby.id in [each["patient"]["id"] for each in ok(admin.get("/programme/today"))]
        test_id = start(admin, patient_id=baby.id, loud_confirmed=True, simulation={"speed": 1})
        ok(admin.post("/station/stop"))
        test = finish(admin, test_id)["test"]
        assert test["age_days"] < 4 and not test["clock_trusted"]
        ok(admin.put("/device/clock", json={"now": clock.now().isoformat()}))
        device._keep_up(running.service, OneRound())
        assert not recording.exists()


def test_with_no_room_to_write_an_admin_logs_in_and_makes_some(tmp_path, monkeypatch):
    with serving(tmp_path, simulated=False) as running:
        records, shred = running.records, space.shred
        running.login()
        running.login("screener")
        refer, older, newer = (recorded(records, left) for left in ("refer", "pass", "pass"))
        connection = records.database._db.conn
        connection.execute("PRAGMA query_only = ON")

        def shred_and_have_room(path):
            shred(path)
            connection.execute("PRAGMA query_only = OFF")

        monkeypatch.setattr(space, "shred", shred_and_have_room)
        guess = {"name": "Test screener", "secret": "guessed"}
        statuses = [running.client().post("/session", json=guess).status_code for _ in range(6)]
        assert statuses == [401] * 5 + [429]
        with monkeypatch.context() as crowded:
            crowded.setattr("device_service.api.late_audit.MOST_WAITING", 5)
            admin = running.login()
        assert code(admin.post("/patients", json={"family_name": "Example"})) == (503, "storage")
        assert ok(admin.get("/programme/today"))
        assert [each["files"] for each in ok(admin.get("/device/space"))["removable"]] == [2, 1, 0]
        removal = {"kind": "passed_recordings", "enough_bytes": 1}
        assert ok(admin.post("/device/space", json=removal))["size_bytes"] == 1000
        assert [path.exists() for path in (refer, older, newer)] == [True, False, True]
        assert records.dossier(older.stem).result.ears
        late = {entry.action for entry in records.audit.entries() if "late" in entry.detail}
        assert late == {"session.refuse", "session.begin", "patient.list"}
        assert records.audit.entries(subject=older.stem)[0].actor == "Test admin"
        assert records.audit.verify().ok


@pytest.mark.parametrize("has_copy", [True, False])
def test_nobody_becomes_admin_of_recovered_records_by_standing_at_the_device(tmp_path, has_copy):
    with DataFolder(tmp_path) as folder:
        folder.records().operators.add("Admin Example", Role.ADMIN, PIN)
        recorded(folder.records())
    (tmp_path / "records.db").write_bytes(b"not a database" * 100)
    if not has_copy:
        (tmp_path / COPY_NAME).unlink()
    with serving(tmp_path, simulated=False) as running:
        stranger = running.client()
        session = ok(stranger.get("/session"))
        assert (session["state"], session["admin_lost"]) == ("logged_out", not has_copy)
        setup = stranger.post("/session/setup", json={"name": "Stranger", "secret": PIN})
        assert code(setup) == (403, "forbidden")
        assert running.records.operators.count() == has_copy
        said = notices(running.login(name="Admin Example"))["database_recovered"]
        assert ("No results are being sent" if has_copy else "Sending has stopped") in said


@each_release
@pytest.mark.parametrize("was_opened", [True, False])
def test_a_released_folder_is_salvaged_whole(release, tmp_path, was_opened):
    (tmp_path / "sound").mkdir()
    whole = contents(unpacked(release, tmp_path / "sound"))["real"]
    root = unpacked(release, tmp_path)
    if was_opened:
        contents(root)
        (root / "records.db").unlink()
    else:
        rebuild(root, simulated=False)
    found = contents(root)["real"]
    kept = ("operators", "tokens", "settings", "dossiers") if was_opened else whole
    assert {name: found[name] for name in kept} == {name: whole[name] for name in kept}


@pytest.mark.parametrize("simulated", [False, True])
def test_a_backup_restores_and_a_demonstration_gives_no_real_record(
    tmp_path, monkeypatch, simulated
):
    root, stick = tmp_path / "data", Drive("stick", "STICK", 10**9, tmp_path)
    monkeypatch.setattr("device_service.reports.media.removable_drives", lambda: [stick])
    monkeypatch.setattr("device_service.api.storage.run_apart", lambda work, *given: work(*given))
    with DataFolder(root) as folder:
        recorded(folder.records())
        recorded(folder.records(simulated=True))
    with serving(root, simulated=simulated) as running:
        admin, asked = running.login(), {"passphrase": PASSPHRASE}
        assert code(admin.post("/device/backups", json={"passphrase": "short"})) == (422, "invalid")
        made = ok(admin.post("/device/backups", json=asked | {"drive_id": "stick"}))
        assert ok(admin.get("/device/backups"))["last"]["way"] == "stick"
        assert running.records.audit.entries()[0].actor == "Test admin"
        stick = Drive("stick", "STICK", 10, tmp_path)
        assert "room" in admin.post("/device/backups", json=asked | {"drive_id": "stick"}).text
        assert code(admin.get("/device/backups/records.db")) == (404, "not_found")
    restore_backup(tmp_path / made["name"], tmp_path / "new", PASSPHRASE)
    with DataFolder(tmp_path / "new") as folder:
        assert folder.records(simulated=True).tests.count() == 1
        assert folder.records().tests.count() == (not simulated)


def test_a_removal_that_is_cut_short_has_logged_what_went(tmp_path, monkeypatch):
    with DataFolder(tmp_path) as folder:
        records, logged = folder.records(), []
        first, _ = recorded(records), recorded(records)
        monkeypatch.setattr(space, "shred", lambda _: logged.append(records.audit.entries(limit=1)))
        space.make_room(records, space.Removable.PASSED_RECORDINGS, None, "Admin Example")
    assert [entry.subject for entry in logged[1]] == [first.stem]


def test_upkeep_removes_the_plain_copy_that_an_interrupted_backup_left(tmp_path):
    with serving(tmp_path) as running:
        with FileLock(tmp_path / "backup.lock") as backing_up:
            backing_up.take(wait=True)
            (tmp_path / ".snapshot").mkdir()
            device._keep_up(running.service, OneRound())
            assert (tmp_path / ".snapshot").exists()
        device._keep_up(running.service, OneRound())
    assert not (tmp_path / ".snapshot").exists()
