"""Applies a reviewer's changes in order, and gives the result that follows from them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from protocols.figures import Figure
from protocols.results import ConditionResult, EarHearing, Message, Result, Threshold
from protocols.review.ears import hearing_after, undetermined
from protocols.review.levels import (
    LevelSeries,
    SoundKey,
    controls_of,
    first_threshold,
    index_of,
    levels_of,
)
from protocols.review.rows import events_by_row, is_clamped, marked, renamed
from protocols.summaries.sounds import responses_summary
from protocols.terms import Bound, Conduction, Degree, Ear, LossType, Response, WavefiveError
from protocols.thresholds.audiogram import Audiogram
from protocols.thresholds.hearing import in_words
from protocols.thresholds.trials import Target
from protocols.words import LANGUAGES, commas, joined, say, term, translated

_OF_A_RESPONSE = ("amplitude_nv", "fitted_amplitude_nv")
_CAVEATS = (say("caep.bedside_not_deafness"), say("caep.bedside_no_screen"))
"""Sentences of a summary that hold whatever is called."""


class Reviewing:
    def __init__(self, automatic: Result) -> None:
        self._automatic = automatic
        self._conditions = list(automatic.conditions)
        self._marks: dict[str, dict[str, float | None]] = {}
        self._starts = list(automatic.thresholds)
        """The automatic thresholds, and after them those that calls have added."""
        self._overruled: dict[int, tuple[float, Bound]] = {}
        self._is_brainstem = any(each.id == "waves" for each in automatic.tables)

    def mark(self, event: str, peak: str, latency_ms: float | None) -> None:
        self._marks.setdefault(event, {})[peak] = latency_ms
        place = self._place_of(event)
        self._restate(place, self._conditions[place].response)

    def call(self, event: str, response: Response | None) -> None:
        """It takes the place of any threshold that was set earlier for the same sound."""
        if self._automatic.ears:
            raise WavefiveError(
                "A screen's verdict cannot be changed. Add a comment, or test the ear again."
            )
        place = self._place_of(event)
        condition = self._automatic.conditions[place]
        self._restate(place, response or condition.response)
        sound = SoundKey.of(condition)
        index = self._index_of(sound)
        if index is None:
            for level in levels_of(sound, self._automatic, self._conditions)[:1]:
                self._add_threshold(level.automatic)
            return
        series = self._series(index)
        if any(each.automatic is condition for each in (*series.levels, *series.controls)):
            self._overruled.pop(index, None)

    def overrule(self, index: int, level_db: float, bound: Bound) -> None:
        self._check_index(index)
        self._overruled[index] = level_db, bound

    def supports(self, index: int, level_db: float, bound: Bound) -> bool:
        """True if a recorded level, as it is now called, bears this threshold out."""
        self._check_index(index)
        return self._series(index).supports(level_db, bound)

    def result(self) -> Result:
        automatic = self._automatic
        series = [self._series(index) for index in range(len(self._starts))]
        thresholds = tuple(
            each.set_at(*self._overruled[index]) if index in self._overruled else each.followed()
            for index, each in enumerate(series)
        )
        thresholds = tuple(map(self._without_estimate_in_neuropathy, thresholds))
        conditions = tuple(self._conditions)
        hearing = tuple(self._hearing(each, thresholds) for each in automatic.hearing)
        found: dict[str, Any] = {
            "conditions": conditions,
            "thresholds": thresholds,
            "hearing": hearing,
            "warnings": (*self._warnings(series), *self._still_true(series, thresholds)),
        }
        if all(value == getattr(automatic, name) for name, value in found.items()):
            return automatic
        messages = list(automatic.messages)
        found["figures"] = tuple(self._redrawn(each, messages) for each in automatic.figures)
        is_moved = (thresholds, hearing) != (automatic.thresholds, automatic.hearing)
        if is_moved or (self._called and not thresholds):
            found["summary"] = self._summary(thresholds, hearing)
            messages = [each for each in messages if each.text["en"] != automatic.summary]
        if self._is_brainstem and conditions != automatic.conditions:
            from protocols.abr import reviewed  # It brings the detector, which is slow to load.

            found["tables"] = reviewed.tables(automatic, conditions)
            found["figures"] = reviewed.figures(automatic, conditions, found["figures"])
        return Result(**dict(automatic) | found | {"messages": tuple(messages)})

    @property
    def _called(self) -> list[ConditionResult]:
        pairs = zip(self._automatic.conditions, self._conditions, strict=True)
        return [after for before, after in pairs if after.response is not before.response]

    def _place_of(self, event: str) -> int:
        events = [each.event for each in self._conditions]
        if event not in events:
            raise WavefiveError(f"This test has no condition {event!r}; use one of its events.")
        return events.index(event)

    def _check_index(self, index: int) -> None:
        if index >= len(self._starts):
            raise WavefiveError(
                f"There is no threshold {index}: this test has {len(self._starts)}, counted from 0."
            )

    def _index_of(self, sound: SoundKey) -> int | None:
        return index_of(sound, self._automatic.model_copy(update={"thresholds": self._starts}))

    def _restate(self, place: int, response: Response) -> None:
        """A response that is withdrawn loses its automatic waves and size, but no reviewer's."""
        before = self._automatic.conditions[place]
        is_withdrawn = before.response is Response.PRESENT and response is not Response.PRESENT
        marks = {**({} if is_withdrawn else before.peaks_ms), **self._marks.get(before.event, {})}
        peaks_ms = {name: ms for name, ms in marks.items() if ms is not None}
        measures = {
            name: value
            for name, value in before.measures.items()
            if not (is_withdrawn and name in _OF_A_RESPONSE)
        }
        if self._is_brainstem and peaks_ms != before.peaks_ms:
            from protocols.abr.reviewed import with_intervals

            measures = with_intervals(measures, peaks_ms)
        update = {"response": response, "peaks_ms": peaks_ms, "measures": measures}
        self._conditions[place] = before.model_copy(update=update)

    def _add_threshold(self, condition: ConditionResult) -> None:
        start = first_threshold(condition, self._automatic)
        if start is None:
            return
        if self._is_brainstem and start.correction_db is None:
            from protocols.abr.reviewed import with_correction

            start = with_correction(start, self._automatic)
        self._starts.append(start)
        if self._series(len(self._starts) - 1).followed() is start:
            self._starts.pop()

    def _series(self, index: int) -> LevelSeries:
        automatic, start = self._automatic, self._starts[index]
        sounds = dict.fromkeys(map(SoundKey.of, automatic.conditions))
        alike = (each for each in sounds if each.frequency_hz == (start.frequency_hz or None))
        sound = next((each for each in alike if self._index_of(each) == index), SoundKey.of(start))
        opposite = replace(sound, ear=start.ear.other, conduction=Conduction.AIR)
        # A young child's cortex may not answer a sound that is heard, and its test gives no degree.
        absence_counts = self._is_brainstem or bool(automatic.hearing)
        absence_counts |= any(each.bound is not Bound.AT_MOST for each in automatic.thresholds)
        return LevelSeries(
            start,
            levels_of(sound, automatic, self._conditions),
            levels_of(opposite, automatic, self._conditions),
            automatic.transducer,
            absence_counts,
            controls_of(sound, automatic, self._conditions),
        ).beside_the_other_ear()

    def _without_estimate_in_neuropathy(self, threshold: Threshold) -> Threshold:
        types = {each.ear: each.type for each in self._automatic.hearing}
        if types.get(threshold.ear) is not LossType.NEUROPATHY:
            return threshold
        return threshold.model_copy(update={"estimated_db_hl": None})

    def _hearing(self, automatic: EarHearing, thresholds: tuple[Threshold, ...]) -> EarHearing:
        ear = automatic.ear
        count = len(self._automatic.thresholds)
        before = [each for each in self._automatic.thresholds if each.ear is ear]
        added = [each for each in thresholds[count:] if each not in self._starts]
        after = [each for each in (*thresholds[:count], *added) if each.ear is ear]
        heard = [e for e in self._called if e.ear is ear and e.response is Response.PRESENT]
        if any(map(is_clamped, heard)):
            return undetermined(ear, say("review.clamped_response"))
        if automatic.type is LossType.NEUROPATHY and heard:
            return undetermined(ear, say("review.neuropathy_in_doubt"))
        if any(
            thresholds[index].ear is ear and not self.supports(index, *claim)
            for index, claim in self._overruled.items()
        ):
            return undetermined(ear, say("review.unsupported"))
        return automatic if after == before else hearing_after(automatic, before, after)

    def _warnings(self, series: list[LevelSeries]) -> Iterator[str]:
        followed = [each for index, each in enumerate(series) if index not in self._overruled]
        doubts = {
            say("review.left_out"): [e for e in followed if e.leaves_out_a_call],
            say("review.outweighs"): [e for e in followed if e.outweighs_an_absence],
        }
        for note, concerned in doubts.items():
            if concerned:
                yield say("note_on", note=note, targets=commas(_target(e.start) for e in concerned))

    def _still_true(
        self, series: Sequence[LevelSeries], thresholds: Sequence[Threshold]
    ) -> Iterator[str]:
        """The automatic warnings, without the sounds for which the review has settled them."""
        pairs = zip(series, thresholds, strict=True)
        changed = [(own, e) for own, e in pairs if e not in self._automatic.thresholds]
        found = [(own, e) for own, e in changed if e.finished or e.bound is not Bound.ABOVE]
        settled = {
            say("thresholds.too_little"): [e for _, e in found],
            say("thresholds.stays_when_clamped"): [e for own, e in found if not own.is_artefact],
            say("thresholds.not_masked"): [e for _, e in changed if not e.may_be_crossed],
        }
        sounds: list[ConditionResult | Threshold] = [*self._automatic.conditions, *thresholds]
        said = {str(target): target for target in map(_target, sounds)}
        for warning in self._automatic.warnings:
            note = next((e for e in settled if settled[e] and warning.startswith(f"{e}: ")), None)
            if note is None:
                yield warning
                continue
            named = warning.removeprefix(f"{note}: ").removesuffix(".").split(", ")
            if left := [said.get(e, e) for e in named if e not in map(_target, settled[note])]:
                yield say("note_on", note=note, targets=commas(left))

    def _summary(self, thresholds: tuple[Threshold, ...], hearing: tuple[EarHearing, ...]) -> str:
        if not thresholds:
            found = responses_summary(e for e in self._conditions if not is_clamped(e))
            return joined([*found, *(e for e in _CAVEATS if e in self._automatic.summary)])
        unknown = Degree.UNDETERMINED, LossType.UNDETERMINED
        known = [in_words(each) for each in hearing if (each.degree, each.type) != unknown]
        both = say("audiometry.sound_field") if thresholds[0].sound_field else term("both")
        if self._automatic.options.get("aided"):
            both = say("caep.aided")
        return joined([*known, Audiogram(thresholds).summary_with(both)])

    def _redrawn(self, figure: Figure, messages: list[Message]) -> Figure:
        """Adds to `messages` the name of any row that it renames."""
        automatic = self._automatic.conditions
        for row, event in events_by_row(figure, automatic).items():
            for before, after in zip(automatic, self._conditions, strict=True):
                if before.event != event or before == after:
                    continue
                figure = marked(figure, row, after)
                if row and before.response is not after.response and before.response in row:
                    name = _row_name(row, before.response, after.response, figure, messages)
                    figure = renamed(figure, row, name)
        return figure


def _target(each: ConditionResult | Threshold) -> str:
    return Target(each.ear or Ear.BOTH, each.frequency_hz, each.conduction).in_words


def _row_name(
    row: str, before: Response, after: Response, figure: Figure, messages: list[Message]
) -> str:
    """A row's name ends with its verdict, in each language. It has to stay unique."""
    said = next((each.text for each in messages if each.text["en"] == row), {})
    text = {
        language: translated(term(after), language).join(
            said[language].rsplit(translated(term(before), language), 1)
        )
        for language in LANGUAGES
        if language in said
    } or {"en": after.join(row.rsplit(before, 1))}
    while any(each.row == text["en"] for each in figure.series):
        text = {language: f"{name}\N{PRIME}" for language, name in text.items()}
    messages.append(Message(key="review.row", values={}, text=text))
    return text["en"]
