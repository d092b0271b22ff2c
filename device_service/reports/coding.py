"""Each part of a result as coded observations."""

from collections.abc import Iterator, Sequence
from itertools import zip_longest

from device_service.records.conclusions import Conclusion, EarConclusion
from device_service.records.standing import Standing
from device_service.reports.case import (
    bound_of,
    estimate_bound_of,
    in_words,
    level_of,
    route_of,
)
from device_service.reports.hearing import ear_name, remarks_on, right_first
from device_service.reports.observations import (
    Code,
    Interval,
    Level,
    Observation,
    Status,
    known,
    loinc,
    own,
)
from device_service.reports.reviewing import describe_condition
from device_service.reports.thresholds import correction_note
from protocols.results import EarHearing, Result, Threshold
from protocols.terms import Bound, Conduction, Ear, Outcome, Scale

_COMPARATORS: dict[Bound | None, str] = {Bound.AT_MOST: "<=", Bound.ABOVE: ">"}
_OVERRULED = "Withdrawn: a reviewer set this threshold."
_CROSSED = "A lower limit: the other ear may have answered."


def of_screen(
    ear: Ear, answer: Outcome | Code, note: str, method: Code | None
) -> list[Observation]:
    """An ear's verdict; or, given a reason, "not performed" and that reason."""
    code = loinc("screen", ear) or own("screen", "Hearing screen, not specific to one ear")
    if isinstance(answer, Outcome):
        return [Observation(f"screen-{ear}", code, known("answer", answer), method, note, ear)]
    reason = loinc("reason", ear) or own("reason", "Reason that the screen was not performed")
    return [
        Observation(f"screen-{ear}", code, known("answer", "not_performed"), method, note, ear),
        Observation(f"reason-{ear}", reason, answer, ear=ear),
    ]


def of_thresholds(
    result: Result, automatic: Sequence[Threshold], method: Code
) -> Iterator[Observation]:
    for index, (each, old) in enumerate(zip_longest(result.thresholds, automatic)):
        notes = ["Masked."] * each.masked + ["Set by a reviewer."] * (each != old)
        notes += [_CROSSED] * each.may_be_crossed
        if not each.finished:
            notes.insert(0, f"{in_words(level_of(each))}.")
        bound = bound_of(each)
        level = Level(each.level_db, each.scale, _comparator(each, bound)) if bound else None
        code = _measured_code(each) or _code_for(each, "threshold", "Threshold as measured")
        yield Observation(f"threshold-{index}", code, level, method, " ".join(notes))
        how = own(f"{method.code}-estimate", f"Estimated from {method.text}")
        yield from _estimates(index, each, old or each, how, notes)


def _comparator(threshold: Threshold, bound: Bound) -> str | None:
    return ">=" if threshold.may_be_crossed else _COMPARATORS.get(bound)


def _estimates(
    index: int, new: Threshold, old: Threshold, how: Code, notes: Sequence[str]
) -> Iterator[Observation]:
    """What a review took away is sent with no value, so that a receiver does not keep it."""
    status = Status.PRELIMINARY if new.interval_db_hl and not new.finished else None
    code = _tone_code(new) or _code_for(new, "estimate", "Estimated hearing level")
    if (bound := estimate_bound_of(new)) and new.estimated_db_hl is not None:
        level = Level(new.estimated_db_hl, Scale.HL, _comparator(new, bound))
        note = " ".join([correction_note([new]), *notes]).strip()
        yield Observation(f"estimate-{index}", code, level, how, note, status=status)
    elif estimate_bound_of(old):
        yield Observation(f"estimate-{index}", code, None, how, _OVERRULED)
    code = _code_for(new, "interval", "90% interval of the hearing level")
    if new.interval_db_hl:
        low, high = new.interval_db_hl
        is_open = new.may_be_crossed or new.bound is Bound.ABOVE  # The ear may hear nothing.
        interval = Level(low, Scale.HL, ">=") if is_open else Interval(low, high)
        yield Observation(f"interval-{index}", code, interval, how, " ".join(notes), status=status)
    elif old.interval_db_hl:
        yield Observation(f"interval-{index}", code, None, how, _OVERRULED)


def _side(threshold: Threshold) -> str:
    return "sound field" if threshold.sound_field else threshold.ear.value


def _code_for(threshold: Threshold, kind: str, text: str) -> Code:
    side, sound = _side(threshold), route_of(threshold)
    return own(f"{kind}-{side}-{sound}".lower().replace(" ", "-"), f"{text}, {side}, {sound}")


def _tone_code(threshold: Threshold) -> Code | None:
    """The LOINC codes that we know are for air conduction."""
    if threshold.conduction is Conduction.BONE:
        return None
    return loinc("tone_threshold", f"{_side(threshold)}-{threshold.frequency_hz or 0:g}")


def _measured_code(threshold: Threshold) -> Code | None:
    """A pure-tone code carries dB HL only, and goes to the estimate where there is one."""
    if threshold.scale is Scale.NHL and route_of(threshold) == "click":
        return loinc("click_threshold", _side(threshold))
    is_hearing_level = threshold.scale is Scale.HL and threshold.estimated_db_hl is None
    return _tone_code(threshold) if is_hearing_level and not threshold.interval_db_hl else None


def of_hearing(result: Result, method: Code, concluded: Conclusion | None) -> Iterator[Observation]:
    """A concluded ear takes the place of the software's, so that a chart has one answer."""
    ears: dict[Ear, tuple[EarHearing | EarConclusion, str]] = {
        each.ear: (each, remarks_on(each)) for each in right_first(result)
    }
    if concluded:
        ears |= {each.ear: (each, "Concluded by an audiologist.") for each in concluded.ears}
    for each, note in ears.values():
        for kind, found in (("degree", degree_of(each)), ("type", each.type)):
            key = f"{kind}-{each.ear}"
            code = own(key, f"{in_words(kind)} of hearing loss, {ear_name(each.ear).lower()}")
            answer = own(f"{kind}-{found}".replace(" ", "-"), in_words(found))
            yield Observation(key, code, answer, method, note)
    if concluded:
        answer = own(f"advice-{concluded.next_step}", in_words(concluded.next_step))
        due = f"Due by {concluded.due_on}." if concluded.due_on else ""
        code = own("advice", "The audiologist's advice")
        yield Observation("advice", code, answer, note=f"{due} {concluded.note}".strip())


def degree_of(ear: EarHearing | EarConclusion) -> str:
    return ear.degree + " or worse" * ear.or_worse


def of_standing(standing: Standing) -> Iterator[Observation]:
    answer = own(f"step-{standing.step}", in_words(standing.step))
    code = own("next-step", "Next step in the hearing programme")
    yield Observation("next-step", code, answer, note=standing.text)
    if standing.due_on:
        yield Observation("due-on", own("next-step-due", "Next step due by"), standing.due_on)


def of_responses(result: Result, method: Code) -> Iterator[Observation]:
    for index, each in enumerate(result.conditions):
        code = own("response", f"Response to {describe_condition(each)}")
        peaks = ", ".join(f"{name} {ms:.2f} ms" for name, ms in each.peaks_ms.items())
        answer = own(each.response, in_words(each.response))
        yield Observation(f"response-{index}", code, answer, method, peaks and f"Peaks: {peaks}.")
