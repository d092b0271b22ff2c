"""`wavefive doctor`"""

import sys
from contextlib import nullcontext
from functools import partial
from typing import Annotated

import typer

from device_service.cli.rig_shared import Place, Simulate, ask, choose
from device_service.cli.shared import AsJson, DataDir, RigFile, note, print_json
from device_service.clinic.clock import SystemClock
from device_service.commissioning import rehearsal
from device_service.commissioning.checks import Check
from device_service.commissioning.doctor import Listener, examine
from device_service.commissioning.listening import SIDES, Heard, play_listening_sound
from device_service.commissioning.virtual_bench import Fault
from device_service.commissioning.workshop import keep_checkup
from device_service.engine.controls import Controls
from device_service.records.terms import COMMAND_LINE
from device_service.rig.real_rig import RealRig
from protocols.terms import WavefiveError


def register(app: typer.Typer) -> None:
    app.command()(doctor)


def doctor(
    simulate: Simulate = False,
    faults: Annotated[
        list[Fault] | None, typer.Option("--fault", help="Plant this in the virtual bench.")
    ] = None,
    listening: Annotated[
        bool | None,
        typer.Option(
            "--listen/--no-listen",
            help="Ask in which ear each of two sounds is heard, or leave left and right out.",
            show_default="asks at a terminal",
        ),
    ] = None,
    rig: RigFile = None,
    data_dir: DataDir = None,
    as_json: AsJson = False,
) -> int:
    """Check the rig, with its electrode leads on a test load. Exit status 1 if any check fails."""
    if faults and not simulate:
        raise WavefiveError("Faults are planted on the virtual bench only; add --simulate.")
    with (
        Place(data_dir, rig, simulate).claimed("daily check") as (workshop, records),
        rehearsal.ready_bench(workshop, faults or ())
        if simulate
        else nullcontext(workshop) as shop,
    ):
        listen: Listener = _ask_listener if listening or sys.stdin.isatty() else lambda rig: None
        if shop.bench:
            listen = partial(rehearsal.listen, shop.bench)
        checkup = examine(
            shop.rig,
            records,
            rehearsal.BenchClock() if simulate else SystemClock(),
            None if listening is False else listen,
            Controls(),
            on_check=lambda check: (note if as_json else print)(_line(check)),
        )
        if listening is not False:  # Without left and right, it is not the daily check.
            keep_checkup(records, checkup, COMMAND_LINE)
    if as_json:
        print_json(checkup.model_dump(mode="json"))
    else:
        outcome = "Every check passed." if checkup.ok else "The rig is not ready."
        print(f"{'SIMULATED. ' * checkup.simulated}{outcome}")
    return 0 if checkup.ok else 1


def _line(check: Check) -> str:
    mark = "ok" if check.ok else "--" if check.skipped else "FAIL"
    return f"{mark:5}{check.name:17} {check.detail}"


def _ask_listener(rig: RealRig) -> list[Heard]:
    ask("Put the earphones on yourself, red on the right, and press Enter", str)
    heard = []
    for number in range(1, len(SIDES) + 1):
        play_listening_sound(rig, number, Controls())
        heard.append(Heard(choose(f"Where did you hear sound {number}", list(Heard))))
    return heard
