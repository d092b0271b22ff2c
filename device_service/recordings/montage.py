"""Chooses a file's channels and reference, and gives them in microvolts."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from device_service.recordings.options import ReadOptions
from device_service.recordings.source import Signal, Source
from device_service.recordings.text_table import listed
from device_service.units import is_stated, microvolts_in
from protocols.terms import FloatArray, WavefiveError

MOST_DEFAULT_CHANNELS = 8
PLAUSIBLE_RMS_UV = (0.1, 5000.0)
"""From under any amplifier's own noise to above a loose electrode's mains."""
_WINDOWS = 15
_VERTEX = ("cz", "vertex", "fcz", "fz", "fpz", "afz")
_MASTOIDS = ("m1", "m2", "a1", "a2")
_TRIGGER = re.compile(
    r"status|trig|marker|event|annot|ttl|^sti(m|\b|\d)|^(mrk|trg|code)", re.IGNORECASE
)
_NOT_EEG = re.compile(
    r"e[ck]g|e[om]g|aux|sync|ergo|resp|effort|pleth|sp?[ao]?o2|pulse|heart|temp|gsr|acc|gyro|batt|"
    r"photic|audio|sound|\bmic|misc|imped|quality|count|index|sample|packe|packa|time|^(dc|erg)\d|"
    r"^(gnd|ground|cms|drl)$",
    re.IGNORECASE,
)


@dataclass(frozen=True, eq=False)
class Montage:
    source: Source
    channels: tuple[int, ...]
    reference: tuple[int, ...]
    factors: FloatArray
    """From the file's unit to microvolts, for the channels and then the reference."""
    warnings: tuple[str, ...] = ()

    @property
    def main(self) -> Signal:
        return self.source.signals[self.channels[0]]

    @property
    def names(self) -> tuple[str, ...]:
        signals = self.source.signals
        reference = "/".join(_electrode(signals[index].name) for index in self.reference)
        suffix = f"-{reference}" if reference else ""
        return tuple(_electrode(signals[index].name) + suffix for index in self.channels)

    def read_uv(self, first: int, end: int) -> FloatArray:
        values: FloatArray = (
            self.source.read(self.channels + self.reference, first, end) * self.factors
        )
        count = len(self.channels)
        if self.reference:
            values = values[:, :count] - values[:, count:].mean(axis=1, keepdims=True)
        return values


def parse_unit(unit: str) -> float:
    factor = microvolts_in(unit)
    if factor is None:
        raise WavefiveError(f"--unit {unit!r} is unknown; use V, mV, uV or nV.")
    return factor


def is_plausible(rms_uv: float) -> bool:
    return PLAUSIBLE_RMS_UV[0] <= rms_uv <= PLAUSIBLE_RMS_UV[1]


def is_trigger(signal: Signal) -> bool:
    return bool(_TRIGGER.search(signal.name) or _TRIGGER.search(signal.kind))


def find_signal(source: Source, wanted: str, flag: str) -> int:
    """The signal of this name; `cz` also finds `EEG Cz-Ref`."""
    names = [signal.name for signal in source.signals]
    for plain in (str, _folded, lambda name: _folded(_electrode(name))):
        found = [index for index, name in enumerate(names) if plain(name) == plain(wanted)]
        if len(found) > 1:
            raise WavefiveError(f"{source.name} has {len(found)} channels {wanted!r}; rename one.")
        if found:
            return found[0]
    raise WavefiveError(
        f"{source.name} has no channel {wanted!r}; give {flag} one of: {listed(names, 300)}."
    )


def choose_channels(
    source: Source, options: ReadOptions, triggers: Sequence[int]
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The signal channels, main one first, and the reference channels."""
    channels = tuple(dict.fromkeys(find_signal(source, n, "--channel") for n in options.channels))
    reference = tuple(
        dict.fromkeys(find_signal(source, name, "--reference") for name in options.reference)
    )
    if not channels:
        channels, usual_reference = _default(source, (*triggers, *reference))
        reference = reference or usual_reference
    main = source.signals[channels[0]]
    for index in channels + reference:
        signal = source.signals[index]
        if index in triggers:  # It is locked to every stimulus, and would read as a response.
            raise WavefiveError(
                f"{signal.name!r} of {source.name} holds events; choose EEG channels."
            )
        if signal.rate_hz != main.rate_hz:
            raise WavefiveError(
                f"In {source.name}, {main.name!r} is sampled at {main.rate_hz:g} Hz and "
                f"{signal.name!r} at {signal.rate_hz:g} Hz; choose channels of one rate."
            )
    if len(reference) == 1 and reference[0] in channels:
        name = source.signals[reference[0]].name
        raise WavefiveError(f"{name!r} less itself is nothing; give --reference another channel.")
    return channels, reference


def calibrated(
    source: Source, channels: tuple[int, ...], reference: tuple[int, ...], unit: str | None
) -> Montage:
    """Uses the file's units. `unit` stands in where they are missing, unknown or implausible."""
    signals = [source.signals[index] for index in channels + reference]
    given = parse_unit(unit) if unit else None
    factors = [microvolts_in(signal.unit) or given for signal in signals]
    for signal, factor in zip(signals, factors, strict=True):
        if factor is None:
            fault = f"the unknown unit {signal.unit!r}" if is_stated(signal.unit) else "no unit"
            raise WavefiveError(
                f"{source.name} gives {fault} for {signal.name!r}; say what its values are with "
                "--unit V, mV, uV or nV."
            )
    montage = Montage(source, channels, reference, np.array(factors))
    rms_uv = _typical_rms(montage)
    if given and any(factor != given for factor in factors):
        used = f"its own unit was used, not --unit {unit}"
        if rms_uv.any() and not any(map(is_plausible, rms_uv)):
            used = f"its own unit is implausible, so --unit {unit} was used"
            montage = replace(montage, factors=np.full(len(signals), given))
            rms_uv = _typical_rms(montage)
        montage = replace(montage, warnings=(f"{source.name}: {used}.",))
    if rms_uv.any() and not any(map(is_plausible, rms_uv)):
        index = int(np.argmax(rms_uv > 0))
        raise WavefiveError(
            f"{source.name}: {montage.names[index]} comes to {rms_uv[index]:.3g} uV RMS, which is "
            "not plausible for EEG. Give its true unit with --unit, or choose another --channel."
        )
    doubts = tuple(
        f"{source.name}: {name} is " + (f"implausible at {rms:.3g} uV RMS." if rms else "flat.")
        for name, rms in zip(montage.names, rms_uv, strict=True)
        if not is_plausible(rms)
    )
    return replace(montage, warnings=montage.warnings + doubts)


def _folded(name: str) -> str:
    return "".join(name.split()).casefold()


def _electrode(name: str) -> str:
    return re.sub(r"^EEG[ _]+(?=[A-Z])|-Ref$", "", name.strip(), flags=re.IGNORECASE)


def _default(source: Source, taken: Sequence[int]) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The vertex against the mastoids where the file has them, or else its first EEG channels."""
    signals = source.signals
    eeg = [
        index
        for index, signal in enumerate(signals)
        if index not in taken
        and not is_trigger(signal)
        and not _NOT_EEG.search(signal.name)
        and not _NOT_EEG.search(signal.kind)
    ]
    eeg = [index for index in eeg if microvolts_in(signals[index].unit)] or eeg
    if not eeg:
        names = listed([signal.name for signal in signals]) or "none"
        raise WavefiveError(f"{source.name} shows no EEG channel; give --channel one of: {names}.")
    plain = {index: _folded(_electrode(signals[index].name)) for index in eeg}
    rank = {name: place for place, name in enumerate(_VERTEX)}
    eeg.sort(key=lambda i: (rank.get(plain[i].partition("-")[0], len(rank)), -signals[i].rate_hz))
    eeg = [index for index in eeg if signals[index].rate_hz == signals[eeg[0]].rate_hz]
    # Caps whose leads are numbered A1, A2, A3... do not mean the earlobes.
    behind_ears = _MASTOIDS[:2] if "a3" in plain.values() else _MASTOIDS
    mastoids = tuple(index for index in eeg if plain[index] in behind_ears)
    if mastoids and plain[eeg[0]] in _VERTEX and not any(not is_trigger(signals[i]) for i in taken):
        return (eeg[0],), mastoids
    eeg = eeg[: 2 * MOST_DEFAULT_CHANNELS]
    moving = _typical_rms(Montage(source, tuple(eeg), (), np.ones(len(eeg)))) > 0
    live = [index for index, moves in zip(eeg, moving, strict=True) if moves] or eeg
    return tuple(live[:MOST_DEFAULT_CHANNELS]), ()


def _typical_rms(montage: Montage) -> FloatArray:
    """Each channel's median RMS over a few seconds spread through the file; 0 where it is flat.

    Each second loses its offset and slope first, since DC-coupled amplifiers sit at millivolts.
    """
    count = montage.main.count
    size = min(count, max(round(montage.main.rate_hz), 16), 100_000)
    ramp = np.linspace(-1, 1, size)[:, None]
    found = []
    for first in np.unique(np.linspace(0, count - size, _WINDOWS).astype(int)):
        with np.errstate(all="ignore"):
            values = montage.read_uv(int(first), int(first) + size)
            rest = values - values[0]
            rms = np.std(rest - ramp * (ramp.T @ rest) / np.sum(ramp**2), axis=0)
        found.append(np.where(np.isfinite(rms), rms, 0.0))
    return np.array([np.median(rms[rms > 0]) if rms.any() else 0.0 for rms in np.transpose(found)])
