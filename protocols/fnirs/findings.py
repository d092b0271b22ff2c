"""Puts the verdicts and the descriptive analyses into a result."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, pairwise

import numpy as np

from protocols.figures import Figure, Table
from protocols.fnirs import battery, waveforms
from protocols.fnirs.decision import Decider, Verdict, View, good_long_pairs, is_control
from protocols.fnirs.ears import is_either_ear, may_have_crossed
from protocols.fnirs.haemoglobin import HBO, Haemoglobin
from protocols.fnirs.optics import ASSUMED_AGE_YEARS
from protocols.fnirs.pairs import ASSUMED_DISTANCE_MM
from protocols.fnirs.randomisation import Scan
from protocols.fnirs.spatial import specificity
from protocols.fnirs.trials import Trial, beta_measures, fit_groups
from protocols.results import ConditionResult, Findings
from protocols.sound import Condition
from protocols.summaries.sounds import sounds_summary
from protocols.terms import Response, Transducer
from protocols.words import commas, joined, say, term

_MOST_TRIAL_BETAS = 40
_OVERLAP_S = 10.0
_EITHER_EAR = say("fnirs.either_ear")


def conclude(
    decider: Decider, cut_short: str | None = None, transducer: Transducer | None = None
) -> Findings:
    """`cut_short` says why the test ended early. It then gets no final look, because an operator
    who stops when the trace looks promising would add false detections.
    """
    view = decider.view()
    if cut_short is None:
        decider.take_final_look(view)
    trials = _counted_trials(decider, view)
    undecided = Verdict(Response.INCONCLUSIVE, cut_short or view.lack or say("fnirs.no_sound"))
    verdicts = {each: decider.verdicts.get(each, undecided) for each in decider.trace.onsets_s}
    found = [c for c, each in verdicts.items() if each.response is Response.PRESENT]
    crossed = [each for each in found if may_have_crossed(each, transducer)]
    for each in crossed:
        reason = say("fnirs.crossed", sound=_named(each))
        verdicts[each] = replace(
            verdicts[each], response=Response.INCONCLUSIVE, reason=reason, decided_after_s=None
        )
    either = [_EITHER_EAR] * any(is_either_ear(each, transducer) for each in found)
    withheld = [say("fnirs.cross_hearing", reason=verdicts[each].reason) for each in crossed]
    sounds = {each: verdict for each, verdict in verdicts.items() if not is_control(each)}
    all_sounds = sorted(trial for each in sounds for trial in trials.get(each, ()))
    betas: dict[Condition, dict[str, float | None]] = {}
    described = Findings()
    if view.data and all_sounds:
        fit = fit_groups(view.data, list(trials.values()))
        betas = {each: beta_measures(view.data, fit.betas[i]) for i, each in enumerate(trials)}
        described = _described(view.data, trials, all_sounds)
    results = tuple(
        _condition_result(decider, each, verdict, len(trials.get(each, ())), betas.get(each, {}))
        for each, verdict in verdicts.items()
    )
    lead = _summary(sounds, verdicts[crossed[0]] if crossed else None, undecided)
    return Findings(
        summary=joined([lead, *sounds_summary(results), *either]),
        method=_method(decider, view),
        conditions=results,
        warnings=(*withheld, *either, *_warnings(decider, view)),
        measures={
            "false_detection_rate": decider.rule.false_detection_rate,
            "good_channels": good_long_pairs(view.couplings),
            "rate_hz": round(decider.trace.stream.rate_hz, 4),
            **described.measures,
        },
        figures=described.figures,
        tables=(_coupling_table(view), *described.tables),
    )


def preview(decider: Decider) -> tuple[Figure, ...]:
    view = decider.view()
    if view.data is None:
        return ()
    trials = _counted_trials(decider, view)
    shown = range(min(len(view.data.pairs), waveforms.MOST_ROWS))
    course = waveforms.time_course(view.data, sorted(chain(*trials.values())), list(shown))
    by_event = {condition.event: each for condition, each in trials.items()}
    averages = (waveforms.block_averages(view.data, by_event),) if trials else ()
    return (*averages, course.model_copy(update={"caption": ""}))


def _counted_trials(decider: Decider, view: View) -> dict[Condition, list[Trial]]:
    trials = {}
    for condition, onsets_s in decider.trace.onsets_s.items():
        duration_s = decider.duration_s(condition)
        counted = Scan(view.data, duration_s).counted(onsets_s) if view.data else []
        if counted:
            trials[condition] = [Trial(onset_s, duration_s) for onset_s in counted]
    return trials


def _described(
    data: Haemoglobin, trials: Mapping[Condition, list[Trial]], sounds: Sequence[Trial]
) -> Findings:
    fit = fit_groups(data, [sounds])
    shown = sorted(np.argsort(-fit.t[0, :, HBO])[: waveforms.MOST_ROWS].tolist())
    singly = [[each] for each in sounds[:_MOST_TRIAL_BETAS]]
    rest = [sounds[_MOST_TRIAL_BETAS:]] if len(sounds) > _MOST_TRIAL_BETAS else []
    trial_betas = fit_groups(data, [*singly, *rest]).betas[: len(singly), :, HBO]
    spatial_figures, spatial_tables = specificity(trial_betas, data.names, say("fnirs.trials"))
    lag_figures, lag_tables = battery.cross_correlation(data, sounds)
    light = data.light_percent
    return Findings(
        measures=beta_measures(data, fit.betas[0]),
        figures=(
            waveforms.block_averages(data, {c.event: each for c, each in trials.items()}),
            waveforms.channel_averages(data, sounds, shown),
            waveforms.time_course(data, sounds, shown),
            *(() if light is None else (waveforms.light_average(light, data.rate_hz, sounds),)),
            waveforms.principal_components(data, sounds),
            *lag_figures,
            *battery.sound_against_silence(data, sounds),
            *spatial_figures,
        ),
        tables=(battery.glm_table(data, fit), *lag_tables, *spatial_tables),
    )


def _condition_result(
    decider: Decider,
    condition: Condition,
    verdict: Verdict,
    counted: int,
    betas: Mapping[str, float | None],
) -> ConditionResult:
    return ConditionResult.of(
        condition,
        verdict.response,
        sweeps=counted,
        rejected_sweeps=len(decider.trace.onsets_s[condition]) - counted,
        decided_after_s=verdict.decided_after_s and round(verdict.decided_after_s, 1),
        measures={"p": verdict.p, "trials_tested": verdict.trials, **betas},
    )


def _summary(
    verdicts: Mapping[Condition, Verdict], crossed: Verdict | None, undecided: Verdict
) -> str:
    present = [each for each, verdict in verdicts.items() if verdict.response is Response.PRESENT]
    if present:
        names = commas(map(_named, present))
        return say("fnirs.present", sounds=names)
    unsure = [each for each in verdicts.values() if each.response is Response.INCONCLUSIVE]
    if verdicts and not unsure:
        return say("fnirs.absent")
    chief = crossed or max(unsure, key=lambda each: each.trials, default=undecided)
    return say("fnirs.inconclusive", reason=chief.reason)


def _named(condition: Condition) -> str:
    if condition.level_db is None:
        return say("fnirs.event", event=condition.event)
    level = joined([say("decibels", level_db=condition.level_db), *filter(None, [condition.scale])])
    return say("fnirs.sound_at", sound=term(condition.stimulus or "sound"), level=level)


def _method(decider: Decider, view: View) -> str:
    short_pairs = view.data.short_pairs if view.data else 0
    cleaning = say("fnirs.short_regression") if short_pairs else say("fnirs.common_removal")
    return say(
        "fnirs.method",
        cleaning=cleaning,
        false_rate=decider.rule.false_detection_rate,
        smallest_um=decider.rule.smallest_response_um,
        miss_rate=decider.rule.miss_rate,
    )


def _coupling_table(view: View) -> Table:
    return Table(
        id="coupling",
        title=say("fnirs.coupling"),
        columns=(
            say("channel"),
            say("fnirs.distance_mm"),
            say("fnirs.coupling_index"),
            say("fnirs.use"),
        ),
        rows=tuple(
            (
                each.pair.name,
                each.pair.distance_mm and round(each.pair.distance_mm, 1),
                each.index and round(each.index, 2),
                say("fnirs.left_out", fault=each.fault)
                if each.fault
                else say("fnirs.short")
                if each.pair.is_short
                else say("fnirs.long"),
            )
            for each in view.couplings
        ),
    )


def _warnings(decider: Decider, view: View) -> Iterator[str]:
    if bad := [
        say("fnirs.with_cause", what=each.pair.name, cause=each.fault)
        for each in view.couplings
        if each.fault
    ]:
        yield say("fnirs.channels_left_out", channels=commas(bad))
    if view.data:
        yield from _assumptions(decider, view.data, all(c.index is None for c in view.couplings))
    singles = [c.event for c, onsets_s in decider.trace.onsets_s.items() if len(onsets_s) == 1]
    if len(singles) > 1 and all(each.level_db is None for each in decider.trace.onsets_s):
        yield say("fnirs.single_events", events=commas(singles))
    timeline = sorted((at, c.event) for c, each in decider.trace.onsets_s.items() for at in each)
    if any(
        later[0] - earlier[0] < _OVERLAP_S and later[1] != earlier[1]
        for earlier, later in pairwise(timeline)
    ):
        yield say("fnirs.overlap", apart_s=_OVERLAP_S)
    if any(len(levels) > 1 for levels in decider.chains()):
        yield say("fnirs.pooled")


def _assumptions(decider: Decider, data: Haemoglobin, unchecked: bool) -> Iterator[str]:
    if unchecked:
        yield say("fnirs.coupling_unchecked")
    if not data.short_pairs:
        yield say("fnirs.no_short_channel")
    converted = [pair for pair in data.pairs if pair.wavelengths_nm]
    if converted and decider.age_days is None:
        yield say("fnirs.age_assumed", years=ASSUMED_AGE_YEARS)
    if any(pair.distance_mm is None for pair in converted):
        yield say("fnirs.distance_assumed", distance_mm=ASSUMED_DISTANCE_MM)
