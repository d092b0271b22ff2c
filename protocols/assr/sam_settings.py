"""What is fixed in the published steady-state protocol, and what may be chosen."""

from enum import IntEnum, StrEnum

from pydantic import Field

from protocols.plan import Settings
from protocols.terms import Ear


class Modulation(IntEnum):
    HZ_40 = 40
    HZ_80 = 80


class LevelChoice(IntEnum):
    DB_80 = 80
    DB_60 = 60
    DB_40 = 40
    DB_20 = 20


class Decider(StrEnum):
    BAYES_FACTOR = "bayes-factor"
    MUTUAL_INFORMATION = "mutual-information"
    F_TEST = "f-test"


class Options(Settings):
    ear: Ear = Field(default=Ear.BOTH, title="Ear")
    modulation_hz: Modulation | None = Field(
        default=None, title="Modulation rate (Hz; by age if empty)"
    )
    levels_db: tuple[LevelChoice, ...] = Field(
        default=tuple(LevelChoice), min_length=1, title="Levels (dB SPL)"
    )
    sweeps: int = Field(default=2500, ge=50, le=2500, title="Sweeps at each level")
    sham: bool = Field(default=True, title="Add a silent sham run")
    stop_early: bool = Field(default=False, title="Leave a level once its response is found")
    decide_by: Decider = Field(default=Decider.BAYES_FACTOR, title="Statistic that decides")


class Parameters(Settings):
    carrier_hz: float = Field(gt=0)
    sweep_s: float = Field(gt=0, le=0.35)
    ramp_s: float = Field(ge=0)
    gap_s: float = Field(ge=0, le=0.05)
    slow_rate_from_years: float = Field(gt=0)
    false_detection_rate: float = Field(gt=0, le=0.05)
    published_bits: float = Field(gt=0)
