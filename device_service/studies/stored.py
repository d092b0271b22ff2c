"""Lays stored tests out as a table: a row for each condition and each threshold."""

from collections.abc import Iterator, Sequence

from device_service.records.store import Dossier
from device_service.studies.table import Roles, find_column
from protocols.study.design import Cell, Design, Row
from protocols.terms import Bound, WavefiveError

SUBJECT = "patient"
_FACTORS = (
    "event",
    "ear",
    "stimulus",
    "level_db",
    "scale",
    "frequency_hz",
    "transducer",
    "protocol",
    "session",
    "response",
    "conduction",
)
_KEPT_APART = ("ear", "frequency_hz", "level_db", "scale", "stimulus", "conduction")


def stored_rows(dossiers: Sequence[Dossier]) -> list[Row]:
    """Reviewed results. An unidentified test is a subject of its own."""
    rows: list[Row] = []
    sessions: dict[tuple[str, str], int] = {}
    for dossier in dossiers:
        test = dossier.test
        subject = test.patient_id or test.id
        sessions[subject, test.protocol] = session = sessions.get((subject, test.protocol), 0) + 1
        shared = {
            SUBJECT: subject,
            "protocol": test.protocol,
            "session": str(session),
            "transducer": dossier.result.transducer,
        }
        rows += [{**measured, **shared} for measured in _measured(dossier)]
    return rows


def _measured(dossier: Dossier) -> Iterator[dict[str, Cell]]:
    result = dossier.reviewed
    for each in result.conditions:
        yield {
            **{name: getattr(each, name) for name in _FACTORS if hasattr(each, name)},
            "sweeps": float(each.sweeps),
            "residual_noise_nv": each.residual_noise_nv,
            "decided_after_s": each.decided_after_s,
            **{f"peak_{name}_ms": latency for name, latency in each.peaks_ms.items()},
            **each.measures,
        }
    for threshold in result.thresholds:
        # Neither a bound nor an unfinished search is a measurement, but a fitted estimate is no
        # bound even where the level is one.
        is_exact = threshold.bound is Bound.EXACT
        is_fitted = threshold.bound is Bound.AT_MOST and threshold.interval_db_hl is not None
        if threshold.finished and not threshold.may_be_crossed and (is_exact or is_fitted):
            yield {
                "ear": threshold.ear,
                "conduction": threshold.conduction,
                "stimulus": threshold.stimulus,
                "frequency_hz": threshold.frequency_hz,
                "threshold_db": threshold.level_db if is_exact else None,
                "estimated_db_hl": threshold.estimated_db_hl,
            }


def stored_design(rows: Sequence[Row], roles: Roles) -> Design:
    """By default the conditions are the events, and whatever else varies makes groups."""
    measures = list(
        dict.fromkeys(name for row in rows for name in row if name not in (*_FACTORS, SUBJECT))
    )
    if not roles.values:
        raise WavefiveError(
            f"Name a measure with --value; these tests have: {', '.join(measures[:60])}."
        )
    values = tuple(find_column(name, measures) for name in roles.values)
    condition = find_column(roles.condition or "event", _FACTORS)
    measured = [row for row in rows if any(row.get(name) is not None for name in values)]
    # The transducer decides the ear, and the protocol the stimulus, so those cannot be matched.
    tied = {"event": _KEPT_APART, "transducer": ("ear",), "protocol": ("stimulus",)}.get(
        condition, ()
    )
    by = tuple(
        name
        for name in _KEPT_APART
        if name not in (condition, *tied) and len({row.get(name) for row in measured}) > 1
    )
    if roles.by is not None:
        asked = tuple(find_column(name, _FACTORS) for name in roles.by)
        # A mean of air and bone together means nothing, so no choice of groups pools them.
        by = asked + ("conduction",) * ("conduction" in by and "conduction" not in asked)
    return Design(SUBJECT, values, condition, by)
