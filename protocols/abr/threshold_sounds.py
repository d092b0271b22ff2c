"""Plays probes together, each on its own random timing and within the limiter."""

from collections.abc import Sequence

import numpy as np

from protocols.abr.sequences import JitteredSequence
from protocols.abr.threshold_settings import Stimulus
from protocols.plan import Block, Context
from protocols.sound import Condition, Level, Sound, Train
from protocols.stimuli.transients import click, narrow_band_chirp, pip
from protocols.terms import AUDIO_RATE_HZ, IntArray, Scale
from protocols.thresholds.masking import masker_trains
from protocols.thresholds.trials import Probe, Target

BLOCK_SAMPLES = AUDIO_RATE_HZ
_MIXTURE_MARGIN_DB = 1.0
_LEAST_DURATIONS_APART = 3.2
_SPACED_FROM_DB = 75.0
_DRY_RUN_SAMPLES = AUDIO_RATE_HZ // 8
_COINCIDE_AT = AUDIO_RATE_HZ // 100


class Sounds:
    def __init__(
        self,
        stimulus: Stimulus,
        rate_hz: float,
        jitter: float,
        context: Context,
        rng: np.random.Generator,
        event_prefix: str = "",
    ) -> None:
        self._stimulus, self._rate_hz, self._jitter = stimulus, rate_hz, jitter
        self._context, self._rng, self._event_prefix = context, rng, event_prefix
        self._sequences: dict[Probe, JitteredSequence] = {}

    def sound(self, target: Target) -> Sound:
        if target.frequency_hz is None:
            return click()
        return (pip if self._stimulus is Stimulus.PIP else narrow_band_chirp)(target.frequency_hz)

    def range_db(self, target: Target) -> tuple[float, float]:
        return self._context.level_range(self.sound(target), target.ear, Scale.NHL)

    def condition(self, probe: Probe) -> Condition:
        target, event = probe.target, self._event_prefix + probe.event
        name = self.sound(target).name
        return Condition(event, target.ear, name, probe.level_db, Scale.NHL, target.frequency_hz)

    def trains(self, probes: Sequence[Probe]) -> tuple[Train, ...]:
        """The next block of each probe, with its masker."""
        trains: list[Train] = []
        for probe in probes:
            if probe not in self._sequences:
                rng = self._rng.spawn(1)[0]
                self._sequences[probe] = JitteredSequence(self._rate_of(probe), rng, self._jitter)
            trains.append(self._train(probe, *self._sequences[probe].take(BLOCK_SAMPLES)))
            trains += masker_trains(probe, BLOCK_SAMPLES)
        return tuple(trains)

    def fits(self, probes: tuple[Probe, ...]) -> bool:
        """True if no chance arrangement of these probes could be refused by the limiter.

        The peak is highest when their peaks coincide. The limit on energy is tightest when they
        come at their fastest and fill each other's silences.
        """
        coinciding, following, start = [], [], 0
        for probe in probes:
            interval = round((1 - self._jitter) * AUDIO_RATE_HZ / self._rate_of(probe))
            beats = np.arange(0, _DRY_RUN_SAMPLES - _COINCIDE_AT, interval, dtype=np.int64)
            samples = self.sound(probe.target).samples
            peak = int(np.abs(samples).argmax())
            signs = np.full(len(beats), np.sign(samples[peak]), dtype=np.int64)
            coinciding.append(self._train(probe, beats + _COINCIDE_AT - peak, signs))
            onsets = beats + start % interval
            inside = onsets < _DRY_RUN_SAMPLES
            following.append(self._train(probe, onsets[inside], signs[inside]))
            start += len(samples)
        blocks = [Block(_DRY_RUN_SAMPLES, tuple(each)) for each in (coinciding, following)]
        if maskers := tuple(t for probe in probes for t in masker_trains(probe, BLOCK_SAMPLES)):
            blocks.append(Block(BLOCK_SAMPLES, maskers))
        margin_db = _MIXTURE_MARGIN_DB if len(probes) > 1 else 0.0
        return all(self._context.headroom_db(each) >= margin_db for each in blocks)

    def _rate_of(self, probe: Probe) -> float:
        """A long, loud sound comes less often: the limiter wants silence half the time."""
        if probe.level_db < _SPACED_FROM_DB:
            return self._rate_hz
        duration_s = self.sound(probe.target).duration_s
        return min(self._rate_hz, (1 - self._jitter) / (_LEAST_DURATIONS_APART * duration_s))

    def _train(self, probe: Probe, onsets: IntArray, polarities: IntArray) -> Train:
        target, level = probe.target, Level(probe.level_db, Scale.NHL)
        return Train(
            self.sound(target), target.ear, level, onsets, polarities, self.condition(probe)
        )
