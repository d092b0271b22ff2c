"""Figures of the response's course: block averages, the whole recording, principal components."""

from collections.abc import Mapping, Sequence

import numpy as np

from protocols.figures import Figure, Marker, Series, Style, points
from protocols.fnirs.haemoglobin import Haemoglobin
from protocols.fnirs.trials import CHROMOPHORES, HBT, Trial, epoch_times_s, epochs, with_total
from protocols.terms import FloatArray

MOST_ROWS = 8
_MOST_POINTS = 300
_COMPONENTS = 5
_AFTER_SOUND = "Time from the sound's start (s)"


def block_averages(data: Haemoglobin, by_event: Mapping[str, Sequence[Trial]]) -> Figure:
    mean_um = with_total(data.cleaned_um.mean(axis=1))
    rows = list(by_event.items())[:MOST_ROWS]
    return Figure(
        id="block-average",
        title="Block average",
        x_label=_AFTER_SOUND,
        y_label="Change (µM)",
        series=tuple(
            series
            for event, trials in rows
            for series in _averaged(epochs(mean_um, data.rate_hz, trials), CHROMOPHORES, event)
        ),
        caption="The mean of the good long channels, with the systemic signal removed.",
    )


def channel_averages(data: Haemoglobin, trials: Sequence[Trial], shown: Sequence[int]) -> Figure:
    cut_um = epochs(with_total(data.cleaned_um[:, shown]), data.rate_hz, trials)
    return Figure(
        id="channel-averages",
        title="Block average by channel",
        x_label=_AFTER_SOUND,
        y_label="Change (µM)",
        series=tuple(
            series
            for row, pair in enumerate(shown)
            for series in _averaged(cut_um[:, :, row], CHROMOPHORES, data.names[pair])
        ),
        caption=_chosen(data, shown),
    )


def light_average(light_percent: FloatArray, rate_hz: float, trials: Sequence[Trial]) -> Figure:
    mean = light_percent.mean(axis=1, keepdims=True)
    return Figure(
        id="light",
        title="Raw light",
        x_label=_AFTER_SOUND,
        y_label="Change (%)",
        series=_averaged(epochs(mean, rate_hz, trials), ("Light",), None),
        caption="At the longest wavelength, systemic signal included. A response lowers it.",
    )


def time_course(data: Haemoglobin, trials: Sequence[Trial], shown: Sequence[int]) -> Figure:
    step = -(-len(data.usable) // _MOST_POINTS)
    count = len(data.usable) // step
    total_um = data.cleaned_um[: count * step, shown].sum(axis=2)
    total_um = total_um.reshape(count, step, -1).mean(axis=1)
    times_s = (np.arange(count) * step + (step - 1) / 2) / data.rate_hz
    onsets_s = points(each.onset_s for each in trials[:_MOST_POINTS])
    names = [data.names[pair] for pair in shown]
    traces = (
        Series(label="HbT", x=points(times_s), y=points(column), row=name)
        for name, column in zip(names, total_um.T, strict=True)
    )
    return Figure(
        id="time-course",
        title="Total haemoglobin through the test",
        x_label="Time (s)",
        y_label="Change (µM)",
        series=tuple(traces),
        markers=tuple(Marker(label="", x=at_s, y=0.0, row=names[0]) for at_s in onsets_s),
        caption=f"Marks on the first row are the sounds. {_chosen(data, shown)}".strip(),
    )


def principal_components(data: Haemoglobin, trials: Sequence[Trial]) -> Figure:
    cut_um = epochs(with_total(data.cleaned_um)[..., HBT], data.rate_hz, trials)
    rows = cut_um.transpose(0, 2, 1).reshape(-1, cut_um.shape[1])
    # The mean stays in: it is the response, which the first component should then resemble.
    _, strengths, components = np.linalg.svd(rows, full_matrices=False)
    shares = strengths**2 / max(float(strengths @ strengths), 1e-30)
    components *= np.where(components @ rows.mean(axis=0) < 0, -1.0, 1.0)[:, None]
    return Figure(
        id="principal-components",
        title="Principal components of HbT",
        x_label=_AFTER_SOUND,
        y_label="Weight",
        series=tuple(
            Series(
                label=f"PC{number + 1} ({shares[number]:.0%})",
                x=points(epoch_times_s()),
                y=points(component),
            )
            for number, component in enumerate(components[:_COMPONENTS])
        ),
        caption="Over every trial and channel, with each component's share of the variance.",
    )


def _averaged(cut: FloatArray, labels: Sequence[str], row: str | None) -> tuple[Series, ...]:
    """The mean of each column of (trials, times, columns), and the first one's standard error."""
    x, mean = points(epoch_times_s()), cut.mean(axis=0)
    lines = tuple(
        Series(label=label, x=x, y=points(column), row=row)
        for label, column in zip(labels, mean.T, strict=True)
    )
    if len(cut) < 2:
        return lines
    error = cut[..., 0].std(axis=0, ddof=1) / np.sqrt(len(cut))
    low, high = points(mean[:, 0] - error), points(mean[:, 0] + error)
    band = Series(label=labels[0], x=x, y=low, y_upper=high, style=Style.BAND, row=row)
    return (band, *lines)


def _chosen(data: Haemoglobin, shown: Sequence[int]) -> str:
    if len(shown) == len(data.pairs):
        return ""
    return f"The {len(shown)} of {len(data.pairs)} channels that look most like a response."
