"""A real-time sound card without hardware: a private PulseAudio server with two null sinks.

Run by itself, it prints the environment in which other programs see the card, and waits.
"""

import os
import select
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

CARD, CARD_MONITOR = "wavefive_card", "wavefive_card_monitor"
RETURN, RETURN_MONITOR = "wavefive_return", "wavefive_return_monitor"
"""A virtual preamplifier plays into `RETURN`, and the rig records it from `RETURN_MONITOR`."""
CHANNEL_MAPS = {CARD: "front-left,front-right,aux0", RETURN: "front-left,front-right"}
WAVEFIVE = (sys.executable, "-m", "device_service.cli")


@dataclass(frozen=True)
class SoundServer:
    process: subprocess.Popen[bytes]
    environment: Mapping[str, str]
    """What a process needs in its environment to see the card."""

    def pactl(self, *arguments: str) -> subprocess.CompletedProcess[bytes]:
        environment = {**os.environ, **self.environment}
        return subprocess.run(
            ["pactl", *arguments], env=environment, capture_output=True, timeout=20
        )


@contextmanager
def running(
    command: Sequence[str], environment: Mapping[str, str], **options: Any
) -> Iterator[subprocess.Popen[bytes]]:
    """A process that is gone afterwards, even if it was frozen."""
    with subprocess.Popen(command, env={**os.environ, **environment}, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def sound_server() -> Iterator[SoundServer]:
    with tempfile.TemporaryDirectory(prefix="pulse") as home:  # A socket's path must be short.
        environment = dict.fromkeys(("HOME", "XDG_RUNTIME_DIR", "XDG_CONFIG_HOME"), home)
        environment["PULSE_SERVER"] = f"unix:{home}/socket"
        devices = {name: name for name in CHANNEL_MAPS}
        devices |= {f"{name}_monitor": f"{name}.monitor" for name in CHANNEL_MAPS}
        Path(home, ".asoundrc").write_text(
            "".join(
                f'pcm.{name} {{ type pulse; device "{device}"; hint.description "{name}" }}\n'
                for name, device in devices.items()
            )
        )
        modules = [f"module-native-protocol-unix auth-anonymous=1 socket={home}/socket"] + [
            f"module-null-sink sink_name={name} format=float32le rate=48000 norewinds=1 "
            f"channels={channels.count(',') + 1} channel_map={channels}"
            for name, channels in CHANNEL_MAPS.items()
        ]
        command = ["pulseaudio", "-n", "--exit-idle-time=-1", "--use-pid-file=no"]
        command += ["--disable-shm=yes", *(f"--load={module}" for module in modules)]
        with running(command, environment, stderr=subprocess.DEVNULL) as process:
            server, deadline = SoundServer(process, environment), time.monotonic() + 30
            while RETURN.encode() not in server.pactl("list", "short", "sinks").stdout:
                if process.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError("PulseAudio did not start")
                time.sleep(0.05)
            yield server


@contextmanager
def virtual_patient(server: SoundServer, *arguments: object) -> Iterator[subprocess.Popen[bytes]]:
    """`wavefive virtual-patient`, listening to the card."""
    command = [*WAVEFIVE, "virtual-patient", "--listen", CARD_MONITOR, *map(str, arguments)]
    with running(command, server.environment, stdout=subprocess.PIPE) as process:
        assert process.stdout is not None
        spoke = select.select([process.stdout], [], [], 120)[0]
        if not (spoke and process.stdout.readline().startswith(b"ready")):
            raise RuntimeError("the virtual patient did not start")
        yield process


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), sound_server() as started:
        print(
            "export",
            *(f"{name}={value}" for name, value in started.environment.items()),
            flush=True,
        )
        signal.pause()
