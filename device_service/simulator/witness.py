"""Writes down what really reached a virtual patient's ears, for tests to compare with."""

import json
from typing import TextIO

import numpy as np

from device_service.simulator.transducers import SoundLevelMeter
from protocols.terms import AUDIO_RATE_HZ, Ear, Samples

_LINE_FRAMES = AUDIO_RATE_HZ // 4
_SILENCE_FRAMES = AUDIO_RATE_HZ // 1000


class Witness:
    """Adds a line of JSON four times a second. An onset is a sound after 1 ms of silence."""

    def __init__(self, file: TextIO, meter: SoundLevelMeter, delay_ms: float) -> None:
        self._file, self._meter, self._delay_s = file, meter, delay_ms / 1000
        self._frame = self._written_frame = 0
        self._last_frames = dict.fromkeys(Ear.BOTH.sides, -AUDIO_RATE_HZ)
        self._onsets: dict[Ear, list[int]] = {side: [] for side in Ear.BOTH.sides}

    def note(self, pressure: Samples, start_s: float) -> None:
        """Take the next pressure, shaped (ears, time). `start_s` is when the first frame came."""
        for side, heard in zip(Ear.BOTH.sides, pressure, strict=True):
            sounding = self._frame + np.flatnonzero(heard)
            if len(sounding):
                gaps = np.diff(sounding, prepend=self._last_frames[side])
                self._onsets[side] += sounding[gaps > _SILENCE_FRAMES].tolist()
                self._last_frames[side] = int(sounding[-1])
        self._frame += pressure.shape[1]
        if self._frame >= self._written_frame + _LINE_FRAMES:
            self._write(start_s + self._delay_s)

    def _write(self, start_s: float) -> None:
        def time_s(frame: int) -> float:
            return round(start_s + frame / AUDIO_RATE_HZ, 6)

        last_frame = max(self._last_frames.values())
        line = {
            "version": 1,
            "time_s": time_s(self._frame),
            "last_sound_s": time_s(last_frame) if last_frame >= 0 else None,
            **{
                side.value: {
                    "level_db_spl": round(self._meter.level_db_spl(side), 2),
                    "level_db_pe_spl": round(self._meter.level_db_pe_spl(side), 2),
                    "onsets_s": [time_s(frame) for frame in frames],
                }
                for side, frames in self._onsets.items()
            },
        }
        print(json.dumps(line), file=self._file, flush=True)
        self._written_frame = self._frame
        self._onsets = {side: [] for side in self._onsets}
