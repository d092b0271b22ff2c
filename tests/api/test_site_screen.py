"""What a protocol declares decides how it is treated; its id and its place in the list do not."""

from dataclasses import replace

import pytest

from device_service.clinic.rules import ProgrammeRules
from device_service.reports.message import loinc
from protocols import catalogue
from tests.api.helpers import ok


@pytest.fixture
def other_screen(monkeypatch):
    """A second kind of screen that sorts first, and has options of the same names."""
    other = replace(
        catalogue.find_protocol("abr-screen"),
        id="aaa-screen",
        screen_kind="other",
        method_code=("LA0000-0", "Another method"),
    )
    listed = (other, *catalogue.all_protocols())
    for module in ("api.catalogue", "clinic.rules", "reports.observations"):
        monkeypatch.setattr(f"device_service.{module}.all_protocols", lambda: listed)
    return other


def test_the_service_names_the_sites_screen_and_keeps_its_options_to_it(other_screen, running):
    admin = running.login()

    def screens():
        listed = ok(admin.get("/protocols"))
        assert sum(each["site_screen"] for each in listed) == 1
        return [(p["id"], p["site_screen"], p["default_options"]["level"]) for p in listed[:2]]

    assert screens() == [("abr-screen", True, 35), ("aaa-screen", False, 35)]
    rules = {"screening_options": {"level": 30}}
    ok(admin.put("/settings/programme", json=rules))
    assert screens() == [("abr-screen", True, 30), ("aaa-screen", False, 35)]
    ok(admin.put("/settings/programme", json=rules | {"screen_protocol": "aaa-screen"}))
    assert screens() == [("aaa-screen", True, 30), ("abr-screen", False, 35)]
    for wrong in ("abr-threshold", "gone"):
        refusal = admin.put("/settings/programme", json={"screen_protocol": wrong})
        assert refusal.status_code == 422 and "abr-screen" in refusal.json()["detail"]


def test_a_screen_that_has_gone_gives_way_to_the_default_without_its_options():
    rules = ProgrammeRules(screen_protocol="gone", screening_options={"level": 40})
    assert rules.site_screen().id == "abr-screen"
    assert not rules.default_options(rules.site_screen())


def test_a_screens_method_code_comes_from_its_definition(other_screen):
    assert loinc("screen_method", "aaa-screen").code == "LA0000-0"
    assert loinc("screen_method", "abr-screen").code == "LA10387-1"
    assert loinc("screen_method", "abr-threshold") is None
