"""A clock that jumps is doubted, harms nothing meanwhile, and is trusted again once it is right."""

from datetime import timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from device_service.cli.main import run_command
from device_service.clinic.ages import with_age_of
from device_service.clinic.clock import Doubt, set_clock, watch_clock
from device_service.clinic.folder import DataFolder
from device_service.commissioning.checks import Checkup
from device_service.commissioning.workshop import check_clock, keep_checkup, last_checkup
from device_service.engine.request import Request
from device_service.records.terms import now
from device_service.rig.limiter import BABY_CEILING_DB, CEILING_DB, ceiling_db
from tests.records.helpers import FakeClock, add_baby, days_ago, file_test

YEARS = timedelta(5 * 365)
ADMIN = "Admin Example"


class RunningClock(FakeClock):
    """Time can truly pass for it, with the power on or off."""

    def __init__(self):
        super().__init__()
        self.passed, self.ran = timedelta(), timedelta()

    def now(self):
        return super().now() + self.passed

    def uptime_s(self):
        return super().uptime_s() + self.ran.total_seconds()

    def set(self, moment):
        self.error = moment - now() - self.passed

    def wait(self, days, *, off=False):
        self.passed += timedelta(days)
        self.ran = timedelta() if off else self.ran + timedelta(days)
        self.boot += "+" * off


@pytest.fixture
def records(folder):
    return folder.records()


@pytest.fixture
def clock(records):
    clock = RunningClock()
    assert watch_clock(records, clock).trusted
    return clock


def ceiling_for(patient, state):
    return ceiling_db(with_age_of(patient, Request("abr-threshold"), state).age_days, True)


@pytest.mark.parametrize(
    ("off", "error", "doubt"),
    [
        (False, timedelta(2), Doubt.JUMPED_AHEAD),
        (True, YEARS, Doubt.JUMPED_AHEAD),
        (False, -timedelta(30), Doubt.JUMPED_BACK),
    ],
)
def test_a_jump_is_doubted_for_as_long_as_it_lasts(records, clock, off, error, doubt):
    clock.wait(0, off=off)
    clock.error = error
    for _ in range(3):
        assert watch_clock(records, clock).doubt is doubt
        records.audit.record(ADMIN, "session.begin")
        clock.wait(3)
    clock.error = timedelta()
    assert watch_clock(records, clock).trusted


def test_time_that_truly_passes_is_no_jump(records, clock):
    for days, off in ((400, False), (10, True), (10, True)):
        clock.wait(days, off=off)
        assert watch_clock(records, clock).trusted


def test_network_time_may_make_up_a_weekend_that_a_clock_with_no_battery_missed(records, clock):
    clock.wait(3, off=True)
    clock.source, clock.error = False, -timedelta(3)
    assert watch_clock(records, clock).doubt is Doubt.NO_SOURCE
    clock.source, clock.error = True, timedelta()
    assert watch_clock(records, clock).trusted


def test_a_device_from_the_cupboard_is_confirmed_once(records, clock):
    clock.wait(200, off=True)
    state = watch_clock(records, clock)
    assert state.doubt is Doubt.JUMPED_AHEAD
    newborn = add_baby(records, birth_date=days_ago(-198))
    assert 1 < with_age_of(newborn, Request("abr-screen"), state).age_days < 4
    set_clock(records, clock, clock.now(), ADMIN)
    clock.wait(1, off=True)
    assert watch_clock(records, clock).trusted


def test_a_wrong_time_that_was_confirmed_can_be_taken_back(records, clock):
    set_clock(records, clock, now() + YEARS, ADMIN)
    file_test(records, right="pass", at=clock.now())
    set_clock(records, clock, now(), ADMIN)
    assert watch_clock(records, clock).trusted
    clock.error = YEARS
    assert watch_clock(records, clock).doubt is Doubt.JUMPED_AHEAD


def test_records_that_kept_no_mark_are_dated_by_their_last_test(records):
    file_test(records, right="pass")
    records.database.execute("DELETE FROM settings")
    clock = FakeClock()
    clock.error = YEARS
    assert watch_clock(records, clock).doubt is Doubt.JUMPED_AHEAD


def test_no_run_of_clock_faults_gives_a_newborn_an_older_ceiling(records):
    newborn, adult = add_baby(records), add_baby(records, birth_date=days_ago(9000))
    errors = st.sampled_from([0, 0.5, 13, 800, 1825, -40, -20_000]).map(timedelta)

    @given(st.lists(st.tuples(errors, st.booleans(), st.booleans()), max_size=6))
    def holds(faults):
        clock = RunningClock()
        set_clock(records, clock, now(), ADMIN)
        for clock.error, clock.source, off in faults:
            clock.wait(0, off=off)
            state = watch_clock(records, clock)
            assert ceiling_for(newborn, state) == BABY_CEILING_DB
            assert state.believed < now() + timedelta(14)
            if clock.error >= timedelta():
                assert ceiling_for(adult, state) == CEILING_DB

    holds()


def test_a_clock_that_was_never_trusted_raises_no_ceiling(records):
    records.database.execute("DELETE FROM settings")
    clock = FakeClock()
    clock.source, clock.error = False, YEARS
    assert ceiling_for(add_baby(records), watch_clock(records, clock)) == BABY_CEILING_DB


@pytest.mark.parametrize("error", [YEARS, -YEARS])
def test_a_first_start_is_held_against_the_day_of_installing(records, error):
    records.database.execute("DELETE FROM settings")
    clock, newborn = FakeClock(), add_baby(records)
    for clock.error in (error, YEARS):
        state = watch_clock(records, clock)
        assert not state.trusted and ceiling_for(newborn, state) == BABY_CEILING_DB
        records.audit.record(ADMIN, "session.begin")
    clock.error = timedelta(30)
    assert watch_clock(records, clock).trusted


def test_a_spell_with_no_source_does_not_hide_a_jump_back(records, clock):
    clock.wait(400)
    assert watch_clock(records, clock).trusted
    clock.source = False
    assert watch_clock(records, clock).doubt is Doubt.NO_SOURCE
    clock.source, clock.error = True, -timedelta(300)
    assert watch_clock(records, clock).doubt is Doubt.JUMPED_BACK


def test_the_last_daily_check_says_of_the_clock_what_the_notices_say(records, clock):
    checks = (check_clock(records, clock),)
    keep_checkup(records, Checkup(ok=True, simulated=False, checked_at=now(), checks=checks), ADMIN)
    clock.error = YEARS
    doubted = last_checkup(records, clock)
    assert not doubted.ok and doubted.checks[0].detail == watch_clock(records, clock).message
    keep_checkup(records, doubted, ADMIN)
    set_clock(records, clock, now(), ADMIN)
    assert last_checkup(records, clock).ok


def test_the_command_line_shows_and_confirms_the_clock(tmp_path, capsys, monkeypatch):
    with DataFolder(tmp_path) as folder:
        folder.records()
    monkeypatch.setattr("device_service.clinic.clock.now", lambda: now() + YEARS)
    for flags, said in (([], "jumped ahead"), (["--confirm"], "trusted"), ([], "trusted")):
        assert run_command(["clock", *flags, "--data-dir", str(tmp_path)]) == 0
        assert said in capsys.readouterr().out
