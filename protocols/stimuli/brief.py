"""The twelve 50 ms sounds that the cortical tests and audiometry share."""

import math
from enum import StrEnum

from protocols.sound import Sound
from protocols.stimuli.noise import band_noise
from protocols.stimuli.tones import multi_tone, tone

DURATION_S = 0.05
RAMP_S = 0.01

_COMPONENTS_HZ = {
    "500": (353.0, 445.0, 561.0, 707.0),
    "1000": (707.0, 890.0, 1122.0, 1414.0),
    "2000": (1414.0, 1781.0, 2244.0, 2828.0),
    "4000": (2828.0, 3563.0, 4489.0, 5656.0),
    "low": (250.0, 315.0, 397.0, 500.0, 630.0, 794.0, 1000.0),
    "high": (1500.0, 1889.0, 2381.0, 3000.0, 3779.0, 4762.0, 6000.0, 7559.0),
}
_WIDE_CENTRES_HZ = {"low": 500.0, "high": 3367.0}


class Brief(StrEnum):
    TONE_500 = "tone-500"
    TONE_1000 = "tone-1000"
    TONE_2000 = "tone-2000"
    TONE_4000 = "tone-4000"
    NOISE_1000 = "noise-1000"
    NOISE_2000 = "noise-2000"
    MULTITONE_500 = "multitone-500"
    MULTITONE_1000 = "multitone-1000"
    MULTITONE_2000 = "multitone-2000"
    MULTITONE_4000 = "multitone-4000"
    MULTITONE_LOW = "multitone-low"
    MULTITONE_HIGH = "multitone-high"

    @property
    def is_wide(self) -> bool:
        """True if it spans two octaves or more."""
        return self._band in _WIDE_CENTRES_HZ

    @property
    def kind(self) -> str:
        """With `centre_hz` this names it: two multi-tones share a centre of 500 Hz."""
        return "wide multitone" if self.is_wide else self.value.split("-")[0]

    @property
    def centre_hz(self) -> float:
        return _WIDE_CENTRES_HZ.get(self._band) or float(self._band)

    @property
    def sound(self) -> Sound:
        centre_hz = self.centre_hz
        if self.kind == "tone":
            return tone(centre_hz, DURATION_S, RAMP_S)
        if self.kind == "noise":
            half_octave = math.sqrt(2)
            return band_noise(centre_hz / half_octave, centre_hz * half_octave, DURATION_S, RAMP_S)
        return multi_tone(_COMPONENTS_HZ[self._band], centre_hz, DURATION_S, RAMP_S)

    @property
    def _band(self) -> str:
        return self.value.split("-")[1]
