"""Checks a rig from its libraries to a run with no sound."""

import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version

from device_service.clinic import disk
from device_service.clinic.clock import SystemClock
from device_service.clinic.rules import DEFAULT_SCREEN
from device_service.commissioning import signals
from device_service.commissioning.capabilities import Streams, capability, find_streams
from device_service.commissioning.checks import Check, Checkup, verdict
from device_service.commissioning.listening import Heard, judge_listening
from device_service.commissioning.no_sound import NOMINAL_FULL_SCALE_DB, check_no_sound
from device_service.commissioning.quiet_run import check_quiet_run
from device_service.commissioning.workshop import check_clock
from device_service.engine.controls import Controls
from device_service.modalities import MODALITIES
from device_service.records.store import Records
from device_service.rig.calibration_store import Flaw, NotCalibrated
from device_service.rig.hardware import LocalHardware
from device_service.rig.lsl import start_lsl
from device_service.rig.real_rig import RealRig
from protocols.catalogue import Protocol, find_protocol
from protocols.evidence import Stream
from protocols.plan import Need, Needs
from protocols.terms import Modality, Transducer, WavefiveError

Listener = Callable[[RealRig], Sequence[Heard] | None]
"""Plays the listening sounds and says where each was heard, or gives None if nobody listens."""

_LIBRARIES = ("numpy", "scipy", "onnxruntime", "typst")
"""PortAudio and liblsl are tried by using them."""


def examine(
    load: Callable[[], RealRig],
    records: Records,
    clock: SystemClock,
    listen: Listener | None,
    controls: Controls,
    on_check: Callable[[Check], object] = lambda check: None,
) -> Checkup:
    """With no `listen`, left and right are left out."""
    checks = []
    for found in (_machine(records, clock), _rig(load, listen, controls)):
        for check in found:
            on_check(check)
            checks.append(check)
    return Checkup(
        ok=all(check.ok for check in checks),
        simulated=records.simulated,
        checked_at=datetime.now(UTC),
        checks=tuple(checks),
    )


def _attempt(name: str, find: Callable[[], str]) -> Check:
    try:
        return verdict(name, None, find())
    except WavefiveError as error:
        return verdict(name, str(error), "")


def _machine(records: Records, clock: SystemClock) -> Iterator[Check]:
    free_mb = disk.free_bytes(records) / 1e6
    low = f"Only {free_mb:.0f} MB is free. Back up, and remove old recordings."
    yield verdict(
        "disk", low if free_mb * 1e6 < disk.LOW_BYTES else None, f"{free_mb:.0f} MB free."
    )
    yield check_clock(records, clock)


def _libraries(rig: RealRig | None) -> str:
    hardware = rig.hardware if rig else LocalHardware()
    hardware.cards()
    if isinstance(hardware, LocalHardware):
        start_lsl(*(rig.settings.peers if rig else ()))
    return _loadable_libraries()


@cache
def _loadable_libraries() -> str:
    """They are loaded in another process, so that the service does not keep their memory."""
    command = [sys.executable, "-P", "-c", f"import {', '.join(_LIBRARIES)}"]
    loading = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if loading.returncode:
        cause = loading.stderr.strip().rpartition("\n")[2] or "it crashed"
        raise WavefiveError(f"A library cannot be loaded ({cause}); install Wavefive again.")
    return ", ".join(f"{name} {version(name)}" for name in _LIBRARIES) + "."


def _rig(
    load: Callable[[], RealRig], listen: Listener | None, controls: Controls
) -> Iterator[Check]:
    try:
        rig = load()
        intended = intended_protocols(rig)
    except WavefiveError as error:
        yield _attempt("libraries", lambda: _libraries(None))
        yield verdict("rig_file", str(error), "")
        return
    yield _attempt("libraries", lambda: _libraries(rig))
    transducers = rig.settings.sound.transducers
    yield verdict("rig_file", None, f"Plays through: {', '.join(transducers)}.")
    yield (card := _attempt("sound_card", lambda: f"{rig.binding(transducers[0]).card}."))
    streams = find_streams(rig)
    yield from _amplifiers(streams)
    yield (suits := _suitability(rig, streams, intended))
    if not card.ok:
        return
    for transducer in transducers:
        yield from _calibration(rig, transducer)
    try:
        if listen and rig.settings.sound.left:
            yield from judge_listening(listen(rig))
        yield from _runs(rig, streams, intended if suits.ok else (), controls)
    except WavefiveError as error:
        signals.check_stop(controls)
        yield verdict("devices", str(error), "")


def intended_protocols(rig: RealRig) -> Sequence[Protocol]:
    if rig.settings.intended_for is None:
        return [find_protocol(DEFAULT_SCREEN)]
    return [find_protocol(each) for each in rig.settings.intended_for]


def _amplifiers(streams: Streams) -> Iterator[Check]:
    for modality, stream in streams.items():
        name = MODALITIES[modality].check_name or modality.value
        if isinstance(stream, Stream):
            yield verdict(name, None, f"{', '.join(stream.names):.200} at {stream.rate_hz:g} Hz.")
        elif stream is not None:
            yield verdict(name, str(stream), "")


def _suitability(rig: RealRig, streams: Streams, intended: Sequence[Protocol]) -> Check:
    if any(isinstance(stream, WavefiveError) for stream in streams.values()):
        return Check.not_made("protocols", "Mend the recording device first.")
    for found in (capability(rig, streams, protocol) for protocol in intended):
        if not found.can_run:
            trouble = (
                f"This rig cannot run {found.id}. {' '.join(found.reasons)} Change the device or "
                "its settings, or list what the rig is for as intended_for in the rig file."
            )
            return verdict("protocols", trouble, "")
    return verdict("protocols", None, f"Can run: {', '.join(each.id for each in intended)}.")


def _calibration(rig: RealRig, transducer: Transducer) -> Iterator[Check]:
    prefix = "" if transducer is rig.settings.sound.earphones else f"{transducer}_"
    try:
        record = rig.store.latest(transducer)
    except NotCalibrated as error:
        yield verdict(f"{prefix}calibration", str(error), "")
        return
    troubles = {}
    requirements: tuple[Callable[[], None], ...] = (
        record.require_in_date,
        lambda: record.binding.require(rig.binding(transducer)),
    )
    for require in requirements:
        try:
            require()
        except NotCalibrated as error:
            troubles[error.flaw] = str(error)
    elsewhere = troubles.get(Flaw.OTHER_CARD) or troubles.get(Flaw.OTHER_WIRING)
    said = filter(None, [f"{record.calibration.description}.", record.calibration.click_doubt])
    yield verdict(f"{prefix}calibration", elsewhere, " ".join(said))
    days = (datetime.now(UTC) - record.measured_at).days
    age = f"{days} days old; valid until {record.expires_at:%F}."
    out_of_date = troubles.get(Flaw.EXPIRED) or troubles.get(Flaw.FROM_THE_FUTURE)
    yield verdict(f"{prefix}calibration_age", out_of_date, age)
    if not elsewhere:
        yield verdict(f"{prefix}volume", troubles.get(Flaw.OTHER_VOLUME), "As at calibration.")


def _runs(
    rig: RealRig, streams: Streams, intended: Sequence[Protocol], controls: Controls
) -> Iterator[Check]:
    limits = (protocol.needs(protocol.options()).restlessness for protocol in intended)
    records = isinstance(streams[Modality.EEG], Stream)
    needs = Needs((Need(Modality.EEG),) if records else (), longest_s=0)
    assumed = signals.flat_calibration(rig.settings.sound.transducers[0], NOMINAL_FULL_SCALE_DB)
    with signals.stoppable(rig.open_devices(needs, assumed), controls) as opened:
        checks = check_quiet_run(opened, next(filter(None, limits), None), controls)
    yield from checks
    for protocol in (each for each in intended if each.screening):
        if any(not check.ok and check.name in ("sync", "unit") for check in checks):
            yield Check.not_made("no_sound", "Mend the signal first.")
        else:
            yield check_no_sound(rig, protocol.id, controls)
