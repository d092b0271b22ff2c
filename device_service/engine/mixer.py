"""Turns a plan's blocks into calibrated samples for each earphone."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from device_service.rig.calibration import Calibration, LevelRefused
from device_service.rig.limiter import Limiter
from device_service.rig.reference_levels import NoReferenceLevel
from protocols.plan import LONGEST_BLOCK_SAMPLES, Block
from protocols.sound import Level, Sound, Train
from protocols.terms import Ear, FloatArray, Scale


@dataclass(frozen=True, eq=False)
class _Scaled:
    outlet: Ear
    samples: FloatArray


class Mixer:
    """Mixes blocks one after another, carrying over whatever rings past the end of each."""

    def __init__(self, calibration: Calibration, limiter: Limiter) -> None:
        self.used_provisional_levels = False
        self._calibration = calibration
        self._limiter = limiter
        self._ringing: dict[Ear, FloatArray] = {}
        self._gain = lru_cache(maxsize=1024)(calibration.gain)
        self.level_range = lru_cache(maxsize=256)(self._level_range)

    def mix(self, block: Block) -> dict[Ear, FloatArray]:
        """The block's samples for every calibrated outlet."""
        audio = self._summed(block)
        for outlet, ringing in self._ringing.items():
            if len(ringing) > len(audio[outlet]):
                audio[outlet] = np.pad(audio[outlet], (0, len(ringing) - len(audio[outlet])))
            audio[outlet][: len(ringing)] += ringing
        references = self._calibration.references
        self.used_provisional_levels |= any(
            references.is_provisional(train.sound, train.level.scale)
            for train in block.trains
            if train.level
        )
        length = block.length_samples
        self._ringing = {outlet: samples[length:] for outlet, samples in audio.items()}
        return {outlet: samples[:length] for outlet, samples in audio.items()}

    def check(self, block: Block) -> None:
        """Refuse a block whose stated levels are not allowed, without playing it."""
        self._summed(block)

    def cut_off(self) -> None:
        """Forget what is still ringing, so that it does not burst out after a pause."""
        self._ringing = {}

    def headroom_db(self, block: Block) -> float:
        try:
            audio = self._summed(block)
        except LevelRefused:
            return -math.inf
        return min(self._limiter.headroom_db(outlet, samples) for outlet, samples in audio.items())

    def convert_level(self, sound: Sound, level: Level, scale: Scale) -> float | None:
        try:
            return self._calibration.references.convert(sound, level, scale)
        except NoReferenceLevel:
            return None

    def _level_range(self, sound: Sound, ear: Ear, scale: Scale) -> tuple[float, float]:
        calibration = self._calibration
        ranges = [calibration.clean_range(sound, each, scale) for each in calibration.outlets(ear)]
        highest_db = min(self._limiter.highest_db(sound, scale), *(high for _, high in ranges))
        return max(low for low, _ in ranges), highest_db

    def _summed(self, block: Block) -> dict[Ear, FloatArray]:
        _check_shape(block)
        played = [train for train in block.trains if len(train.onsets)]
        ends = [int(train.onsets.max()) + len(train.sound.samples) for train in played]
        length = max([block.length_samples, *ends])
        audio = {outlet: np.zeros(length) for outlet in self._calibration.sensitivities}
        for train in played:
            for scaled in self._scaled(train):
                signed = {1: scaled.samples, -1: -scaled.samples}
                track, size = audio[scaled.outlet], len(scaled.samples)
                for onset, sign in zip(
                    train.onsets.tolist(), train.polarities.tolist(), strict=True
                ):
                    track[onset : onset + size] += signed[sign]
        return audio

    def _scaled(self, train: Train) -> list[_Scaled]:
        if train.level is None:
            return []
        self._limiter.check_request(train.sound, train.level)
        return [
            _Scaled(outlet, train.sound.samples * self._gain(train.sound, outlet, train.level))
            for outlet in self._calibration.outlets(train.ear)
        ]


def _check_shape(block: Block) -> None:
    if not 0 < block.length_samples <= LONGEST_BLOCK_SAMPLES:
        raise ValueError(f"a block of {block.length_samples} samples is empty or too long")
    for train in block.trains:
        if ((train.onsets < 0) | (train.onsets >= block.length_samples)).any():
            raise ValueError(f"an onset of the {train.sound.name} lies outside its block")
