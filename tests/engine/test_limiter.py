import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from device_service.engine.mixer import Mixer
from device_service.engine.request import Request
from device_service.rig.calibration import LevelRefused
from device_service.rig.limiter import Limiter, ceiling_db
from protocols.plan import Block
from protocols.results import Findings
from protocols.sound import Level, Measure, Sound, Train
from protocols.stimuli.tones import tone
from protocols.stimuli.transients import chirp, click, pip
from protocols.terms import AUDIO_RATE_HZ, Ear, Scale
from tests.engine.helpers import FULL_SCALE_DB, Loopback, calibration, make_session

ZERO_HL_DB = {500: 9.5, 1000: 5.5, 2000: 11.5, 4000: 15.0}


def train(sound, level, rate_hz=1):
    onsets = np.arange(0, AUDIO_RATE_HZ, AUDIO_RATE_HZ // rate_hz)
    return Train(sound, Ear.LEFT, level, onsets, np.ones_like(onsets), None)


def play(*trains, rig=None):
    rig = rig or calibration()
    limiter = Limiter(rig, age_days=2, loud_confirmed=True)
    audio = Mixer(rig, limiter).mix(Block(AUDIO_RATE_HZ, trains))
    limiter.check_samples(audio)
    return audio[Ear.LEFT]


@pytest.mark.parametrize(
    ("age_days", "confirmed", "ceiling"),
    [(2, True, 85), (None, True, 85), (9000, True, 100), (9000, False, 80), (2, False, 80)],
)
def test_the_ceiling_follows_age_and_confirmation(age_days, confirmed, ceiling):
    assert ceiling_db(age_days, confirmed) == ceiling


@pytest.mark.parametrize(
    ("sound", "scale", "rate_hz"),
    [(tone(hz, 0.5, 0.01), Scale.HL, 1) for hz in ZERO_HL_DB]
    + [(sound, Scale.NHL, 40) for sound in (click(), chirp(), pip(500), pip(4000))],
)
def test_the_ceiling_is_allowed_and_a_decibel_more_is_refused(sound, scale, rate_hz):
    assert play(train(sound, Level(85, scale), rate_hz)).any()
    with pytest.raises(LevelRefused):
        play(train(sound, Level(86, scale), rate_hz))


def test_tones_that_are_each_allowed_are_refused_when_their_sum_is_not():
    def tones(level_db):
        return [train(tone(hz, 0.5, 0.01), Level(level_db, Scale.HL)) for hz in ZERO_HL_DB]

    assert play(*tones(78.9)).any()
    with pytest.raises(LevelRefused, match="measures above"):
        play(*tones(80))


def test_a_site_cannot_lift_the_limit_with_its_own_reference_levels():
    rig = calibration()
    lifted = rig.references.model_copy(update={"tone_db_spl": {1000: 40}, "click_db_pe_spl": 50})
    rig = rig.model_copy(update={"references": lifted})
    for sound, scale in ((tone(1000, 0.5, 0.01), Scale.HL), (click(), Scale.NHL)):
        with pytest.raises(LevelRefused):
            play(train(sound, Level(80, scale)), rig=rig)


@pytest.mark.parametrize("value", [np.nan, np.inf, 1.5])
def test_samples_that_cannot_be_played_are_refused(value):
    with pytest.raises(LevelRefused):
        Limiter(calibration(), 9000, True).check_samples({Ear.LEFT: np.array([0, value])})


def test_a_loud_tone_is_caught_when_it_comes_in_small_pieces():
    limiter = Limiter(calibration(), 2, True)
    samples = tone(1000, 0.2, 0).samples * 10 ** ((87 + 5.5 - FULL_SCALE_DB) / 20)
    with pytest.raises(LevelRefused):
        for piece in np.array_split(samples, 100):
            limiter.check_samples({Ear.LEFT: piece})


@given(
    frequency_hz=st.sampled_from(list(ZERO_HL_DB)),
    lie_db=st.floats(0, 80),
    level_db=st.floats(0, 130),
    scale=st.sampled_from(Scale),
    measure=st.sampled_from(Measure),
    duration_s=st.sampled_from([0.002, 0.02, 0.3]),
    copies=st.integers(1, 5),
    confirmed=st.booleans(),
)
def test_no_plan_gets_a_sample_past_the_limiter(
    frequency_hz, lie_db, level_db, scale, measure, duration_s, copies, confirmed
):
    """The plan may lie about its sound's amplitude, kind and frequency, and stack it."""
    samples = tone(frequency_hz, duration_s, 0).samples * 10 ** (lie_db / 20)
    sound = Sound("liar", samples, measure, 1000)

    def plan():
        yield Block(100)
        yield Block(AUDIO_RATE_HZ, (train(sound, Level(level_db, scale), 2),) * copies)
        return Findings()

    rig = Loopback()
    request = Request("trial", seed=1, age_days=2, loud_confirmed=confirmed)
    with pytest.MonkeyPatch.context() as monkeypatch:
        make_session(monkeypatch, plan, rig, request=request).run()
    heard = rig.heard[:, 0]
    assert np.abs(heard).max() <= 10 ** ((85 + 35.5 - FULL_SCALE_DB) / 20) * 1.0001
    energy = np.cumsum(heard**2)
    loudest = 2 * (energy[9600:] - energy[:-9600]).max() / 9600
    assert loudest <= 10 ** ((85.5 + ZERO_HL_DB[frequency_hz] - FULL_SCALE_DB) / 10)


def test_a_sound_that_rings_across_blocks_equals_the_same_sound_in_one():
    rig = calibration()
    long_tone = Train(
        tone(1000, 0.7, 0.01), Ear.LEFT, Level(60, Scale.SPL), np.array([50]), np.array([-1]), None
    )
    whole = Mixer(rig, Limiter(rig, 2)).mix(Block(48_000, (long_tone,)))[Ear.LEFT]
    mixer = Mixer(rig, Limiter(rig, 2))
    parts = [
        mixer.mix(block)[Ear.LEFT] for block in [Block(4800, (long_tone,))] + [Block(4800)] * 9
    ]
    np.testing.assert_array_equal(np.concatenate(parts), whole)
