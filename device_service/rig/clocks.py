"""The three ways of finding where in a recording a sound was played."""

from collections.abc import Mapping

from device_service.rig.ports import Capture
from device_service.rig.sync_clock import SyncClock
from device_service.rig.timestamp_clock import TimestampClock
from protocols.terms import AUDIO_RATE_HZ, FloatArray, IntArray, Span

__all__ = ["SharedClock", "SyncClock", "TimestampClock"]


class SharedClock:
    """For a source that samples in step with the output, such as the same card's input."""

    def __init__(self, rate_hz: float, loop_delay_ms: float = 0.0) -> None:
        self._slope = rate_hz / AUDIO_RATE_HZ
        self._delay = loop_delay_ms * rate_hz / 1000
        self._fed = 0

    def feed(self, capture: Capture) -> None:
        self._fed += len(capture.samples)

    @property
    def settled_frame(self) -> int:
        return max(int((self._fed - self._delay) / self._slope), 0)

    def locate(self, frames: IntArray) -> FloatArray:
        return frames * self._slope + self._delay

    def take_breaks(self) -> list[Span]:
        return []

    def quality(self) -> Mapping[str, float]:
        return {}
