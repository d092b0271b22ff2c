"""Plays a search's probes and tells it what the brainstem detector makes of them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from protocols.abr.detector import AbrDetector
from protocols.abr.reading import Reading
from protocols.abr.sides import TELLS_UNTIL_DAYS, is_own_side, mastoid_channels
from protocols.abr.sizing import Guide, size_likelihoods
from protocols.abr.threshold_settings import Parameters
from protocols.abr.threshold_sounds import BLOCK_SAMPLES, Sounds
from protocols.abr.trace_figures import stacked_figures
from protocols.abr.traces import CLAMPED_PREFIX, Trace, detected_trace, reconsidered
from protocols.figures import Figure
from protocols.plan import Block, Context
from protocols.sound import Condition
from protocols.steering import Glimpse
from protocols.terms import Cause, Conduction, Modality, Response
from protocols.thresholds.growth import SIZES, stored
from protocols.thresholds.trials import Observation, Probe, glimpse_of

_MOST_LOUDER = 2
_LARGE_SIZE = 4.0
_MOST_FROM_GUIDES = 5.0
"""The log evidence that a known shape can add to the detector's, which the guards have vetted."""


class BrainstemRecorder:
    def __init__(self, parameters: Parameters, context: Context, sounds: Sounds) -> None:
        self._parameters, self._context, self._sounds = parameters, context, sounds
        stream = context.streams[Modality.EEG]
        criteria = parameters.criteria(parameters.longest_level_s * parameters.overtime)
        self.detector = AbrDetector(stream, context, criteria, live=True)
        self.signal, self.feed = self.detector.signal, self.detector.feed
        is_baby = context.age_days is not None and context.age_days <= TELLS_UNTIL_DAYS
        self._mastoids = mastoid_channels(stream.names) if is_baby else {}
        self._played: dict[tuple[Probe, Sounds], None] = {}
        self._seen: dict[Probe, tuple[Reading, Observation]] = {}

    @property
    def is_hopeless(self) -> bool:
        return self.signal.is_hopeless

    def block(self, probes: tuple[Probe, ...], sounds: Sounds | None = None) -> Block:
        sounds = sounds or self._sounds
        self._played.update({(each, sounds): None for each in probes})
        return Block(BLOCK_SAMPLES, sounds.trains(probes))

    def condition(self, probe: Probe) -> Condition:
        return self._sounds.condition(probe)

    def glimpse(self, condition: Condition) -> Glimpse:
        now = reconsidered(self.detector.reading(condition.event))
        enough = now.closed or now.sweeps >= self._parameters.fewest_sweeps
        response = now.response if enough else Response.INCONCLUSIVE
        seen = glimpse_of(condition, response, now.sweeps, now.residual_noise_nv, now.log_evidence)
        return seen.model_copy(update={"clamped": condition.event.startswith(CLAMPED_PREFIX)})

    def figure(self, condition: Condition) -> Figure | None:
        trace = detected_trace(self.detector, condition, self._context)
        if condition.modulation_hz:
            trace = replace(trace, peaks_ms={})
        return next(iter(stacked_figures([trace])), None)

    def observation(self, probe: Probe) -> Observation:
        reading = self.detector.reading(probe.event)
        if probe not in self._seen or self._seen[probe][0] is not reading:
            self._seen[probe] = reading, self._observed(probe, reconsidered(reading))
        return self._seen[probe][1]

    def advice(self, probes: Sequence[Probe]) -> Cause | None:
        causes = (self.detector.reading(each.event).cause for each in probes)
        return next((each for each in causes if each and each is not Cause.TOO_LITTLE_DATA), None)

    def rules_out_a_large_response(self, event: str) -> bool:
        """Such as a loud click gives any ear that hears well at some frequency."""
        match, family = self.detector.match(event), self.detector.family(event)
        sizes = size_likelihoods(match, family, self._parameters.smallest_response_nv)
        return bool(
            np.array(sizes)[SIZES >= _LARGE_SIZE].max() <= np.log(self._parameters.miss_rate)
        )

    def traces(self, discounted: frozenset[Probe] = frozenset()) -> list[Trace]:
        traces = []
        for probe, sounds in self._played:
            trace = detected_trace(self.detector, sounds.condition(probe), self._context)
            if probe in discounted and sounds is self._sounds:
                doubted = replace(trace.reading, response=Response.INCONCLUSIVE)
                trace = Trace(doubted, trace.waveforms)
            # At a steady rate each wave overlaps the next sound's, so none can be named.
            peaks_ms = {} if trace.condition.modulation_hz else trace.peaks_ms
            traces.append(replace(trace, masked=probe.masker_db is not None, peaks_ms=peaks_ms))
        return traces

    def _observed(self, probe: Probe, reading: Reading) -> Observation:
        """A verdict waits for enough sweeps to give two traces that a reviewer can compare."""
        parameters = self._parameters
        enough = reading.closed or reading.sweeps >= parameters.fewest_sweeps
        spent = reading.usable_s >= parameters.longest_level_s
        seen = Observation(
            reading.response if enough else Response.INCONCLUSIVE,
            closed=spent or reading.rejected_sweeps >= parameters.level_sweeps,
            amplitude_nv=abs(reading.amplitude_nv) if reading.amplitude_nv else None,
            noise_nv=reading.residual_noise_nv,
            sweeps=reading.sweeps,
        )
        if not reading.sweeps or reading.cause is Cause.BAD_SIGNAL:
            return seen
        event, family = probe.event, self.detector.family(probe.event)
        unit_nv = parameters.smallest_response_nv
        sizes = size_likelihoods(self.detector.match(event), family, unit_nv, self._guides(probe))
        most = max(reading.log_evidence, 0.0) + _MOST_FROM_GUIDES
        if max(sizes) > most:
            sizes = stored(np.append(max(sizes) - most, sizes[1:]) - (max(sizes) - most))
        own_side = None
        by_bone = probe.target.conduction is Conduction.BONE
        if by_bone and self._mastoids and seen.response is Response.PRESENT:
            ear = probe.target.ear
            near, far = (self.detector.match(event, self._mastoids[e]) for e in (ear, ear.other))
            own_side = is_own_side(near, far, family)
        return replace(seen, sizes=sizes, own_side=own_side)

    def _guides(self, probe: Probe) -> list[Guide]:
        """The clearest louder traces of this sound, and the clearest in the other ear."""
        evidence = {
            p: reading.log_evidence for p, (reading, seen) in self._seen.items() if seen.sizes
        }
        clearest = sorted((p for p in evidence if evidence[p] > 0), key=lambda p: -evidence[p])
        louder = [p for p in clearest if p.target == probe.target and p.level_db > probe.level_db]
        opposite = [p for p in clearest if p.target == probe.target.opposite]
        match = self.detector.match
        return [
            *(Guide(match(p.event), p.level_db - probe.level_db) for p in louder[:_MOST_LOUDER]),
            *(Guide(match(p.event), None) for p in opposite[:1]),
        ]
