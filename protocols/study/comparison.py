"""Runs a study's statistics."""

from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np

from protocols.detection import group_statistics
from protocols.figures import Figure
from protocols.study import agreement, presentation
from protocols.study.design import Design, Group, Row, arrange, group_name, label
from protocols.study.results import Correction, GroupTest, PairedTest, Ratio, RocArea, Study
from protocols.terms import FloatArray, WavefiveError

_MOST_PLOTS = 24
_USUAL_RATIO = ("multitone", "tone")
_TRUE = frozenset({"1", "true", "yes", "present", "positive", "pass"})
_FALSE = frozenset({"0", "false", "no", "absent", "negative", "refer"})
_ADJUST: dict[Correction, Callable[[list[float]], FloatArray]] = {
    Correction.HOLM: group_statistics.holm,
    Correction.BONFERRONI: group_statistics.bonferroni,
    Correction.NONE: np.asarray,
}


def compare(
    rows: Sequence[Row],
    design: Design,
    correction: Correction = Correction.HOLM,
    ratio: tuple[str, str] | None = None,
) -> Study:
    """Paired tests, ANOVA, ICC and limits of agreement within each group."""
    arranged = arrange(rows, design)
    paired: list[PairedTest] = []
    plots: list[Figure] = []
    for group in arranged.groups:
        for names in combinations(group.conditions, 2):
            values = _complete(group, names)
            if len(values) >= 2:
                paired.append(_paired_test(group.name, names, values))
                if len(plots) < _MOST_PLOTS:
                    plots.append(presentation.bland_altman(paired[-1], values))
    if not paired:
        raise WavefiveError(
            "No two subjects share two conditions, so nothing can be compared; check --subject, "
            "--condition, --value and --by."
        )
    adjusted = _ADJUST[correction]([np.nan if each.p is None else each.p for each in paired])
    paired = [
        PairedTest(**{**dict(each), "p_corrected": float(p)})
        for each, p in zip(paired, adjusted, strict=True)
    ]
    ratios = [each for group in arranged.groups if (each := _ratio(group, ratio or _USUAL_RATIO))]
    if ratio and not ratios:
        known = ", ".join(arranged.groups[0].conditions)
        raise WavefiveError(
            f"{'/'.join(ratio)} needs positive values of both in two subjects; the conditions are: "
            f"{known}."
        )
    warnings = []
    if arranged.repeats:
        warnings.append(
            f"{arranged.repeats} values are each the mean of one subject's repeated rows; --by "
            "keeps rows apart."
        )
    if any(np.isnan(group.values).any() for group in arranged.groups):
        warnings.append(
            "Some subjects lack a condition, and are left out of the tests that need it."
        )
    if unused := sorted(
        {group.name for group in arranged.groups} - {each.group for each in paired}
    ):
        warnings.append(f"These groups have too few subjects to test: {'; '.join(unused[:20])}.")
    if len(paired) > len(plots):
        warnings.append(f"Only the first {len(plots)} pairs are plotted.")
    study = Study(
        correction=correction,
        paired_tests=tuple(paired),
        anovas=tuple(filter(None, map(_group_test, arranged.groups))),
        ratios=tuple(ratios),
        figures=tuple(plots),
        warnings=tuple(warnings),
    )
    return study.model_copy(update={"tables": presentation.tables(study)})


def separate(
    rows: Sequence[Row], truth: str, scores: Sequence[str], by: Sequence[str] = ()
) -> Study:
    """The ROC of each score against a column that tells which rows are truly positive."""
    groups: dict[tuple[str, str], list[tuple[float, bool]]] = {}
    for row in rows:
        word = label(row.get(truth)).casefold()
        if word and word not in _TRUE | _FALSE | {"inconclusive"}:
            raise WavefiveError(
                f"{truth} holds {word!r}; write 1 or 0, yes or no, or present or absent."
            )
        for score in scores if word in _TRUE | _FALSE else ():
            if isinstance(value := row.get(score), float):
                name = ", ".join(group_name(row, by)) or "all"
                groups.setdefault((name, score), []).append((value, word in _TRUE))
    areas: list[RocArea] = []
    plots: list[Figure] = []
    for (name, score), pairs in groups.items():
        values, is_positive = (np.array(column) for column in zip(*pairs, strict=True))
        if is_positive.any() and not is_positive.all():
            curve, positives = agreement.roc(values, is_positive), int(is_positive.sum())
            areas.append(
                RocArea(
                    group=name,
                    score=score,
                    positives=positives,
                    negatives=len(pairs) - positives,
                    area=curve.area,
                )
            )
            plots.append(presentation.roc_curve(areas[-1], curve))
    if not areas:
        raise WavefiveError(
            f"An ROC needs scored rows of both kinds in {truth}; check --truth and --by."
        )
    study = Study(rocs=tuple(areas), figures=tuple(plots[:_MOST_PLOTS]))
    return study.model_copy(update={"tables": presentation.tables(study)})


def _complete(group: Group, names: Sequence[str]) -> FloatArray:
    """The named conditions, for the subjects who have them all."""
    values = group.values[:, [group.conditions.index(name) for name in names]]
    return np.asarray(values[np.isfinite(values).all(axis=1)])


def _paired_test(group: str, names: tuple[str, str], values: FloatArray) -> PairedTest:
    differences = values[:, 0] - values[:, 1]
    t, p = group_statistics.one_sample_t_tests(differences)
    limits = agreement.limits_of_agreement(differences)
    return PairedTest(
        group=group,
        first=names[0],
        second=names[1],
        n=len(values),
        mean_difference=limits.bias.value,
        interval=(limits.bias.low, limits.bias.high),
        t=float(t),
        df=len(values) - 1,
        p=float(p),
        limits_of_agreement=(limits.lower, limits.upper),
    )


def _group_test(group: Group) -> GroupTest | None:
    values = _complete(group, group.conditions)
    if min(values.shape) < 2:
        return None
    anova, icc = group_statistics.repeated_measures_anova(values), agreement.consistency_icc(values)
    return GroupTest(
        group=group.name,
        n=len(values),
        conditions=group.conditions,
        f=anova.f,
        df=(anova.df_effect, anova.df_error),
        p=anova.p,
        epsilon=anova.epsilon,
        p_greenhouse_geisser=anova.p_corrected,
        icc=icc.value,
        icc_interval=(icc.low, icc.high),
        icc_grade=agreement.icc_grade(icc.value),
    )


def _ratio(group: Group, names: tuple[str, str]) -> Ratio | None:
    if not set(names) <= set(group.conditions):
        return None
    values = _complete(group, names)
    if len(values) < 2 or (values <= 0).any():
        return None
    ratio = agreement.amplitude_ratio(values[:, 0], values[:, 1])
    return Ratio(
        group=group.name,
        numerator=names[0],
        denominator=names[1],
        n=len(values),
        ratio=ratio.value,
        interval=(ratio.low, ratio.high),
        time_saved_fraction=agreement.time_saved(ratio.value),
    )
