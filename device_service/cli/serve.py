"""`wavefive serve`: the service and the kiosk."""

import logging
import signal
import socket
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from device_service.api.server import PrivateFormatter, Server, Tls, listen
from device_service.api.service import Service
from device_service.api.sessions import ADMIN_LOST
from device_service.cli.shared import DataDir, RigFile, data_folder, note
from device_service.clinic.demo import add_demo_patients
from device_service.clinic.folder import DataFolder
from device_service.clinic.locks import FileLock
from device_service.clinic.rigs import FASTEST, VirtualWard, rig_from_file
from device_service.clinic.station import Station
from device_service.commissioning.rehearsal import BenchClock
from device_service.records.salvage import has_lost_its_admin
from device_service.simulator.patient import load_patient
from protocols.terms import WavefiveError

DEFAULT_PORT = 8750
_EVERYWHERE = ("0.0.0.0", "::", "")


def register(app: typer.Typer) -> None:
    app.command()(serve)


def serve(
    simulate: Annotated[
        bool, typer.Option("--simulate", help="A demonstration on virtual patients.")
    ] = False,
    virtual_patient: Annotated[
        str | None, typer.Option(metavar="PATIENT", help="With --simulate: a preset or a file.")
    ] = None,
    speed: Annotated[
        float | None, typer.Option(help=f"With --simulate: 1 (real time) to {FASTEST:g}.")
    ] = None,
    host: Annotated[str, typer.Option(help="Any but loopback needs TLS.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free one.")] = DEFAULT_PORT,
    rig: RigFile = None,
    tls_cert: Annotated[Path | None, typer.Option(help="A PEM certificate chain.")] = None,
    tls_key: Annotated[Path | None, typer.Option(help="Its PEM private key.")] = None,
    allow_host: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A name that clients reach it by.")
    ] = None,
    data_dir: DataDir = None,
) -> None:
    """Run the service and the kiosk."""
    handler = logging.StreamHandler()
    handler.setFormatter(PrivateFormatter("%(levelname)s: %(message)s"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    if bool(tls_cert) != bool(tls_key):
        raise WavefiveError("TLS needs both --tls-cert and --tls-key.")
    tls = Tls(tls_cert, tls_key) if tls_cert and tls_key else None
    ward = _ward(simulate and rig is None, virtual_patient, speed)
    with listen(host, port, tls) as listener, DataFolder(data_folder(data_dir)) as folder:
        simulated = _is_simulated(folder, rig, simulate)
        with FileLock(folder.private_path(simulated=simulated) / "service.lock") as only_one:
            if not only_one.take():
                raise WavefiveError(
                    f"Another service is using {folder.root}; stop it, or give another --data-dir."
                )
            records = folder.records(simulated=simulated, thorough=True)
            if simulate:
                add_demo_patients(records)
            rig_file = rig or (None if simulate else folder.rig_file)
            station = Station(folder, simulated=simulated, clock=BenchClock() if simulate else None)
            service = Service(station, rig_file=rig_file, ward=ward, demo=simulate)
            names = [host, socket.gethostname(), f"{socket.gethostname()}.local"] if tls else []
            address = _address(host, listener.getsockname()[1], tls)
            server = Server(
                service,
                tls=tls,
                host_names=[*names, *(allow_host or ())],
                on_ready=lambda: _announce(service, address),
            )
            # The server shuts down on a signal and then raises it again; both are a clean exit.
            signal.signal(signal.SIGTERM, signal.default_int_handler)
            with suppress(KeyboardInterrupt):
                server.run([listener])


def _ward(wanted: bool, virtual_patient: str | None, speed: float | None) -> VirtualWard | None:
    if not wanted:
        if virtual_patient is not None or speed is not None:
            raise WavefiveError("--virtual-patient and --speed need --simulate, and no --rig.")
        return None
    if speed is not None and not 1 <= speed <= FASTEST:
        raise WavefiveError(f"--speed cannot be {speed:g}; give a number from 1 to {FASTEST:g}.")
    return VirtualWard(load_patient(virtual_patient) if virtual_patient else None, speed or 1.0)


def _is_simulated(folder: DataFolder, rig: Path | None, simulate: bool) -> bool:
    """A rig that was named must be sound. The usual one may be set up or mended from the kiosk."""
    if rig is not None:
        is_virtual = rig_from_file(rig, folder).simulated
        if simulate and not is_virtual:
            raise WavefiveError(f"{rig} is a real rig; leave out --simulate, or --rig.")
        return is_virtual
    if simulate or not folder.rig_file.exists():
        return simulate
    try:
        return rig_from_file(folder.rig_file, folder).simulated
    except WavefiveError as error:
        note(f"Warning: {error}")
        return False


def _address(host: str, port: int, tls: Tls | None) -> str:
    name = socket.gethostname() if host in _EVERYWHERE else f"[{host}]" if ":" in host else host
    return f"{'https' if tls else 'http'}://{name}:{port}/"


def _announce(service: Service, address: str) -> None:
    print(f"Wavefive{' (SIMULATED)' if service.simulated else ''} is at {address}", flush=True)
    if has_lost_its_admin(service.records):
        note(ADMIN_LOST)
    elif not service.demo and not service.records.operators.has_admin():
        note("There is no admin yet: open that address on this machine to make one.")
