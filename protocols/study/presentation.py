"""A study's tables and plots."""

import numpy as np

from protocols.figures import Figure, Series, Style, Table, points
from protocols.study.agreement import Roc
from protocols.study.results import PairedTest, RocArea, Study
from protocols.terms import FloatArray

_MOST_POINTS = 1000


def tables(study: Study) -> tuple[Table, ...]:
    paired = Table(
        id="paired",
        title="Paired t-tests and limits of agreement",
        columns=(
            "Group",
            "Difference",
            "n",
            "Mean",
            "t",
            "p",
            "Corrected p",
            "Lower limit",
            "Upper limit",
        ),
        rows=tuple(
            (
                each.group,
                f"{each.first} − {each.second}",
                each.n,
                each.mean_difference,
                each.t,
                each.p,
                each.p_corrected,
                *each.limits_of_agreement,
            )
            for each in study.paired_tests
        ),
        caption=f"Correction across all {len(study.paired_tests)} tests: {study.correction}.",
    )
    anova = Table(
        id="anova",
        title="Repeated-measures ANOVA and ICC(C,k)",
        columns=("Group", "n", "F", "df", "p", "p (GG)", "ICC", "95% from", "to", "Grade"),
        rows=tuple(
            (
                each.group,
                each.n,
                each.f,
                "{}, {}".format(*each.df),
                each.p,
                each.p_greenhouse_geisser,
                each.icc,
                *each.icc_interval,
                each.icc_grade,
            )
            for each in study.anovas
        ),
        caption="GG: with Greenhouse and Geisser's correction.",
    )
    ratios = Table(
        id="ratios",
        title="Amplitude ratio and the time that it saves",
        columns=("Group", "Of", "n", "Ratio", "95% from", "to", "Time saved (%)"),
        rows=tuple(
            (
                each.group,
                f"{each.numerator} / {each.denominator}",
                each.n,
                each.ratio,
                *each.interval,
                100 * (each.time_saved_fraction or 0),
            )
            for each in study.ratios
        ),
        caption="The geometric mean of each subject's ratio. Time saved is 1 − 1/ratio².",
    )
    rocs = Table(
        id="roc",
        title="Area under the ROC curve",
        columns=("Group", "Score", "Positives", "Negatives", "Area"),
        rows=tuple(
            (each.group, each.score, each.positives, each.negatives, each.area)
            for each in study.rocs
        ),
        caption="A higher score counts as positive, so a p-value gives 1 minus its true area.",
    )
    return tuple(table for table in (paired, anova, ratios, rocs) if table.rows)


def bland_altman(test: PairedTest, values: FloatArray) -> Figure:
    shown = values[:: 1 + len(values) // _MOST_POINTS]
    means = shown.mean(axis=1)
    across = points([means.min(), means.max()])
    lower, upper = test.limits_of_agreement
    return Figure(
        id=f"bland-altman-{test.group}-{test.first}-{test.second}",
        title=f"{test.group}: {test.first} against {test.second}",
        x_label="Mean of the two",
        y_label="Difference",
        series=(
            Series(
                label="Subjects",
                x=points(means),
                y=points(shown[:, 0] - shown[:, 1]),
                style=Style.POINTS,
            ),
            Series(label="Mean difference", x=across, y=(test.mean_difference,) * 2),
            Series(label="95% limits", x=across, y=(lower, lower), style=Style.DASHED),
            Series(label="95% limits", x=across, y=(upper, upper), style=Style.DASHED),
        ),
    )


def roc_curve(area: RocArea, curve: Roc) -> Figure:
    count = len(curve.true_positive_rates)
    shown = np.linspace(0, count - 1, min(count, _MOST_POINTS)).round().astype(int)
    x, y = points(curve.false_positive_rates[shown]), points(curve.true_positive_rates[shown])
    return Figure(
        id=f"roc-{area.group}-{area.score}",
        title=f"{area.group}: ROC of {area.score}",
        x_label="False-positive rate",
        y_label="True-positive rate",
        series=(
            Series(label=f"Area {curve.area:.3f}", x=x, y=y),
            Series(label="Chance", x=(0, 1), y=(0, 1), style=Style.DASHED),
        ),
    )
