"""Each ear's degree and type of loss, in words."""

from typing import TypeAlias

from device_service.records.conclusions import EarConclusion
from device_service.reports.blocks import Tone
from device_service.reports.wording import ENGLISH, Wording
from protocols.results import EarHearing, Result
from protocols.terms import Degree, Ear, LossType
from protocols.thresholds.audiogram import to_5_db

Hearing: TypeAlias = EarHearing | EarConclusion

_NO_DEGREE = (Degree.NORMAL, Degree.UNDETERMINED)
_NO_TYPE = (LossType.NORMAL, LossType.UNDETERMINED)


def right_first(result: Result) -> list[EarHearing]:
    return sorted(result.hearing, key=lambda each: each.ear is not Ear.RIGHT)


def ear_name(ear: Ear, words: Wording = ENGLISH) -> str:
    return words(f"ear_{ear}")


def is_normal(hearing: Hearing) -> bool:
    """A normal mean alone is not enough, for one frequency may be raised."""
    return hearing.degree is Degree.NORMAL and hearing.type is LossType.NORMAL


def is_unknown(hearing: Hearing) -> bool:
    return hearing.degree is Degree.UNDETERMINED and hearing.type in _NO_TYPE


def tone_of(hearing: Hearing) -> Tone:
    return "pass" if is_normal(hearing) else "incomplete" if is_unknown(hearing) else "refer"


def degree_and_type(hearing: EarHearing) -> str:
    degree = f"{hearing.degree}{' or worse' * hearing.or_worse}"
    return "normal" if is_normal(hearing) else f"degree {degree}, type {hearing.type}"


def mean_of(hearing: EarHearing, words: Wording = ENGLISH) -> str:
    if hearing.mean_db_hl is None:
        return ""
    level = f"{to_5_db(hearing.mean_db_hl):g}"
    return words("mean_or_worse" if hearing.or_worse else "mean", level=level)


def remarks_on(hearing: EarHearing) -> str:
    return f"{mean_of(hearing)} {hearing.note or ''}".strip()


def headline(hearing: Hearing, words: Wording, *, with_type: bool = True) -> str:
    """Such as "Moderate conductive hearing loss"."""
    if is_normal(hearing):
        return words("hearing_normal")
    if is_unknown(hearing):
        return words("hearing_unknown")
    if hearing.type is LossType.NEUROPATHY:
        return words("hearing_neuropathy")
    degree = "" if hearing.degree in _NO_DEGREE else words.term(hearing.degree)
    kind = words.term(hearing.type) if with_type and hearing.type not in _NO_TYPE else ""
    text = " ".join(words("hearing_loss", degree=degree, type=kind).split()).capitalize()
    if hearing.degree is Degree.NORMAL:
        return words("hearing_in_part", loss=text)
    return words("hearing_or_worse", loss=text) if hearing.or_worse else text


def meaning(hearing: Hearing, words: Wording) -> str:
    """What the degree and the type mean in daily life, in words for a doctor or a parent."""
    if is_normal(hearing) or is_unknown(hearing):
        return words("degree_normal" if is_normal(hearing) else "hearing_unknown_means")
    kind = LossType.UNDETERMINED if hearing.type in _NO_TYPE else hearing.type
    keys = ["degree_in_part" if hearing.degree is Degree.NORMAL else f"degree_{hearing.degree}"]
    keys += ["degree_or_worse"] * hearing.or_worse
    said = [f"type_{kind}", *keys] if kind is LossType.NEUROPATHY else [*keys, f"type_{kind}"]
    return " ".join(map(words, said))
