"""What a plan learns: continuous samples, and when each sound reached the ear."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import TypeAlias

from protocols.sound import Condition
from protocols.steering import SteeringOrder
from protocols.terms import Cause, Ear, FloatArray, IntArray, Modality, Samples, Span, Timing

MASTOID_ELECTRODES = {Ear.LEFT: ("M1", "A1", "TP9"), Ear.RIGHT: ("M2", "A2", "TP10")}


class Quantity(StrEnum):
    """What a channel holds, and so its unit."""

    MICROVOLTS = "uV"
    INTENSITY = "intensity"
    OPTICAL_DENSITY = "od"
    """By natural logarithm."""
    HBO_UM = "hbo_uM"
    HBR_UM = "hbr_uM"
    PRESSED = "pressed"
    """1 at the sample where the button went down, otherwise 0."""


@dataclass(frozen=True)
class Channel:
    name: str
    quantity: Quantity = Quantity.MICROVOLTS
    source: str | None = None
    detector: str | None = None
    wavelength_nm: float | None = None
    distance_mm: float | None = None
    source_position_mm: tuple[float, float, float] | None = None
    detector_position_mm: tuple[float, float, float] | None = None


@dataclass(frozen=True)
class Stream:
    """A source of samples.

    EEG channels are already referenced and unfiltered, and never include a sync or trigger wire.
    A channel is named for its electrode ("Cz") or its pair ("Cz-M1"); the first is the main one.
    """

    modality: Modality
    rate_hz: float
    channels: tuple[Channel, ...]
    timing: Timing = Timing.HARDWARE
    expects_head: bool = True
    """False where a signal too small for a living head is no fault, as on a test load."""

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(channel.name for channel in self.channels)


@dataclass(frozen=True, eq=False)
class Events:
    """Presentations of one condition. If one is cut short, a spoiled span covers the cut."""

    condition: Condition
    onsets: FloatArray
    """When the sound's first sample reached the ear, in fractional samples of the whole stream."""

    polarities: IntArray
    """+1 or -1 for each onset, or 0 where a file does not say."""


@dataclass(frozen=True, eq=False)
class Chunk:
    """The next samples of a stream.

    `first_sample` follows on from the chunk before, except after a pause or a gap, where it jumps
    forward. Events arrive in or before the chunk that holds their onset, or at most a second
    late. Samples may be NaN, flat or clipped: judging them is the detector's job.
    """

    first_sample: int
    samples: Samples
    events: tuple[Events, ...] = ()
    spoiled: tuple[Span, ...] = ()
    """Where samples went missing or the clock broke. Drop any epoch that touches one."""

    @property
    def end_sample(self) -> int:
        return self.first_sample + len(self.samples)


@dataclass(frozen=True)
class Ending:
    cause: Cause
    message: str
    """What happened and what to do, for the operator."""


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that has become known since the plan's last step, which may be nothing.

    It runs up to about two seconds behind what the plan has asked for, and a sound that was asked
    for may never appear in it (a pause, an underrun). So a plan counts events, not requests.
    """

    chunks: Mapping[Modality, Chunk] = field(default_factory=dict)
    ending: Ending | None = None
    """When set, the sound is already off and the plan must return its findings at once."""
    orders: tuple[SteeringOrder, ...] = ()
    """An audiologist's, each completed by the `Progress.steering` of a recent block."""


@dataclass(frozen=True, eq=False)
class Continuous:
    """A recording of one stream, read from a file."""

    name: str
    stream: Stream
    conditions: tuple[Condition, ...]
    chunks: Callable[[], Iterator[Chunk]]
    """Reads the recording from its start, in order, a few seconds at a time."""

    warnings: tuple[str, ...] = ()
    recorded_by: str | None = None
    """The Wavefive protocol that recorded it, whose sounds and timing it therefore has."""


@dataclass(frozen=True, eq=False)
class SubAverages:
    """Independent averages of one condition, from a device that keeps no single sweeps."""

    name: str
    condition: Condition
    rate_hz: float
    stimulus_rate_hz: float
    onset_sample: int
    averages_uv: FloatArray
    """Shaped (averages, time) in recording order, with the onset of each at `onset_sample`."""

    sweeps: IntArray
    rejected_sweeps: IntArray
    polarities: IntArray
    """For each average: +1 or -1, or 0 where the file does not say."""

    warnings: tuple[str, ...] = ()


Recording: TypeAlias = Continuous | SubAverages
