"""Where a virtual patient in its own process sends its EEG: an LSL stream, or a sound card."""

import uuid
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from device_service.rig.lsl import start_lsl
from device_service.rig.ports import Capture
from device_service.simulator.amplifier import SYNC_UV, Wire
from device_service.simulator.head import Head
from protocols.terms import AUDIO_RATE_HZ, Modality, Samples

_COUPLING_HZ = 1.0
_RESERVE_FRAMES = AUDIO_RATE_HZ * 6 // 10
"""Held before playing starts, since the patient answers in bursts."""


class LslOutlet:
    """EEG, the sync wire, each electrode's impedance, and `Probe`: the left earphone's signal."""

    def __init__(self, name: str, head: Head) -> None:
        pylsl = start_lsl()
        self._head = head
        stream = head.streams[Modality.EEG]
        channels = [(label, "EEG", "microvolts") for label in stream.names]
        channels += [("Sync", "AUX", "microvolts"), ("Probe", "AUX", "microvolts")]
        channels += [
            (each, "Impedance", "kohm") for each in head.impedances_kohm(Modality.EEG) or ()
        ]
        info = pylsl.StreamInfo(
            name, "EEG", len(channels), stream.rate_hz, pylsl.cf_float32, uuid.uuid4().hex
        )
        info.desc().append_child_value("simulated", "true")
        described = info.desc().append_child("channels")
        for values in channels:
            channel = described.append_child("channel")
            for key, value in zip(("label", "type", "unit"), values, strict=True):
                channel.append_child_value(key, value)
        self._outlet = pylsl.StreamOutlet(info, max_buffered=30)
        self._probe = Wire(stream.rate_hz)
        self._frame = self._sample = 0

    def send(self, left: Samples, capture: Capture, start_s: float) -> None:
        """`start_s` is the time, on LSL's clock, of the first frame that was ever heard."""
        self._probe.feed(self._frame, left)
        self._frame += len(left)
        count = len(capture.samples)
        if not count or capture.sync is None:
            return
        times_s = (self._sample + np.arange(count)) / self._head.true_rate_hz(Modality.EEG)
        self._sample += count
        probe = self._probe.take(times_s)
        impedances = list((self._head.impedances_kohm(Modality.EEG) or {}).values())
        columns: list[NDArray[np.floating]] = [
            capture.samples,
            capture.sync,
            np.zeros(count) if probe is None else probe * SYNC_UV,
            np.tile(impedances, (count, 1)),
        ]
        chunk = np.column_stack(columns).astype(np.float32)
        self._outlet.push_chunk(chunk, (start_s + times_s).tolist())


class PreamplifierOutlet:
    """Plays the first EEG channel, amplified, and then the sync wire. Full scale is 1 V."""

    def __init__(self, gain: float) -> None:
        self._volts_a_microvolt = gain * 1e-6
        self._coupling = signal.butter(1, _COUPLING_HZ, "highpass", fs=AUDIO_RATE_HZ, output="sos")
        self._state: Samples | None = None
        self._queue: deque[Samples] = deque()
        self._queued = self._played = 0
        self._is_playing = False

    def send(self, left: Samples, capture: Capture, start_s: float) -> None:
        if not len(capture.samples) or capture.sync is None:
            return
        eeg = np.nan_to_num(capture.samples[:, 0])
        if self._state is None:
            self._state = signal.sosfilt_zi(self._coupling) * eeg[0]
        coupled, self._state = signal.sosfilt(self._coupling, eeg, zi=self._state)
        frames = np.column_stack([coupled * self._volts_a_microvolt, capture.sync / SYNC_UV])
        self._queue.append(frames.clip(-1, 1).astype(np.float32))
        self._queued += len(frames)

    def fill(self, output: Samples, count: int, *_: Any) -> None:
        """PortAudio's callback. After running dry it waits for a new reserve."""
        output[:] = 0
        waiting = self._queued - self._played
        self._is_playing = waiting >= (count if self._is_playing else _RESERVE_FRAMES)
        done = 0
        while self._is_playing and done < count:
            frames = self._queue.popleft()
            used = frames[: count - done]
            output[done : done + len(used)] = used
            done += len(used)
            if len(used) < len(frames):
                self._queue.appendleft(frames[len(used) :])
        self._played += done
