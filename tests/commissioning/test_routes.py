"""Set-up, calibration and the daily check through the real server."""

import pytest

from tests.api.helpers import code, ok, serving


@pytest.fixture
def running(tmp_path):
    with serving(tmp_path) as running:
        yield running


def set_up(admin):
    devices = ok(admin.get("/rig/devices"))
    sound = {"card": devices["cards"][0]["identity"], "left": 1, "right": 2, "sync": 3}
    amplifier = {"stream": devices["streams"][0]["name"], "channels": ["Cz-M1"], "sync": "AUX"}
    return ok(admin.put("/rig", json={"sound": sound, "amplifier": amplifier}))


def test_a_rig_is_set_up_and_calibrated_to_within_half_a_decibel(running):
    admin = running.login()
    assert ok(admin.get("/rig"))["settings"] is None
    assert set_up(admin)["calibrations"][0]["valid"] is False
    assert ok(admin.get("/rig"))["settings"]["virtual"]
    for step in ok(admin.post("/rig/calibration", json={"meter_serial": "M-1"}))["steps"]:
        assert ok(admin.get("/rig/calibration"))["next_step"] == step["id"]
        ok(admin.post(f"/rig/calibration/steps/{step['id']}/play", json={"seconds": 0.5}))
        meter = ok(admin.get("/rig/virtual-meter"))[step["outlet"]]
        reading = meter["level_db_spl" if step["frequency_hz"] else "peak_db_spl"]
        ok(admin.put(f"/rig/calibration/steps/{step['id']}", json={"meter_db": reading}))
    assert ok(admin.post("/rig/calibration/finish", json={}))["operator"] == "Test admin"
    assert ok(admin.get("/rig/abilities"))["calibrations"][0]["valid"]
    assert len(ok(admin.get("/rig/calibrations"))) == 1
    for ear in ("left", "right"):
        for hz in (250, 1000, 3000, 8000):
            asked = {
                "outlet": ear,
                "level_db": 60,
                "scale": "SPL",
                "frequency_hz": hz,
                "seconds": 1,
            }
            ok(admin.post("/rig/spot-check", json=asked))
            level_db = ok(admin.get("/rig/virtual-meter"))[ear]["level_db_spl"]
            assert level_db == pytest.approx(60, abs=0.5)


def test_the_daily_check_is_due_until_one_passes(running):
    screener = running.login("screener")
    assert ok(screener.get("/rig/check")) == {"due": True, "last": None}
    ok(screener.post("/rig/listening/1"))
    checks = ok(screener.post("/rig/check", json={"heard": ["left", "right"]}))["checks"]
    assert [check["name"] for check in checks if not check["ok"]] == ["left_right"]
    assert ok(screener.get("/rig/check"))["due"]
    assert ok(screener.post("/rig/check", json={}))["ok"]
    assert not ok(screener.get("/rig/check"))["due"]


def test_only_an_admin_changes_the_rig_and_never_during_a_test(running):
    admin, screener = running.login(), running.login("screener")
    set_up(admin)
    settings = ok(admin.get("/rig"))["settings"]
    assert code(screener.put("/rig", json=settings)) == (403, "forbidden")
    assert screener.post("/rig/calibration", json={"meter_serial": "M-1"}).status_code == 403
    with running.service.station.claim("test"):
        assert code(admin.put("/rig", json=settings)) == (409, "busy")
        assert code(admin.post("/rig/listening/1")) == (409, "busy")


def test_a_client_cannot_make_the_service_read_a_file(running, tmp_path):
    admin = running.login()
    set_up(admin)
    light = {"stream": "light", "channel_map": str(tmp_path / "map.toml")}
    settings = {**ok(admin.get("/rig"))["settings"], "fnirs": light}
    assert code(admin.put("/rig", json=settings)) == (422, "refused")


def test_a_service_of_real_records_takes_no_virtual_rig_fault_or_meter(tmp_path):
    with serving(tmp_path, simulated=False) as running:
        admin = running.login()
        virtual = {"virtual": True, "sound": {"card": "any", "left": 1, "right": 2}}
        assert admin.put("/rig", json=virtual).status_code == 409
        assert admin.post("/rig/check", json={"faults": ["crosstalk"]}).status_code == 422
        assert admin.get("/rig/virtual-meter").status_code == 404
