"""Estimates hearing level from a measured threshold."""

import math
import tomllib
from functools import cache
from pathlib import Path

from protocols.figures import Frozen
from protocols.plan import Context
from protocols.results import Threshold
from protocols.terms import Scale, Transducer

_SAME_FREQUENCY_OCTAVES = 0.2


class Correction(Frozen):
    name: str
    add_db: dict[float, float]
    """By frequency in Hz."""
    source: str
    checked: bool

    def applied(self, threshold: Threshold) -> Threshold:
        """The threshold with its estimate beside it, or as it was if the table has no entry."""
        for frequency_hz, add_db in self.add_db.items():
            measured_hz = threshold.frequency_hz
            if measured_hz and abs(math.log2(measured_hz / frequency_hz)) < _SAME_FREQUENCY_OCTAVES:
                estimate = {
                    "estimated_db_hl": threshold.level_db + add_db,
                    "correction_db": add_db,
                    "correction_table": self.name,
                    "provisional": not self.checked,
                }
                return threshold.model_copy(update=estimate)
        return threshold


class _Table(Correction):
    method: str
    scales: tuple[Scale, ...]
    transducers: tuple[Transducer, ...]
    until_days: float = math.inf


@cache
def _tables() -> tuple[_Table, ...]:
    text = Path(__file__).with_suffix(".toml").read_text(encoding="utf-8")
    return tuple(_Table.model_validate(each) for each in tomllib.loads(text)["table"])


def find_correction(method: str, scale: Scale, context: Context) -> Correction | None:
    """The table for a method of corrections.toml. A file's unknown transducer fits any."""
    for table in _tables():
        if (
            table.method == method
            and scale in table.scales
            and context.transducer in (None, *table.transducers)
            and (context.age_days or 0.0) <= table.until_days
        ):
            return table
    return None
