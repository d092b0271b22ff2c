import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from device_service.rig.calibration import LevelRefused
from device_service.rig.reference_levels import NoReferenceLevel, published_references
from protocols.sound import Level
from protocols.stimuli.noise import band_noise
from protocols.stimuli.tones import modulated_tone, multi_tone, tone
from protocols.stimuli.transients import chirp, click, pip
from protocols.terms import AUDIO_RATE_HZ, Ear, Scale, Transducer
from tests.engine.helpers import calibration

INSERT = published_references(Transducer.INSERT)
UNEVEN = {250: 100.0, 1000: 110.0, 4000: 104.0, 8000: 95.0}


@pytest.mark.parametrize(
    ("sound", "level", "scale", "expected"),
    [
        (click(), Level(35, Scale.NHL), Scale.PE_SPL, 70.5),
        (pip(2000), Level(30, Scale.NHL), Scale.PE_SPL, 58.5),
        (tone(4000, 0.5, 0.01), Level(40, Scale.HL), Scale.SPL, 55),
        (tone(500, 0.5, 0.01), Level(50, Scale.SPL), Scale.HL, 40.5),
    ],
)
def test_levels_convert_by_the_published_references(sound, level, scale, expected):
    assert INSERT.convert(sound, level, scale) == pytest.approx(expected)


@given(st.floats(-10, 120), st.sampled_from(Scale), st.sampled_from(Scale))
def test_a_conversion_and_its_inverse_cancel(level_db, first, second):
    sound = modulated_tone(1000, 40, 0.2)
    there = INSERT.convert(sound, Level(level_db, first), second)
    assert INSERT.convert(sound, Level(there, second), first) == pytest.approx(level_db, abs=1e-9)


def test_a_missing_reference_is_refused_not_guessed():
    with pytest.raises(NoReferenceLevel):
        published_references(Transducer.INSERT, "2cc").zero_db(click(), Scale.NHL)


def test_unchecked_references_and_the_chirp_are_provisional():
    confirmed = INSERT.model_copy(update={"transient_checked": True})
    assert INSERT.is_provisional(click(), Scale.NHL)
    assert not confirmed.is_provisional(click(), Scale.NHL)
    assert confirmed.is_provisional(chirp(), Scale.NHL)


@pytest.mark.parametrize(
    "sound",
    [
        tone(2000, 1, 0),
        modulated_tone(500, 90, 1),
        band_noise(707, 1414, 1),
        multi_tone((1500, 3000, 6000, 7559), 3400, 1, 0),
    ],
)
def test_a_sound_has_its_level_through_an_uneven_earphone(sound):
    gain = calibration(tones=UNEVEN).gain(sound, Ear.LEFT, Level(63, Scale.SPL))
    octaves = np.log2(np.maximum(np.fft.rfftfreq(AUDIO_RATE_HZ, 1 / AUDIO_RATE_HZ), 1))
    response = 10 ** (np.interp(octaves, np.log2(list(UNEVEN)), list(UNEVEN.values())) / 20)
    pressure = np.fft.irfft(np.fft.rfft(gain * sound.samples) * response)
    assert 10 * np.log10(2 * np.mean(pressure**2)) == pytest.approx(63, abs=0.1)


@pytest.mark.parametrize(
    ("frequency_hz", "level_db", "message"),
    [(125, 60, "calibrated range"), (1000, 105, "cleanly"), (1000, 15, "cleanly")],
)
def test_what_was_not_measured_or_cannot_be_delivered_is_refused(frequency_hz, level_db, message):
    rig = calibration(tones=UNEVEN, highest_dbfs=-6, lowest_dbfs=-90)
    with pytest.raises(LevelRefused, match=message):
        rig.gain(tone(frequency_hz, 0.5, 0.01), Ear.LEFT, Level(level_db, Scale.SPL))
