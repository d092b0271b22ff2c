"""The process that holds PortAudio.

Apart from the service, the callback never waits for the detectors, a sound library that hangs or
aborts takes nothing else with it, and cards are listed afresh each time. It sends the list of
devices, takes one `Opening`, and then plays until its connection closes, as it does when the
service dies.
"""

import os
import sys
import threading
import time
from dataclasses import dataclass
from multiprocessing.connection import Connection
from queue import SimpleQueue
from typing import Any

from device_service.rig.playback import Playback, Report
from protocols.terms import AUDIO_RATE_HZ, Samples

MUTE, UNMUTE = "mute", "unmute"
_BLOCKS_IN_BUFFER = 4


@dataclass(frozen=True)
class Opening:
    output_name: str | None
    outputs: int
    sync_channel: int | None
    input_name: str | None
    inputs: int
    latency_s: float


def _open(sounddevice: Any, opening: Opening, playback: Playback, reports: SimpleQueue[Any]) -> Any:
    def duplex(recorded: Samples | None, out: Samples, _: int, times: Any, status: Any) -> None:
        ahead_s = times.outputBufferDacTime - times.currentTime if times.currentTime else 0.0
        reports.put(playback.exchange(out, recorded, time.monotonic(), ahead_s, bool(status)))

    def play(out: Samples, count: int, times: Any, status: Any) -> None:
        duplex(None, out, count, times, status)

    def record(recorded: Samples, *_: object) -> None:
        reports.put(Report(0, 0.0, (), recorded.copy()))

    # By exact name: the library's own search would settle for a part of one.
    numbers = {device["name"]: device["index"] for device in sounddevice.query_devices()}
    common = {
        "samplerate": AUDIO_RATE_HZ,
        "dtype": "float32",
        "latency": opening.latency_s,
        "blocksize": round(opening.latency_s * AUDIO_RATE_HZ / _BLOCKS_IN_BUFFER),
        "finished_callback": lambda: reports.put("the stream ended"),
    }
    if opening.input_name is None:
        device, channels = numbers[opening.output_name], opening.outputs
        return sounddevice.OutputStream(device=device, channels=channels, callback=play, **common)
    if opening.output_name is None:
        device, channels = numbers[opening.input_name], opening.inputs
        return sounddevice.InputStream(device=device, channels=channels, callback=record, **common)
    return sounddevice.Stream(
        device=(numbers[opening.input_name], numbers[opening.output_name]),
        channels=(opening.inputs, opening.outputs),
        callback=duplex,
        **common,
    )


def _obey(connection: Connection, playback: Playback) -> None:
    try:
        while True:
            message = connection.recv()
            if isinstance(message, str):
                {MUTE: playback.mute, UNMUTE: playback.unmute}[message]()
            else:
                playback.add(message)
    finally:
        os._exit(0)


def _serve(connection: Connection) -> None:
    import sounddevice  # Fails where PortAudio is not installed, which the service then reports.

    connection.send([dict(device) for device in sounddevice.query_devices()])
    opening: Opening = connection.recv()
    playback = Playback(opening.sync_channel, opening.latency_s)
    threading.Thread(target=_obey, args=(connection, playback), daemon=True).start()
    reports: SimpleQueue[Report | str] = SimpleQueue()
    stream = _open(sounddevice, opening, playback, reports)
    stream.start()
    while True:
        connection.send(reports.get())


def main(descriptor: int) -> None:
    connection = Connection(descriptor)
    try:
        _serve(connection)
    except Exception as error:
        connection.send(str(error) or type(error).__name__)
    finally:
        os._exit(0)  # PortAudio's own shutdown can wait for ever on a dead sound server.


if __name__ == "__main__":
    main(int(sys.argv[1]))
