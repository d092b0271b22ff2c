"""Who the virtual patient is, and what is wrong with the ward and the rig."""

from collections.abc import Mapping
from enum import StrEnum
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationError, field_validator, model_validator

from device_service.files import read_toml
from device_service.rig.reference_levels import interpolate_by_octave
from device_service.simulator.haemodynamics import FnirsSettings
from protocols.ages import parse_age
from protocols.plan import Settings
from protocols.terms import Ear, FloatArray, WavefiveError

Decibels = Annotated[float, Field(ge=-20, le=200)]
Microvolts = Annotated[float, Field(ge=0, le=1e6)]
PerMinute = Annotated[float, Field(ge=0, le=300)]
Share = Annotated[float, Field(ge=0, le=1)]
Seconds = Annotated[float, Field(ge=0)]
ByFrequency = Annotated[
    dict[Annotated[float, Field(ge=50, le=20_000)], Decibels],
    BeforeValidator(lambda value: value if isinstance(value, Mapping) else {1000: value}),
    Field(min_length=1),
]
"""One number for every frequency, or a table by frequency in Hz."""


class State(StrEnum):
    ASLEEP = "asleep"
    AWAKE = "awake"
    RESTLESS = "restless"


class Family(StrEnum):
    """Response shapes and noise spectra. Develop on the usual one, and report on the other."""

    USUAL = "usual"
    HELD_OUT = "held-out"


class Signal(StrEnum):
    NORMAL = "normal"
    FLAT = "flat"
    CLIPPED = "clipped"
    REPEATING = "repeating"
    NAN = "nan"


class Hearing(Settings):
    """One ear."""

    threshold_db_hl: ByFrequency = Field(default={1000.0: 0.0})
    """The audiogram by air conduction, conductive part included."""
    conductive_db: ByFrequency = Field(default={1000.0: 0.0})
    neuropathy: bool = False
    aid_gain_db: ByFrequency = Field(default={1000.0: 0.0})
    """A hearing aid, worn in front of a loudspeaker only."""

    @model_validator(mode="after")
    def _conductive_part_fits(self) -> Self:
        at_hz = np.array([*self.threshold_db_hl, *self.conductive_db])
        if self.cochlear_db_hl(at_hz).min() < -20:
            raise ValueError("conductive_db is part of threshold_db_hl, so it cannot be larger")
        return self

    def cochlear_db_hl(self, at_hz: FloatArray) -> FloatArray:
        """The audiogram by bone conduction."""
        total_db = interpolate_by_octave(self.threshold_db_hl, at_hz)
        return total_db - interpolate_by_octave(self.conductive_db, at_hz)


class Responses(Settings):
    size: float = Field(default=1.0, ge=0, le=100)
    variation: float = Field(default=1.0, ge=0, le=3)
    """Scales how far sizes, latencies and shapes differ from seed to seed."""
    threshold_shift_db: float = Field(default=0.0, ge=-20, le=60)
    """Moves the thresholds of the electrical responses, but not the audiogram."""
    interaural_margin_db: float = Field(default=8.0, ge=0, le=100)
    """How far the skull's attenuation lies above the least that the transducer allows."""
    family: Family = Family.USUAL


class Noise(Settings):
    """What is left as None follows from age and state."""

    eeg_uv: Microvolts | None = None
    """RMS from 100 to 3000 Hz, between bursts."""
    slow_eeg_uv: Microvolts | None = None
    muscle_bursts_per_min: PerMinute | None = None
    muscle_uv: Microvolts | None = None
    blinks_per_min: PerMinute | None = None
    pops_per_min: PerMinute = 0.3
    heartbeat_uv: Microvolts = 4.0
    heartbeat_variation: float = Field(default=0.04, ge=0, le=0.2)
    mains_hz: float = Field(default=50.0, ge=45, le=65)
    mains_uv: Microvolts = 1.5
    mains_harmonics: Share = 0.15
    """The third harmonic as a share of the fundamental. Higher ones fall as 1/n."""
    mains_drift_hz: float = Field(default=0.02, ge=0, le=1)
    offset_uv: Microvolts = 3000.0
    room_dba: float = Field(default=20.0, ge=0, le=120)

    @property
    def nominal_mains_hz(self) -> float:
        return 50.0 if self.mains_hz < 55 else 60.0


class Traps(Settings):
    """Signals that look like a response. Sizes are at 70 dB peSPL, a screening level."""

    artefact_uv: Microvolts = 0.0
    artefact_uncancelled: Share = 0.2
    microphonic_uv: Microvolts = 0.0
    crosstalk_uv: Microvolts = 0.0
    """The sync wire, and a trigger pulse at the start of each sound, leak into the EEG."""
    signal: Signal = Signal.NORMAL
    signal_from_s: Seconds = 0.0
    repeat_samples: int = Field(default=4096, ge=1, le=1_000_000)


class Faults(Settings):
    swapped_ears: bool = False
    dead_earphone: Ear | None = None
    level_error_db: float = Field(default=0.0, ge=-100, le=40)
    """A volume that has changed since the calibration."""
    no_sync_wire: bool = False
    unit_factor: float = Field(default=1.0, gt=0, le=1e9)
    """1e-6 gives volts where microvolts are declared."""
    amplifier_rate_hz: float | None = Field(default=None, ge=100, le=48_000)
    clock_drift_ppm: float = Field(default=20.0, ge=-2000, le=2000)
    electrode_off_s: Seconds | None = None
    impedance_kohm: float = Field(default=3.0, ge=0, le=10_000)
    reports_impedance: bool = True


class Finger(Settings):
    reaction_s: float = Field(default=0.4, ge=0.1, le=5)
    spread_db: float = Field(default=2.0, ge=0, le=10)
    """The standard deviation of the psychometric function."""
    lapses: Share = 0.02
    false_presses_per_min: PerMinute = 0.2


class Patient(Settings):
    name: str = "virtual patient"
    description: str = ""
    age: str = "2d"
    state: State = State.ASLEEP
    right: Hearing = Hearing()
    left: Hearing = Hearing()
    responses: Responses = Responses()
    noise: Noise = Noise()
    traps: Traps = Traps()
    faults: Faults = Faults()
    finger: Finger = Finger()
    fnirs: FnirsSettings = FnirsSettings()

    @field_validator("age")
    @classmethod
    def _age_is_readable(cls, age: str) -> str:
        try:
            parse_age(age)
        except WavefiveError:
            raise ValueError("write a number and a unit: 2d, 3w, 6m or 25y") from None
        return age

    @property
    def age_days(self) -> float:
        return parse_age(self.age)

    @property
    def asleep(self) -> bool:
        return self.state is State.ASLEEP

    @property
    def ears(self) -> tuple[Hearing, Hearing]:
        """Right, then left, as in every array of the simulator."""
        return self.right, self.left

    def changed(self, **changes: Any) -> "Patient":
        """A checked copy. A dict changes single keys of its table: `noise={"mains_uv": 50}`."""
        values = dict(self)
        for name, change in changes.items():
            old = values.get(name)
            merges = isinstance(old, Settings) and isinstance(change, Mapping)
            values[name] = {**dict(values[name]), **change} if merges else change
        return _validated(values, self.name)

    def with_trap(self, trap: str) -> "Patient":
        """A copy with one of `trap_names()` switched on, at a severe setting."""
        return self.changed(**_switch("traps", trap))

    def with_fault(self, fault: str) -> "Patient":
        """A copy with one of `fault_names()` planted in the rig."""
        return self.changed(**_switch("faults", fault))


def load_patient(name_or_path: str | Path) -> Patient:
    """A preset by its name, or a TOML file, which may start from a `preset`."""
    presets = _catalogue()["presets"]
    if isinstance(name_or_path, str) and name_or_path in presets:
        return _validated({"name": name_or_path, **presets[name_or_path]}, name_or_path)
    path = Path(name_or_path)
    if not path.suffix and len(path.parts) <= 1 and not path.is_file():
        raise _no_preset(str(name_or_path))
    values = read_toml(path)
    if not values:
        raise WavefiveError(f"{path} is empty; describe a patient in it, or name a preset.")
    preset = values.pop("preset", None)
    if preset is not None and (not isinstance(preset, str) or preset not in presets):
        raise _no_preset(preset)
    base = Patient() if preset is None else load_patient(preset)
    return base.model_copy(update={"name": str(path)}).changed(**{"name": path.stem, **values})


def presets() -> dict[str, str]:
    """Each preset's name and description."""
    return {name: values["description"] for name, values in _catalogue()["presets"].items()}


def trap_names() -> tuple[str, ...]:
    return tuple(_catalogue()["traps"])


def fault_names() -> tuple[str, ...]:
    return tuple(_catalogue()["faults"])


@cache
def _catalogue() -> dict[str, Any]:
    return read_toml(Path(__file__).with_name("presets.toml"))


def _switch(group: str, name: str) -> dict[str, Any]:
    switches: dict[str, dict[str, Any]] = _catalogue()[group]
    if name not in switches:
        raise WavefiveError(f"{name!r} is not among the {group}; choose: {', '.join(switches)}.")
    return switches[name]


def _no_preset(name: object) -> WavefiveError:
    return WavefiveError(
        f"There is no virtual patient {name!r}; give a TOML file or one of: {', '.join(presets())}."
    )


def _validated(values: Mapping[str, Any], where: str) -> Patient:
    try:
        return Patient.model_validate(values)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(str(part) for part in first["loc"])
        if first["type"] == "extra_forbidden":
            table = getattr(Patient(), str(first["loc"][0]), Patient())
            known = ", ".join(type(table).model_fields)
            raise WavefiveError(f"{where}: {key!r} is unknown; the names are: {known}.") from None
        quoted = "" if isinstance(first["input"], Mapping) else f" = {first['input']!r:.60}"
        reason = first["msg"].removeprefix("Value error, ")
        raise WavefiveError(f"{where}: {key}{quoted}: {reason}.") from None
