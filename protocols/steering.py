"""An audiologist's orders to a running test, and what the test offers to be told."""

from enum import StrEnum

from pydantic import ConfigDict, Field

from protocols.figures import Frozen, Number
from protocols.terms import Conduction, Ear, Response, Scale, WavefiveError


class Action(StrEnum):
    NEXT = "next"
    """Find this threshold first, at levels that the search chooses."""
    LEVEL = "level"
    """Play this level until it has a verdict."""
    HOLD = "hold"
    """Stay at this level until the next order."""
    REPEAT = "repeat"
    """Play this level again, on fresh sweeps."""
    BONE = "bone"
    """As `next` or `level`, by bone conduction."""
    CLAMP = "clamp"
    """A control run, with the earphone's tube clamped."""
    SKIP = "skip"
    """Leave this sound out until it is asked for again."""
    AUTOMATIC = "automatic"


class SteeringOrder(Frozen):
    """What it leaves out is taken from the sound that is playing."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    action: Action
    ear: Ear | None = None
    frequency_hz: float | None = Field(default=None, description="None for a test by clicks.")
    conduction: Conduction | None = None
    level_db: float | None = Field(default=None, description="Whole decibels, on the test's scale.")


class Glimpse(Frozen):
    """How the average of one level stands."""

    event: str
    """The condition's, which is also the id of the live figure that shows it."""
    level_db: Number = None
    masked: bool = False
    clamped: bool = False
    response: Response = Response.INCONCLUSIVE
    sweeps: int = 0
    residual_noise_nv: Number = None
    log_bayes_factor: Number = None
    """The natural logarithm of the evidence for a response against none."""


class PointState(StrEnum):
    TESTING = "testing"
    WAITING = "waiting"
    DONE = "done"
    SKIPPED = "skipped"
    SPARE = "spare"
    """Tested only if it is ordered, or turns out to be needed."""


class Point(Frozen):
    """One ear's threshold for one sound."""

    ear: Ear
    frequency_hz: Number
    conduction: Conduction
    state: PointState
    range_db: tuple[float, float] | None = None
    """The levels that may be ordered. None for a sound that takes no orders."""
    heard_db: Number = None
    unheard_db: Number = None
    """The lowest level with a response so far, and the highest under it with none."""
    interval_db_hl: tuple[float, float] | None = None
    """Holds the hearing level nine times in ten, as things stand."""
    latest: Glimpse | None = None

    @property
    def name(self) -> str:
        sound = "clicks" if self.frequency_hz is None else f"{self.frequency_hz:g} Hz"
        return f"{self.ear} {sound}" + " by bone" * (self.conduction is Conduction.BONE)


class Steering(Frozen):
    scale: Scale
    points: tuple[Point, ...]
    order: SteeringOrder | None = None
    """The one being carried out. None while the search chooses."""
    can_clamp: bool = False

    def completed(self, order: SteeringOrder) -> SteeringOrder:
        """The order with its sound and level spelt out. Raises if the test cannot obey it."""
        action, level_db = order.action, order.level_db
        if action is Action.AUTOMATIC:
            return SteeringOrder(action=action)
        point = self._point_of(order)
        if action in (Action.NEXT, Action.BONE):
            action = Action.NEXT if level_db is None else Action.LEVEL
        level_db = None if action in (Action.NEXT, Action.SKIP) else self._level_of(order, point)
        if action is Action.CLAMP and not (self.can_clamp and point.conduction is Conduction.AIR):
            raise WavefiveError(
                "Only chirps, pips and clicks by insert earphones have a run with the tube clamped."
            )
        return SteeringOrder(
            action=action,
            ear=point.ear,
            frequency_hz=point.frequency_hz,
            conduction=point.conduction,
            level_db=level_db,
        )

    def _point_of(self, order: SteeringOrder) -> Point:
        offered = [each for each in self.points if each.range_db]
        if not offered:
            raise WavefiveError("This test has used up its time. Carry it on in a new test.")
        named = [
            each
            for each in offered
            if order.ear in (None, each.ear) and order.frequency_hz in (None, each.frequency_hz)
        ]
        if not named:
            sounds = dict.fromkeys(each.name.removesuffix(" by bone") for each in offered)
            raise WavefiveError(f"This test has no such sound. It has {', '.join(sounds)}.")
        playing = next((each for each in named if each.state is PointState.TESTING), None)
        is_one = len({(each.ear, each.frequency_hz) for each in named}) == 1
        if not (is_one or playing):
            raise WavefiveError("No such sound is playing, so name its ear and frequency_hz.")
        is_new = is_one and order.ear and order.action in (Action.NEXT, Action.LEVEL, Action.CLAMP)
        meant = playing if playing and not is_new else named[0]
        by = order.conduction or meant.conduction
        by = Conduction.BONE if order.action is Action.BONE else by
        for each in named:
            if (each.ear, each.frequency_hz, each.conduction) == (
                meant.ear,
                meant.frequency_hz,
                by,
            ):
                return each
        if by is Conduction.AIR:
            raise WavefiveError("This test is by bone alone. Start another to test by air.")
        raise WavefiveError(
            "This test cannot play that by bone. It takes a brainstem or steady-state test, and a "
            "calibrated vibrator."
        )

    def _level_of(self, order: SteeringOrder, point: Point) -> float:
        assert point.range_db
        level_db, (lowest_db, highest_db) = order.level_db, point.range_db
        if level_db is None and point.latest and order.action is not Action.LEVEL:
            level_db = point.latest.level_db
        if level_db is None:
            raise WavefiveError(f"Give a level_db for {point.name}.")
        if level_db > highest_db:
            raise WavefiveError(
                f"{level_db:g} dB {self.scale} is above this test's ceiling of {highest_db:g} for "
                f"{point.name}; choose a lower level."
            )
        if level_db < lowest_db or level_db != round(level_db):
            raise WavefiveError(
                f"A level of {level_db:g} dB {self.scale} cannot be played; give a whole number "
                f"from {lowest_db:g} to {highest_db:g}."
            )
        return level_db
