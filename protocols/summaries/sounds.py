"""Names the ears, sounds and levels of any conditions, saying once whatever they share."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import TypeVar

from protocols.results import ConditionResult
from protocols.terms import Conduction, Ear, Response
from protocols.words import commas, joined, say, term

_Item = TypeVar("_Item")
_Key = TypeVar("_Key", bound=Hashable)

_CONTROLS = ("sham", "silence", "silent", "control", "none")
_STIMULI = {
    "da": say("summaries.da"),
    "modulated tone": say("summaries.modulated_tone"),
    "wide multitone": say("summaries.wide_multitone"),
    "antiphasic": say("summaries.antiphasic"),
    "homophasic": say("summaries.homophasic"),
}
"""Those whose code alone would not read as a sound."""


def without_controls(conditions: Iterable[ConditionResult]) -> list[ConditionResult]:
    return [each for each in conditions if each.stimulus not in _CONTROLS]


def sounds_summary(conditions: Iterable[ConditionResult]) -> list[str]:
    """Such as "Sound in each ear: click at 35 dB nHL." Silent controls are left out."""
    return [
        say("summaries.sounds", ears=ears, sounds=sounds)
        for ears, sounds in _by_ear(conditions, _sounds)
    ]


def responses_summary(conditions: Iterable[ConditionResult]) -> list[str]:
    """Such as "In the left ear: a response to click at 60 dB nHL; no response to ..."."""
    return [
        say("summaries.responses", ears=ears, responses=responses)
        for ears, responses in _by_ear(conditions, _responses)
    ]


def _grouped(items: Iterable[_Item], key: Callable[[_Item], _Key]) -> dict[_Key, list[_Item]]:
    groups: dict[_Key, list[_Item]] = {}
    for each in items:
        groups.setdefault(key(each), []).append(each)
    return groups


def _by_ear(
    conditions: Iterable[ConditionResult], word: Callable[[Sequence[ConditionResult]], str]
) -> list[tuple[str, str]]:
    groups = _grouped(without_controls(conditions), lambda each: each.ear)
    said = {ear: word(own) for ear, own in groups.items()}
    names: dict[Ear | None, str] = {
        **{ear: say("summaries.one_ear", ear=ear) for ear in Ear.BOTH.sides},
        Ear.BOTH: say("summaries.both_ears"),
        None: say("summaries.unstated_ear"),
    }
    if Ear.RIGHT in said and said[Ear.RIGHT] == said.get(Ear.LEFT):
        names[Ear.RIGHT] = say("summaries.each_ear")
        del said[Ear.LEFT]
    return [(name, said[ear]) for ear, name in names.items() if ear in said]


def _responses(conditions: Sequence[ConditionResult]) -> str:
    sounds = {r: _sounds(own) for r, own in _grouped(conditions, lambda e: e.response).items()}
    said = {
        Response.PRESENT: say("summaries.present", sounds=sounds.get(Response.PRESENT, "")),
        Response.ABSENT: say("summaries.absent", sounds=sounds.get(Response.ABSENT, "")),
        Response.INCONCLUSIVE: say(
            "summaries.inconclusive", sounds=sounds.get(Response.INCONCLUSIVE, "")
        ),
    }
    return joined((text for response, text in said.items() if response in sounds), "; ")


def _sounds(conditions: Sequence[ConditionResult]) -> str:
    """The frequencies of one stimulus are named together where their levels are the same."""
    said = []
    for (stimulus, by), alike in _grouped(conditions, _kind).items():
        pitches = _grouped(alike, lambda each: each.frequency_hz or 0.0)
        levels = {hz: _levels(pitches[hz]) for hz in sorted(pitches)}
        for (at, is_pitched), hertz in _grouped(levels, _sharing(levels)).items():
            sound = stimulus
            if is_pitched:
                sound = say("summaries.pitched", frequencies=_numbers(hertz), stimulus=sound)
            if by is Conduction.BONE:
                sound = say("summaries.by_bone", sound=sound)
            said.append(
                say("summaries.at_levels", sound=sound, levels=at)
                if at
                else say("summaries.at_unstated_level", sound=sound)
            )
    return commas(said)


def _sharing(levels: dict[float, str]) -> Callable[[float], tuple[str, bool]]:
    return lambda frequency_hz: (levels[frequency_hz], frequency_hz > 0)


def _kind(condition: ConditionResult) -> tuple[str, Conduction]:
    if condition.stimulus or condition.frequency_hz:
        code = condition.stimulus or "sound"
        return _STIMULI.get(code) or term(code), condition.conduction
    return say("summaries.event", event=condition.event), condition.conduction


def _levels(conditions: Sequence[ConditionResult]) -> str:
    known = [(each.scale, each.level_db) for each in conditions if each.level_db is not None]
    return commas(
        joined([_numbers(sorted({db for _, db in own})), "dB", *filter(None, [scale])])
        for scale, own in _grouped(known, lambda each: each[0]).items()
    )


def _numbers(values: Sequence[float]) -> str:
    *most, last = (say("summaries.number", value=each) for each in values)
    return joined([commas(most), last], say("and")) if most else last
