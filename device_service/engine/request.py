"""What to run, and how a run is going."""

import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import Any

from protocols.figures import Figure, Frozen, Number
from protocols.plan import Progress, Prompt
from protocols.results import Result
from protocols.terms import Cause


def new_test_id() -> str:
    return secrets.token_hex(8)


@dataclass(frozen=True)
class Request:
    protocol_id: str
    options: Mapping[str, Any] = field(default_factory=dict)
    test_id: str = field(default_factory=new_test_id)
    seed: int = field(default_factory=lambda: secrets.randbits(31))
    age_days: float | None = None
    """Since birth. An unknown age gets a baby's level ceiling."""
    loud_confirmed: bool = False
    """The operator has agreed to levels above 80 dB HL. The ceiling itself cannot be lifted."""
    earlier: tuple[Result, ...] = ()
    site_folder: Path | None = None
    gestational_age_weeks: float | None = None
    """At birth. It corrects the age that the protocol is told, and never the level ceiling."""


class State(StrEnum):
    STARTING = "starting"
    RUNNING = "running"
    PAUSED = "paused"
    FINISHED = "finished"


class Strip(Frozen):
    """The last few seconds of the main EEG channel, in the band whose noise pauses the test."""

    seconds: float
    limit_uv: float
    low_uv: tuple[float, ...] = ()
    high_uv: tuple[float, ...] = ()
    """The lowest and highest sample of each short stretch, oldest first."""


class Status(Frozen):
    state: State = State.STARTING
    paused_for: Cause | None = None
    prompt: Prompt | None = None
    """While paused for `operator_task`: what to do. To resume is to say that it is done."""
    elapsed_s: float = 0.0
    progress: Progress = Progress()
    noise_fraction: Number = None
    """EEG noise as a share of the level that pauses the test."""
    room_level_dba: Number = None
    uses_button: bool = False
    """The patient answers by button, so a client must give no sign of when sounds play."""
    figures: tuple[Figure, ...] = ()
    electrodes_at_fault: tuple[str, ...] = ()
    """While paused for contact or noise: the electrodes or channels to blame, where that shows."""
    eeg: Strip | None = None
