"""The result of a brainstem threshold test, live or from files."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from protocols.abr.inputs import group_recordings
from protocols.abr.threshold_settings import Options, Parameters
from protocols.abr.trace_figures import (
    latency_figures,
    microphonic_figures,
    reviewable_figures,
    wave_table,
)
from protocols.abr.traces import Trace, labelled_together, recorded_traces, trace_warnings
from protocols.evidence import Recording
from protocols.plan import Context
from protocols.results import Findings
from protocols.sound import Condition
from protocols.terms import Cause, Conduction, Scale
from protocols.thresholds.audiogram import Audiogram, Labelling, series_audiogram
from protocols.thresholds.corrections import find_correction
from protocols.thresholds.hearing import silent_ears, with_hearing
from protocols.thresholds.trials import masker_in
from protocols.thresholds.wanted import labellings_of
from protocols.words import commas, joined, say


def labelling_for(stimulus: str | None, scale: Scale, context: Context) -> Labelling:
    method = "abr-chirp" if "chirp" in (stimulus or "") else "abr-pip"
    return Labelling(scale, stimulus, context.transducer, find_correction(method, scale, context))


def findings(
    traces: Sequence[Trace],
    audiogram: Audiogram,
    parameters: Parameters,
    context: Context,
    played: str,
    warnings: Sequence[str],
) -> Findings:
    traces = labelled_together(traces, context)
    hindered: dict[str, list[str]] = {}
    for reading in (each.reading for each in traces):
        if reading.reason and reading.cause is not Cause.TOO_LITTLE_DATA:
            hindered.setdefault(reading.reason, []).append(reading.condition.event)
    hindrances = [
        say("abr.no_verdict", events=commas(events), why=why) for why, events in hindered.items()
    ]
    return Findings(
        summary=audiogram.summary,
        method=say(
            "thresholds.method", played=played, percent=100 * parameters.false_detection_rate
        ),
        conditions=tuple(each.result() for each in traces),
        thresholds=audiogram.thresholds,
        warnings=tuple(dict.fromkeys([*audiogram.warnings, *warnings, *hindrances])),
        figures=(
            *reviewable_figures(traces),
            *latency_figures(traces, context.age_days),
            *microphonic_figures(traces),
        ),
        tables=(wave_table(traces, context.age_days),),
    )


def analyze(
    parameters: Parameters, options: Options, context: Context, recordings: Sequence[Recording]
) -> Findings:
    grouped = group_recordings(recordings)
    traces = [
        replace(each, masked=_was_masked(each.condition))
        for each in recorded_traces(grouped, context, parameters.criteria(math.inf))
    ]
    traces.sort(key=lambda each: each.condition.level_db or 0.0)
    warnings = [*grouped.warnings, *trace_warnings(traces, recordings)]
    series: dict[tuple[str | None, Scale, Conduction], list[Trace]] = {}
    for trace in (each for each in traces if not each.is_clamped):
        condition = trace.condition
        known = {"ear": condition.ear, "level": condition.level_db}
        if missing := [f"{key}=" for key, value in known.items() if value is None]:
            warnings.append(
                say(
                    "thresholds.event_lacks",
                    event=condition.event,
                    keys=joined(missing, say("and")),
                )
            )
            continue
        if condition.scale is None:
            warnings.append(say("thresholds.scale_assumed", scale=Scale.NHL))
        sound = condition.stimulus, condition.scale or Scale.NHL, condition.conduction
        series.setdefault(sound, []).append(trace)
    described = [each.condition for each in traces]
    parts = [
        series_audiogram(
            [each.result() for each in group],
            labellings_of(partial(labelling_for, stimulus, scale), context)[conduction],
            described=described,
        )
        for (stimulus, scale, conduction), group in series.items()
    ]
    audiogram = Audiogram.of_series(parts)
    found = findings(traces, audiogram, parameters, context, say("abr.recorded_series"), warnings)
    return with_hearing(found, maybe_neuropathic=silent_ears(found.thresholds))


def _was_masked(condition: Condition) -> bool:
    return condition.masker_db is not None or masker_in(condition.event) is not None
