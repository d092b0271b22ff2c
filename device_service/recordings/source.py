"""A file of continuous samples as it stands, before channels and events are chosen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from device_service.recordings.event_codes import Markers
from protocols.terms import FloatArray

Read: TypeAlias = Callable[[Sequence[int], int, int], FloatArray]
"""Signals of one rate, from a first sample up to an end, shaped (time, signals) in file units."""


@dataclass(frozen=True)
class Signal:
    name: str
    unit: str
    """As the file spells it; empty if it has none."""
    rate_hz: float
    count: int
    kind: str = ""
    """The file's own word for what the signal is, if it has one."""
    scaling: tuple[float, float] | None = None
    """The gain and offset that turned stored integers into values."""
    is_status: bool = False
    """A BioSemi word: an event code in its low 16 bits, and flags above."""


@dataclass(frozen=True)
class Gap:
    """Time that the file does not hold. 0 s is a break of unknown length."""

    stored_s: float
    missing_s: float = 0.0


@dataclass(frozen=True, eq=False)
class Source:
    """Its times count the stored samples alone, as if there were no gaps."""

    name: str
    signals: tuple[Signal, ...]
    read: Read
    markers: Markers = field(default_factory=Markers)
    gaps: tuple[Gap, ...] = ()
    warnings: tuple[str, ...] = ()
