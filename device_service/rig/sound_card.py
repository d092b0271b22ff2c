"""One open PortAudio stream, held by a process of its own."""

import os
import subprocess
import sys
import threading
import time
from collections import deque
from contextlib import closing, suppress
from multiprocessing import Pipe
from queue import SimpleQueue
from typing import Any

import numpy as np

from device_service.rig import card_process
from device_service.rig.devices import CardRequest
from device_service.rig.playback import Report
from device_service.rig.ports import RigFault
from protocols.terms import AUDIO_RATE_HZ, Cause, Samples, Span, WavefiveError

STALLED_AFTER_S = 2.0
_START_WITHIN_S = 15.0
_QUEUE_FRAMES = round(0.6 * AUDIO_RATE_HZ)
"""Rides out a slow step of a plan. It is also how long sound outlasts an engine that hangs."""
_TAP_BLOCKS = 1000


class _CardProcess:
    def __init__(self) -> None:
        self.connection, theirs = Pipe()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", card_process.__name__, str(theirs.fileno())],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env={**os.environ, "OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": _import_root()},
                start_new_session=True,  # Ctrl-C is for the service, which then stops in order.
            )

    def answer(self) -> Any:
        try:
            answered = self.connection.poll(_START_WITHIN_S)
            answer = self.connection.recv() if answered else "it does not answer"
        except (EOFError, OSError):
            answer = "PortAudio stopped"
        if isinstance(answer, str):
            remedy = (
                "install libportaudio2"
                if "library not found" in answer
                else "check the card's cable, and close other programs that use it"
            )
            raise RigFault(Cause.SOUND_LOST, f"Sound cannot be opened ({answer}); {remedy}.")
        return answer

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> None:
        self.kill()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(1)
        self.connection.close()


def _import_root() -> str:
    return os.pathsep.join(filter(None, sys.path))


def list_devices() -> list[dict[str, Any]]:
    """PortAudio's devices, as they are now."""
    with closing(_CardProcess()) as process:
        return list(process.answer())


class SoundCard:
    """No method waits on the card for more than a moment, whatever state it is in."""

    def __init__(self, request: CardRequest) -> None:
        self.closed = threading.Event()
        self._process = _CardProcess()
        try:
            self._report: Report = self._open(request)
        except BaseException:
            self._process.close()
            raise
        self._reported_s = time.monotonic()
        self._written = self._played = 0
        self._fault: RigFault | None = None
        self._lost: deque[Span] = deque()
        self._taps: list[deque[Samples]] = []
        self._progress = threading.Event()
        self._outgoing: SimpleQueue[Samples | str | None] = SimpleQueue()
        self._threads = [
            threading.Thread(target=job, name="sound card", daemon=True)
            for job in (self._send, self._receive)
        ]
        for thread in self._threads:
            thread.start()

    def write(self, frames: Samples) -> None:
        self.check()
        while self._written - self._report.handed_frames > _QUEUE_FRAMES:
            self._progress.wait(0.1)
            self._progress.clear()
            self.check()
        self._written += len(frames)
        self._outgoing.put(np.array(frames, np.float32))

    def check(self) -> None:
        if time.monotonic() - self._reported_s > STALLED_AFTER_S:
            time.sleep(0.2)  # If it was this process that stood still, the reports are waiting.
            if time.monotonic() - self._reported_s > STALLED_AFTER_S:
                self.fail(_sound_lost("it stopped taking sound"))
        if self._fault:
            raise self._fault

    def fail(self, fault: RigFault) -> None:
        """Silence for good, so that a card that wakes up plays nothing that was queued."""
        self._fault = self._fault or fault
        self._process.kill()

    def playing(self) -> tuple[int, float]:
        report, now_s = self._report, time.monotonic()
        frame = min(round((now_s - report.first_frame_s) * AUDIO_RATE_HZ), report.handed_frames)
        self._played = max(self._played, frame)
        return self._played, now_s

    @property
    def played_frame(self) -> int:
        return self.playing()[0]

    def mute(self) -> None:
        self._outgoing.put(card_process.MUTE)

    def unmute(self) -> None:
        self._outgoing.put(card_process.UNMUTE)

    def take_lost_spans(self) -> list[Span]:
        spans: list[Span] = []
        while self._lost:
            first, end = self._lost.popleft()
            if spans and first <= spans[-1][1]:
                first = min(first, spans.pop()[0])
            spans.append((first, end))
        return spans

    def tap(self) -> deque[Samples]:
        self._taps.append(deque(maxlen=_TAP_BLOCKS))
        return self._taps[-1]

    def close(self) -> None:
        self.closed.set()
        self.fail(_sound_lost("it was closed"))
        self._outgoing.put(None)
        for thread in self._threads:
            thread.join(1)
        self._process.close()

    def _open(self, request: CardRequest) -> Any:
        present = {device["name"] for device in self._process.answer()}
        output, source = (card.name if card else None for card in (request.output, request.input))
        if missing := {output, source} - present - {None}:
            raise WavefiveError(f"The sound card {missing.pop()!r} has gone; plug it in again.")
        self._process.connection.send(
            card_process.Opening(
                output,
                request.outputs,
                request.sync_channel,
                source,
                request.inputs,
                request.latency_s,
            )
        )
        return self._process.answer()

    def _send(self) -> None:
        with suppress(OSError):
            while (message := self._outgoing.get()) is not None:
                self._process.connection.send(message)

    def _receive(self) -> None:
        report: Report | str = "its driver stopped"
        with suppress(EOFError, OSError):
            while isinstance(report := self._process.connection.recv(), Report):
                self._lost.extend(report.lost)
                if report.recorded is not None and len(report.recorded):
                    for tap in self._taps:
                        tap.append(report.recorded)
                self._report, self._reported_s = report, time.monotonic()
                self._progress.set()
        self.fail(_sound_lost(report if isinstance(report, str) else "its driver stopped"))


def _sound_lost(why: str) -> RigFault:
    return RigFault(
        Cause.SOUND_LOST, f"The sound card was lost ({why}). Check its cable, and test again."
    )
