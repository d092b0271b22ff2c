"""`wavefive run`: one test, stored."""

import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Annotated

import typer

from device_service.cli.shared import (
    AsJson,
    DataDir,
    Options,
    Report,
    RigFile,
    data_folder,
    note,
    parse_options,
    print_result,
)
from device_service.clinic.claims import Busy
from device_service.clinic.folder import DataFolder
from device_service.clinic.orders import Order
from device_service.clinic.programme import standing
from device_service.clinic.rigs import rig_from_file, virtual_rig
from device_service.clinic.station import LiveTest, Station
from device_service.engine.request import Status
from device_service.records.store import Records
from device_service.records.terms import COMMAND_LINE
from device_service.records.visits import Setting
from device_service.rig.ports import RigProvider
from device_service.simulator.patient import load_patient
from protocols.ages import parse_age
from protocols.catalogue import find_protocol
from protocols.results import Result
from protocols.terms import WavefiveError

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def register(app: typer.Typer) -> None:
    app.command()(run)


def run(
    protocol_id: Annotated[str, typer.Argument(metavar="ID", help="See `wavefive protocols`.")],
    simulate: Annotated[
        str | None, typer.Option(metavar="PATIENT", help="A virtual patient: a preset or a file.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, max=2**63 - 1, help="Repeats a simulated test exactly.")
    ] = None,
    rig: RigFile = None,
    patient: Annotated[
        str | None, typer.Option(metavar="NUMBER", help="The record number of a patient on file.")
    ] = None,
    age: Annotated[
        str | None, typer.Option(metavar="2d|6m|25y", help="Where no date of birth is on file.")
    ] = None,
    setting: Annotated[Setting | None, typer.Option(help="Where the screen takes place.")] = None,
    option: Options = None,
    confirm_loud: Annotated[
        bool, typer.Option("--confirm-loud", help="Allow over 80 dB HL, up to the ceiling.")
    ] = False,
    override: Annotated[
        str | None, typer.Option(metavar="REASON", help="Screen beyond the programme's limit.")
    ] = None,
    report: Report = None,
    data_dir: DataDir = None,
    as_json: AsJson = False,
) -> None:
    """Run and store one test. Ctrl-C stops it and keeps what it found."""
    protocol = find_protocol(protocol_id)
    options = parse_options(option, protocol.method.options.model_json_schema())
    protocol.options(options)
    age_days = None if age is None else parse_age(age)
    if report and (report.is_dir() or not report.parent.is_dir()):
        raise WavefiveError(f"Cannot write {report}; give --report a file in a folder that exists.")
    with DataFolder(data_folder(data_dir)) as folder:
        provider, virtual_age_days = _rig(simulate, rig, folder)
        station = Station(folder, simulated=provider.simulated)
        order = Order(
            protocol.id,
            options,
            patient_id=None if patient is None else station.records.patients.identify(patient).id,
            setting=setting,
            age_days=age_days,
            assumed_age_days=virtual_age_days,
            seed=seed,
            loud_confirmed=confirm_loud,
            override_reason=override and override.strip(),
        )
        live = _begin(station, order, provider, may_wait=simulate is not None)
        print_result(_follow(live), as_json)
        if live.problem:
            raise WavefiveError(live.problem)
        if order.patient_id and protocol.screening:
            next_step = standing(station.records, station.records.patients.get(order.patient_id))
            note(f"Next step: {next_step.text}")
        if report:
            _write_report(station.records, live.test.id, report)


def _rig(
    simulate: str | None, rig: Path | None, folder: DataFolder
) -> tuple[RigProvider, float | None]:
    """The rig, and the age of a virtual patient."""
    if simulate is None:
        return rig_from_file(rig or folder.rig_file, folder), None
    if rig is not None:
        raise WavefiveError("A virtual patient has a rig of its own; give --simulate or --rig.")
    patient = load_patient(simulate)
    return virtual_rig(patient), patient.age_days


def _begin(station: Station, order: Order, provider: RigProvider, *, may_wait: bool) -> LiveTest:
    """A virtual patient can wait for its turn. A person should not hear a test start unasked."""
    try:
        return station.begin(order, provider)
    except Busy:
        if not may_wait:
            raise
    note("Waiting for another simulated test in this data folder to end.")
    return station.begin(order, provider, wait=True)


def _follow(live: LiveTest) -> Result:
    """The test has its own thread, so that a signal is heard at once and interrupts nothing."""
    signals = _STOP_SIGNALS if threading.current_thread() is threading.main_thread() else ()
    usual = {each: signal.signal(each, lambda *_: live.session.stop()) for each in signals}
    try:
        with ThreadPoolExecutor(1, "test") as pool:
            running = pool.submit(live.run)
            try:
                while not wait([running], 0.25).done:
                    _show(_progress(live.session.status))
            finally:
                if not running.done():
                    live.session.stop()
            _show("")
            return running.result()
    finally:
        for each, handler in usual.items():
            signal.signal(each, handler)


def _progress(status: Status) -> str:
    paused = f", paused ({status.paused_for})" if status.paused_for else ""
    return f"{status.elapsed_s:.0f} s, {status.progress.fraction:.0%}{paused}"


def _show(line: str) -> None:
    if sys.stderr.isatty():
        print(f"\r\x1b[K{line}", end="", file=sys.stderr, flush=True)


def _write_report(records: Records, test_id: str, path: Path) -> None:
    from device_service.reports.case import load_case
    from device_service.reports.exports import write_report

    write_report(load_case(records, test_id, standing), path)
    records.audit.record(COMMAND_LINE, "test.export", test_id, "pdf")
