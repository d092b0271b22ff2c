"""One level's average in two independent halves, for whoever watches a test."""

from protocols.caep.sweeps import TIMES_MS
from protocols.caep.tally import Tally
from protocols.figures import Figure, Series, points
from protocols.words import say


def replications(tally: Tally) -> Figure | None:
    sweeps_uv = tally.accepted_uv(tally.best_channel)
    if len(sweeps_uv) < 2:
        return None
    halves = (
        Series(
            label=name,
            x=points(TIMES_MS),
            y=points(sweeps_uv[first::2].mean(axis=0).round(2)),
            ear=tally.condition.ear,
        )
        for first, name in enumerate("AB")
    )
    return Figure(
        id="replications",
        title=say("average"),
        x_label=say("time_ms"),
        y_label="µV",
        series=tuple(halves),
    )
