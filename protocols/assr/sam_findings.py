"""The result of the published protocol, live or from files."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import fdtri

from protocols.assr.detector import LockedDetector
from protocols.assr.figures import (
    Trace,
    doubts_of,
    evidence_figure,
    labels_of,
    level_line,
    spectrum_figure,
    verdicts_of,
)
from protocols.assr.information import NEIGHBOURS, SWEEP_RATE_HZ
from protocols.assr.reading import is_silent
from protocols.assr.recorded import judge_recordings
from protocols.assr.sam_files import recorded_sweeps
from protocols.assr.sam_settings import Decider, Options, Parameters
from protocols.assr.tracking import FlipTest, Sweeps, flip_tests
from protocols.evidence import Recording
from protocols.figures import Figure, Series, Style, Table, points
from protocols.plan import Context
from protocols.results import Findings
from protocols.summaries.sounds import sounds_summary
from protocols.terms import Response
from protocols.words import joined, say

_MOST_SERIES = 8
_PUBLISHED_P = 0.05
_NAMES = {
    Decider.BAYES_FACTOR: say("assr.by_bayes_factor"),
    Decider.MUTUAL_INFORMATION: say("assr.by_information"),
    Decider.F_TEST: say("assr.by_f_ratio"),
}
_FLIPPED = (Decider.MUTUAL_INFORMATION, Decider.F_TEST)
_SHAM_RESPONDED = say("assr.sham_responded")

Flips = Mapping[str, Mapping[Decider, FlipTest]]


def findings(
    traces: Sequence[Trace],
    sweeps: Mapping[str, Sweeps],
    detector: LockedDetector | None,
    setting: tuple[Parameters, Options, Context],
    played: str,
    warnings: Sequence[str],
) -> Findings:
    parameters, options, context = setting
    rate = parameters.false_detection_rate
    flips: dict[str, dict[Decider, FlipTest]] = {}
    for event, each in sweeps.items():
        if each.counts:
            statistics = (each.statistics.information_bits, each.statistics.f_ratio)
            tests = flip_tests(each.kept_uv, statistics, rate, context.seed)
            flips[event] = dict(zip(_FLIPPED, tests, strict=True))
    traces = [
        _with_statistics(each, sweeps[each.event], flips[each.event], options.decide_by, detector)
        if detector and each.event in flips
        else each
        for each in traces
    ]
    if any(is_silent(e.condition) and e.reading.response is Response.PRESENT for e in traces):
        warnings = [*warnings, _SHAM_RESPONDED]
    rule = _NAMES[options.decide_by] if detector else say("assr.by_power")
    conditions = tuple(each.reading.result() for each in traces)
    return Findings(
        summary=joined([verdicts_of(traces), *sounds_summary(conditions)]),
        method=say("assr.sam_method", played=played, rule=rule, percent=100 * rate),
        conditions=conditions,
        warnings=tuple(dict.fromkeys([*warnings, *doubts_of(traces)])),
        figures=figures(traces, sweeps, flips, parameters),
        tables=(_table(traces, parameters),) if flips else (),
    )


def analyze(
    parameters: Parameters, options: Options, context: Context, recordings: Sequence[Recording]
) -> Findings:
    judged = judge_recordings(recordings, context, parameters.false_detection_rate)
    sweeps = recorded_sweeps(judged.schedules, parameters, options) if judged.detector else {}
    played = say("recording") if judged.detector else say("assr.software_timed")
    setting = (parameters, options, context)
    return findings(judged.traces, sweeps, judged.detector, setting, played, judged.warnings)


def figures(
    traces: Sequence[Trace], sweeps: Mapping[str, Sweeps], flips: Flips, parameters: Parameters
) -> tuple[Figure, ...]:
    traces = traces[:_MOST_SERIES]
    rates_hz = [each.condition.modulation_hz or 0.0 for each in traces] or [0.0]
    band_hz = (0.6 * min(rates_hz), 3.4 * max(rates_hz))
    common = (
        *spectrum_figure(traces, band_hz, "spectrum", say("assr.spectrum")),
        *evidence_figure(traces, parameters.false_detection_rate),
    )
    named = {
        label: trace.event
        for label, trace in zip(labels_of(traces), traces, strict=True)
        if trace.event in sweeps and sweeps[trace.event].counts
    }
    if not named:
        return common
    averages, information, f_ratios = [], [], []
    for label, event in named.items():
        own = sweeps[event]
        average_uv = own.average_uv[: len(own.average_uv) // 2 * 2].reshape(-1, 2).mean(axis=1)
        x = points(np.arange(len(average_uv)) * 2000 / SWEEP_RATE_HZ)
        averages.append(Series(label=say("average"), x=x, y=points(average_uv), row=label))
        x = points(own.counts)
        information.append(Series(label=label, x=x, y=points(own.information_bits)))
        f_ratios.append(
            Series(label=label, x=x, y=points(10 * np.log10(np.add(own.f_ratios, 1e-2))))
        )
    f_line_db = 10 * np.log10(fdtri(2, 2 * NEIGHBOURS, 1 - _PUBLISHED_P))
    return (
        Figure(
            id="averages",
            title=say("assr.averages"),
            x_label=say("time_ms"),
            y_label="µV",
            series=tuple(averages),
        ),
        *common,
        Figure(
            id="mutual-information",
            title=say("assr.information"),
            x_label=say("sweeps"),
            y_label="Bits",
            series=(
                *information,
                level_line(say("assr.published_line"), parameters.published_bits, information),
                *_criteria(named, flips, Decider.MUTUAL_INFORMATION),
            ),
            caption=say("assr.information_caption"),
        ),
        Figure(
            id="f-test",
            title=say("assr.f_test"),
            x_label=say("sweeps"),
            y_label=say("assr.f_ratio_db"),
            series=(
                *f_ratios,
                level_line(say("assr.published_line"), float(f_line_db), f_ratios),
                *_criteria(named, flips, Decider.F_TEST),
            ),
            caption=say("assr.f_test_caption"),
        ),
    )


def _criteria(named: Mapping[str, str], flips: Flips, decider: Decider) -> list[Series]:
    tests = {label: flips[event][decider] for label, event in named.items() if event in flips}
    return [
        Series(
            label=label,
            x=points(test.sweeps),
            y=points(10 * np.log10(test.criteria) if decider is Decider.F_TEST else test.criteria),
            style=Style.POINTS,
        )
        for label, test in tests.items()
        if len(test.sweeps)
    ]


def _with_statistics(
    trace: Trace,
    sweeps: Sweeps,
    tests: Mapping[Decider, FlipTest],
    decider: Decider,
    detector: LockedDetector,
) -> Trace:
    reading, average = trace.reading, sweeps.average_uv[None]
    crossed = np.flatnonzero(trace.track >= -np.log(detector.criteria.false_detection_rate))
    found = reading.response is Response.PRESENT
    measures: dict[str, float | None] = {
        "mutual_information_bits": float(sweeps.statistics.information_bits(average)[0]),
        "f_ratio": float(sweeps.statistics.f_ratio(average)[0]),
        "mutual_information_sweeps": tests[Decider.MUTUAL_INFORMATION].detected_at,
        "f_test_sweeps": tests[Decider.F_TEST].detected_at,
        "bayes_factor_sweeps": int(crossed[0]) + 1 if found else None,
    }
    trace = replace(trace, reading=replace(reading, measures=measures))
    if decider is Decider.BAYES_FACTOR or reading.doubt:
        return trace
    if (count := tests[decider].detected_at) is None:
        return trace.withheld(None) if found else trace
    if doubt := detector.artefact(trace.condition):
        return trace.withheld(doubt)
    after_s = sweeps.onsets_s[count - 1] + average.shape[1] / SWEEP_RATE_HZ
    present = replace(trace.reading, response=Response.PRESENT, decided_after_s=after_s)
    return replace(trace, reading=present)


def _table(traces: Sequence[Trace], parameters: Parameters) -> Table:
    rows = []
    for label, trace in zip(labels_of(traces), traces, strict=True):
        measures = trace.reading.measures
        sizes = [measures.get(each) for each in ("mutual_information_bits", "f_ratio")]
        counts = [
            measures.get(f"{e}_sweeps") for e in ("mutual_information", "f_test", "bayes_factor")
        ]
        rows.append(
            (
                label,
                *("" if each is None else f"{each:.2f}" for each in sizes),
                *(say("assr.not_found") if each is None else f"{each:g}" for each in counts),
            )
        )
    return Table(
        id="statistics",
        title=say("assr.statistics"),
        columns=(
            say("assr.run"),
            say("assr.information_bits"),
            say("assr.f_ratio"),
            say("assr.sweeps_information"),
            say("assr.sweeps_f"),
            say("assr.sweeps_bayes"),
        ),
        rows=tuple(rows),
        caption=say("assr.statistics_caption", percent=100 * parameters.false_detection_rate),
    )
