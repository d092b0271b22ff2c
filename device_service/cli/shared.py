"""Options and output that the commands share."""

import json
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from device_service.reports.case import (
    estimate_bound_of,
    interval_of,
    is_crossed,
    level_of,
    rounded,
)
from device_service.reports.hearing import degree_and_type, ear_name, remarks_on, right_first
from protocols.results import Result, Threshold
from protocols.terms import Bound, Conduction, WavefiveError

_BOUNDS = {Bound.EXACT: "", Bound.AT_MOST: "at most ", Bound.ABOVE: "above "}

DataDir = Annotated[
    Path | None,
    typer.Option(
        "--data-dir",
        envvar="WAVEFIVE_DATA_DIR",
        help="Where records are kept.",
        show_default="~/.local/share/wavefive",
    ),
]
Gestation = Annotated[
    str | None,
    typer.Option(metavar="32|32+3", help="Weeks at birth, to correct a premature baby's age."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON alone on standard output.")]
RigFile = Annotated[
    Path | None, typer.Option("--rig", help="The rig file.", show_default="DATA_DIR/rig.toml")
]
Report = Annotated[Path | None, typer.Option("--report", help="Also write the PDF report here.")]
Options = Annotated[
    list[str] | None,
    typer.Option("--option", "-o", help="A protocol option, as NAME=VALUE. May be repeated."),
]


def data_folder(chosen: Path | None) -> Path:
    base = os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share"
    return chosen or Path(base) / "wavefive"


def parse_options(pairs: Sequence[str] | None, schema: dict[str, Any]) -> dict[str, Any]:
    """`NAME=VALUE` pairs as values for a model with this JSON schema. Commas separate a list."""
    options: dict[str, Any] = {}
    for pair in pairs or ():
        name, equals, text = pair.partition("=")
        if not equals:
            raise WavefiveError(f"The option {pair!r} has no value; write it as NAME=VALUE.")
        name = name.strip().replace("-", "_")
        field = schema.get("properties", {}).get(name, {})
        is_list = any(form.get("type") == "array" for form in field.get("anyOf", [field]))
        values = [_number_or_text(part) for part in (text.split(",") if is_list else [text])]
        options[name] = values if is_list else values[0]
    return options


def _number_or_text(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        return text.strip()


def print_json(value: Any) -> None:
    print(json.dumps(value, allow_nan=False))


def note(message: str) -> None:
    """Progress goes to standard error, so that standard output stays the answer."""
    print(message, file=sys.stderr)


def _threshold_line(found: Threshold) -> str:
    frequency = f"{found.frequency_hz:g} Hz" if found.frequency_hz else ""
    sound = f"{frequency} {found.stimulus or ''}".strip() or "click"
    if found.conduction is Conduction.BONE:
        sound += " by bone"
    level = f"{_BOUNDS[found.bound]}{found.level_db:g} dB {found.scale}"
    is_plain = found.finished and not is_crossed(found)
    line = f"{found.ear} {sound}: {level if is_plain else level_of(found)}"
    if found.masked:
        line += ", masked"
    if (claim := estimate_bound_of(found)) and (
        level_db := rounded(found).estimated_db_hl
    ) is not None:
        provisional = "provisional " if found.provisional else ""
        bound = "at least " if is_crossed(found) else _BOUNDS[claim]
        line += f"; {provisional}estimate {bound}{level_db:g} dB HL"
    if found.interval_db_hl:
        line += f"; 90% interval {interval_of(found)}"
    return line


def print_result(result: Result, as_json: bool) -> None:
    if as_json:
        print_json(result.model_dump(mode="json", exclude={"figures", "carry_on", "messages"}))
        return
    print(f"{result.protocol} {result.test_id}" + ("  SIMULATED" if result.simulated else ""))
    lines = [
        f"{ear_name(each.ear)}: {degree_and_type(each)}. {remarks_on(each)}".strip()
        for each in right_first(result)
    ]
    lines += [result.summary, result.ended_because or ""]
    for ear in result.ears:
        after = f" after {ear.decided_after_s:.1f} s" if ear.decided_after_s is not None else ""
        lines.append(f"{ear.ear} ear: {ear.outcome.upper()}{after}. {ear.reason or ''}".strip())
    lines += map(_threshold_line, result.thresholds)
    if not result.ears and not result.thresholds:
        lines += [f"{c.event}: {c.response} ({c.sweeps} sweeps)" for c in result.conditions]
    lines += [f"Warning: {warning}" for warning in result.warnings]
    print("\n".join(f"  {line}" for line in lines if line))
