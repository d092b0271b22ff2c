"""Spreads sounds over blocks at random intervals."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from protocols.plan import LONGEST_BLOCK_SAMPLES
from protocols.sound import Train
from protocols.terms import AUDIO_RATE_HZ

BLOCK_SAMPLES = LONGEST_BLOCK_SAMPLES
BLOCK_S = BLOCK_SAMPLES / AUDIO_RATE_HZ


class Schedule:
    def __init__(self, onsets_apart_s: tuple[float, float], rng: np.random.Generator) -> None:
        self._onsets_apart_s, self._rng = onsets_apart_s, rng
        self._next = 0
        self.wait()

    def wait(self) -> None:
        """Keep the next block clear, while a filter or the response to a masker's start settles."""
        self._next = BLOCK_SAMPLES + round(self._rng.random() * AUDIO_RATE_HZ)

    def take(self, choose: Callable[[], Train | None]) -> tuple[Train, ...]:
        """One block's sounds. Polarity is random, so an earphone's artefact cannot build up."""
        trains = []
        while self._next < BLOCK_SAMPLES:
            if train := choose():
                polarity = 1 - 2 * int(self._rng.integers(2))
                onsets = np.array([self._next])
                trains.append(replace(train, onsets=onsets, polarities=np.array([polarity])))
            self._next += round(self._rng.uniform(*self._onsets_apart_s) * AUDIO_RATE_HZ)
        self._next -= BLOCK_SAMPLES
        return tuple(trains)
