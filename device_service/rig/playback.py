"""What the sound card's callback does: plays the queue, keeps the mute, and counts frames."""

import math
from collections import deque
from dataclasses import dataclass
from statistics import median

from protocols.terms import AUDIO_RATE_HZ, Samples, Span


@dataclass(frozen=True, eq=False)
class Report:
    """What one callback did."""

    handed_frames: int
    """In all, to the card."""
    first_frame_s: float
    """When frame 0 would have left the card, had there been no gap since."""
    lost: tuple[Span, ...]
    recorded: Samples | None


class Playback:
    """Frames are counted as they are handed over, since a stream's own time may read 0."""

    def __init__(self, sync_channel: int | None, latency_s: float) -> None:
        self._sync_channel = sync_channel
        self._latency_s = latency_s
        self._queue: deque[Samples] = deque()
        self._queued = self._handed = 0
        self._heard_from: float = 0
        self._starts_s: deque[float] = deque(maxlen=41)
        self._ran_dry = False

    def add(self, frames: Samples) -> None:
        self._queued += len(frames)
        self._queue.append(frames)

    def mute(self) -> None:
        self._heard_from = math.inf

    def unmute(self) -> None:
        if self._heard_from == math.inf:
            self._heard_from = self._queued

    def exchange(
        self, out: Samples, recorded: Samples | None, now_s: float, ahead_s: float, underran: bool
    ) -> Report:
        """Fill `out`, which the card says it will play `ahead_s` from now."""
        first = self._handed
        count = self._fill(out)
        self._handed += count
        lost = []
        if muted := int(min(max(self._heard_from - first, 0), count)):
            for channel in set(range(out.shape[1])) - {self._sync_channel}:
                out[:muted, channel] = 0
            lost.append((first, first + muted))
        if count and (underran or self._ran_dry):
            self._starts_s.clear()
            if first:  # What was still in the card's buffers, and its echo at the input.
                margin = round(2 * self._latency_s * AUDIO_RATE_HZ)
                lost.append((max(first - margin, 0), first + count))
        self._ran_dry = count < len(out)
        if count or not self._starts_s:
            ahead_s = ahead_s if 0 < ahead_s < 4 * self._latency_s else self._latency_s
            self._starts_s.append(now_s + ahead_s - first / AUDIO_RATE_HZ)
        # Input is dropped while nothing plays, so that sample n stays beside frame n.
        kept = None if recorded is None else recorded[:count].copy()
        return Report(self._handed, median(self._starts_s), tuple(lost), kept)

    def _fill(self, out: Samples) -> int:
        count = 0
        while count < len(out) and self._queue:
            frames = self._queue.popleft()
            taken = min(len(frames), len(out) - count)
            out[count : count + taken] = frames[:taken]
            count += taken
            if taken < len(frames):
                self._queue.appendleft(frames[taken:])
        out[count:] = 0
        return count
