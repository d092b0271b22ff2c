"""Results as CSV: a row for each ear, threshold, condition and visit that was not performed."""

import csv
import io
import math
from collections.abc import Iterable, Iterator
from datetime import date, datetime
from itertools import zip_longest
from typing import Any, TypeAlias

from device_service.records.patients import Patient
from device_service.records.store import Dossier
from device_service.records.visits import Visit
from device_service.reports.case import as_reported, bound_of, estimate_bound_of, is_crossed
from protocols.results import Threshold
from protocols.terms import Bound

Row: TypeAlias = dict[str, Any]

IDENTITY = ("record_number", "family_name", "given_name", "birth_date")
COLUMNS = (
    *("data", "test_id", "visit_id", "started_at", "clock_trusted", "operator", *IDENTITY),
    *("age_days", "protocol", "kind", "ear", "outcome", "reason", "decided_after_s", "event"),
    *("stimulus", "frequency_hz", "modulation_hz", "level_db", "scale", "bound"),
    *("automatic_level_db", "automatic_bound", "masked", "sound_field", "estimated_db_hl"),
    *("correction_table", "provisional", "response", "sweeps", "rejected_sweeps"),
    *("residual_noise_nv", "peaks_ms", "automatic_peaks_ms", "measures", "duration_s", "ended_by"),
    *("signed_by", "protocol_version", "software_version", "calibration_id", "finished"),
    *("conduction", "estimate_bound", "interval_low_db_hl", "interval_high_db_hl"),
    *("degree", "type", "mean_db_hl", "automatic_degree", "automatic_type"),
    *("corrected_age_days", "or_worse", "automatic_response", "next_step", "due_on"),
)
_IDENTIFYING = {*IDENTITY, "test_id", "visit_id", "started_at", "operator", "signed_by", "due_on"}
_UNFINISHED = "unfinished"
"""In place of `above`, so that a reader who knows no `finished` column sees no hearing loss."""
_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")


def results_csv(rows: Iterable[Row], simulated: bool, deidentify: bool = False) -> bytes:
    """UTF-8 with a byte-order mark, without which Excel garbles names."""
    text = io.StringIO()
    # Text is always quoted, so that a separator of another locale cannot start a cell inside it.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    csv.writer(text).writerow(COLUMNS)
    numbers: dict[str, int] = {}
    for row in rows:
        if deidentify:
            number = numbers.setdefault(row.get("test_id") or row["visit_id"], len(numbers) + 1)
            row = {k: v for k, v in row.items() if k not in _IDENTIFYING} | {"test_id": number}
            for age in ("age_days", "corrected_age_days"):
                row[age] = row.get(age) and math.floor(row[age])
        row = row | {"data": "SIMULATED" if simulated else "real"}
        writer.writerow([_cell(row.get(name)) for name in COLUMNS])
    return text.getvalue().encode("utf-8-sig")


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return int(value) if value.is_integer() else round(value, 4)
    if isinstance(value, datetime):
        return value.astimezone().isoformat(timespec="seconds")
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, dict):
        value = "; ".join(f"{k} {v:.5g}" for k, v in value.items() if v is not None)
    if isinstance(value, str):
        value = " ".join(value.split())
        return f"'{value}" if value.startswith(_FORMULA_STARTS) else value
    return value


def _identity(patient: Patient | None) -> Row:
    return {name: getattr(patient, name) for name in IDENTITY} if patient else {}


def rows_of_test(dossier: Dossier) -> Iterator[Row]:
    dossier = as_reported(dossier)
    automatic, result = dossier.result, dossier.reviewed
    shared = _identity(dossier.patient) | _listed(dossier.test) | _listed(result, "measures")
    shared["age_days"] = dossier.test.age_days  # An older result does not hold it.
    rows = [_listed(each) | {"kind": "ear"} for each in result.ears]
    for old, new in zip_longest(automatic.thresholds, result.thresholds):
        was = {"automatic_level_db": old.level_db, "automatic_bound": _claim(old)} if old else {}
        claim = {"kind": "threshold", "bound": _claim(new)}
        rows.append(_listed(new) | was | claim | _estimate(new))
    for first, last in zip(automatic.hearing, result.hearing, strict=True):
        found = {"automatic_degree": first.degree, "automatic_type": first.type}
        rows.append(_listed(last) | found | {"kind": "hearing", "reason": last.note})
    for before, after in zip(automatic.conditions, result.conditions, strict=True):
        seen = {"automatic_peaks_ms": before.peaks_ms, "automatic_response": before.response}
        rows.append(_listed(after) | seen | {"kind": "condition"})
    if conclusion := dossier.conclusion:
        step = {"kind": "conclusion", **_listed(conclusion)}
        rows += (_listed(each) | step for each in conclusion.ears)
    if result.measures or not rows:
        rows.append({"kind": "test", "measures": result.measures})
    return (shared | row for row in rows)


def _claim(threshold: Threshold) -> str:
    return _said(threshold, bound_of(threshold)) or _UNFINISHED


def _said(threshold: Threshold, bound: Bound | None) -> str | None:
    return "at_least" if bound and is_crossed(threshold) else bound


def _estimate(threshold: Threshold) -> Row:
    low, high = threshold.interval_db_hl or (None, None)
    bound = estimate_bound_of(threshold)
    return {
        "estimated_db_hl": threshold.estimated_db_hl if bound else None,
        "estimate_bound": _said(threshold, bound),
        "interval_low_db_hl": low,
        "interval_high_db_hl": high,
    }


def _listed(record: Any, *but: str) -> Row:
    return {name: value for name, value in record if name in COLUMNS and name not in but}


def row_of_visit(visit: Visit, patient: Patient | None) -> Row:
    about = {"visit_id": visit.id, "kind": "not_performed", "reason": visit.not_performed}
    return _identity(patient) | _listed(visit) | about
