"""A synthetic /da/, and a site's own recorded sound."""

import io
import math
import warnings
from collections.abc import Mapping
from functools import cache

import numpy as np
from scipy import fft, signal
from scipy.io import wavfile

from protocols.sound import Measure, Sound
from protocols.stimuli.noise import band_noise
from protocols.stimuli.tones import ramped, times_s
from protocols.terms import AUDIO_RATE_HZ, FloatArray, WavefiveError

DA_S = 0.040
_VOICING_FROM_S = 0.005
_BURST_S = 0.010
_F0_HZ = (103.0, 121.0)
_HARMONICS = 45
# Start and end frequency, and bandwidth, in Hz: an alveolar stop opening into /a/.
_FORMANTS = (
    (220, 720, 90),
    (1700, 1240, 110),
    (2580, 2500, 170),
    (3600, 3600, 250),
    (4500, 4500, 300),
)


@cache
def da() -> Sound:
    """40 ms: a burst in the first 10 ms, and voicing from 5 ms on a rising pitch."""
    samples = np.zeros(round(DA_S * AUDIO_RATE_HZ))
    voice = _voice(DA_S - _VOICING_FROM_S)
    samples[-len(voice) :] = voice / np.abs(voice).max()
    burst = band_noise(2500, 4600, _BURST_S, 0.0002).samples
    samples[: len(burst)] += 0.4 * burst * np.exp(-times_s(_BURST_S) / 0.002)
    return _at_unit_level("da", samples)


def _voice(duration_s: float) -> FloatArray:
    """Harmonics of the gliding pitch, each shaped by the formants as they stand at that moment."""
    time_s = times_s(duration_s)
    glide = time_s / duration_s
    f0_hz = _F0_HZ[0] + (_F0_HZ[1] - _F0_HZ[0]) * glide
    cycles = time_s * (_F0_HZ[0] + f0_hz) / 2
    numbers = np.arange(1, _HARMONICS + 1)[:, None]
    harmonics_hz = numbers * f0_hz
    # The glottis falls by 12 dB an octave, and the lips give 6 dB back.
    response = 1 / (1 + 1j * harmonics_hz / 200)
    for start_hz, end_hz, bandwidth_hz in _FORMANTS:
        formant_hz = start_hz + (end_hz - start_hz) * glide
        response *= formant_hz**2 / (
            formant_hz**2 - harmonics_hz**2 + 1j * harmonics_hz * bandwidth_hz
        )
    return ramped((response * np.exp(2j * np.pi * numbers * cycles)).real.sum(axis=0), 0.001)


def from_wav(data: bytes, name: str, longest_s: float) -> Sound:
    """The first channel of a WAV file, with its level set by its RMS."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", wavfile.WavFileWarning)  # Editors add their own chunks.
            warnings.filterwarnings("error", "Reached EOF prematurely")
            rate_hz, stored = wavfile.read(io.BytesIO(data))
    except Exception as error:  # The reader raises many kinds on a broken header.
        raise WavefiveError(
            f"{name} cannot be read ({error}); save it as a PCM WAV file."
        ) from None
    samples = (stored if stored.ndim == 1 else stored[:, 0]).astype(np.float64)
    if not 8000 <= rate_hz <= 384_000:
        raise WavefiveError(f"{name} is sampled at {rate_hz} Hz; save it at 48000 Hz.")
    if not 0.02 <= len(samples) / rate_hz <= longest_s:
        raise WavefiveError(
            f"{name} lasts {len(samples) / rate_hz:.3g} s; use a sound of 0.02 to {longest_s:g} s."
        )
    if not np.isfinite(samples).all() or np.ptp(samples) == 0:
        raise WavefiveError(f"The first channel of {name} is silent or damaged; save it again.")
    common = math.gcd(AUDIO_RATE_HZ, rate_hz)
    resampled = signal.resample_poly(
        samples - samples.mean(), AUDIO_RATE_HZ // common, rate_hz // common
    )
    return _at_unit_level("speech", resampled)


def equalised(sound: Sound, gains_db: Mapping[float, float]) -> tuple[Sound, float]:
    """The sound shaped by gains by frequency, with no delay; and the dB that this adds to it."""
    length = fft.next_fast_len(2 * len(sound.samples), real=True)
    octaves = np.log2(np.maximum(fft.rfftfreq(length, 1 / AUDIO_RATE_HZ), 1))
    known_hz = sorted(gains_db)
    curve_db = np.interp(octaves, np.log2(known_hz), [gains_db[hz] for hz in known_hz])
    shaped = fft.irfft(fft.rfft(sound.samples, length) * 10 ** (curve_db / 20), length)
    shaped = shaped[: len(sound.samples)]
    return _at_unit_level(sound.name, shaped), 10 * math.log10(2 * np.mean(shaped**2))


def _at_unit_level(name: str, samples: FloatArray) -> Sound:
    return Sound(name, samples / np.sqrt(2 * np.mean(samples**2)), Measure.STEADY)
