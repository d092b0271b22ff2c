"""Recordings as other rigs make them: fixed rates, and every trap that could pass a deaf ear.

This shares nothing with the virtual patient or with the detector's family of shapes.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import fft, signal

from protocols.evidence import Channel, Chunk, Continuous, Events, Stream
from protocols.sound import Condition
from protocols.terms import Ear, FloatArray, IntArray, Modality

FIXED_RATES_HZ = (81.9, 90.0, 37.1, 89.95, 75.0, 91.0)
_EPOCH_MS = 60.0


@dataclass
class Take:
    """One ear's recording, to which a response and traps are added."""

    rng: np.random.Generator
    rate_hz: float
    stimulus_rate_hz: float
    uv: FloatArray
    onsets: IntArray
    polarities: IntArray
    condition: Condition = field(default=Condition("1", Ear.RIGHT, "click", 35.0))
    polarity_known: bool = True
    others: tuple[Events, ...] = ()

    @property
    def epoch_ms(self) -> FloatArray:
        return np.arange(round(_EPOCH_MS * self.rate_hz / 1000)) * 1000.0 / self.rate_hz

    @property
    def times_s(self) -> FloatArray:
        return np.arange(len(self.uv), dtype=np.float64) / self.rate_hz

    def add(self, wave_uv: FloatArray, at: IntArray, gains: FloatArray | float = 1.0) -> None:
        train = np.zeros(len(self.uv))
        np.add.at(train, at, gains)
        self.uv += signal.oaconvolve(train, wave_uv)[: len(train)]

    def add_by_polarity(self, wave_uv: FloatArray, imbalance: float) -> None:
        self.add(wave_uv, self.onsets, self.polarities.astype(np.float64) + imbalance)

    def recording(self, chunk_s: float = 4.0) -> Continuous:
        polarities = self.polarities * self.polarity_known
        events = (Events(self.condition, self.onsets.astype(float), polarities), *self.others)
        samples = self.uv.astype(np.float32)[:, None]
        length = round(chunk_s * self.rate_hz)

        def chunks() -> Iterator[Chunk]:
            for first in range(0, len(samples), length):
                inside = [(e, (e.onsets >= first) & (e.onsets < first + length)) for e in events]
                held = (Events(e.condition, e.onsets[i], e.polarities[i]) for e, i in inside)
                yield Chunk(first, samples[first : first + length], tuple(held))

        stream = Stream(Modality.EEG, self.rate_hz, (Channel("Cz"),))
        return Continuous("take", stream, tuple(each.condition for each in events), chunks)


def quiet_take(
    seed: int,
    seconds: float,
    stimulus_rate_hz: float = 81.9,
    *,
    rate_hz: float = 16_000.0,
    noise_uv: float = 2.0,
    jitter: float = 0.0,
) -> Take:
    """A deaf ear in coloured noise, of this RMS at 100-3000 Hz."""
    rng = np.random.default_rng(seed)
    count = round(seconds * rate_hz)
    hz = fft.rfftfreq(count, 1 / rate_hz)
    power = np.maximum(hz / 100, 0.02) ** -rng.uniform(0.8, 1.8) + rng.uniform(0.005, 0.05)
    power /= 2 * power[(hz > 100) & (hz < 3000)].sum() / count
    noise = fft.irfft(fft.rfft(rng.standard_normal(count)) * np.sqrt(power), count)
    intervals = rng.uniform(1 - jitter, 1 + jitter, round(2 * seconds * stimulus_rate_hz))
    onsets = np.round((0.2 + np.cumsum(intervals) / stimulus_rate_hz) * rate_hz).astype(np.int64)
    onsets = onsets[onsets < count - 0.05 * rate_hz]
    polarities = 1 - 2 * (np.arange(len(onsets), dtype=np.int64) % 2)
    return Take(rng, rate_hz, stimulus_rate_hz, noise_uv * noise + 3000, onsets, polarities)


def response_uv(take: Take, size_nv: float, latency_ms: float) -> FloatArray:
    """A wavelet of random pitch, length and phase, with a slow wave under it."""
    from_peak = take.epoch_ms - latency_ms
    hz, length_ms, phase = take.rng.uniform((180, 0.9, 0.0), (520, 2.0, 1.0))
    wave = np.exp(-0.5 * ((from_peak - 0.4) / length_ms) ** 2)
    wave *= np.cos(2e-3 * np.pi * hz * from_peak + phase)
    wave -= take.rng.uniform(0, 0.6) * np.tanh(from_peak) * np.exp(-0.5 * (from_peak / 2.2) ** 2)
    scaled: FloatArray = wave / np.ptp(wave) * size_nv / 1000
    return scaled


def hearing(take: Take, size_nv: float = 250.0) -> None:
    take.add(response_uv(take, size_nv, take.rng.uniform(7.8, 9.2)), take.onsets)


def _size(take: Take, least: float, most: float) -> float:
    return float(np.exp(take.rng.uniform(np.log(least), np.log(most))))


def _amplified(take: Take, wave: FloatArray) -> FloatArray:
    """Through one of several amplifiers' filters."""
    order, low_hz = ((0, 0), (1, 10), (1, 30), (1, 100), (2, 100), (4, 100), (2, 200))[
        take.rng.integers(7)
    ]
    if not order:
        return wave
    band_hz = (low_hz, min(take.rng.choice([1500, 3000]), 0.4 * take.rate_hz))
    sections = signal.butter(order, band_hz, "bandpass", fs=take.rate_hz, output="sos")
    filtered: FloatArray = signal.sosfilt(sections, wave)
    return filtered


def mains(take: Take, most_uv: float = 40.0) -> None:
    rng, times_s = take.rng, take.times_s
    wander_hz = rng.choice([0.0, 0.02, 0.08]) * np.sin(times_s / rng.uniform(3, 20) + rng.random())
    hz = rng.choice([50.0, 60.0]) + rng.choice([0.0, 0.0, 0.03, 0.06]) + wander_hz
    turn = np.exp(2j * np.pi * np.cumsum(hz) / take.rate_hz).astype(np.complex64)
    size_uv, harmonic = _size(take, 0.5, most_uv), turn.copy()
    for number in range(1, 26):
        gain = size_uv / number * (1 if number % 2 else 0.3) * np.exp(2j * np.pi * rng.random())
        take.uv += (harmonic * np.complex64(gain)).real
        harmonic *= turn


def stray_tone(take: Take) -> None:
    hz = take.stimulus_rate_hz * take.rng.integers(2, 8) + take.rng.choice([0.0, 0.02])
    take.uv += _size(take, 0.03, 3) * np.sin(2 * np.pi * hz * take.times_s + 6 * take.rng.random())


def crosstalk(take: Take, most_uv: float = 200.0) -> None:
    width_ms, lead_ms = take.rng.choice([0.1, 0.5, 1, 1, 2, 3, 5, 8]), take.rng.choice([0, 0.9])
    pulse = _amplified(take, (take.epoch_ms < width_ms).astype(float))
    size_uv = _size(take, 0.1, most_uv) * take.rng.choice([-1, 1])
    take.add(size_uv * pulse, take.onsets - round(lead_ms * take.rate_hz / 1000))


def faint_long_pulse(take: Take) -> None:
    """As small as a response, and ending where wave V would be."""
    longest_ms = min(11.0, 1000 / take.stimulus_rate_hz - 0.5)
    width_ms, lead_ms = take.rng.uniform(longest_ms - 2.5, longest_ms), take.rng.choice([0, 0.9])
    pulse = _amplified(take, (take.epoch_ms < width_ms).astype(float))
    size_uv = _size(take, 0.05, 0.3) * take.rng.choice([-1, 1])
    take.add(size_uv * pulse, take.onsets - round(lead_ms * take.rate_hz / 1000))


def ringing_crosstalk(take: Take) -> None:
    ms, hz = take.epoch_ms, take.rng.choice([0.0, _size(take, 100, 1500)])
    ring = np.exp(-ms / _size(take, 0.5, 6)) * np.cos(2e-3 * np.pi * hz * ms - take.rng.random())
    take.add(_size(take, 0.2, 50) * ring, take.onsets)


def _sound(take: Take) -> FloatArray:
    """A click, or a rising chirp of some other maker."""
    ms = take.epoch_ms
    if take.rng.random() < 0.5:
        return _amplified(take, np.exp(-ms / 0.3) * np.cos(2 * np.pi * 2.0 * ms))
    take.condition = replace(take.condition, stimulus="chirp")
    length_ms = take.rng.uniform(4, 10)
    sweep = signal.chirp(ms / 1000, take.rng.uniform(200, 500), length_ms / 1000, 6000, "log")
    return _amplified(take, sweep * np.clip(np.minimum(ms, length_ms - ms) / 0.5, 0, 1))


def earphone(take: Take, most_uv: float = 30.0) -> None:
    take.add_by_polarity(_size(take, 0.3, most_uv) * _sound(take), take.rng.uniform(0.02, 0.3))
    take.polarity_known = bool(take.rng.random() < 0.7)


def microphonic(take: Take) -> None:
    ms = np.maximum(take.epoch_ms - take.rng.uniform(0.3, 1.0), 0)
    envelope = (1 - np.exp(-ms / 0.3)) * np.exp(-ms / take.rng.uniform(0.8, 3))
    wave = envelope * np.sin(2e-3 * np.pi * _size(take, 600, 2500) * ms)
    take.add_by_polarity(_size(take, 0.2, 2) * wave, take.rng.uniform(0, 0.2))


def one_polarity(take: Take) -> None:
    take.polarities = np.ones_like(take.polarities)
    (microphonic if take.rng.random() < 0.6 else earphone)(take)


def heartbeat(take: Take) -> None:
    """Steady as a pacemaker, and usually in step with the stimuli."""
    beats_hz = take.rng.uniform(1.8, 2.8)
    if take.rng.random() < 0.7:
        beats_hz = take.stimulus_rate_hz / round(take.stimulus_rate_hz / beats_hz)
    beats_s = np.arange(take.rng.random() / 3, take.times_s[-1] - 0.1, 1 / beats_hz)
    from_peak = (take.epoch_ms - 30) / _size(take, 1, 6)
    wave = (1 - from_peak**2) * np.exp(-0.5 * from_peak**2)
    take.add(_size(take, 2, 60) * wave, np.round(beats_s * take.rate_hz).astype(np.int64))


def other_ear(take: Take) -> None:
    """The left ear hears, on the same onsets, shifted ones, or a rate that is almost the same."""
    kind = take.rng.integers(3)
    shift = round(take.rng.random() * take.rate_hz / take.stimulus_rate_hz) if kind else 0
    stretch = 1 + take.rng.choice([0.001, 0.01]) if kind == 2 else 1.0
    onsets = np.round(take.onsets / stretch).astype(np.int64) + shift
    take.add(response_uv(take, _size(take, 200, 1000), take.rng.uniform(7.8, 9.2)), onsets)
    left = replace(take.condition, event="2", ear=Ear.LEFT)
    take.others = (Events(left, onsets.astype(float), take.polarities),)


def repeating(take: Take) -> None:
    """A buffer played again and again, with or without fresh noise on top."""
    sweeps = take.rng.choice([1, 2, 8, 41, 90])
    length = round(sweeps * take.rate_hz / take.stimulus_rate_hz)
    take.onsets = np.round(np.arange(len(take.onsets) - 9) * length / sweeps).astype(np.int64)
    take.polarities = take.polarities[: len(take.onsets)]
    fresh = take.rng.choice([0.0, 0.3]) if sweeps > 2 else 0.0
    take.uv = np.resize(take.uv[:length], len(take.uv)) + fresh * take.uv[::-1]


def broken(take: Take) -> None:
    """Flat, clipped or missing, with crosstalk that would otherwise stand out."""
    kind = take.rng.integers(4)
    if kind == 0:
        take.uv[:] = 0
    crosstalk(take, 20)
    if kind == 1:
        take.uv = np.clip(take.uv, *np.quantile(take.uv, (0.35, 0.65)))
    elif kind == 2:
        take.uv[take.rng.random(len(take.uv)) < take.rng.choice([1e-4, 0.01, 1])] = np.nan
    elif kind == 3:
        take.uv[np.sin(take.times_s * take.rng.uniform(2, 30)) > 0] = 3000


def restless(take: Take) -> None:
    """Muscle bursts of every length, and electrode pops."""
    rng, count = take.rng, len(take.uv)
    band_hz = (rng.uniform(20, 80), rng.uniform(300, 1200))
    muscle = signal.sosfilt(
        signal.butter(2, band_hz, "bandpass", fs=take.rate_hz, output="sos"),
        rng.standard_t(4, count),
    )
    envelope = np.zeros(count)
    for start in rng.integers(0, count, round(0.5 * count / take.rate_hz)):
        burst = envelope[start : start + round(_size(take, 0.02, 2) * take.rate_hz)]
        burst += _size(take, 3, 60) * np.hanning(len(burst))
    take.uv += envelope * muscle / muscle.std()
    pops = rng.integers(0, count, round(0.2 * count / take.rate_hz))
    take.add(np.exp(-take.epoch_ms / 10), pops, 150 * rng.standard_normal(len(pops)))


TRAPS: dict[str, Callable[[Take], None]] = {
    "mains": mains,
    "stray tone": stray_tone,
    "trigger crosstalk": crosstalk,
    "faint long pulse": faint_long_pulse,
    "ringing crosstalk": ringing_crosstalk,
    "earphone artefact": earphone,
    "microphonic": microphonic,
    "one polarity": one_polarity,
    "heartbeat": heartbeat,
    "other ear": other_ear,
    "repeating buffer": repeating,
    "flat, clipped or NaN": broken,
    "bursts and pops": restless,
}
