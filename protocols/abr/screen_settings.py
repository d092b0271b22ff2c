"""What is fixed in the screen, and what a site may choose."""

from enum import IntEnum, StrEnum

from pydantic import Field, PositiveFloat

from protocols.abr.reading import Criteria
from protocols.plan import Settings
from protocols.terms import Ear


class ScreeningLevel(IntEnum):
    DB_30 = 30
    DB_35 = 35
    DB_40 = 40


class Stimulus(StrEnum):
    CHIRP = "chirp"
    CLICK = "click"


class Options(Settings):
    ear: Ear = Field(default=Ear.BOTH, title="Ear")
    level: ScreeningLevel = Field(default=ScreeningLevel.DB_35, title="Level (dB nHL)")
    stimulus: Stimulus = Field(default=Stimulus.CHIRP, title="Sound")


class Parameters(Settings):
    stimulus_rate_hz: float = Field(gt=10, le=100)
    jitter: float = Field(ge=0.2, le=0.5)
    false_pass_rate: float = Field(gt=0, le=0.001)
    smallest_response_nv: dict[Stimulus, PositiveFloat]
    refer_noise_nv: float = Field(gt=0)
    miss_rate: float = Field(gt=0, lt=1)
    longest_usable_s: float = Field(gt=0, le=180)
    longest_sound_s: float = Field(gt=0)
    restless_band_hz: tuple[PositiveFloat, PositiveFloat]
    restless_uv: float = Field(gt=0)

    def criteria(self, stimulus: Stimulus, chances: int = 1) -> Criteria:
        """The rule for an ear that has this many chances to pass."""
        return Criteria(
            false_detection_rate=self.false_pass_rate / chances,
            smallest_response_nv=self.smallest_response_nv[stimulus],
            absent_noise_nv=self.refer_noise_nv,
            miss_rate=self.miss_rate,
            longest_s=self.longest_usable_s,
        )
