"""The kiosk's response button, as a stream on the sound card's clock."""

from collections import deque
from collections.abc import Mapping

import numpy as np

from device_service.rig.ports import Capture, Input, Output
from protocols.evidence import Channel, Quantity, Stream
from protocols.terms import AUDIO_RATE_HZ, FloatArray, IntArray, Modality, Span, Timing

_FRAMES_A_SAMPLE = 480
_STREAM = Stream(
    Modality.BUTTON,
    AUDIO_RATE_HZ / _FRAMES_A_SAMPLE,
    (Channel("button", Quantity.PRESSED),),
    Timing.SOFTWARE,
)


class Button:
    """A source that is its own clock."""

    stream = _STREAM

    def __init__(self, output: Output) -> None:
        self._output = output
        self._count = 0
        self._presses: deque[int] = deque(maxlen=1000)

    def as_input(self) -> Input:
        return Input(self, self)

    def press(self) -> None:
        self._presses.append(self._output.played_frame // _FRAMES_A_SAMPLE)

    def read(self) -> Capture:
        end = max(self._output.played_frame // _FRAMES_A_SAMPLE, self._count)
        samples = np.zeros((end - self._count, 1), np.float32)
        while len(samples) and self._presses and self._presses[0] < end:
            samples[max(self._presses.popleft() - self._count, 0)] = 1
        self._count = end
        return Capture(samples)

    def impedances_kohm(self) -> None:
        return None

    def close(self) -> None:
        self._presses.clear()

    def feed(self, capture: Capture) -> None:
        """The samples were counted from the frames, so there is nothing to fit."""

    @property
    def settled_frame(self) -> int:
        return self._count * _FRAMES_A_SAMPLE

    def locate(self, frames: IntArray) -> FloatArray:
        return frames / _FRAMES_A_SAMPLE

    def take_breaks(self) -> list[Span]:
        return []

    def quality(self) -> Mapping[str, float]:
        return {}
