from dataclasses import replace

import pytest

from protocols.abr import rule
from protocols.abr.reading import Criteria, Reading
from protocols.sound import Condition
from protocols.terms import Cause, Response
from tests.screen.helpers import screened, take

NOTHING = Reading(Condition("1"), sweeps=3000, log_evidence=-1.0, log_evidence_smallest=-1.0)


@pytest.mark.parametrize("absent_noise_nv", [20.0, 40.0])
@pytest.mark.parametrize(
    ("noise_nv", "last", "response"),
    [
        (24.0, True, Response.ABSENT),
        (24.0, False, Response.INCONCLUSIVE),
        (26.0, True, Response.INCONCLUSIVE),
    ],
)
def test_25_nv_allows_absent_only_at_the_end(absent_noise_nv, noise_nv, last, response):
    reading = replace(NOTHING, residual_noise_nv=noise_nv)
    assert rule.answer(reading, Criteria(absent_noise_nv=absent_noise_nv), last=last) is response


def test_an_early_absent_needs_the_protocols_own_noise_limit():
    reading = replace(NOTHING, residual_noise_nv=24.0, log_evidence_smallest=-9.0)
    assert rule.answer(reading, Criteria(absent_noise_nv=20.0)) is Response.INCONCLUSIVE
    assert rule.answer(reading, Criteria(absent_noise_nv=40.0)) is Response.ABSENT


def test_a_short_recording_gives_the_noise_reached_and_needed():
    ear = screened(take(seconds=5, hears=False, noise_uv=2.0)).ears[0]
    assert ear.cause is Cause.TOO_LITTLE_DATA
    assert "The residual noise was" in ear.reason
    assert "25 nV" in ear.reason
