"""The threshold that one sound's levels give, once a reviewer has called some of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from protocols.results import ConditionResult, Result, Threshold
from protocols.review.rows import is_clamped
from protocols.terms import Bound, Conduction, Ear, Response, Scale, Transducer
from protocols.thresholds.bracket import WIDEST_EXACT_DB, Bracket, bracket
from protocols.thresholds.masking import Crossing, crosses_from_db
from protocols.thresholds.trials import Observation, Probe, Target, masker_in

_BESIDE_THE_SEARCH = ("closing ", "microphonic ")
"""Begin the events of loud clicks that are played for their waves, and for no threshold."""
_LOUD_DB = {Conduction.AIR: 80.0, Conduction.BONE: 50.0}
"""With no response this loud, a search would have had little or no way left to go."""
_NORMAL_TO_DB = 30.0
"""With a response this soft, a search would have gone no lower."""
_HIGHEST_DB_HL = 120.0
_FITTED = {"estimated_db_hl", "interval_db_hl"}

Verdict = tuple[float, Response]


@dataclass(frozen=True)
class SoundKey:
    """What the levels of one series share."""

    ear: Ear | None
    frequency_hz: float | None
    conduction: Conduction
    stimulus: str | None

    @classmethod
    def of(cls, each: ConditionResult | Threshold) -> Self:
        return cls(each.ear, each.frequency_hz or None, each.conduction, each.stimulus)


def index_of(sound: SoundKey, result: Result) -> int | None:
    """Its threshold's place. A threshold may name the stimulus otherwise than its levels do."""
    played = {each.stimulus for each in result.conditions}
    for index, each in enumerate(result.thresholds):
        if (
            (each.ear is sound.ear or each.sound_field)
            and (each.frequency_hz or None, each.conduction)
            == (sound.frequency_hz, sound.conduction)
            and (each.stimulus == sound.stimulus or each.stimulus not in played)
        ):
            return index
    return None


def is_beside_the_search(condition: ConditionResult) -> bool:
    return condition.event.startswith(_BESIDE_THE_SEARCH)


@dataclass(frozen=True)
class Level:
    automatic: ConditionResult
    response: Response
    """As reviewed."""

    @property
    def level_db(self) -> float:
        return self.automatic.level_db or 0.0

    @property
    def masker_db(self) -> float | None:
        return masker_in(self.automatic.event)

    @property
    def is_called(self) -> bool:
        return self.response is not self.automatic.response


def levels_of(sound: SoundKey, automatic: Result, now: Sequence[ConditionResult]) -> list[Level]:
    """Those that count towards its threshold."""
    levels = [
        Level(before, after.response)
        for before, after in zip(automatic.conditions, now, strict=True)
        if SoundKey.of(before) == sound and before.level_db is not None and not is_clamped(before)
    ]
    return [each for each in levels if not is_beside_the_search(each.automatic)] or levels


def controls_of(sound: SoundKey, automatic: Result, now: Sequence[ConditionResult]) -> list[Level]:
    """Its runs with the tube clamped."""
    pairs = zip(automatic.conditions, now, strict=True)
    return [
        Level(e, after.response) for e, after in pairs if SoundKey.of(e) == sound and is_clamped(e)
    ]


def _uncalled(levels: Sequence[Level]) -> list[Level]:
    return [Level(each.automatic, each.automatic.response) for each in levels]


def _bracket(verdicts: Sequence[Verdict]) -> Bracket:
    return bracket(
        {
            Probe(Target(Ear.BOTH), level_db, attempt=number): Observation(response)
            for number, (level_db, response) in enumerate(verdicts)
        }
    )


@dataclass(frozen=True)
class LevelSeries:
    """One ear's levels of one sound. Wherever there is a doubt, it gives the worse threshold."""

    start: Threshold
    """The automatic threshold, or one that says nothing if there was none."""
    levels: Sequence[Level]
    opposite: Sequence[Level]
    """The other ear's levels of the same sound, by air."""
    transducer: Transducer | None
    absence_counts: bool
    controls: Sequence[Level] = ()

    def beside_the_other_ear(self) -> Self:
        """Calls may show the other ear to hear well enough to have given this one's responses."""
        start = self.start
        is_called = any(each.is_called for each in self.opposite)
        if start.bound is Bound.ABOVE or start.ear is Ear.BOTH or not is_called:
            return self
        now, before = map(self._crossing, (self.opposite, _uncalled(self.opposite)))
        if before.is_possible(start.level_db) or not now.is_possible(start.level_db):
            return self
        interval = start.interval_db_hl and (start.interval_db_hl[0], _HIGHEST_DB_HL)
        doubt = {"may_be_crossed": True, "interval_db_hl": interval}
        return replace(self, start=start.model_copy(update=doubt))

    def followed(self) -> Threshold:
        """`start` itself, with its fit, unless the calls have moved it or belie the fit."""
        start, claim = self.start, self._claim
        if not self.levels or not any(each.is_called for each in (*self.levels, *self.controls)):
            return start
        if claim == self._uncalled._claim and not self._belies_the_fit:
            return start
        if claim is None:
            return unknown_at(start, min(each.level_db for each in self.levels))
        level_db, bound, _ = claim
        finished = self._is_finished(level_db, bound)
        if bound is Bound.ABOVE and not finished:
            adds_nothing = start.bound is Bound.ABOVE and not start.finished
            adds_nothing &= level_db <= start.level_db and not self._belies_the_fit
            return start if adds_nothing else unknown_at(start, level_db)
        moved = self.set_at(level_db, bound).model_copy(update={"finished": finished})
        return self._with_the_fit(moved)

    def _with_the_fit(self, moved: Threshold) -> Threshold:
        """A new upper limit that the fitted estimate lies under says less than the fit does."""
        start, limit_db = self.start, moved.estimated_db_hl
        if (
            start.interval_db_hl is None
            or start.estimated_db_hl is None
            or limit_db is None
            or {start.bound, moved.bound} != {Bound.AT_MOST}
            or moved.may_be_crossed != start.may_be_crossed
            or moved.level_db > start.level_db
            or start.estimated_db_hl > limit_db
            or self._belies_the_fit
        ):
            return moved
        return moved.model_copy(update=start.model_dump(include=_FITTED))

    @property
    def _belies_the_fit(self) -> bool:
        """A call withdrew an absence, or rules out a response where the fit expects one."""
        start = self.start
        if start.interval_db_hl is None:
            return False
        if start.bound is Bound.ABOVE:
            return any(each.automatic.response is Response.ABSENT for each in self._calls)
        fitted_db = start.estimated_db_hl
        expected_db = start.interval_db_hl[1] if fitted_db is None else fitted_db
        expected_db -= start.correction_db or 0.0
        silent_db = [each.level_db for each in self._calls if each.response is Response.ABSENT]
        return self.absence_counts and any(each > expected_db for each in silent_db)

    def set_at(self, level_db: float, bound: Bound) -> Threshold:
        """What was fitted gives way to the table's estimate, with no interval."""
        there = [each for each in self.levels if each.level_db == level_db]
        heard = [each for each in there if each.response is Response.PRESENT]
        crossed = not any(map(self._is_own, heard)) if heard else self.start.may_be_crossed
        masked = self.start.masked
        if any(each.masker_db is not None for each in self.levels) and there:
            masked = any(each.masker_db is not None for each in heard or there)
        return self.start.model_copy(
            update={
                "level_db": level_db,
                "bound": bound,
                "finished": True,
                "masked": masked,
                "may_be_crossed": crossed and bound is not Bound.ABOVE,
                "estimated_db_hl": self._estimate_at(level_db),
                "interval_db_hl": None,
            }
        )

    def supports(self, level_db: float, bound: Bound) -> bool:
        """True if this level was recorded, and its verdict is the one that the bound claims."""
        if bound is Bound.ABOVE:
            is_silent = (level_db, Response.ABSENT) in self._verdicts(self.levels)
            return is_silent and self.absence_counts and self._found.heard_db is None
        is_heard = (level_db, Response.PRESENT) in self._verdicts(self._counted)
        return is_heard and not self.is_artefact

    @property
    def is_artefact(self) -> bool:
        """A response stayed when the tube was clamped, so no level shows that the ear heard."""
        return any(each.response is Response.PRESENT for each in self.controls)

    @property
    def leaves_out_a_call(self) -> bool:
        """A level was called clear, and the threshold does not go down to it."""
        heard_db = self._found.heard_db
        return any(
            each.is_called
            and each.response is Response.PRESENT
            and (heard_db is None or each.level_db < heard_db)
            for each in self.levels
        )

    @property
    def outweighs_an_absence(self) -> bool:
        """The threshold rests on a call, although a much louder level stands as absent."""
        heard_db = self._found.heard_db
        if heard_db is None or not any(each.level_db == heard_db for each in self._calls):
            return False
        start, verdicts = self.start, self._verdicts(self.levels)
        silent_db = [level_db for level_db, response in verdicts if response is Response.ABSENT]
        # Levels that are each inconclusive may together have shown the ear to be silent.
        was_pooled = start.bound is Bound.ABOVE and start.interval_db_hl is not None
        if was_pooled and (start.level_db, Response.PRESENT) not in verdicts:
            silent_db.append(start.level_db)
        return self.absence_counts and any(e > heard_db + WIDEST_EXACT_DB for e in silent_db)

    @cached_property
    def _found(self) -> Bracket:
        return _bracket([*self._verdicts(self._counted), *self._implied])

    @cached_property
    def _uncalled(self) -> "LevelSeries":
        return replace(self, levels=_uncalled(self.levels), controls=_uncalled(self.controls))

    @property
    def _calls(self) -> list[Level]:
        return [each for each in self.levels if each.is_called]

    @property
    def _claim(self) -> tuple[float, Bound, bool] | None:
        """The level and bound that the verdicts give, and whether it may be crossed."""
        found = self._found if self.absence_counts else Bracket(self._found.heard_db)
        claim = None if self.is_artefact else found.threshold
        return claim and (*claim, self.set_at(*claim).may_be_crossed)

    @staticmethod
    def _verdicts(levels: Sequence[Level]) -> list[Verdict]:
        return [(each.level_db, each.response) for each in levels]

    @cached_property
    def _counted(self) -> list[Level]:
        """Without responses that a louder level belies, or that may be the other ear's.

        Those of the second kind stand, as lower limits, only if there is nothing better.
        """
        absent = [each for each in self.levels if each.response is Response.ABSENT]
        heard = [
            each
            for each in self.levels
            if each.response is Response.PRESENT
            and not any(e.is_called and e.level_db >= each.level_db for e in absent)
        ]
        in_doubt = [
            each
            for each in heard
            if (each.is_called or self._was_counted(each))
            and not any(e.masker_db is not None and e.level_db >= each.level_db for e in absent)
        ]
        return [*absent, *(list(filter(self._is_own, heard)) or in_doubt)]

    @property
    def _implied(self) -> list[Verdict]:
        """What the automatic threshold took from an earlier test, or from several levels pooled."""
        start = self.start
        if start.bound is Bound.ABOVE:
            implied = [(start.level_db, Response.ABSENT)] * start.finished
        else:
            implied = [(start.level_db, Response.PRESENT)]
            below = [e for e in self.levels if 0 < start.level_db - e.level_db <= WIDEST_EXACT_DB]
            if start.bound is Bound.EXACT and not below:
                implied.append((start.level_db - WIDEST_EXACT_DB, Response.ABSENT))
        recorded = self._verdicts(self._uncalled.levels)
        return [
            (level_db, response)
            for level_db, response in implied
            if (level_db, response) not in recorded
            and not any(
                each.level_db == level_db
                or (each.level_db > level_db and each.response is Response.ABSENT)
                for each in self._calls
            )
        ]

    def _was_counted(self, level: Level) -> bool:
        start = self.start
        heard = level.automatic.response is Response.PRESENT and start.bound is not Bound.ABOVE
        return heard and level.level_db >= start.level_db

    def _crossing(self, opposite: Sequence[Level]) -> Crossing:
        by = Transducer.BONE if self.start.conduction is Conduction.BONE else self.transducer
        return Crossing(crosses_from_db(by), _bracket(self._verdicts(opposite)))

    def _is_own(self, level: Level) -> bool:
        """Whether a response at this level can only have come from this ear."""
        start, masker_db = self.start, level.masker_db
        crossing = self._crossing(self.opposite)
        if start.ear is Ear.BOTH or not crossing.is_possible(level.level_db):
            return True
        if masker_db is not None and masker_db >= crossing.masker_db(level.level_db):
            return True
        if start.bound is Bound.ABOVE or start.may_be_crossed:
            return False
        # The search showed its own threshold to be this ear's, and a softer sound crosses less.
        is_near = level.level_db <= start.level_db + WIDEST_EXACT_DB
        if self._was_counted(level):
            return is_near or masker_db is not None
        vouching = [
            each.level_db - each.masker_db
            for each in self.levels
            if each.masker_db is not None and self._was_counted(each)
        ]
        as_well_masked = masker_db is not None and any(
            level.level_db - masker_db <= each for each in vouching
        )
        return is_near and (not start.masked or as_well_masked)

    def _is_finished(self, level_db: float, bound: Bound) -> bool:
        start = self.start
        was_alike = start.finished and start.bound is bound
        if bound is Bound.ABOVE:
            is_loud = level_db >= _LOUD_DB[start.conduction] or was_alike
            return is_loud and all(each.level_db <= level_db for each in self.levels)
        if self.outweighs_an_absence:
            return False
        if bound is Bound.EXACT or not self.absence_counts:
            return True
        is_soft = level_db + (start.correction_db or 0.0) <= _NORMAL_TO_DB
        return is_soft or (was_alike and level_db <= start.level_db)

    def _estimate_at(self, level_db: float) -> float | None:
        start = self.start
        if start.interval_db_hl is None:
            if start.estimated_db_hl is not None:
                return start.estimated_db_hl + level_db - start.level_db
            if start.finished:  # It had its estimate withheld, as in neuropathy, or has no table.
                return None
        return None if start.correction_db is None else level_db + start.correction_db


def unknown_at(like: Threshold, level_db: float) -> Threshold:
    """A threshold that says only how far the test got."""
    return like.model_copy(
        update={
            "level_db": level_db,
            "bound": Bound.ABOVE,
            "finished": False,
            "may_be_crossed": False,
            "estimated_db_hl": None,
            "interval_db_hl": None,
        }
    )


def first_threshold(condition: ConditionResult, result: Result) -> Threshold | None:
    """One that says nothing yet, for a sound that the test left without. None if none is due."""
    sought = result.thresholds or result.hearing or result.carry_on is not None
    ears = [each.ear for each in result.hearing] or [*Ear]
    scale: Scale | None = condition.scale or next((e.scale for e in result.thresholds), None)
    if not sought or is_beside_the_search(condition) or is_clamped(condition):
        return None
    if condition.ear not in ears or condition.level_db is None or scale is None:
        return None
    assert condition.ear is not None
    own = SoundKey.of(condition)
    table = next(
        (
            each.model_dump(include={"correction_db", "correction_table", "provisional"})
            for each in result.thresholds
            if SoundKey.of(each)
            == SoundKey(each.ear, own.frequency_hz, own.conduction, own.stimulus)
        ),
        {},
    )
    return Threshold(
        ear=condition.ear,
        frequency_hz=condition.frequency_hz,
        level_db=condition.level_db,
        scale=scale,
        bound=Bound.ABOVE,
        stimulus=condition.stimulus,
        sound_field=result.transducer is Transducer.LOUDSPEAKER,
        finished=False,
        conduction=condition.conduction,
        **table,
    )
