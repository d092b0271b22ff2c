"""Whatever changes the meaning of a result, for its first page."""

import re
from collections.abc import Callable, Iterable

from device_service.records.store import Dossier
from device_service.reports import blocks
from device_service.reports.blocks import Block
from device_service.reports.case import Case, in_words, is_crossed, route_of
from device_service.reports.earlier import earlier_result, ears_untested, tests_around
from device_service.reports.hearing import ear_name
from device_service.reports.wording import Wording
from protocols.results import Result, Threshold
from protocols.terms import LossType

_TOPICS = {
    "nerve": re.compile(r"no normal ABR is on file"),
    "neuropathy": re.compile(r"neuropathy|gave a cochlear microphonic", re.IGNORECASE),
    "artefact": re.compile(r"earphone's artefact|may be an artefact|pickup from the earphone"),
    "reviewed": re.compile(r"no recorded level supports|that was called clear|The review left"),
    "unfinished": re.compile(r"Time ran out|Too little was recorded|Not tested to the end|Skipped"),
    "which_ear": re.compile(r"other (ear|cochlea)|either ear|from (either|one alone)|to one ear"),
}
"""Found in the English, which is all that an old result has. Every warning is on the first page:
these only decide which stand out."""


def topic_of(warning: str) -> str | None:
    return next((topic for topic, pattern in _TOPICS.items() if pattern.search(warning)), None)


def caveat_blocks(case: Case, dossier: Dossier, result: Result, words: Wording) -> list[Block]:
    """`result` is the dossier's as reviewed."""
    said: dict[str, list[str]] = {
        "neuropathy": [],
        "nerve": [],
        "aided": [words("aided_means")] * bool(result.options.get("aided")),
        "artefact": [],
        "reviewed": [],
        "unfinished": _unfinished(result, words),
        "unmasked": _concerning(result, is_crossed, "crossed", words),
        "which_ear": [],
        "untested": [
            f"{words(f'untested_{ear}')} {earlier_result(case, dossier, ear, words)}".strip()
            for ear in ears_untested(result)
            if not (result.ears or result.thresholds or result.hearing or dossier.conclusion)
        ],
        "later": [
            words("later_test", day=words.day(test.started_at))
            for test in tests_around(case, dossier)[1][-1:]
        ],
    }
    for each in result.hearing:
        topic = topic_of(each.note or "")
        if topic == "neuropathy" and each.type is not LossType.NEUROPATHY:
            said[topic].append(words(f"neuropathy_{each.ear}"))
        elif topic in ("artefact", "reviewed"):
            said[topic].append(f"{ear_name(each.ear, words)}: {words.phrase(each.note or '')}")
    for warning in result.warnings:
        if topic := topic_of(warning):
            said[topic].append(words.phrase(warning))
    signed = dossier.conclusion.ears if dossier.conclusion else ()
    if result.thresholds and any(e.type is LossType.NEUROPATHY for e in (signed or result.hearing)):
        said["neuropathy"].append(words("neuropathy_levels"))
    if any(each.type is LossType.NEUROPATHY for each in signed):
        said = {"concluded_neuropathy": said.pop("neuropathy"), **said}
    pairs = [(words(f"topic_{topic}"), " ".join(texts)) for topic, texts in said.items() if texts]
    return [blocks.labelled(words("caveats_title"), pairs, "refer")] if pairs else []


def other_warnings(result: Result, words: Wording) -> list[tuple[str, str]]:
    return [
        (words("warning"), words.phrase(each))
        for each in result.warnings
        if not topic_of(each) and (result.thresholds or result.ears or each not in result.summary)
    ]


def _unfinished(result: Result, words: Wording) -> list[str]:
    said = []
    if result.ended_by and result.ended_because not in [ear.reason or "" for ear in result.ears]:
        said += [words("ended_early"), why_ended(result, words)]
    return said + _concerning(result, lambda each: not each.finished, "unfinished_at", words)


def why_ended(result: Result, words: Wording) -> str:
    """The service's own sentence if it has a translation, and else the kiosk's for its cause."""
    english = result.ended_because or f"{in_words(result.ended_by or '')}."
    said = words.phrase(english)
    if said == english and not words.is_english:
        cause, advice = (
            words.named(group, result.ended_by or "", "") for group in ("cause", "advice")
        )
        return f"{cause}. {advice}".strip() if cause else english
    return said


def _concerning(
    result: Result, holds: Callable[[Threshold], bool], key: str, words: Wording
) -> list[str]:
    found = [each for each in result.thresholds if holds(each)]
    return [words(key, sounds=_places(found, words))] if found else []


def _places(thresholds: Iterable[Threshold], words: Wording) -> str:
    by_ear: dict[str, list[str]] = {}
    for each in thresholds:
        by_ear.setdefault(ear_name(each.ear, words).lower(), []).append(route_of(each, words))
    return "; ".join(f"{ear}, {words.listed(sounds)}" for ear, sounds in by_ear.items())
