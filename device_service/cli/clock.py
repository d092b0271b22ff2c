"""`wavefive clock`"""

from typing import Annotated

import typer

from device_service.cli.operators import Simulated
from device_service.cli.shared import AsJson, DataDir, data_folder, print_json
from device_service.clinic.clock import SystemClock, clock_state, set_clock
from device_service.clinic.folder import DataFolder
from device_service.records.terms import COMMAND_LINE


def register(app: typer.Typer) -> None:
    app.command()(clock)


def clock(
    confirm: Annotated[
        bool, typer.Option("--confirm", help="Say that this machine's date and time are right.")
    ] = False,
    simulated: Simulated = False,
    data_dir: DataDir = None,
    as_json: AsJson = False,
) -> None:
    """Show whether the clock is trusted, or confirm it."""
    system = SystemClock()
    with DataFolder(data_folder(data_dir)) as folder:
        records = folder.records(simulated=simulated)
        if confirm:
            set_clock(records, system, system.now(), COMMAND_LINE)
        state = clock_state(records, system)
    if as_json:
        print_json(state.model_dump(mode="json"))
        return
    print(
        f"The clock says {state.now.astimezone():%F %H:%M %Z}.", state.message or "It is trusted."
    )
    if state.expected:
        print(f"By the running time alone it would be {state.expected.astimezone():%F %H:%M %Z}.")
    if not state.trusted:
        print("If the clock is right, add --confirm. If not, set it with `timedatectl`.")
