"""Steady-state thresholds: chirps for a sleeping patient, or four modulated tones in each ear."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from protocols.assr import chirps
from protocols.assr.carriers import BLOCK_SAMPLES, STIMULUS, SWEEP_S, Carriers, rates_for
from protocols.assr.figures import Trace
from protocols.assr.live import Listener
from protocols.assr.reading import (
    EEG_NEED,
    RESTLESSNESS,
    SIZES_ARE_PROVISIONAL,
    Reading,
)
from protocols.assr.threshold_findings import (
    analyze,
    findings,
    labelling_for,
    spectra,
    with_neuropathy_warning,
)
from protocols.assr.threshold_settings import Options, Parameters, limits_for
from protocols.figures import Figure
from protocols.plan import Block, Context, Method, Needs, Plan
from protocols.results import Findings
from protocols.sound import Condition
from protocols.steering import Glimpse
from protocols.terms import Cause, Response, Scale, Transducer
from protocols.thresholds.audiogram_search import AudiogramSearch
from protocols.thresholds.choices import Bone
from protocols.thresholds.estimates import as_pooled
from protocols.thresholds.growth import of_amplitude
from protocols.thresholds.hearing import silent_ears, with_hearing
from protocols.thresholds.loop import ThresholdLoop
from protocols.thresholds.trials import Observation, Probe, glimpse_of
from protocols.thresholds.wanted import aims_of, labellings_of, spare_of, targets_of
from protocols.words import say

PROTOCOL_ID = "assr-threshold"
_NO_SIGNAL_AFTER_SWEEPS = 60
_HINTED_NOISE_SHARE = 0.75
"""A level that is still undecided is closed at this share of the last noise."""


def needs(parameters: Parameters, options: Options) -> Needs:
    tones = Needs(
        (EEG_NEED,),
        longest_s=60 * options.longest_min,
        restlessness=RESTLESSNESS,
        further_transducers=(Transducer.BONE,) * (options.bone is not Bone.OFF),
        spare_transducers=(Transducer.BONE,) * (options.bone is Bone.OFF),
    )
    return chirps.needs(parameters, options, tones)


def plan(parameters: Parameters, options: Options, context: Context) -> Plan:
    if chirps.are_played(parameters, options, context):
        found = yield from chirps.plan(PROTOCOL_ID, parameters, options, context)
    else:
        test = _Test(parameters, options, context)
        yield from test.loop.run()
        found = test.findings(chirps.why_not(parameters, options, context))
    return with_neuropathy_warning(found, options.ear.sides, context)


class _Test:
    def __init__(self, parameters: Parameters, options: Options, context: Context) -> None:
        self._parameters, self._options = parameters, options
        rates = rates_for(parameters, options.state, context.age_days)
        self._carriers = Carriers(rates, context)
        self._limits = limits_for(parameters, options, context.age_days, max(rates.right))
        self._criteria = self._limits.criteria
        targets = targets_of(options.ear, options.frequencies_hz, options.bone)
        self._tones = self._carriers.tones([*targets, *(each.opposite for each in targets)])
        self._listener = Listener(context, self._criteria, self._tones, SWEEP_S)
        aims = aims_of(options, context)
        self._search = AudiogramSearch(
            {target: self._carriers.range_db(target) for target in targets},
            # The lowest tone stays in company: it may be the only one whose pickup can be seen.
            replace(aims, neighbour_limit_db=parameters.neighbour_limit_db, spreads_upward=False),
            labellings_of(partial(labelling_for, STIMULUS, Scale.HL), context),
            self._carriers.fits,
            {target: self._carriers.range_db(target) for target in spare_of(targets, context)},
        )
        if options.carry_on:
            self._search.carry_on_from(context.earlier, PROTOCOL_ID)
        self._playing: tuple[Probe, ...] = ()
        self._readings: dict[Probe, Reading] = {}
        self.signal, self.feed = self._listener.signal, self._listener.feed
        self.loop = ThresholdLoop(self._search, self, 60 * options.longest_min)

    @property
    def is_hopeless(self) -> bool:
        """One lost sample spoils a whole sweep, so a signal that is mostly sound can be useless."""
        readings = [self._readings[each] for each in self._playing if each in self._readings]
        lost = any(e.rejected_sweeps >= _NO_SIGNAL_AFTER_SWEEPS + 4 * e.sweeps for e in readings)
        return lost or self.signal.is_hopeless

    def block(self, probes: tuple[Probe, ...]) -> Block:
        self._playing = probes
        return Block(BLOCK_SAMPLES, self._carriers.next_trains(probes))

    def condition(self, probe: Probe) -> Condition:
        return self._carriers.condition(probe)

    def glimpse(self, condition: Condition) -> Glimpse:
        readings = (each for each in self._readings.values() if each.condition == condition)
        now = next(readings, None) or Reading(condition)
        return glimpse_of(condition, now.response, now.sweeps, now.noise_nv, now.log_evidence)

    def figure(self, condition: Condition) -> Figure | None:
        return next(iter(spectra([Trace.of(self._listener.detector, condition)], "")), None)

    def advice(self, probes: Sequence[Probe]) -> Cause | None:
        doubts = (self._readings[each].doubt for each in probes if each in self._readings)
        return next((each.cause for each in doubts if each), None)

    def findings(self, warnings: Sequence[str]) -> Findings:
        for probe in list(self._readings):  # Pickup seen since may withdraw a closed one too.
            if self._listener.detector.reading(self._carriers.condition(probe)).doubt:
                self._search.observe(probe, self.observation(probe))
        audiogram = self._search.audiogram()
        traces = []
        for probe, reading in self._readings.items():
            trace = replace(self._trace(probe), reading=reading)
            traces.append(trace.withheld(None) if probe in audiogram.discounted else trace)
        rates_hz = [each.modulation_hz for each in self._tones]
        criteria = self._criteria
        provisional = SIZES_ARE_PROVISIONAL and self._options.smallest_response_nv is None
        played = say(
            "assr.threshold_played",
            lowest_hz=min(rates_hz),
            highest_hz=max(rates_hz),
            smallest_nv=criteria.smallest_response_nv,
            provisional=say("assr.provisional") if provisional else "",
            noise_nv=criteria.absent_noise_nv,
        )
        warnings = [*warnings, *self._listener.warnings]
        found = findings(traces, audiogram, self._parameters, played, warnings)
        found = as_pooled(found, played, self._parameters.false_detection_rate)
        silent = silent_ears(found.thresholds)
        return self.loop.concluded(with_hearing(found, self._options.ear.sides, (), silent))

    def observation(self, probe: Probe) -> Observation:
        reading = self._listener.detector.reading(self._carriers.condition(probe))
        spent_s = SWEEP_S * (reading.sweeps + reading.rejected_sweeps)
        noise_share = (reading.noise_nv or math.inf) / self._limits.last_noise_nv
        closed = spent_s >= self._limits.longest_level_s or noise_share <= _HINTED_NOISE_SHARE
        self._readings[probe] = reading = _still_absent(reading, self._readings.get(probe))
        sizes: tuple[float, ...] = ()
        if reading.noise_nv and reading.amplitude_nv is not None and not reading.doubt:
            unit_nv = self._criteria.smallest_response_nv
            sizes = of_amplitude(reading.amplitude_nv / unit_nv, reading.noise_nv / unit_nv)
        return Observation(
            reading.response,
            reading.effort,
            closed,
            reading.amplitude_nv,
            reading.noise_nv,
            reading.sweeps,
            sizes=sizes,
        )

    def _trace(self, probe: Probe) -> Trace:
        return Trace.of(self._listener.detector, self._carriers.condition(probe))


def _still_absent(reading: Reading, before: Reading | None) -> Reading:
    """On a level that plays on, `absent` gives way to a doubt or to any lean towards a response."""
    undecided = reading.log_evidence < 0 and not (reading.doubt or reading.decided_after_s)
    if undecided and before and before.response is Response.ABSENT:
        return replace(reading, response=before.response, decided_after_s=before.decided_after_s)
    return reading


METHOD = Method(Parameters, Options, needs, plan, analyze)
