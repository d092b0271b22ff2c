"""What an audiologist's options ask of a search, whichever protocol runs it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Protocol

from protocols.ages import DAYS_IN_YEAR
from protocols.plan import Context
from protocols.terms import Conduction, Ear, Transducer
from protocols.thresholds.aims import Aims
from protocols.thresholds.audiogram import Labelling
from protocols.thresholds.choices import Bone
from protocols.thresholds.trials import Target

_CHILD_UNTIL_DAYS = 16 * DAYS_IN_YEAR
_CONDUCTIONS = {
    Bone.OFF: (Conduction.AIR,),
    Bone.AUTO: (Conduction.AIR, Conduction.BONE),
    Bone.ONLY: (Conduction.BONE,),
}


class LevelOptions(Protocol):
    @property
    def start_at_normal(self) -> bool: ...

    @property
    def stop_at_normal(self) -> bool: ...

    @property
    def start_db(self) -> float: ...

    @property
    def lowest_db(self) -> float: ...

    @property
    def highest_db(self) -> float: ...

    @property
    def step_db(self) -> float: ...


def targets_of(ear: Ear, frequencies_hz: Iterable[float | None], bone: Bone) -> list[Target]:
    chosen_hz = sorted({hz and float(hz) for hz in frequencies_hz}, key=lambda hz: hz or 0.0)
    return [
        Target(side, hz, by) for by in _CONDUCTIONS[bone] for side in ear.sides for hz in chosen_hz
    ]


def spare_of(targets: Sequence[Target], context: Context) -> list[Target]:
    """The same sounds by bone, if the vibrator is open and the options did not ask for it."""
    if Transducer.BONE not in context.further_transducers:
        return []
    by_bone = (replace(each, conduction=Conduction.BONE) for each in targets)
    return [each for each in by_bone if each not in targets]


def aims_of(options: LevelOptions, context: Context) -> Aims:
    """An unknown age is a child's."""
    is_child = (context.age_days or 0.0) < _CHILD_UNTIL_DAYS
    return Aims(
        options.highest_db,
        None if options.stop_at_normal and is_child else options.lowest_db,
        None if options.start_at_normal else options.start_db,
        options.step_db,
        age_days=context.age_days,
    )


def labellings_of(
    labelling_for: Callable[[Context], Labelling], context: Context
) -> dict[Conduction, Labelling]:
    by_bone = replace(context, transducer=Transducer.BONE)
    return {Conduction.AIR: labelling_for(context), Conduction.BONE: labelling_for(by_bone)}
