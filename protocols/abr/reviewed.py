"""Brings a brainstem result's latencies up to date with a reviewer's waves and calls."""

from collections.abc import Mapping, Sequence
from functools import partial

from protocols.abr.reading import Reading
from protocols.abr.threshold_findings import labelling_for
from protocols.abr.trace_figures import latency_figures, wave_table
from protocols.abr.traces import Trace, by_sound, interval_measures
from protocols.figures import Figure, Style, Table
from protocols.plan import Context
from protocols.results import ConditionResult, Result, Threshold
from protocols.sound import Condition
from protocols.thresholds.wanted import labellings_of

_NAMING_CELLS = 2
_DESCRIBING = {"event", "ear", "stimulus", "level_db", "scale", "frequency_hz", "conduction"}


def with_intervals(
    measures: Mapping[str, float | None], peaks_ms: dict[str, float]
) -> dict[str, float | None]:
    others = {name: value for name, value in measures.items() if not name.startswith("interval_")}
    return {**others, **interval_measures(peaks_ms)}


def with_correction(threshold: Threshold, result: Result) -> Threshold:
    """With the correction that the test would have used, where its age says which."""
    if (age_days := _age_days(result)) is None:
        return threshold
    context = Context(age_days=age_days, transducer=result.transducer)
    labellings = labellings_of(partial(labelling_for, threshold.stimulus, threshold.scale), context)
    table = labellings[threshold.conduction].correction
    corrected = table.applied(threshold) if table else threshold
    return corrected.model_copy(update={"estimated_db_hl": None})


def tables(automatic: Result, conditions: Sequence[ConditionResult]) -> tuple[Table, ...]:
    """Rows that no reviewer touched stay as they were stored."""
    traces = list(map(_trace, conditions))
    events = [each.condition.event for series in by_sound(traces) for each in series]
    changed = {each.event for each in conditions if each not in automatic.conditions}
    fresh = wave_table(traces, _age_days(automatic))

    def updated(stored: Table) -> Table:
        if (stored.id, len(stored.rows)) != (fresh.id, len(fresh.rows)):
            return stored
        rows = tuple(
            (*old[:_NAMING_CELLS], *new[_NAMING_CELLS:]) if event in changed else old
            for event, old, new in zip(events, stored.rows, fresh.rows, strict=True)
        )
        return stored.model_copy(update={"rows": rows})

    return tuple(map(updated, automatic.tables))


def figures(
    automatic: Result, conditions: Sequence[ConditionResult], drawn: Sequence[Figure]
) -> tuple[Figure, ...]:
    """`drawn` with new figures of latency against level. Any that is new comes last."""
    age_days = _age_days(automatic)
    fresh = {each.id: each for each in latency_figures(map(_trace, conditions), age_days)}
    kept = []
    for stored in drawn:
        if not stored.id.startswith("latency-"):
            kept.append(stored)
        elif new := fresh.pop(stored.id, None):
            # A result that does not hold its age still holds the norms that were drawn for it.
            norms = [e for e in stored.series if e.style is Style.BAND and age_days is None]
            kept.append(stored.model_copy(update={"series": (*new.series, *norms)}))
    return (*kept, *fresh.values())


def _age_days(result: Result) -> float | None:
    return result.age_days if result.corrected_age_days is None else result.corrected_age_days


def _trace(found: ConditionResult) -> Trace:
    reading = Reading(
        Condition(**found.model_dump(include=_DESCRIBING)),
        found.response,
        sweeps=found.sweeps,
        residual_noise_nv=found.residual_noise_nv,
    )
    return Trace(reading, None, found.peaks_ms)
