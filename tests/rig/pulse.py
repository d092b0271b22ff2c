"""A real-time sound card without hardware: a private PulseAudio server with two null sinks."""

import os
import select
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tests.api.helpers import wait_until

CARD, CARD_MONITOR = "wavefive_card", "wavefive_card_monitor"
RETURN, RETURN_MONITOR = "wavefive_return", "wavefive_return_monitor"
"""A virtual preamplifier plays into `RETURN`, and the rig records it from `RETURN_MONITOR`."""

_SINKS = {CARD: "front-left,front-right,aux0", RETURN: "front-left,front-right"}


@dataclass(frozen=True)
class SoundServer:
    process: subprocess.Popen
    environment: dict
    """What a process needs in its environment to see the card."""

    def pactl(self, *arguments):
        environment = {**os.environ, **self.environment}
        return subprocess.run(
            ["pactl", *arguments], env=environment, capture_output=True, timeout=20
        )


@contextmanager
def running(command, environment, **options):
    """A process that is gone afterwards, even if it was frozen."""
    with subprocess.Popen(command, env={**os.environ, **environment}, **options) as process:
        try:
            yield process
        finally:
            process.send_signal(signal.SIGKILL)


@contextmanager
def sound_server():
    with tempfile.TemporaryDirectory(prefix="pulse") as home:  # A socket's path must be short.
        environment = {
            "HOME": home,
            "XDG_RUNTIME_DIR": home,
            "XDG_CONFIG_HOME": home,
            "PULSE_SERVER": f"unix:{home}/socket",
        }
        devices = {name: name for name in _SINKS}
        devices |= {f"{name}_monitor": f"{name}.monitor" for name in _SINKS}
        Path(home, ".asoundrc").write_text(
            "".join(
                f'pcm.{name} {{ type pulse; device "{device}"; hint.description "{name}" }}\n'
                for name, device in devices.items()
            )
        )
        modules = [f"module-native-protocol-unix auth-anonymous=1 socket={home}/socket"] + [
            f"module-null-sink sink_name={name} format=float32le rate=48000 norewinds=1 "
            f"channels={channels.count(',') + 1} channel_map={channels}"
            for name, channels in _SINKS.items()
        ]
        command = ["pulseaudio", "-n", "--exit-idle-time=-1", "--use-pid-file=no"]
        command += ["--disable-shm=yes", *(f"--load={module}" for module in modules)]
        with running(command, environment, stderr=subprocess.DEVNULL) as process:
            server, deadline = SoundServer(process, environment), time.monotonic() + 30
            while RETURN.encode() not in server.pactl("list", "short", "sinks").stdout:
                assert process.poll() is None and time.monotonic() < deadline, "no PulseAudio"
                time.sleep(0.05)
            yield server


@contextmanager
def virtual_patient(server, *arguments):
    """`wavefive virtual-patient`, listening to the card."""
    command = [sys.executable, "-m", "device_service.cli", "virtual-patient"]
    command += ["--listen", CARD_MONITOR, *map(str, arguments)]
    with running(command, server.environment, stdout=subprocess.PIPE) as process:
        assert select.select([process.stdout], [], [], 120)[0], "the patient never became ready"
        assert process.stdout.readline().startswith(b"ready")
        yield process


class Recorder:
    """What left the card, as a second program hears it."""

    def __init__(self, path):
        self._path = path

    def frames(self):
        values = np.fromfile(self._path, np.float32)
        return values[: len(values) // 3 * 3].reshape(-1, 3)

    def after(self, seconds):
        """The next stretch of output."""
        first = len(self.frames())
        wait_until(lambda: len(self.frames()) >= first + seconds * 48000)
        return self.frames()[first:]


@contextmanager
def recording(server, path):
    command = ["parec", f"--device={CARD}.monitor", "--format=float32le", "--rate=48000"]
    command += ["--channels=3", f"--channel-map={_SINKS[CARD]}", "--latency-msec=50"]
    with path.open("wb") as file, running(command, server.environment, stdout=file):
        recorder = Recorder(path)
        recorder.after(0.05)
        yield recorder
