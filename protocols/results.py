"""What a test found. These fields are public and stored: add to them, never change them."""

from typing import Any, Self

from pydantic import Field, JsonValue

from protocols.figures import Figure, Frozen, Number, Table
from protocols.sound import Condition
from protocols.terms import (
    Bound,
    Cause,
    Conduction,
    Degree,
    Ear,
    LossType,
    Outcome,
    Response,
    Scale,
    Transducer,
)
from protocols.words import LANGUAGES, Text, Words, as_json, translated

_WORDED = ("summary", "method", "ears", "hearing", "warnings", "figures", "tables")
_NUMBERS = ("x", "y", "y_upper", "values", "waveforms")
"""Fields of figures that are long and hold no words."""


class EarResult(Frozen):
    """A screening verdict. Only screening protocols give one."""

    ear: Ear
    outcome: Outcome
    reason: Words | None = None
    cause: Cause | None = None
    decided_after_s: Number = None
    """Recording time from the first stimulus, rejected sweeps included."""


class ConditionResult(Frozen):
    event: str
    ear: Ear | None = None
    stimulus: str | None = None
    level_db: Number = None
    scale: Scale | None = None
    frequency_hz: Number = None
    modulation_hz: Number = None
    response: Response
    sweeps: int = 0
    rejected_sweeps: int = 0
    residual_noise_nv: Number = None
    decided_after_s: Number = None
    peaks_ms: dict[str, float] = Field(default_factory=dict)
    measures: dict[str, Number] = Field(default_factory=dict)
    """Further numbers, each with its unit in its name. `wavefive study` compares these."""
    conduction: Conduction = Conduction.AIR

    @classmethod
    def of(cls, condition: Condition, response: Response, **found: Any) -> Self:
        """A result that carries the condition's description. `found` gives the other fields."""
        described = {name: value for name, value in vars(condition).items() if name != "duration_s"}
        return cls(**{**described, **found}, response=response)


class Threshold(Frozen):
    """A threshold as measured, with the hearing level estimated from it."""

    ear: Ear
    frequency_hz: Number
    level_db: float
    scale: Scale
    bound: Bound
    stimulus: str | None = None
    masked: bool = False
    sound_field: bool = False
    """Measured by loudspeaker, so not specific to one ear."""
    estimated_db_hl: Number = None
    correction_db: Number = None
    correction_table: str | None = None
    provisional: bool = False
    """The correction table has not been checked against its source."""
    finished: bool = True
    """False where the search still had work to do. `above` then says only how far it had come."""
    conduction: Conduction = Conduction.AIR
    interval_db_hl: tuple[float, float] | None = None
    """Holds the hearing level nine times in ten. With it, `estimated_db_hl` is the best estimate,
    except that under `above` it is the least that the hearing level is likely to be."""
    may_be_crossed: bool = False
    """No safe masker could rule out that the other ear gave these responses. The level and the
    estimate are then only lower limits: this ear hears no better, and may hear nothing."""


class EarHearing(Frozen):
    """What a diagnostic test says of one ear."""

    ear: Ear
    degree: Degree
    type: LossType
    mean_db_hl: Number = None
    """Of the air estimates at 500 to 4000 Hz, from which the degree follows."""
    note: Words | None = None
    """What would settle whatever is undetermined, or what limits the conclusion."""
    or_worse: bool = False
    """The degree rests on a threshold that `may_be_crossed`, so it is only a lower limit."""


class Findings(Frozen):
    """What a protocol returns."""

    summary: Words = ""
    """The result in a sentence or two."""
    method: Words = ""
    """The stimulus and decision rule as used, for the report."""
    ears: tuple[EarResult, ...] = ()
    conditions: tuple[ConditionResult, ...] = ()
    thresholds: tuple[Threshold, ...] = ()
    hearing: tuple[EarHearing, ...] = ()
    warnings: tuple[Words, ...] = ()
    measures: dict[str, Number] = Field(default_factory=dict)
    figures: tuple[Figure, ...] = ()
    tables: tuple[Table, ...] = ()
    carry_on: JsonValue = None
    """The protocol's own notes, from which a later run can continue this one."""


class Message(Frozen):
    """One of a result's texts, as a key and values."""

    key: str
    values: dict[str, JsonValue]
    """A value that is itself a message is an object with a `key` and `values` of its own."""
    text: dict[str, str]
    """By language, as worded on the day. `en` is the string that the result's other fields hold."""

    @classmethod
    def of(cls, text: Text) -> Self:
        values = {name: as_json(each) for name, each in text.values.items()}
        return cls(key=text.key, values=values, text={to: translated(text, to) for to in LANGUAGES})


class Result(Findings):
    """Findings, with all that is needed to trace and repeat them."""

    test_id: str
    protocol: str
    simulated: bool
    protocol_version: int
    protocol_hash: str
    software_version: str
    calibration_id: str | None = None
    calibration: str | None = None
    """Who calibrated the transducer and when."""
    transducer: Transducer | None = None
    seed: int | None = None
    age_days: Number = None
    """Since birth, as the test was told it."""
    corrected_age_days: Number = None
    """Since a premature baby was due, and negative before term. If given, the norms are its own."""
    options: dict[str, JsonValue] = Field(default_factory=dict)
    duration_s: Number = None
    ended_by: Cause | None = None
    """Why the test ended before its plan did, or None if it ran to its end."""
    ended_because: str | None = None
    quality: dict[str, Number] = Field(default_factory=dict)
    """Measures of the rig and the room during the test, each with its unit in its name."""
    messages: tuple[Message, ...] = ()
    """The texts that the protocol gave by key. Any other text is in English alone."""

    def model_post_init(self, context: Any, /) -> None:
        """Moves each text's key and values into `messages`, and leaves plain strings."""
        said: dict[str, Text] = {}
        plain = {name: _plain(getattr(self, name), said) for name in _WORDED}
        if said:
            vars(self).update(plain, messages=(*self.messages, *map(Message.of, said.values())))
            self.model_fields_set.add("messages")


def _plain(value: Any, said: dict[str, Text]) -> Any:
    """The same value with each `Text` in it made a plain string, and noted in `said`."""
    if isinstance(value, Text):
        said.setdefault(value, value)
        return str(value)
    if isinstance(value, tuple):
        return tuple(_plain(each, said) for each in value)
    if isinstance(value, Frozen):
        fields = {name: _plain(each, said) for name, each in value if name not in _NUMBERS}
        return value.model_copy(update=fields)
    return value
