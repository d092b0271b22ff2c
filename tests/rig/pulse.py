"""The virtual sound card, and a recorder of what leaves it."""

from contextlib import contextmanager

import numpy as np

from benchmarks.sound_server import CARD, CHANNEL_MAPS, running, sound_server, virtual_patient
from tests.api.helpers import wait_until

__all__ = ["recording", "sound_server", "virtual_patient"]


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
    command += ["--channels=3", f"--channel-map={CHANNEL_MAPS[CARD]}", "--latency-msec=50"]
    with path.open("wb") as file, running(command, server.environment, stdout=file):
        recorder = Recorder(path)
        recorder.after(0.05)
        yield recorder
