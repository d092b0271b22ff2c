"""`wavefive setup`: finds the devices, writes the rig file, and says what the rig can run."""

import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated, Any

import typer

from device_service.cli.rig_shared import Place, Simulate, validated
from device_service.cli.setup_questions import interview
from device_service.cli.shared import AsJson, DataDir, RigFile, note, print_json
from device_service.commissioning.capabilities import Abilities, Devices, abilities, list_devices
from device_service.commissioning.loop_delay import LoopCable, measure_loop_delay_ms
from device_service.commissioning.workshop import Workshop
from device_service.engine.controls import Controls
from device_service.files import read_toml
from device_service.records.terms import COMMAND_LINE
from device_service.rig.settings import check_peer, parse_settings
from protocols.terms import WavefiveError

_TEXTS = ("card", "stream", "peer", "unit", "channel_map", "amplifier.sync")
_LISTS = ("intended_for", "amplifier.channels", "amplifier.reference")


def register(app: typer.Typer) -> None:
    app.command()(setup)


def setup(
    devices: Annotated[
        bool, typer.Option("--list", help="List sound cards and LSL streams.")
    ] = False,
    again: Annotated[bool, typer.Option("--again", help="Answer the questions afresh.")] = False,
    changes: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="TABLE.NAME=VALUE", help="Change the rig file. No value removes it."
        ),
    ] = None,
    peer: Annotated[
        str | None, typer.Option(help="Also look for LSL streams on this host.")
    ] = None,
    loop: Annotated[
        tuple[int, int] | None,
        typer.Option("--loop-delay", metavar="OUTPUT INPUT", help="Measure it through a cable."),
    ] = None,
    simulate: Simulate = False,
    rig: RigFile = None,
    data_dir: DataDir = None,
    as_json: AsJson = False,
) -> None:
    """Set a rig up by answering questions, or show what it can run."""
    try:
        check_peer(peer or "localhost")
    except ValueError as error:
        raise WavefiveError(f"--peer: {error}; correct it.") from None
    virtual = "virtual=true" in (changes or ())
    with Place(data_dir, rig, simulate).claimed("set-up", virtual=virtual) as (workshop, records):
        if devices:
            return _print_devices(list_devices(workshop.hardware(), peer), as_json)
        values = _wanted(workshop, again, changes or (), peer)
        if loop:
            values = _with_loop_delay(workshop, values or read_toml(workshop.rig_file), *loop)
        if values is not None:
            settings = workshop.save(parse_settings(values, "The rig")).settings
            records.audit.record(COMMAND_LINE, "rig.setup", detail=settings.sound.card)
            note(f"Wrote {workshop.rig_file}{', for a VIRTUAL rig' * settings.virtual}.")
        return _print_abilities(abilities(workshop.rig()), as_json)


def _wanted(
    workshop: Workshop, again: bool, changes: Sequence[str], peer: str | None
) -> dict[str, Any] | None:
    """The new rig file's values, or None to keep the old."""
    exists = workshop.rig_file.exists()
    if again or not (exists or changes):
        values = interview(workshop.hardware(), peer)
    elif changes:
        values = read_toml(workshop.rig_file) if exists else {}
    else:
        return None
    for change in changes:
        _apply(values, change)
    return values


def _apply(values: dict[str, Any], change: str) -> None:
    path, equals, text = (part.strip() for part in change.partition("="))
    *tables, name = path.split(".")
    for table in tables:
        values = values.setdefault(table, {})
        if not isinstance(values, dict):
            raise WavefiveError(f"In --set {change!r}, {table} is not a table; correct it.")
    if not equals:
        raise WavefiveError(f"--set {change!r} has no value; write it as TABLE.NAME=VALUE.")
    if not text:
        values.pop(name, None)
    elif path in _LISTS:
        values[name] = [each.strip() for each in text.split(",")]
    else:
        values[name] = text if name in _TEXTS or path in _TEXTS else _typed(text)


def _typed(text: str) -> Any:
    with suppress(ValueError):
        return json.loads(text)
    return text


def _with_loop_delay(
    workshop: Workshop, values: dict[str, Any], output: int, source: int
) -> dict[str, Any]:
    sound, preamplifier = values.get("sound"), values.get("preamplifier")
    if not (isinstance(sound, dict) and isinstance(preamplifier, dict)):
        raise WavefiveError("Only a rig with a [preamplifier] has a loop delay; set that up first.")
    cable = validated(
        LoopCable,
        card=sound.get("card"),
        output=output,
        input=source,
        latency_s=sound.get("latency_s"),
    )
    delay_ms = measure_loop_delay_ms(workshop.hardware(), cable, Controls())
    note(f"The loop delay is {delay_ms:g} ms.")
    return {**values, "preamplifier": {**preamplifier, "loop_delay_ms": delay_ms}}


def _print_devices(devices: Devices, as_json: bool) -> None:
    if as_json:
        return print_json(devices.model_dump(mode="json"))
    print("Sound cards:" if devices.cards else "No sound card was found.")
    for card in devices.cards:
        print(f"  {card.identity}: {card.outputs} outputs, {card.inputs} inputs")
    print("LSL streams:" if devices.streams else "No LSL stream was found.")
    for stream in devices.streams:
        labels = ", ".join(each.label for each in stream.channels)
        marks = f"{stream.type}, {stream.nominal_rate_hz:g} Hz{', SIMULATED' * stream.simulated}"
        print(f"  {stream.name} ({marks}): {labels}")
    for problem in devices.problems:
        print(problem)
    return None


def _print_abilities(found: Abilities, as_json: bool) -> None:
    if as_json:
        return print_json(found.model_dump(mode="json"))
    for each in found.protocols:
        print(f"{each.id:16}{'yes' if each.can_run else 'no   ' + ' '.join(each.reasons)}")
    for standing in found.calibrations:
        print(f"Calibration, {standing.transducer}: {standing.detail}")
    return None
