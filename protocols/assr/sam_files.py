"""Cuts a file's trials into sweeps like the published ones."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from protocols.assr.information import BAND_HZ, Statistics
from protocols.assr.phasors import Tone
from protocols.assr.sam_settings import Options, Parameters
from protocols.assr.schedule import Schedule, timed
from protocols.assr.tracking import Sweeper, Sweeps, top_hz
from protocols.evidence import Events
from protocols.stimuli.tones import modulated_tone

_SHORTEST_S = 0.05


def recorded_sweeps(
    schedules: Sequence[Schedule], parameters: Parameters, options: Options
) -> dict[str, Sweeps]:
    """A long trial gives several sweeps of whole cycles."""
    found: dict[str, Sweeps] = {}
    lengths_s: dict[str, float] = {}
    for schedule, offset_s in timed(schedules):
        rate_hz = schedule.recording.stream.rate_hz
        feeds = []
        for played in schedule.played:
            condition, tone = played.condition, Tone.of(played.condition)
            cycles = int(min(played.duration_s, parameters.sweep_s) * tone.modulation_hz + 1e-3)
            sweep_s = lengths_s.setdefault(condition.event, cycles / tone.modulation_hz)
            if sweep_s < _SHORTEST_S or not BAND_HZ[0] <= tone.modulation_hz <= top_hz(rate_hz):
                continue
            if condition.event not in found:
                carrier_hz = tone.carrier_hz or parameters.carrier_hz
                sound = modulated_tone(carrier_hz, tone.modulation_hz, sweep_s, parameters.ramp_s)
                statistics = Statistics(sound, tone.modulation_hz, top_hz(rate_hz))
                found[condition.event] = Sweeps(statistics, options.sweeps)
            starts_s = np.arange(int(played.duration_s / sweep_s + 1e-3)) * sweep_s
            onsets = np.add.outer(played.onsets_s, starts_s).ravel()[: 2 * options.sweeps] * rate_hz
            sweeper = Sweeper(
                rate_hz, schedule.mains_hz, sweep_s, {condition: found[condition.event]}
            )
            feeds.append((sweeper, condition, onsets))
        end = -np.inf
        for chunk in schedule.recording.chunks() if feeds else ():
            for sweeper, condition, onsets in feeds:
                due = onsets[(onsets >= end) & (onsets < chunk.end_sample)]
                events = Events(condition, due, np.zeros(len(due), np.int64))
                sweeper.feed(replace(chunk, events=(events,) if len(due) else ()), offset_s)
            end = max(end, chunk.end_sample)
    return found
