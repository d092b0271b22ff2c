import errno
import os
from datetime import timedelta

import pytest

from device_service.clinic import disk
from device_service.clinic.claims import Busy
from device_service.clinic.clock import Doubt, clock_state, set_clock
from device_service.clinic.folder import DataFolder
from device_service.clinic.orders import Order
from device_service.clinic.recovery import recover_interrupted
from device_service.clinic.rigs import virtual_rig
from device_service.clinic.station import Station
from device_service.records.results import StoredTest
from device_service.records.settings import SiteSettings
from device_service.records.terms import Conflict, now
from device_service.simulator.patient import load_patient
from protocols.terms import Cause, Outcome
from tests.records.helpers import FakeClock, add_baby, file_test

SCREEN = Order("abr-screen", seed=1)


@pytest.fixture
def station(folder):
    return Station(folder, simulated=True, clock=FakeClock())


def deaf():
    return virtual_rig(load_patient("newborn-deaf"))


def stopped(live):
    live.session.stop()
    return live.run()


def test_one_test_at_a_time_and_a_running_one_is_not_taken_for_interrupted(station):
    live = station.begin(SCREEN, deaf())
    with DataFolder(station.folder.root) as again:
        other = Station(again, simulated=True)
        with pytest.raises(Busy, match="test"):
            other.begin(SCREEN, deaf())
        assert other.records.tests.get(live.test.id).finished_at is None
        assert stopped(live).ended_by is Cause.STOPPED
        stopped(other.begin(SCREEN, deaf()))
    assert station.records.tests.count("finished_at IS NOT NULL") == 2


def test_a_virtual_patient_is_never_tested_into_the_real_records(folder):
    with pytest.raises(Conflict):
        Station(folder, simulated=False).begin(SCREEN, deaf())
    assert folder.records().tests.count() == 0


def test_a_running_test_cannot_be_erased_from_under_the_engine(station):
    baby = add_baby(station.records)
    live = station.begin(Order("abr-screen", patient_id=baby.id), deaf())
    with pytest.raises(Conflict, match="running"):
        station.records.erase_patient(baby.id, "Admin Example")
    stopped(live)
    assert station.records.journal_path(live.test.id).exists()


def test_a_test_does_not_start_without_room_and_leaves_nothing(station, monkeypatch):
    records = station.records
    monkeypatch.setattr(disk, "free_bytes", lambda _: disk.MARGIN_BYTES + 1_000_000)
    with pytest.raises(Conflict, match="MB free"):
        station.begin(Order("abr-screen", patient_id=add_baby(records).id), deaf())
    assert (records.tests.count(), records.visits.count(), station.activity) == (0, 0, None)
    assert list((records.folder / "recordings").iterdir()) == []


def test_a_disk_that_fills_ends_the_test_and_the_reserve_saves_its_result(station, monkeypatch):
    live, reserve = station.begin(SCREEN, deaf()), station.records.folder / "reserve"
    journal = station.records.journal_path(live.test.id)

    def until_full(call):
        def limited(*arguments):
            if reserve.exists() and journal.stat().st_size > 500_000:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return call(*arguments)

        return limited

    monkeypatch.setattr(os, "write", until_full(os.write))
    monkeypatch.setattr(os, "fsync", until_full(os.fsync))
    result = live.run()
    assert result.ended_by is Cause.DISK_FULL
    assert {ear.outcome for ear in result.ears} == {Outcome.INCOMPLETE}
    assert (live.problem, station.records.tests.result(live.test.id)) == (None, result)
    assert station.records.copy_path(live.test.id).exists()


def test_a_test_cut_off_before_its_first_sample_is_incomplete(records):
    records.tests.insert(StoredTest(id="a", protocol="abr-screen", screening=True, simulated=True))
    records.journal_path("a").write_bytes(b"WAVEF")
    recover_interrupted(records)
    assert [ear.outcome for ear in records.tests.result("a").ears] == [Outcome.INCOMPLETE] * 2


def test_a_result_that_reached_only_its_copy_is_kept(records):
    test = file_test(records, add_baby(records), right="pass", left="refer")
    dossier = records.dossier(test.id)
    records.database.execute("DELETE FROM results")
    records.database.execute("UPDATE tests SET finished_at = NULL, ears = '[]'")
    recover_interrupted(records)
    assert records.dossier(test.id) == dossier


def test_a_recording_that_the_database_lost_is_filed_as_unidentified(station):
    records, test_id = station.records, stopped(station.begin(SCREEN, deaf())).test_id
    records.database.execute("DELETE FROM tests")
    records.copy_path(test_id).unlink()
    recover_interrupted(records, thorough=True)
    assert records.tests.result(test_id).ended_by is Cause.STOPPED


def test_retention_removes_old_recordings_passes_first_and_keeps_results(records):
    passed, referred, misdated = (
        file_test(records, right="pass", left=left) for left in ("pass", "refer", "pass")
    )
    records.tests.save(misdated.model_copy(update={"clock_trusted": False}))
    for test in (passed, referred, misdated):
        records.journal_path(test.id).write_bytes(b"samples")

    def kept_after(days):
        disk.apply_retention(records, now() + timedelta(days))
        return [records.journal_path(t.id).exists() for t in (passed, referred, misdated)]

    assert kept_after(9000) == [True, True, True]
    records.settings.put(SiteSettings(keep_raw_days=365, keep_passed_raw_days=30))
    assert kept_after(29) == [True, True, True]
    assert kept_after(31) == [False, True, True]
    assert kept_after(366) == [False, False, True]
    assert records.dossier(passed.id).result.ears


def test_a_clock_with_no_source_is_doubted_until_confirmed_and_again_after_power_on(folder):
    records, clock = folder.records(), FakeClock()
    clock.source = False
    assert clock_state(records, clock).doubt is Doubt.NO_SOURCE
    set_clock(records, clock, now(), "Admin Example")
    assert clock_state(records, clock).trusted
    clock.boot = "second"
    assert not clock_state(records, clock).trusted


def test_a_clock_that_went_back_marks_its_tests_until_it_is_set(station):
    records, clock = station.records, station.clock
    file_test(records, right="pass", at=now() + timedelta(3))
    for _ in range(2):
        assert not records.tests.get(stopped(station.begin(SCREEN, deaf())).test_id).clock_trusted
    assert clock_state(records, clock).doubt is Doubt.WENT_BACK
    with pytest.raises(Conflict, match="simulated"):
        set_clock(records, clock, now() + timedelta(4), "Admin Example")
    set_clock(records, clock, now(), "Admin Example")
    assert clock_state(records, clock).trusted
    clock.error = -timedelta(365 * 50)
    assert clock_state(records, clock).doubt is Doubt.IMPOSSIBLE_DATE


def test_a_recording_recovered_under_a_wrong_clock_does_not_expire_early(records):
    test = file_test(records, right="pass", left="pass")
    records.tests.save(test.model_copy(update={"finished_at": now() - timedelta(9000)}))
    records.journal_path(test.id).write_bytes(b"samples")
    records.settings.put(SiteSettings(keep_raw_days=365))
    assert disk.apply_retention(records, now()) == 0


@pytest.mark.parametrize("has_source", [True, False])
def test_a_sitting_ends_at_power_off_unless_the_clock_can_be_believed(station, has_source):
    order = Order("abr-screen", patient_id=add_baby(station.records).id)
    station.clock.source = has_source
    visits = []
    for station.clock.boot in ("first", "first", "second", "second"):
        live = station.begin(order, deaf())
        stopped(live)
        visits.append(live.test.visit_id)
    assert (visits[0], visits[2]) == (visits[1], visits[3])
    assert (visits[1] == visits[2]) == has_source


@pytest.mark.parametrize(("closed", "after"), [("lost_contact", None), ("seen_by_audiology",) * 2])
def test_a_baby_who_comes_back_for_a_screen_is_followed_again(station, closed, after):
    baby = add_baby(station.records, closed=closed)
    stopped(station.begin(Order("abr-screen", patient_id=baby.id), deaf()))
    assert station.records.patients.get(baby.id).closed == after
