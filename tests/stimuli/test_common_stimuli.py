import numpy as np
import pytest

from protocols.stimuli.noise import band_noise
from protocols.stimuli.tones import modulated_tone
from protocols.stimuli.transients import chirp, chirp_arrival_s, click, narrow_band_chirp, pip
from protocols.terms import AUDIO_RATE_HZ


def spectrum(sound):
    """One bin a hertz."""
    return np.fft.rfft(sound.samples, AUDIO_RATE_HZ)


def ratio_db(first, second):
    return 20 * np.log10(np.abs(first / second))


def test_a_click_lasts_a_tenth_of_a_millisecond():
    assert click().samples.max() == 1
    assert click().samples.sum() / AUDIO_RATE_HZ == pytest.approx(1e-4)


def test_the_chirp_has_the_spectrum_of_the_click():
    band = slice(600, 8000)
    assert np.abs(ratio_db(spectrum(chirp())[band], spectrum(click())[band])).max() < 0.6


def test_the_chirp_plays_low_frequencies_first():
    delays_s = -np.diff(np.unwrap(np.angle(spectrum(chirp())))) / (2 * np.pi)
    for frequency_hz in (710, 2000, 5700):
        around = slice(frequency_hz - 150, frequency_hz + 150)
        assert delays_s[around].mean() == pytest.approx(chirp_arrival_s(frequency_hz), abs=1e-4)
    assert chirp_arrival_s(5700) - chirp_arrival_s(710) == pytest.approx(3.1e-3, abs=1e-4)


@pytest.mark.parametrize("frequency_hz", [500, 1000, 2000, 4000])
def test_a_narrow_band_chirp_has_the_frequency_and_energy_of_its_pip(frequency_hz):
    sounds = pip(frequency_hz), narrow_band_chirp(frequency_hz)
    for sound in sounds:
        assert np.abs(spectrum(sound)).argmax() == pytest.approx(frequency_hz, rel=0.03)
    assert abs(ratio_db(*(np.linalg.norm(sound.samples) for sound in sounds))) < 0.1


def test_a_modulated_tone_has_two_side_bands_of_half_its_carrier():
    amplitude = np.abs(spectrum(modulated_tone(1000, 90, 1)))
    assert list(np.flatnonzero(amplitude > 1)) == [910, 1000, 1090]
    assert amplitude[[910, 1090]] == pytest.approx(amplitude[1000] / 2)


def test_noise_stays_in_its_band():
    assert list(np.flatnonzero(np.abs(spectrum(band_noise(707, 1414, 1))) > 1)[[0, -1]]) == [
        707,
        1414,
    ]
