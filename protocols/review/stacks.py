"""A result's averages as a reviewer looks through them: a stack for each ear and sound."""

from collections.abc import Iterator

import numpy as np
from pydantic import Field

from protocols.figures import Figure, Frozen, Style, Waveform, nanovolts
from protocols.results import ConditionResult, Result, Threshold
from protocols.review.levels import SoundKey, index_of
from protocols.review.rows import drawn_in, events_by_row, is_clamped, values_at
from protocols.thresholds.trials import masker_in


class StackedTrace(Frozen):
    condition: ConditionResult = Field(description="As reviewed.")
    automatic: ConditionResult
    masked: bool
    clamped: bool
    start_ms: float
    step_ms: float
    mean_nv: tuple[int, ...] = Field(description="Of all sweeps, and so of both polarities.")
    replicates_nv: tuple[tuple[int, ...], ...] = Field(description="Two, or none.")
    polarity_difference_nv: tuple[int, ...] = Field(
        description="Half of condensation minus rarefaction. Empty where it was not stored."
    )


class Stack(Frozen):
    figure_id: str
    title: str
    window_ms: tuple[float, float] = Field(description="Where a response is looked for.")
    threshold: Threshold | None = Field(description="As reviewed.")
    automatic_threshold: Threshold | None
    traces: tuple[StackedTrace, ...] = Field(description="Loudest first.")


def stacks_of(automatic: Result, reviewed: Result) -> list[Stack]:
    """A result stored without waveforms gives the rows of its figures, as they were drawn."""
    pairs = zip(automatic.conditions, reviewed.conditions, strict=True)
    conditions = {before.event: (before, after) for before, after in pairs}
    stacks = []
    for figure in automatic.figures:
        waveforms = figure.waveforms or tuple(_as_drawn(figure, automatic))
        traces = [_trace(e, *conditions[e.event]) for e in waveforms if e.event in conditions]
        times_ms = [ms for series in figure.series for ms in series.x]
        if not traces or len(set(times_ms)) < 2:
            continue
        index = index_of(SoundKey.of(traces[0].condition), reviewed)
        was_found = index is not None and index < len(automatic.thresholds)
        stacks.append(
            Stack(
                figure_id=figure.id,
                title=figure.title,
                window_ms=(min(times_ms), max(times_ms)),
                threshold=None if index is None else reviewed.thresholds[index],
                automatic_threshold=automatic.thresholds[index or 0] if was_found else None,
                traces=tuple(traces),
            )
        )
    return stacks


def _trace(stored: Waveform, automatic: ConditionResult, reviewed: ConditionResult) -> StackedTrace:
    replicates_nv: tuple[tuple[int, ...], ...] = ()
    if stored.replicate_difference_nv:
        mean, apart = np.array(stored.mean_nv), np.array(stored.replicate_difference_nv)
        shares = 1 - stored.first_share, -stored.first_share
        replicates_nv = tuple(nanovolts((mean + share * apart) / 1000) for share in shares)
    return StackedTrace(
        condition=reviewed,
        automatic=automatic,
        masked=stored.masked,
        clamped=is_clamped(automatic),
        start_ms=stored.start_ms,
        step_ms=stored.step_ms,
        mean_nv=stored.mean_nv,
        replicates_nv=replicates_nv,
        polarity_difference_nv=stored.polarity_difference_nv,
    )


def _as_drawn(figure: Figure, result: Result) -> Iterator[Waveform]:
    """A row is two replicates, or else an average with its replicates dashed."""
    events = events_by_row(figure, result.conditions)
    for row in dict.fromkeys(each.row for each in figure.series if each.row in events):
        lines, dashed = (drawn_in(figure, row, style) for style in (Style.LINE, Style.DASHED))
        if not lines or len(x := lines[0].x) < 2:
            continue
        times_ms, step_ms = np.linspace(x[0], x[-1], len(x), retstep=True)
        lines_uv, dashed_uv = ([values_at(e, list(times_ms)) for e in s] for s in (lines, dashed))
        pair = next((each for each in (lines_uv, dashed_uv) if len(each) == 2), None)
        yield Waveform(
            event=events[row],
            masked=masker_in(events[row]) is not None,
            start_ms=x[0],
            step_ms=float(step_ms),
            mean_nv=nanovolts(np.mean(lines_uv, axis=0)),
            replicate_difference_nv=nanovolts(pair[0] - pair[1]) if pair else (),
        )
