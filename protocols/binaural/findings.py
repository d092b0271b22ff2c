"""Puts the binaural analysis into a result, with its figures and tables."""

from collections.abc import Mapping, Sequence

import numpy as np

from protocols.binaural import analysis
from protocols.binaural.analysis import AREA, Difference
from protocols.binaural.blocks import BlockSums
from protocols.binaural.settings import Parameters, Phase
from protocols.detection.power_bound import AGE_ASSUMED, why_not_absent
from protocols.figures import Figure, Heatmap, Series, Style, Table, points
from protocols.results import ConditionResult, Findings
from protocols.sound import Condition
from protocols.summaries.sounds import sounds_summary
from protocols.terms import FloatArray, Response
from protocols.words import commas, joined, say

_FEWEST_BLOCKS = 5
_FEWEST_BLOCKS_TO_RULE_OUT = 10
_BEST_ELECTRODES = 2
_NO_DIAGNOSIS = say("binaural.no_diagnosis")


def findings(
    sums: BlockSums,
    conditions: Mapping[Phase, Condition],
    parameters: Parameters,
    seed: int,
    warnings: list[str],
    age_days: float | None = None,
) -> Findings:
    found = _compared(sums, conditions, parameters, seed, warnings, age_days)
    summary = joined([found.summary, *sounds_summary(found.conditions)])
    return found.model_copy(update={"summary": summary})


def _compared(
    sums: BlockSums,
    conditions: Mapping[Phase, Condition],
    parameters: Parameters,
    seed: int,
    warnings: list[str],
    age_days: float | None,
) -> Findings:
    if sums.false_triggers:
        warnings.append(say("binaural.false_triggers", count=sums.false_triggers))
    for name, fault in sums.leave_out_broken_electrodes().items():
        warnings.append(say("binaural.left_out", electrode=name, fault=fault.message))
    names, main = sums.names, main_channel(sums.names, parameters)
    faults = [sums.faults[name].message for name in (names[main], *names) if name in sums.faults]
    warnings += faults[:1]
    if any(sum(block.phase is phase for block in sums.blocks) < _FEWEST_BLOCKS for phase in Phase):
        return Findings(
            summary=joined(
                [
                    say("binaural.cannot_compare"),
                    faults[0] if faults else say("binaural.check_electrodes"),
                ]
            ),
            conditions=tuple(
                ConditionResult.of(
                    conditions[phase],
                    Response.INCONCLUSIVE,
                    sweeps=sums.trials(phase),
                    rejected_sweeps=sums.rejected[phase],
                )
                for phase in Phase
            ),
            warnings=tuple(warnings),
        )
    by_channel = [analysis.differences(sums, i, parameters, seed) for i in range(len(names))]
    judged = [
        _result(sums, phase, conditions[phase], by_channel, parameters, seed, age_days)
        for phase in Phase
    ]
    results = tuple(result for result, _ in judged)
    doubts = list(dict.fromkeys(doubt for _, doubt in judged if doubt))
    warnings += [doubt for doubt in doubts if doubt not in warnings]
    responses = {result.response for result in results}
    if Response.ABSENT in responses and age_days is None:
        warnings.append(AGE_ASSUMED)
    method = say(
        "binaural.method",
        tone_ms=parameters.tone_ms,
        frequency_hz=parameters.frequency_hz,
        trials=parameters.trials_a_block,
        electrode=names[main],
        false_rate=parameters.false_detection_rate,
        smallest_uv=parameters.smallest_response_uv,
        miss_rate=parameters.miss_rate,
    )
    if Response.PRESENT not in responses:
        said = commas(
            say("binaural.phase_response", phase=phase, response=result.response)
            for phase, result in zip(Phase, results, strict=True)
        )
        lead = say("binaural.neither_phase", electrode=names[main], responses=said)
        return Findings(
            summary=joined([lead, *doubts[:1]]),
            method=method,
            conditions=results,
            warnings=tuple(warnings),
            figures=(averages(sums, main),),
        )
    correlations = analysis.electrode_correlations(sums)
    means = analysis.mean_correlations(correlations)
    ranked = np.argsort(-means, kind="stable").tolist()
    best = ranked[:_BEST_ELECTRODES]
    shown = list(dict.fromkeys([main, *best]))
    regions, between = analysis.region_correlations(correlations, names, parameters.regions)
    if len(regions) < len(parameters.regions):
        missing = ", ".join(region for region in parameters.regions if region not in regions)
        warnings.append(say("binaural.no_regions", regions=missing))
    area = by_channel[main][0]
    return Findings(
        summary=say(
            "binaural.summary",
            best=joined((names[i] for i in best), say("and")),
            electrode=names[main],
            area=area.value,
            low=area.interval[0],
            high=area.interval[1],
            caveat=_NO_DIAGNOSIS,
        ),
        method=method,
        conditions=results,
        warnings=tuple(warnings),
        measures={f"mean_r:{name}": float(mean) for name, mean in zip(names, means, strict=True)},
        figures=(
            *(averages(sums, i) for i in shown),
            *(_band_figure(names[i], by_channel[i][1:]) for i in shown),
            *_heatmap("electrodes", say("binaural.between_electrodes"), names, correlations),
            *_heatmap("regions", say("binaural.between_regions"), regions, between),
        ),
        tables=(
            *(_difference_table(names[i], by_channel[i]) for i in shown),
            Table(
                id="ranking",
                title=say("binaural.ranking"),
                columns=(say("binaural.electrode"), say("binaural.mean_r")),
                rows=tuple((names[i], float(means[i])) for i in ranked),
            ),
        ),
    )


def main_channel(names: Sequence[str], parameters: Parameters) -> int:
    electrodes = [analysis.electrode(name) for name in names]
    wanted = analysis.electrode(parameters.main_electrode)
    return electrodes.index(wanted) if wanted in electrodes else 0


def _result(
    sums: BlockSums,
    phase: Phase,
    condition: Condition,
    by_channel: list[list[Difference]],
    parameters: Parameters,
    seed: int,
    age_days: float | None,
) -> tuple[ConditionResult, str | None]:
    """With the cause, if it is inconclusive."""
    main = main_channel(sums.names, parameters)
    test = analysis.detect(sums, phase, main, parameters, seed)
    largest_uv = analysis.largest_possible_uv(sums, phase, main, parameters)
    response, doubt = Response.PRESENT, None
    if test.p > parameters.false_detection_rate:
        doubt = why_not_absent(test.p, largest_uv, parameters, age_days)
        if sum(block.phase is phase for block in sums.blocks) < _FEWEST_BLOCKS_TO_RULE_OUT:
            doubt = say("binaural.few_trials")
        if fault := sums.faults.get(sums.names[main]):
            doubt = fault.message
        response = Response.INCONCLUSIVE if doubt else Response.ABSENT
    measures = {
        f"{each.measure}:{name}": each.by_phase[phase]
        for name, found in zip(sums.names, by_channel, strict=True)
        for each in found
    }
    result = ConditionResult.of(
        condition,
        response,
        stimulus=phase.value,
        sweeps=sums.trials(phase),
        rejected_sweeps=sums.rejected[phase],
        residual_noise_nv=1000 * test.noise_rms,
        measures={"p": test.p, "largest_possible_uv": largest_uv, **measures},
    )
    return result, doubt


def averages(sums: BlockSums, channel: int) -> Figure:
    x, series = points(sums.times_ms[::2]), []
    for phase in filter(sums.trials, Phase):
        mean = sums.average_uv(phase)[channel, ::2]
        margin = 1.96 * sums.standard_error_uv(phase)[channel, ::2]
        label = say("capitalised", text=phase)
        band = Series(
            label=label,
            x=x,
            y=points(mean - margin),
            y_upper=points(mean + margin),
            style=Style.BAND,
        )
        series += [band, Series(label=label, x=x, y=points(mean))]
    name = sums.names[channel]
    return Figure(
        id=f"averages-{name}",
        title=say("binaural.averages", electrode=name),
        x_label=say("time_ms"),
        y_label="µV",
        series=tuple(series),
    )


def _label(measure: str) -> str:
    if measure == AREA:
        return say("binaural.area")
    return "{}–{} Hz (dB)".format(*measure.split("_")[1:3])


def _band_figure(name: str, bands: Sequence[Difference]) -> Figure:
    x = points(range(len(bands)))
    lows, highs = zip(*(band.interval for band in bands), strict=True)
    return Figure(
        id=f"bands-{name}",
        title=say("binaural.power_difference", electrode=name),
        x_label=say("binaural.band_hz"),
        y_label="dB",
        x_categories=tuple(_label(band.measure).split()[0] for band in bands),
        series=(
            Series(
                label=say("binaural.interval"),
                x=x,
                y=points(lows),
                y_upper=points(highs),
                style=Style.BAND,
            ),
            Series(
                label=say("difference"),
                x=x,
                y=points(band.value for band in bands),
                style=Style.POINTS,
            ),
            Series(label=say("binaural.no_difference"), x=x, y=(0,) * len(x), style=Style.DASHED),
        ),
    )


def _heatmap(
    what: str, title: str, names: Sequence[str], correlations: FloatArray
) -> tuple[Figure, ...]:
    if len(names) < 2:
        return ()
    values = tuple(points(row) for row in correlations)
    heatmap = Heatmap(rows=tuple(names), columns=tuple(names), values=values, low=-1, high=1)
    return (Figure(id=what, title=title, heatmap=heatmap),)


def _difference_table(name: str, found: Sequence[Difference]) -> Table:
    return Table(
        id=f"differences-{name}",
        title=say("binaural.responses_at", electrode=name),
        columns=(
            say("measure"),
            say("binaural.antiphasic"),
            say("binaural.homophasic"),
            say("difference"),
            say("binaural.interval_from"),
            say("binaural.interval_to"),
            "p",
        ),
        rows=tuple(
            (_label(each.measure), *each.by_phase.values(), each.value, *each.interval, each.p)
            for each in found
        ),
        caption=say("binaural.table_caption", caveat=_NO_DIAGNOSIS),
    )
