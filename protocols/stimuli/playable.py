"""The levels at which a rig may play one steady sound."""

import math

import numpy as np

from protocols.plan import Block, Context
from protocols.sound import Condition, Level, Sound, Train
from protocols.terms import AUDIO_RATE_HZ, Ear, Scale, WavefiveError

_MOST_TRIMMED_DB = 15


def once(sound: Sound, ear: Ear, level: Level, condition: Condition | None = None) -> Train:
    """The sound at the start of a block."""
    return Train(sound, ear, level, np.zeros(1, np.int64), np.ones(1, np.int64), condition)


def playable_db(sound: Sound, ear: Ear, scale: Scale, context: Context) -> tuple[float, float]:
    """Whole decibels that the limiter passes too, which weighs a wide sound band by band."""
    lowest_db, highest_db = context.level_range(sound, ear, scale)
    for level_db in range(math.floor(highest_db), math.floor(highest_db) - _MOST_TRIMMED_DB, -1):
        block = Block(AUDIO_RATE_HZ // 4, (once(sound, ear, Level(level_db, scale)),))
        if context.headroom_db(block) >= 0:
            return float(math.ceil(lowest_db)), float(level_db)
    raise WavefiveError(
        f"This rig cannot play a {sound.name} at {sound.frequency_hz:g} Hz; run `wavefive "
        "calibrate`."
    )


def zero_hl_db_spl(sound: Sound, context: Context) -> float:
    """The sound pressure level of 0 dB HL at the sound's centre frequency."""
    level_db = context.convert_level(sound, Level(0.0, Scale.HL), Scale.SPL)
    if level_db is None:
        raise WavefiveError("This rig has no reference levels; run `wavefive calibrate`.")
    return level_db
