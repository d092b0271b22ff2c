from datetime import timedelta

import pytest

from device_service.records.terms import now
from protocols.catalogue import all_protocols
from tests.api.helpers import code, events, finish, ok, serving, start, wait_until
from tests.records.helpers import add_baby, days_ago, file_test, files_holding

BABY = {"record_number": "007", "family_name": "Privatename", "birth_date": str(days_ago(2))}
SLOW = {"patient": "newborn-deaf", "speed": 2}


def test_a_baby_is_listed_checked_screened_reviewed_moved_and_erased(running):
    nurse, doctor, admin = (running.login(role) for role in ("screener", "audiologist", "admin"))
    baby = ok(nurse.post("/patients", json=BABY))
    assert ok(nurse.get("/programme/today"))[0]["standing"]["step"] == "screen"
    assert ok(nurse.post("/station/electrodes", json={"protocol": "abr-screen"}))["check"]["ok"]

    test_id = start(nurse, patient_id=baby["id"], simulation={"patient": "newborn-deaf-left"})
    assert not ok(nurse.get("/station/electrodes"))["running"]
    view = finish(nurse, test_id)
    outcomes = {ear["ear"]: ear["outcome"] for ear in view["result"]["ears"]}
    assert outcomes == {"right": "pass", "left": "refer"}
    assert (view["standing"]["step"], view["standing"]["ears"]) == ("rescreen", ["right", "left"])
    assert view["test"]["operator"] == "Test screener"
    assert ok(doctor.get("/programme/figures"))["total"]["refer_rate"] == 1

    peak = {"kind": "peak", "event": view["result"]["conditions"][0]["event"], "peak": "V"}
    ok(doctor.post(f"/tests/{test_id}/reviews", json={**peak, "latency_ms": 9.25}))
    signed = ok(doctor.post(f"/tests/{test_id}/reviews", json={"kind": "sign"}))
    assert signed["result"] == view["result"]
    assert signed["reviewed"]["conditions"][0]["peaks_ms"]["V"] == 9.25
    assert [each["test"]["id"] for each in ok(doctor.get("/tests?signed=true"))] == [test_id]

    twin = ok(nurse.post("/patients?distinct=true", json={**BABY, "record_number": "008"}))
    move = {"patient_id": twin["id"], "reason": "Privatename twins mixed up"}
    assert ok(doctor.post(f"/tests/{test_id}/move", json=move))["test"]["signed_by"] is None
    assert ok(nurse.get(f"/patients/{baby['id']}"))["tests"] == []

    for patient in (baby, twin):
        ok(admin.delete(f"/patients/{patient['id']}"))
    assert nurse.get(f"/tests/{test_id}").status_code == 404
    assert files_holding(running.records.folder, "Privatename") == []
    assert not running.records.journal_path(test_id).exists()
    assert ok(admin.get("/audit/verification"))["ok"]
    trail = [each["action"] for each in ok(admin.get(f"/audit?subject={test_id}"))][::-1]
    assert [action for action in trail if action != "test.view"] == [
        f"test.{verb}" for verb in ("start", "peak", "sign", "move", "erase")
    ]
    assert "test.view" in trail


def test_a_test_outlives_its_client_and_another_finds_pauses_and_stops_it(running):
    first = running.login("screener")
    with running.holding():
        test_id = start(first, simulation=SLOW)
        stream = events(first, test_id)
        next(stream)
        stream.close()
        first.close()
        wait_until(lambda: running.service.open_streams == 0)

        second = running.login("screener")
        assert ok(second.get("/tests/current"))["test"]["id"] == test_id
        assert code(second.post("/tests", json={"protocol": "abr-screen"})) == (409, "busy")
        assert code(second.post("/station/electrodes", json={"protocol": "abr-screen"})) == (
            409,
            "busy",
        )
        ok(second.post("/station/pause"))
    wait_until(lambda: ok(second.get("/station"))["paused_for"] == "operator_pause")
    ok(second.post("/station/resume"))
    wait_until(lambda: ok(second.get("/station"))["state"] == "running")
    ok(second.post("/station/stop"))
    assert {ear["outcome"] for ear in finish(second, test_id)["result"]["ears"]} == {"incomplete"}
    assert ok(second.get("/tests/current")) is None


def test_shutting_down_stops_and_stores_the_running_test(tmp_path):
    with serving(tmp_path) as running:
        test_id = start(running.login("screener"), simulation=SLOW)
    with serving(tmp_path) as running:
        assert running.records.tests.get(test_id).ended_by == "stopped"


def test_a_lost_electrode_shows_in_the_lights_and_a_forgotten_check_frees_the_rig(
    running, monkeypatch
):
    nurse = running.login("screener")
    asked = {"protocol": "abr-screen", "simulation": {"electrode_off_s": 0}}
    check = ok(nurse.post("/station/electrodes", json=asked))["check"]
    assert "poor" in [each["contact"] for each in check["electrodes"]]
    monkeypatch.setattr("device_service.clinic.contact.UNWATCHED_S", 0)
    wait_until(lambda: running.service.station.activity is None)


@pytest.mark.parametrize(
    ("asked", "status"),
    [
        ({"options": {"level": 40}}, 403),
        ({"loud_confirmed": True}, 403),
        ({"override_reason": "Because"}, 403),
        ({"protocol": "abr-threshold"}, 403),
        ({"options": {"level": 90}}, 422),
        ({"simulation": {"patient": "pyproject.toml"}}, 422),
        ({"patient_id": "nobody"}, 404),
    ],
    ids=str,
)
def test_a_screener_starts_only_the_sites_own_screen(running, asked, status):
    response = running.login("screener").post("/tests", json={"protocol": "abr-screen", **asked})
    assert (response.status_code, running.records.tests.count()) == (status, 0)


def test_the_rescreen_limit_holds_until_an_audiologist_gives_a_reason(running):
    baby, doctor = add_baby(running.records, intensive_care=True), running.login("audiologist")
    file_test(running.records, baby, right="refer", left="pass")
    asked = {"protocol": "abr-screen", "patient_id": baby.id, "simulation": SLOW}
    assert code(doctor.post("/tests", json=asked)) == (409, "rescreen_limit")
    with running.holding():
        test_id = start(doctor, **asked, override_reason="The earphone had slipped")
        ok(doctor.post("/station/stop"))
    assert "slipped" in finish(doctor, test_id)["reviews"][0]["change"]["text"]


def test_protocols_come_with_their_forms_and_the_sites_defaults(running):
    admin = running.login()
    for wrong in ({"level": 90}, {"volume": 1}):
        assert (
            admin.put("/settings/programme", json={"screening_options": wrong}).status_code == 422
        )
    ok(admin.put("/settings/programme", json={"screening_options": {"level": 30}}))
    protocols = ok(admin.get("/protocols"))
    assert len(protocols) == len(all_protocols())
    assert protocols[0]["default_options"]["level"] == 30
    for each in protocols:
        assert each["options_schema"]["properties"].keys() == each["default_options"].keys()


def test_a_duplicate_needs_confirming_and_a_visit_records_why_nothing_was_done(running):
    nurse = running.login("screener")
    baby = ok(nurse.post("/patients", json=BABY))
    assert code(nurse.post("/patients?distinct=true", json=BABY)) == (409, "conflict")
    again = {**BABY, "record_number": None}
    assert code(nurse.post("/patients", json=again)) == (409, "likely_duplicate")
    assert ok(nurse.post("/patient-matches", json=again))[0]["patient"] == baby
    assert (
        nurse.post("/patients", json={**again, "birth_date": str(days_ago(-2))}).status_code == 422
    )
    ok(nurse.post(f"/patients/{baby['id']}/visits", json={"not_performed": "parental_refusal"}))
    assert ok(nurse.get("/patients?q=007"))[0]["standing"]["step"] == "declined"


def test_a_real_service_starts_with_no_rig_and_never_falls_back_to_the_simulator(tmp_path):
    with serving(tmp_path, simulated=False) as running:
        admin = running.login()
        assert "no_rig" in [notice["code"] for notice in ok(admin.get("/device"))["notices"]]
        for asked in ({}, {"simulation": {"patient": "newborn-normal"}}):
            response = admin.post("/tests", json={"protocol": "abr-screen", **asked})
            assert code(response) == (422, "refused")
        assert running.records.tests.count() == 0


def test_a_recovered_database_and_a_doubtful_clock_show_until_an_admin_acts(tmp_path):
    (tmp_path / "records.db").write_bytes(b"not a database" * 100)
    with serving(tmp_path, simulated=False) as running:
        admin, clock = running.login(), running.service.station.clock
        clock.source, clock.error = False, -timedelta(3)

        def notices():
            return {each["code"] for each in ok(admin.get("/device"))["notices"]} - {"disk_low"}

        assert notices() == {"no_rig", "clock_untrusted", "database_recovered"}
        ok(admin.put("/device/clock", json={"now": now().isoformat()}))
        ok(admin.delete("/device/recovery"))
        assert notices() == {"no_rig"}
        assert abs(clock.error) < timedelta(minutes=2)
