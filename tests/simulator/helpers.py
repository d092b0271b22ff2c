"""Plays trains to a virtual patient by either path, and averages what comes back."""

import numpy as np
from scipy import signal

from device_service.simulator.body import Body
from device_service.simulator.patient import load_patient
from device_service.simulator.shortcut import Shortcut
from device_service.simulator.transducers import transducer_for
from protocols.plan import Block, Need, Needs
from protocols.sound import Condition, Level, Measure, Train
from protocols.terms import AUDIO_RATE_HZ, Ear, Modality, Scale

BRAINSTEM = Need(Modality.EEG, 4000, preferred_rate_hz=16_000)
STEADY = Need(Modality.EEG, 1000, preferred_rate_hz=2000)
CORTEX = Need(Modality.EEG, 100, preferred_rate_hz=1000)
BUTTON = Need(Modality.BUTTON)
NO_NOISE = dict.fromkeys(
    (
        *("eeg_uv", "slow_eeg_uv", "muscle_bursts_per_min", "blinks_per_min", "pops_per_min"),
        *("heartbeat_uv", "mains_uv", "offset_uv"),
    ),
    0,
)


def average_patient(preset, **changes):
    """The preset with no noise, drift or individual variation."""
    quiet = load_patient(preset).changed(
        noise=NO_NOISE, responses={"variation": 0}, faults={"clock_drift_ppm": 0}
    )
    return quiet.changed(**changes)


def train(sound, level_db, rate_hz, count, ear=Ear.RIGHT, scale=None, alternate=True, start_s=0.1):
    """Onsets are counted from the start of the whole run."""
    scale = scale or (Scale.NHL if sound.measure is Measure.TRANSIENT else Scale.HL)
    onsets = np.round((start_s + np.arange(count) / rate_hz) * AUDIO_RATE_HZ).astype(np.int64)
    polarities = 1 - 2 * (np.arange(count) % 2) * alternate
    return Train(sound, ear, Level(level_db, scale), onsets, polarities, Condition("1", ear))


def length_of(trains):
    end = max(int(each.onsets[-1]) + len(each.sound.samples) for each in trains)
    return end + round(1.4 * AUDIO_RATE_HZ)


def audio_of(trains, calibration, outlets):
    audio = np.zeros((len(outlets), length_of(trains)), np.float32)
    for each in trains:
        for outlet in calibration.outlets(each.ear):
            scaled = each.sound.samples * calibration.gain(each.sound, outlet, each.level)
            for onset, sign in zip(each.onsets, each.polarities, strict=True):
                audio[outlets.index(outlet), onset : onset + len(scaled)] += sign * scaled
    return audio


def by_audio(patient, need, trains, seed=0, transducer=None, loudspeaker=False):
    hardware, calibration = transducer_for(Needs((need,), 60, loudspeaker), transducer)
    body = Body(patient, hardware, (need,), seed)
    body.play(audio_of(trains, calibration, hardware.outlets))
    return body.head.read(need.modality).samples


def by_shortcut(patient, need, trains, seed=0):
    shortcut = Shortcut(patient, Needs((need,), 60), seed, loud_confirmed=True)
    parts = []
    for first in range(0, length_of(trains), AUDIO_RATE_HZ):
        inside = []
        for t in trains:
            now = (t.onsets >= first) & (t.onsets < first + AUDIO_RATE_HZ)
            onsets, polarities = t.onsets[now] - first, t.polarities[now]
            inside.append(Train(t.sound, t.ear, t.level, onsets, polarities, t.condition))
        evidence = shortcut.play(Block(AUDIO_RATE_HZ, tuple(inside)))
        parts.append(evidence.chunks[need.modality].samples)
    return np.concatenate(parts)


def averaged(samples, need, played, length_ms, band_hz=None, delay_ms=0.9, signs=1):
    """Times from the sound's arrival at the ear, and the first channel's mean, in microvolts."""
    rate_hz, trace = need.preferred_rate_hz, samples[:, 0].astype(float)
    if band_hz:
        sections = signal.butter(1, band_hz, "bandpass", fs=rate_hz, output="sos")
        trace = signal.sosfiltfilt(sections, trace)
    times_ms = np.arange(0, length_ms, 1000 / rate_hz)
    at_s = played.onsets[:, None] / AUDIO_RATE_HZ + (times_ms + delay_ms) / 1000
    sweeps = np.interp(at_s * rate_hz, np.arange(len(trace)), trace)
    return times_ms, (sweeps.T * signs).mean(axis=1)


def wave_v(patient, sound, level_db, rate_hz=27.1, path=by_audio, **options):
    """Its latency in ms, and its size from peak to trough in nV."""
    played = train(sound, level_db, rate_hz, round(rate_hz / 2) * 2)
    samples = path(patient, BRAINSTEM, [played], **options)
    times_ms, mean = averaged(samples, BRAINSTEM, played, 24, (30, 3000))
    peak = np.argmax(np.where(times_ms > 5, mean, -1))
    return times_ms[peak], 1000 * (mean[peak] - mean[peak : peak + 80].min())


def steady_nv(samples, modulation_hz, rate_hz=STEADY.preferred_rate_hz):
    """The first channel's amplitude at one frequency, from 0.5 to 1.5 s."""
    part = samples[round(rate_hz / 2) : round(rate_hz * 1.5), 0]
    return 2000 * abs(np.fft.rfft(part)[modulation_hz]) / len(part)
