"""The result of a steady-state threshold test, live or from files."""

from collections.abc import Iterable, Sequence
from functools import partial

from protocols.abr import threshold_findings as brainstem
from protocols.abr.threshold_settings import Options as BrainstemOptions
from protocols.assr.figures import (
    Trace,
    doubts_of,
    evidence_figure,
    growth_figures,
    spectrum_figure,
    verdicts_of,
)
from protocols.assr.reading import is_silent
from protocols.assr.recorded import judge_recordings
from protocols.assr.threshold_settings import Options, Parameters
from protocols.evidence import Continuous, Recording
from protocols.figures import Figure
from protocols.plan import Context
from protocols.results import Findings
from protocols.summaries.sounds import sounds_summary
from protocols.terms import Conduction, Ear, Outcome, Response, Scale
from protocols.thresholds.audiogram import Audiogram, Labelling, series_audiogram
from protocols.thresholds.corrections import find_correction
from protocols.thresholds.hearing import silent_ears, with_hearing
from protocols.thresholds.wanted import labellings_of
from protocols.words import joined, say

_SPECTRUM_MARGIN_HZ = 12.0


def labelling_for(stimulus: str | None, scale: Scale, context: Context) -> Labelling:
    return Labelling(scale, stimulus, context.transducer, find_correction("assr", scale, context))


def spectra(traces: Sequence[Trace], when: str) -> list[Figure]:
    """A figure an ear, with a row for each of these conditions."""
    rates_hz = [each.condition.modulation_hz or 0.0 for each in traces] or [0.0]
    band_hz = (min(rates_hz) - _SPECTRUM_MARGIN_HZ, max(rates_hz) + _SPECTRUM_MARGIN_HZ)
    title = joined(filter(None, [say("assr.spectrum"), when]))
    return [
        figure
        for ear in (*Ear.BOTH.sides, Ear.BOTH, None)
        for figure in spectrum_figure(
            [each for each in traces if each.condition.ear is ear],
            band_hz,
            f"spectrum-{ear}" if ear else "spectrum",
            say("about", what=title, text=ear) if ear else title,
        )
    ]


def findings(
    traces: Sequence[Trace],
    audiogram: Audiogram,
    parameters: Parameters,
    played: str,
    warnings: Sequence[str],
) -> Findings:
    traces = sorted((each for each in traces if _was_recorded(each)), key=_order)
    when = say("assr.at_threshold") if audiogram.thresholds else ""
    return Findings(
        summary=audiogram.summary,
        method=say(
            "thresholds.method", played=played, percent=100 * parameters.false_detection_rate
        ),
        conditions=tuple(each.reading.result() for each in traces),
        thresholds=audiogram.thresholds,
        warnings=tuple(dict.fromkeys([*audiogram.warnings, *warnings, *doubts_of(traces)])),
        figures=(
            *spectra(_at_threshold(traces, audiogram), when),
            *growth_figures([each.reading for each in traces]),
        ),
    )


def with_neuropathy_warning(found: Findings, ears: Iterable[Ear], context: Context) -> Findings:
    """A steady-state response shows no waves, so it cannot vouch for the nerve."""
    brainstem_tests = [each for each in context.earlier if each.protocol.startswith("abr-")]
    normal: set[Ear | None] = {
        e.ear for test in brainstem_tests for e in test.ears if e.outcome is Outcome.PASS
    }
    normal |= {e.ear for test in brainstem_tests for e in test.conditions if "V" in e.peaks_ms}
    if not (unshown := [say("ear", ear=ear) for ear in ears if ear not in normal]):
        return found
    warning = say("assr.neuropathy_not_excluded", ears=joined(unshown, say("and")))
    return found.model_copy(update={"warnings": (*found.warnings, warning)})


def analyze(
    parameters: Parameters, options: Options, context: Context, recordings: Sequence[Recording]
) -> Findings:
    if parameters.chirps and any(map(_marks_each_chirp, recordings)):
        found = brainstem.analyze(parameters.chirps, BrainstemOptions(), context, recordings)
    else:
        found = _analyze_tones(parameters, context, recordings)
        found = with_hearing(found, maybe_neuropathic=silent_ears(found.thresholds))
    return with_neuropathy_warning(found, [each.ear for each in found.hearing], context)


def _marks_each_chirp(recording: Recording) -> bool:
    """As our own recordings do. Another rig's usually marks whole sweeps."""
    if not isinstance(recording, Continuous):
        return False
    chirps = {e for e in recording.conditions if e.stimulus == "chirp" and not e.duration_s}
    for chunk in recording.chunks() if chirps else ():
        for events in chunk.events:
            if events.condition in chirps and len(events.onsets) > 1:
                apart_s = (events.onsets[1] - events.onsets[0]) / recording.stream.rate_hz
                return bool(0 < apart_s * (events.condition.modulation_hz or 0.0) < 2)
    return False


def _analyze_tones(
    parameters: Parameters, context: Context, recordings: Sequence[Recording]
) -> Findings:
    judged = judge_recordings(recordings, context, parameters.false_detection_rate)
    warnings = list(judged.warnings)
    series: dict[tuple[Scale, Conduction], list[Trace]] = {}
    for trace in judged.traces:
        condition = trace.condition
        known = {"ear": condition.ear, "level": condition.level_db}
        if is_silent(condition):
            continue
        if missing := [f"{key}=" for key, value in known.items() if value is None]:
            keys = joined(missing, say("and"))
            warnings.append(say("thresholds.event_lacks", event=trace.event, keys=keys))
            continue
        if condition.scale is None:
            warnings.append(say("thresholds.scale_assumed", scale=Scale.HL))
        series.setdefault((condition.scale or Scale.HL, condition.conduction), []).append(trace)
    described = [each.condition for each in judged.traces]
    parts = [
        series_audiogram(
            [each.reading.result() for each in group],
            labellings_of(partial(labelling_for, group[0].condition.stimulus, scale), context)[by],
            described=described,
        )
        for (scale, by), group in series.items()
    ]
    audiogram = Audiogram.of_series(parts)
    played = say("assr.tested_on_phase") if judged.detector else say("assr.tested_on_power")
    found = findings(judged.traces, audiogram, parameters, played, warnings)
    if audiogram.thresholds:
        return found
    evidence = evidence_figure(judged.traces, parameters.false_detection_rate)
    summary = joined(
        [verdicts_of(judged.traces), *sounds_summary(found.conditions), audiogram.summary]
    )
    return found.model_copy(update={"summary": summary, "figures": (*found.figures, *evidence)})


def _was_recorded(trace: Trace) -> bool:
    return bool(trace.reading.sweeps or trace.reading.rejected_sweeps or trace.reading.doubt)


def _order(trace: Trace) -> tuple[bool, float, float]:
    own = trace.condition
    if own.ear is None:
        return True, 0.0, 0.0
    return own.ear is not Ear.RIGHT, own.frequency_hz or 0.0, own.level_db or 0.0


def _at_threshold(traces: Sequence[Trace], audiogram: Audiogram) -> list[Trace]:
    """For each carrier, the trace at its threshold, or else its longest."""
    levels_db = {(each.ear, each.frequency_hz): each.level_db for each in audiogram.thresholds}
    rows: dict[object, list[Trace]] = {}
    for trace in traces:
        own = trace.condition
        key = (own.ear, own.frequency_hz) if own.ear and own.level_db is not None else own.event
        rows.setdefault(key, []).append(trace)

    def rank(trace: Trace) -> tuple[bool, bool, int]:
        own, reading = trace.condition, trace.reading
        at_threshold = own.ear and levels_db.get((own.ear, own.frequency_hz)) == own.level_db
        return bool(at_threshold), reading.response is Response.PRESENT, reading.sweeps

    return [max(row, key=rank) for row in rows.values()]
