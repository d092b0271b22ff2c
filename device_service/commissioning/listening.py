"""Left and right. Only someone who wears the earphones can tell which side a sound comes from."""

from collections.abc import Sequence
from contextlib import suppress
from enum import StrEnum

import numpy as np

from device_service.commissioning import signals
from device_service.commissioning.checks import Check, verdict
from device_service.engine.controls import Controls
from device_service.rig.calibration_store import NotCalibrated
from device_service.rig.limiter import Limiter
from device_service.rig.real_rig import RealRig
from protocols.terms import AUDIO_RATE_HZ, Ear

SIDES = (Ear.RIGHT, Ear.LEFT)
"""Where sounds 1 and 2 are sent, which the listener is not told."""

_LEVEL_DB_SPL = 60.0
_UNCALIBRATED_FULL_SCALE_DB = 130.0
"""Taken to be sensitive, so that an unknown rig errs on the quiet side."""


class Heard(StrEnum):
    LEFT = "left"
    RIGHT = "right"
    BOTH = "both"
    NOTHING = "nothing"


def play_listening_sound(rig: RealRig, number: int, controls: Controls) -> None:
    """Three beeps."""
    transducer, ear = rig.settings.sound.earphones, SIDES[number - 1]
    calibration = signals.flat_calibration(transducer, _UNCALIBRATED_FULL_SCALE_DB)
    with suppress(NotCalibrated):
        calibration = rig.valid_calibration(transducer).calibration
    sound, beep = signals.reference_signal(1000.0, 0.3)
    gain = 10 ** ((_LEVEL_DB_SPL - calibration.full_scale_db(sound, ear)) / 20)
    samples = np.tile(np.pad(gain * beep, (0, AUDIO_RATE_HZ // 5)), 3)
    signals.play(rig, Limiter(calibration, None), calibration, ear, samples, controls)


def judge_listening(heard: Sequence[Heard] | None) -> list[Check]:
    if heard is None:
        why = "Nobody listened. Do the daily check in the kiosk, or run this at a terminal."
        return [Check.not_made(name, why) for name in ("earphones", "left_right")]
    answers = dict(zip(SIDES, heard, strict=True))
    dead = " and ".join(side for side, answer in answers.items() if answer is Heard.NOTHING)
    wrong = None
    if any(answer.value == side.other.value for side, answer in answers.items()):
        wrong = (
            "Left and right are swapped. Check that red is on the right ear, then exchange the "
            "plugs, or left and right in the rig file and calibrate again."
        )
    elif Heard.BOTH in heard:
        wrong = "A sound for one ear reached both. Push the plugs home, and use no mono adapter."
    silent = f"The {dead} earphone is dead. Check its plug, tube and tip, or replace it."
    return [
        verdict("earphones", silent if dead else None, "Both were heard."),
        verdict("left_right", wrong, "No sound came from the wrong side."),
    ]
