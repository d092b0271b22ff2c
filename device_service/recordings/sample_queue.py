"""Holds a stream's samples from when they arrive until they are handed on."""

import numpy as np

from protocols.terms import Samples


class SampleQueue:
    def __init__(self, channel_count: int) -> None:
        self.first_sample = 0
        self.end_sample = 0
        self._parts: list[Samples] = [np.zeros((0, channel_count), np.float32)]

    def append(self, samples: Samples) -> None:
        self._parts.append(samples)
        self.end_sample += len(samples)

    def skip_if_before(self, sample: int) -> None:
        """Empty the queue if all that it holds comes before this sample."""
        if self.end_sample <= sample:
            self.take(self.end_sample, self.end_sample)

    def take(self, first_sample: int, end_sample: int) -> Samples:
        """This range of samples. It and all before it leave the queue."""
        held = np.concatenate(self._parts, dtype=np.float32)
        start, stop = first_sample - self.first_sample, end_sample - self.first_sample
        self._parts = [held[stop:].copy()]
        self.first_sample = end_sample
        return held[start:stop]
