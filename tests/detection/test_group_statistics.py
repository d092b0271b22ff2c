import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, stats
from statsmodels.stats.anova import AnovaRM
from statsmodels.stats.multitest import multipletests

from protocols.detection import group_statistics as group
from protocols.detection.glm import cosine_drift, fit_glm, without_drift

VALUES = np.random.default_rng(0).normal([0, 0.2, 0.9, 0.1], [1, 0.3, 2, 1], (9, 4))


def test_the_anova_agrees_with_statsmodels_and_pingouin():
    import pingouin

    long = pd.DataFrame(VALUES).reset_index().melt("index")
    expected = AnovaRM(long, "value", "index", ["variable"]).fit().anova_table.iloc[0]
    found = group.repeated_measures_anova(VALUES)
    assert [found.f, found.df_effect, found.df_error, found.p] == pytest.approx(list(expected))
    assert found.epsilon == pytest.approx(pingouin.epsilon(pd.DataFrame(VALUES), correction="gg"))
    assert found.p_corrected == pytest.approx(
        stats.f.sf(found.f, *found.epsilon * np.array([3, 24]))
    )


def test_values_that_do_not_vary_give_no_f():
    assert np.isnan(group.repeated_measures_anova(np.ones((4, 3))).p)


def test_paired_tests_agree_with_scipy():
    t, p = group.paired_t_tests(VALUES)
    assert (t[0, 2], p[0, 2]) == pytest.approx(tuple(stats.ttest_rel(VALUES[:, 0], VALUES[:, 2])))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (group.holm, "holm"),
        (group.bonferroni, "bonferroni"),
        (group.false_discovery_rate, "fdr_bh"),
    ],
)
@settings(max_examples=10)
@given(p=st.lists(st.floats(0, 1), min_size=1, max_size=12))
def test_corrections_agree_with_statsmodels_and_skip_nan(ours, theirs, p):
    adjusted = ours([np.nan, *p])
    assert np.isnan(adjusted[0])
    assert adjusted[1:] == pytest.approx(multipletests(p, method=theirs)[1])


def test_prewhitening_keeps_the_false_rate_that_least_squares_loses():
    noise = signal.lfilter(
        [1], [1, -1.5, 0.55], np.random.default_rng(1).normal(size=(900, 300)), 0
    )
    design = np.column_stack([np.sin(np.arange(900) / 20), cosine_drift(900, 5.0, 0.01)])
    assert (fit_glm(noise, design, 0).p[0] < 0.05).mean() > 0.4
    assert 0.02 < (fit_glm(noise, design, 20).p[0] < 0.05).mean() < 0.1


def test_removing_drift_equals_regressing_it_out():
    values, drift = np.random.default_rng(2).normal(size=(700, 2)), cosine_drift(700, 5.0, 0.01)
    expected = values - drift @ np.linalg.lstsq(drift, values)[0]
    assert without_drift(values, 5.0, 0.01) == pytest.approx(expected)
