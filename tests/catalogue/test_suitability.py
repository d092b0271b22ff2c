import pytest

from device_service.engine.replay import replay
from device_service.engine.request import Request
from device_service.engine.session import Session
from device_service.simulator.patient import load_patient
from device_service.simulator.virtual_rig import VirtualRig
from protocols.ages import parse_age
from protocols.suitability import Ages


@pytest.mark.parametrize(
    ("age", "words"),
    [
        ("30h", "from 2 months of age, and this one is 1 day old"),
        ("2m", None),
        ("3y", None),
        ("37m", "up to 3 years of age, and this one is 3 years old"),
    ],
)
def test_only_an_age_outside_the_declared_ones_is_warned_of(age, words):
    warning = Ages(parse_age("2m"), parse_age("3y")).warning(parse_age(age))
    assert words in warning if words else warning is None


@pytest.mark.parametrize(("age_days", "is_warned"), [(245, True), (9000, False), (None, False)])
def test_audiometry_on_a_baby_says_so_first_in_both_languages(tmp_path, age_days, is_warned):
    request, path = Request("audiometry", seed=1, age_days=age_days), tmp_path / "a.wavefive"
    session = Session(request, VirtualRig(load_patient("adult-normal")), path)
    session.stop()
    result = session.run()
    assert ("this one is 8 months old" in "".join(result.warnings[:1])) == is_warned
    assert ("este tiene 8 meses" in result.model_dump_json()) == is_warned
    assert replay(path).warnings == result.warnings
