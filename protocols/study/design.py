"""Arranges rows of a table into groups of subjects by conditions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from protocols.terms import FloatArray, WavefiveError

Cell: TypeAlias = str | float | None
Row: TypeAlias = Mapping[str, Cell]

MOST_CONDITIONS = 40
MOST_GROUPS = 500


@dataclass(frozen=True)
class Design:
    """Which columns mean what. With no `condition`, each of `values` is a condition."""

    subject: str
    values: tuple[str, ...]
    condition: str | None = None
    by: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Group:
    name: str
    conditions: tuple[str, ...]
    values: FloatArray
    """Shaped (subjects, conditions), with NaN where a subject lacks one."""


@dataclass
class Arranged:
    groups: list[Group] = field(default_factory=list)
    repeats: int = 0
    """How many cells are the mean of several rows."""


def label(cell: Cell) -> str:
    return f"{cell:g}" if isinstance(cell, float) else cell or ""


def group_name(row: Row, by: Sequence[str]) -> list[str]:
    return [label(row.get(column)) for column in by if row.get(column) is not None]


def arrange(rows: Sequence[Row], design: Design) -> Arranged:
    cells: dict[str, dict[tuple[Cell, str], list[float]]] = {}
    for row in rows:
        for column in design.values:
            value = row.get(column)
            condition = label(row.get(design.condition)) if design.condition else column
            if isinstance(value, float) and condition:
                measure = [column] if design.condition and len(design.values) > 1 else []
                name = ", ".join(group_name(row, design.by) + measure) or "all"
                cells.setdefault(name, {}).setdefault((row[design.subject], condition), []).append(
                    value
                )
    if len(cells) > MOST_GROUPS:
        raise WavefiveError(
            f"That makes {len(cells)} groups, over the limit of {MOST_GROUPS}; choose fewer with "
            "--by."
        )
    arranged = Arranged()
    for name, found in cells.items():
        subjects = {
            each: i for i, each in enumerate(dict.fromkeys(subject for subject, _ in found))
        }
        conditions = {
            each: i for i, each in enumerate(dict.fromkeys(condition for _, condition in found))
        }
        if len(conditions) > MOST_CONDITIONS:
            raise WavefiveError(
                f"That makes {len(conditions)} conditions, over the limit of {MOST_CONDITIONS}; "
                "check --condition and --value."
            )
        values = np.full((len(subjects), len(conditions)), np.nan)
        for (subject, condition), repeats in found.items():
            values[subjects[subject], conditions[condition]] = sum(repeats) / len(repeats)
            arranged.repeats += len(repeats) > 1
        arranged.groups.append(Group(name, tuple(conditions), values))
    return arranged
