"""Lab Streaming Layer, confined to this machine and to the peers that a rig file names."""

import os
import platform
import tempfile
import threading
import time
from collections.abc import Iterable
from contextlib import closing, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from defusedxml import ElementTree

from device_service.rig.devices import StreamChannel, StreamDescription
from device_service.rig.ports import RigFault
from protocols.terms import Cause, FloatArray, WavefiveError

FROZEN_AFTER_S = 2.0
_SEARCH_S = 0.6
_SEARCHES = 5
_ANSWER_WITHIN_S = 5.0
_BUFFER_S = 30
_PULL_SAMPLES = 8192

_starting = threading.Lock()
_peers_at_start: list[frozenset[str]] = []


def configuration(peers: Iterable[str] = ()) -> str:
    """Without this, liblsl announces itself and searches by multicast on every network."""
    return (
        "[ports]\nIPv6 = disable\n"
        "[multicast]\nResolveScope = machine\nListenAddress = 127.0.0.1\n"
        "Interfaces = {127.0.0.1}\nMachineAddresses = {127.0.0.1}\nLinkAddresses = {}\n"
        "SiteAddresses = {}\nOrganizationAddresses = {}\nGlobalAddresses = {}\n"
        "AddressesOverride = {127.0.0.1}\nTTLOverride = 0\n"
        f"[lab]\nKnownPeers = {{{', '.join(['127.0.0.1', *sorted(peers)])}}}\n"
        "[log]\nlevel = -3\n"
    )


def start_lsl(*peers: str | None) -> Any:
    """The pylsl module, confined. liblsl reads its configuration once in a process."""
    wanted = frozenset(filter(None, peers))
    with _starting:
        pylsl = _import_pylsl()
        if not _peers_at_start:
            with tempfile.NamedTemporaryFile("w", suffix=".cfg") as file:
                file.write(configuration(wanted))
                file.flush()
                before, os.environ["LSLAPICFG"] = os.environ.get("LSLAPICFG"), file.name
                pylsl.protocol_version()  # Makes it read the file now.
                del os.environ["LSLAPICFG"]
                os.environ.update({"LSLAPICFG": before} if before else {})
            _peers_at_start.append(wanted)
    if unknown := wanted - _peers_at_start[0]:
        raise WavefiveError(
            f"The peer {min(unknown)!r} was not in the rig file when Wavefive started; "
            "save it there and restart Wavefive."
        )
    return pylsl


def borrowed_library() -> Path | None:
    """pylsl's wheel holds liblsl for x86-64 only, and mne-lsl's holds it for aarch64."""
    package = find_spec("mne_lsl")
    if package is None or package.origin is None:
        return None
    return min(Path(package.origin).parent.parent.glob("mne_lsl*/**/liblsl*.so*"), default=None)


def _import_pylsl() -> Any:
    if platform.machine() != "x86_64" and (library := borrowed_library()):
        os.environ.setdefault("PYLSL_LIB", str(library))
    try:
        import pylsl
    except (ImportError, RuntimeError):
        raise WavefiveError(
            "liblsl cannot be loaded; install mne-lsl, or name the library in PYLSL_LIB."
        ) from None
    return pylsl


def describe(xml: str) -> StreamDescription:
    info = ElementTree.fromstring(xml)

    def text(element: Any, path: str) -> str:
        return "" if element is None else (element.findtext(path) or "").strip()

    count = int(text(info, "channel_count"))
    described = (info.findall("desc/channels/channel") + [None] * count)[:count]
    return StreamDescription(
        name=info.findtext("name") or "",
        type=text(info, "type"),
        nominal_rate_hz=float(text(info, "nominal_srate")),
        channels=tuple(
            StreamChannel(
                label=text(each, "label") or text(each, "name") or str(number),
                unit=text(each, "unit"),
                type=text(each, "type"),
            )
            for number, each in enumerate(described, 1)
        ),
        simulated=text(info, "desc/simulated").lower() in ("true", "1", "yes"),
        xml=xml,
    )


def list_streams(peer: str | None = None) -> list[StreamDescription]:
    pylsl = start_lsl(peer)
    streams = []
    for found in _numeric_streams(pylsl, 2 * _SEARCH_S):
        with suppress(WavefiveError), closing(Inlet(found.name(), found=found)) as inlet:
            streams.append(inlet.info)
    return sorted(streams, key=lambda each: each.name)


def _numeric_streams(pylsl: Any, wait_s: float) -> list[Any]:
    found = {each.uid(): each for each in pylsl.resolve_streams(wait_s)}
    return [each for each in found.values() if each.channel_format() != pylsl.cf_string]


def _the_one_stream(pylsl: Any, name: str) -> Any:
    for _ in range(_SEARCHES):
        present = _numeric_streams(pylsl, _SEARCH_S)
        matches = [each for each in present if each.name() == name]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise WavefiveError(
                f"{len(matches)} LSL streams are called {name!r}, so the patient's is unknown; "
                "stop or rename all but one."
            )
    names = ", ".join(sorted(repr(each.name()) for each in present)) or "none"
    raise WavefiveError(
        f"There is no LSL stream {name!r} (found: {names}); switch the device on and start the "
        "program that streams it."
    )


class Inlet:
    """One stream, with its timestamps as sent: smoothing them would hide a gap."""

    def __init__(self, name: str, peer: str | None = None, *, found: Any = None) -> None:
        pylsl = start_lsl(peer)
        self._failures = (pylsl.util.LostError, pylsl.util.TimeoutError)
        # With recovery on, the inlet would silently join a restarted stream.
        self._inlet = pylsl.StreamInlet(
            found or _the_one_stream(pylsl, name), _BUFFER_S, recover=False
        )
        try:
            self.info = describe(self._inlet.info(_ANSWER_WITHIN_S).as_xml())
            if found is None:
                self._inlet.open_stream(_ANSWER_WITHIN_S)
            # On this machine, liblsl's clock is the monotonic one.
            self._is_remote = peer is not None
            if self._is_remote:
                self._inlet.time_correction(_ANSWER_WITHIN_S)
        except self._failures:
            raise _lost(name, "does not answer") from None
        self._buffer = np.empty((_PULL_SAMPLES, len(self.info.channels)), self._inlet.np_dtype)
        self._heard_s = time.monotonic()

    def pull(self) -> tuple[FloatArray, FloatArray]:
        samples: list[FloatArray] = []
        stamps: list[FloatArray] = []
        try:
            while not stamps or len(stamps[-1]) == _PULL_SAMPLES:
                values, times = self._inlet.pull_chunk(
                    0.0, _PULL_SAMPLES, self._buffer, as_numpy=True
                )
                samples.append(values.astype(np.float64))
                stamps.append(np.array(times))
            correction_s = self._inlet.time_correction(0.1) if self._is_remote else 0.0
        except self._failures:
            raise _lost(self.info.name, "has gone") from None
        if len(stamps[0]):
            self._heard_s = time.monotonic()
        elif time.monotonic() - self._heard_s > FROZEN_AFTER_S:
            raise _lost(self.info.name, "has stopped sending")
        return np.concatenate(samples), np.concatenate(stamps) + correction_s

    def close(self) -> None:
        # liblsl joins its threads on destroying an inlet, which a frozen outlet can hold up.
        last_reference, self._inlet = [self._inlet], None
        closer = threading.Thread(target=last_reference.clear, name="LSL close", daemon=True)
        closer.start()
        closer.join(1)


def _lost(name: str, what: str) -> RigFault:
    return RigFault(
        Cause.AMPLIFIER_LOST,
        f"The stream {name!r} {what}. Check the device's power and cable and the program that "
        "streams it, and test again.",
    )
