"""The statistics that Study 2 of the warble paper reports. They describe, and never decide."""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from protocols.detection.glm import Fit
from protocols.detection.group_statistics import false_discovery_rate, one_sample_t_tests
from protocols.figures import Figure, Heatmap, Series, Table, points
from protocols.fnirs.haemoglobin import HBO, HBR, Haemoglobin
from protocols.fnirs.spatial import Description
from protocols.fnirs.trials import HBT, Trial, cut, epoch_times_s, epochs
from protocols.terms import FloatArray

_LAGS_S = np.arange(0.0, 15.01, 0.5)
_STRETCH_S = 10.0
_QUIET_AFTER_S = 15.0
_MOST_STRETCHES = 10
_TOO_SMALL = "Its p-values are too small, since {}; the verdict does not use them."


def glm_table(data: Haemoglobin, fit: Fit) -> Table:
    betas, t, p = fit.betas[0], fit.t[0], fit.p[0]
    columns = (
        *(betas[:, HBO], t[:, HBO], p[:, HBO], false_discovery_rate(p[:, HBO])),
        *(betas[:, HBR], t[:, HBR], false_discovery_rate(p[:, HBR]), betas[:, HBT]),
    )
    return Table(
        id="glm",
        title="General linear model",
        columns=(
            *("Channel", "HbO (µM)", "HbO t", "HbO p", "HbO p, FDR"),
            *("HbR (µM)", "HbR t", "HbR p, FDR", "HbT (µM)"),
        ),
        rows=_by_channel(data, columns),
        caption="Peak response to all sounds, with Glover's shape and 4 s of autoregressive noise. "
        "FDR is the false discovery rate over channels. The verdict does not use these.",
    )


def cross_correlation(data: Haemoglobin, trials: Sequence[Trial]) -> Description:
    """Each trial's HbT against the sound's on-and-off pattern, moved later by each lag."""
    late_s = epoch_times_s() - _LAGS_S[:, None]
    durations_s = np.array([max(each.duration_s, 0.5) for each in trials])[:, None, None]
    sounds = _unit(((late_s >= 0) & (late_s < durations_s)).astype(np.float64), axis=2)
    correlations = sounds @ _unit(epochs(data.cleaned_um.sum(axis=2), data.rate_hz, trials), axis=1)
    mean = correlations.mean(axis=0)
    best = np.abs(mean).argmax(axis=0)
    pairs = np.arange(len(best))
    t = p = np.full(len(best), np.nan)
    if len(trials) > 1:
        t, p = one_sample_t_tests(correlations[:, best, pairs])
    figure = Figure(
        id="cross-correlation",
        title="Cross-correlation of HbT with the sound",
        x_label="Lag (s)",
        y_label="r",
        series=(Series(label="Mean of channels", x=points(_LAGS_S), y=points(mean.mean(axis=1))),),
    )
    table = Table(
        id="cross-correlation",
        title="Time-locked cross-correlation",
        columns=("Channel", "Peak r", "Lag (s)", "t", "p", "p, FDR"),
        rows=_by_channel(data, (mean[best, pairs], _LAGS_S[best], t, p, false_discovery_rate(p))),
        caption="A t-test over trials. " + _TOO_SMALL.format("the lag is chosen from the data"),
    )
    return (figure,), (table,)


def sound_against_silence(data: Haemoglobin, trials: Sequence[Trial]) -> tuple[Figure, ...]:
    """Stretches of HbT after each sound against stretches of rest, averaged over channels."""
    starts_s = np.arange(0.0, len(data.usable) / data.rate_hz - _STRETCH_S, _STRETCH_S / 2)
    rests_s: list[float] = []
    for start_s in starts_s.tolist():
        clear = all(
            not -_STRETCH_S < start_s - each.onset_s < each.duration_s + _QUIET_AFTER_S
            for each in trials
        )
        recorded = data.usable[round(start_s * data.rate_hz) :][: round(_STRETCH_S * data.rate_hz)]
        apart = not rests_s or start_s >= rests_s[-1] + _STRETCH_S
        if clear and apart and recorded.mean() > 0.7 and len(rests_s) < _MOST_STRETCHES:
            rests_s.append(start_s)
    times_s = np.arange(0.0, _STRETCH_S, 1 / data.rate_hz, dtype=np.float64)
    if not rests_s or len(times_s) < 3:
        return ()
    sounds_s = [each.onset_s for each in trials[:_MOST_STRETCHES]]
    total_um = data.cleaned_um.sum(axis=2)
    sound = cut(total_um, data.rate_hz, sounds_s, times_s)[:, None]
    rest = cut(total_um, data.rate_hz, rests_s, times_s)[None]
    r = (_unit(sound, axis=2) * _unit(rest, axis=2)).sum(axis=2).mean(axis=2)
    p = stats.ttest_ind_from_stats(*_moments(sound), *_moments(rest)).pvalue.mean(axis=2)

    def heatmap(values: FloatArray, low: float) -> Heatmap:
        return Heatmap(
            rows=tuple(f"Sound {at_s:.0f} s" for at_s in sounds_s),
            columns=tuple(f"Rest {at_s:.0f} s" for at_s in rests_s),
            values=tuple(points(row) for row in values.round(2)),
            low=low,
            high=1.0,
        )

    return (
        Figure(
            id="sound-silence-correlation",
            title="Sound against silence: correlation",
            heatmap=heatmap(r, -1.0),
            caption=f"Between {_STRETCH_S:g} s stretches of HbT, averaged over channels.",
        ),
        Figure(
            id="sound-silence-t-test",
            title="Sound against silence: t-test",
            heatmap=heatmap(p, 0.0),
            caption="Mean p over channels. " + _TOO_SMALL.format("samples are not independent"),
        ),
    )


def _moments(stretches: FloatArray) -> tuple[FloatArray, FloatArray, int]:
    return stretches.mean(axis=2), stretches.std(axis=2, ddof=1) + 1e-12, stretches.shape[2]


def _unit(values: FloatArray, axis: int) -> FloatArray:
    centred = values - values.mean(axis=axis, keepdims=True)
    return np.asarray(centred / (np.linalg.norm(centred, axis=axis, keepdims=True) + 1e-30))


def _by_channel(
    data: Haemoglobin, columns: Sequence[FloatArray]
) -> tuple[tuple[str | float, ...], ...]:
    return tuple(
        (name, *(float(f"{value:.3g}") for value in values))
        for name, *values in zip(data.names, *columns, strict=True)
    )
