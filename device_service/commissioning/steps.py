"""The measurements of a calibration, and the digital level at which each is played."""

import math
from collections.abc import Mapping
from enum import StrEnum

from device_service.rig.calibration_store import Reading
from protocols.figures import Frozen
from protocols.terms import Ear, Transducer, WavefiveError

FREQUENCIES_HZ = (1000.0, 250.0, 500.0, 2000.0, 4000.0, 8000.0)
PEAK_OVER_RMS_DB = 10 * math.log10(2)

_FIRST_DBFS = {Transducer.LOUDSPEAKER: -30.0}
_FIRST_EARPHONE_DBFS = -50.0
"""Nothing is known of the rig yet. Even one that gives 140 dB at full scale plays 90 dB."""
_SENSITIVITY_RANGE_DB = (60.0, 150.0)
_AGREE_WITHIN_DB = 5.0
_RESPONSE_WITHIN_DB = 35.0


class Purpose(StrEnum):
    """Clients translate these codes."""

    RANGING = "ranging"
    """A quiet first tone, from which the other levels are chosen."""
    TONE = "tone"
    LOUD = "loud"
    QUIET = "quiet"
    CLICK = "click"
    LOUD_CLICK = "loud-click"


_AIMS_DB = {Purpose.TONE: 80.0, Purpose.LOUD: 95.0, Purpose.QUIET: 45.0}
_AIMS_DB |= {Purpose.CLICK: 100.0, Purpose.LOUD_CLICK: 129.0}
_LOUDSPEAKER_AIMS_DB = {Purpose.TONE: 70.0, Purpose.LOUD: 90.0, Purpose.QUIET: 55.0}


class Step(Frozen):
    id: str
    outlet: Ear
    """`both` is the loudspeaker."""
    purpose: Purpose
    frequency_hz: float | None
    """None for clicks, which are read with the meter's peak hold."""

    def full_scale_db(self, reading: Reading) -> float:
        """What the reading implies for an amplitude of 1: in dB SPL, or peSPL for clicks."""
        peak_db = PEAK_OVER_RMS_DB if self.frequency_hz is None else 0.0
        return reading.meter_db - peak_db - reading.played_dbfs


def instruction(step: Step) -> str:
    place = "Loudspeaker" if step.outlet is Ear.BOTH else f"{step.outlet.title()} earphone"
    if step.frequency_hz is None:
        return f"{place}, {step.purpose.replace('-', ' ')}s: the peak level, in dB Z"
    kind = "tone" if step.purpose is Purpose.TONE else f"{step.purpose} tone"
    return f"{place}, {step.frequency_hz:g} Hz {kind}: the level, in dB Z"


def step_id(outlet: Ear, what: Purpose | float) -> str:
    place = "loudspeaker" if outlet is Ear.BOTH else outlet.value
    return f"{place}-{what}" if isinstance(what, Purpose) else f"{place}-{what:g}"


def steps_for(transducer: Transducer) -> dict[str, Step]:
    """In the order in which they are done. No click has a reference level in the sound field."""
    in_field = transducer is Transducer.LOUDSPEAKER
    kinds: list[tuple[Purpose, float | None]] = [(Purpose.RANGING, 1000.0)]
    kinds += [(Purpose.TONE, each) for each in FREQUENCIES_HZ]
    kinds += [(Purpose.QUIET, 1000.0), (Purpose.LOUD, 1000.0)]
    kinds += [] if in_field else [(Purpose.CLICK, None), (Purpose.LOUD_CLICK, None)]
    steps = [
        Step(
            id=step_id(outlet, hz if hz and purpose is Purpose.TONE else purpose),
            outlet=outlet,
            purpose=purpose,
            frequency_hz=hz,
        )
        for outlet in ((Ear.BOTH,) if in_field else Ear.BOTH.sides)
        for purpose, hz in kinds
    ]
    return {step.id: step for step in steps}


def basis_of(step: Step) -> str | None:
    """The step whose reading sets this one's level."""
    if step.purpose is Purpose.RANGING:
        return None
    if step.id == step_id(step.outlet, 1000.0):
        return step_id(step.outlet, Purpose.RANGING)
    return step_id(step.outlet, Purpose.CLICK if step.purpose is Purpose.LOUD_CLICK else 1000.0)


def expected_db(
    step: Step, transducer: Transducer, readings: Mapping[str, Reading]
) -> float | None:
    """The level at full scale that earlier readings lead one to expect."""
    basis = basis_of(step)
    if basis is None:
        return None
    if basis not in readings:
        raise WavefiveError(f"The level of {step.id} follows from {basis}; measure that first.")
    return steps_for(transducer)[basis].full_scale_db(readings[basis])


def digital_level_dbfs(step: Step, transducer: Transducer, expected: float | None) -> float:
    if expected is None:
        return _FIRST_DBFS.get(transducer, _FIRST_EARPHONE_DBFS)
    aims_db = _LOUDSPEAKER_AIMS_DB if transducer is Transducer.LOUDSPEAKER else _AIMS_DB
    highest_dbfs = -0.1 if step.purpose in (Purpose.LOUD, Purpose.LOUD_CLICK) else -12.0
    return round(min(aims_db[step.purpose] - expected, highest_dbfs), 1)


def check_reading(step: Step, reading: Reading, expected: float | None) -> None:
    """Refuse a slip of the finger, which would set every later level wrongly."""
    found_db = step.full_scale_db(reading)
    within_db = _AGREE_WITHIN_DB if step.id == step_id(step.outlet, 1000.0) else _RESPONSE_WITHIN_DB
    lowest_db, highest_db = (
        _SENSITIVITY_RANGE_DB if expected is None else (expected - within_db, expected + within_db)
    )
    if not lowest_db <= found_db <= highest_db:
        low, high = (reading.meter_db + each - found_db for each in (lowest_db, highest_db))
        earlier = f", or measure {basis_of(step)} again" if expected else ""
        raise WavefiveError(
            f"A reading of {reading.meter_db:g} dB for {step.id} is outside the possible "
            f"{low:.0f}-{high:.0f} dB; check the meter, the cable and which earphone is in the "
            f"coupler{earlier}."
        )
