"""The generator form of a protocol."""

import math
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeAlias, TypeVar

from pydantic import BaseModel, ConfigDict

from protocols.evidence import Evidence, Recording, Stream
from protocols.figures import Figure, Frozen, Number
from protocols.results import Findings, Result, Threshold
from protocols.sound import Level, Sound, Train
from protocols.steering import Steering
from protocols.terms import (
    AUDIO_RATE_HZ,
    Cause,
    Ear,
    Modality,
    Outlet,
    Scale,
    Task,
    Timing,
    Transducer,
)

LONGEST_BLOCK_SAMPLES = 2 * AUDIO_RATE_HZ
LIMITER_MEMORY_SAMPLES = AUDIO_RATE_HZ // 10
"""Sounds with this much silence between them are never measured together."""
TASK_SILENCE_SAMPLES = AUDIO_RATE_HZ // 2
"""The silence before a prompted block, where a virtual operator does the task."""


class Track(Frozen):
    """Progress on one ear, carrier or frequency."""

    label: str
    ear: Ear | None = None
    fraction: float = 0.0
    state: str = "testing"
    """`waiting`, `testing`, `done`, or the value of an `Outcome` or a `Response`."""
    level_db: Number = None
    sweeps: int = 0


class Progress(Frozen):
    fraction: float = 0.0
    tracks: tuple[Track, ...] = ()
    advice: Cause | None = None
    """What is slowing the test, if the plan can tell."""
    thresholds: tuple[Threshold, ...] = ()
    """Those found so far."""
    remaining_s: Number = None
    """The sound that is likely still to come, if the plan can tell."""
    steering: Steering | None = None
    """What the plan may be ordered to do. None if it takes no orders."""


class Prompt(Frozen):
    """Something that the operator must do at one ear before the test goes on."""

    task: Task
    ear: Ear


@dataclass(frozen=True, eq=False)
class Block:
    """The next stretch of audio, usually half a second to a second. With no trains, silence."""

    length_samples: int
    trains: tuple[Train, ...] = ()
    progress: Progress = field(default_factory=Progress)
    preview: Callable[[], tuple[Figure, ...]] | None = None
    """Draws the data so far. Called only when someone may be watching; must change no state."""
    prompt: Prompt | None = None
    """The block is played only once the operator has said that this is done."""


Plan: TypeAlias = Generator[Block, Evidence, Findings]


@dataclass(frozen=True)
class Restlessness:
    """The engine pauses while the main EEG channel's RMS in this band is above the limit."""

    band_hz: tuple[float, float]
    limit_uv: float


@dataclass(frozen=True)
class Need:
    """What a protocol asks of one stream."""

    modality: Modality
    minimum_rate_hz: float = 0.0
    timing: Timing = Timing.SOFTWARE
    minimum_channels: int = 1
    optional: bool = False
    preferred_rate_hz: float | None = None
    preferred_channels: tuple[str, ...] = ()
    """What to record where there is a choice, as on a virtual rig. Shown as the montage."""
    why: str = ""
    """Completes a refusal: "... because the response lies at 100-3000 Hz"."""

    def unmet_by(self, stream: Stream | None) -> str | None:
        """Why this stream will not do, or None if it will."""
        name = self.modality.name
        if stream is None:
            lack = f"needs {name} input, which this rig lacks"
        elif stream.rate_hz < self.minimum_rate_hz * 0.999:
            because = f" because {self.why}" if self.why else ""
            lack = f"needs {name} at {self.minimum_rate_hz:g} Hz or more{because}"
            lack += f", and this rig gives {stream.rate_hz:g} Hz"
        elif self.timing is Timing.HARDWARE and stream.timing is not Timing.HARDWARE:
            lack = "needs onsets from a sync wire or a shared clock, and this rig has neither"
        elif len(stream.channels) < self.minimum_channels:
            lack = f"needs {self.minimum_channels} {name} channels, not {len(stream.channels)}"
        else:
            return None
        return lack


@dataclass(frozen=True)
class Needs:
    streams: tuple[Need, ...]
    longest_s: float
    """The most sound that the plan can ask for. It sizes the disk check and bounds the run."""
    loudspeaker: bool = False
    restlessness: Restlessness | None = None
    site_files: tuple[str, ...] = ()
    """Files to hand to the plan from the data folder's `site` folder, where they exist."""
    further_transducers: tuple[Transducer, ...] = ()
    """Those that sound beside the test's own, in trains that name them."""
    spare_transducers: tuple[Transducer, ...] = ()
    """Those that an order may ask for. A test that can be steered opens them, if the rig can."""

    def transducers(self, own: Transducer) -> tuple[Transducer, ...]:
        """All that must be opened, with the test's own first."""
        return tuple(dict.fromkeys((own, *self.further_transducers)))


def _any_level(sound: Sound, ear: Ear | Outlet, scale: Scale) -> tuple[float, float]:
    return -20.0, 120.0


def _unconverted(sound: Sound, level: Level, scale: Scale) -> float | None:
    return level.db if level.scale is scale else None


def _unlimited(block: Block) -> float:
    return math.inf


def _not_known_to_be_soft(block: Block) -> bool:
    return False


@dataclass(frozen=True)
class Context:
    """What a protocol may know about the patient and the rig."""

    seed: int = 0
    age_days: float | None = None
    """Corrected for prematurity, and so negative before term."""
    streams: Mapping[Modality, Stream] = field(default_factory=dict)
    transducer: Transducer | None = None
    mains_hz: float | None = None
    """None when it has to be found from the data."""
    earlier: tuple[Result, ...] = ()
    """The same patient's earlier results, newest first, without their figures."""
    site_files: Mapping[str, bytes] = field(default_factory=dict)
    level_range: Callable[[Sound, Ear | Outlet, Scale], tuple[float, float]] = _any_level
    """The lowest and highest level at which this rig may play a sound, alone, to this patient.

    An `Outlet` in place of the ear asks about a further transducer.
    """
    convert_level: Callable[[Sound, Level, Scale], float | None] = _unconverted
    """A sound's level on another scale, or None where no reference level is known."""
    headroom_db: Callable[[Block], float] = _unlimited
    """A dry run: how far a block, taken alone, lies under the limiter. Negative is refused.

    Sounds that are each allowed may add up to too much, and so may one sound at a fast rate. The
    answer holds wherever the limiter's windows fall, and if nothing rings past the block's end,
    also when it is played over and over. `stimuli.fitting` adds the tail of the block before.
    """
    is_soft: Callable[[Block], bool] = _not_known_to_be_soft
    """A quick look: True if a block is so far under the limiter that it needs no dry run."""
    further_transducers: tuple[Transducer, ...] = ()
    """Those that are open beside `transducer`."""


class Settings(BaseModel):
    """Base of a protocol's parameters and options: frozen, finite and strict about names."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


ParametersT = TypeVar("ParametersT", bound=Settings)
OptionsT = TypeVar("OptionsT", bound=Settings)


@dataclass(frozen=True)
class Method(Generic[ParametersT, OptionsT]):
    """The code behind a protocol's TOML file.

    `parameters` validates the file's fixed `[parameters]` table. `options` holds what an operator
    may choose; the kiosk builds its form from that model, so keep to flat fields with defaults,
    titles and bounds: enums, booleans, numbers, and tuples of enums or numbers.
    """

    parameters: type[ParametersT]
    options: type[OptionsT]
    needs: Callable[[ParametersT, OptionsT], Needs]
    plan: Callable[[ParametersT, OptionsT, Context], Plan]
    """Must depend on its arguments and the evidence alone, so that a stored test replays."""
    analyze: Callable[[ParametersT, OptionsT, Context, Sequence[Recording]], Findings] | None = None
