"""`caep-threshold`: octave-wide multi-tones, with ears and frequencies taking turns."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from protocols.caep import figures
from protocols.caep.aided import FixedLevels
from protocols.caep.detector import EEG_NEED, CaepDetector
from protocols.caep.findings import listed
from protocols.caep.measures import measure_all
from protocols.caep.replications import replications
from protocols.caep.schedule import BLOCK_SAMPLES, Schedule
from protocols.caep.settings import ThresholdOptions, ThresholdParameters
from protocols.caep.tally import Tally
from protocols.caep.threshold_findings import analyze, findings, labelling_for
from protocols.evidence import Chunk
from protocols.figures import Figure
from protocols.plan import Block, Context, Method, Needs, Plan, Restlessness
from protocols.sound import Condition, Level, Sound, Train
from protocols.steering import Glimpse
from protocols.stimuli.brief import Brief
from protocols.stimuli.playable import once, playable_db
from protocols.terms import Cause, Conduction, Ear, Modality, Response, Scale, WavefiveError
from protocols.thresholds.audiogram_search import AudiogramSearch
from protocols.thresholds.choices import Frequency
from protocols.thresholds.growth import SIZES, stored
from protocols.thresholds.hearing import with_hearing
from protocols.thresholds.loop import Search, ThresholdLoop
from protocols.thresholds.masking import masker_trains
from protocols.thresholds.trials import Observation, Probe, Target, glimpse_of
from protocols.thresholds.wanted import aims_of
from protocols.words import say

PROTOCOL_ID = "caep-threshold"

_STIMULUS = "multitone"
_MASKER_MARGIN_DB = 0.5
_FEWEST_FOR_ADVICE = 20


def sound_of(target: Target) -> Sound:
    return Brief(f"{_STIMULUS}-{target.frequency_hz:g}").sound


def targets_of(options: ThresholdOptions) -> list[Target]:
    chosen = [float(each) for each in Frequency if each in options.frequencies_hz]
    return [Target(ear, frequency_hz) for ear in options.ears for frequency_hz in chosen]


def needs(parameters: ThresholdParameters, options: ThresholdOptions) -> Needs:
    return Needs(
        (EEG_NEED,),
        longest_s=min(
            parameters.longest_threshold_s * len(targets_of(options)), 60 * options.longest_min
        ),
        loudspeaker=options.aided or options.loudspeaker,
        restlessness=Restlessness((1.0, 30.0), parameters.restless_uv),
    )


class Turns:
    """Shuffles the probes, so that each plays before any repeats."""

    def __init__(self, scale: Scale, rng: np.random.Generator) -> None:
        self._scale, self._rng = scale, rng
        self._waiting: list[Probe] = []
        self.train = cache(self._train)

    def next(self, probes: tuple[Probe, ...]) -> Train:
        self._waiting = [each for each in self._waiting if each in probes]
        if not self._waiting:
            self._waiting = [probes[each] for each in self._rng.permutation(len(probes))]
        return self.train(self._waiting.pop())

    def condition(self, probe: Probe) -> Condition:
        ear, frequency_hz = probe.target.ear, probe.target.frequency_hz
        return Condition(probe.event, ear, _STIMULUS, probe.level_db, self._scale, frequency_hz)

    def _train(self, probe: Probe) -> Train:
        level = Level(probe.level_db, self._scale)
        return once(sound_of(probe.target), probe.target.ear, level, self.condition(probe))


def plan(parameters: ThresholdParameters, options: ThresholdOptions, context: Context) -> Plan:
    recorder = _Recorder(parameters, options, context)
    detector, warnings = recorder.detector, list[str]()
    search: Search
    if options.aided:
        search, warnings = _aided(parameters, options, context)
    else:
        search = _search(options, context)
    loop = ThresholdLoop(search, recorder, needs(parameters, options).longest_s)
    yield from loop.run()
    low_s, high_s = parameters.onsets_apart_s
    played = say("caep.threshold_played", low_s=low_s, high_s=high_s)
    found = findings(detector, search.audiogram(), parameters, options, context, played)
    if detector.group.always_responds and options.ears != (Ear.BOTH,):
        found = with_hearing(found, options.ears)
    return loop.concluded(found.model_copy(update={"warnings": (*warnings, *found.warnings)}))


class _Recorder:
    def __init__(
        self, parameters: ThresholdParameters, options: ThresholdOptions, context: Context
    ) -> None:
        self.detector = CaepDetector(context.streams[Modality.EEG], context.age_days, parameters)
        self.signal = self.detector.signal
        rng = np.random.default_rng(context.seed)
        self._schedule = Schedule(parameters.onsets_apart_s, rng)
        self._turns = Turns(Scale.SPL if options.aided else Scale.HL, rng)
        self._most_sweeps = parameters.most_sweeps[self.detector.group.name]
        self._closed: set[Condition] = set()
        self._is_aided = options.aided
        self._seen: dict[Probe, tuple[int, Observation]] = {}
        self._masking: list[tuple[Target, float | None]] = []

    @property
    def is_hopeless(self) -> bool:
        return self.signal.is_hopeless

    def block(self, probes: tuple[Probe, ...]) -> Block:
        masking = [(each.target, each.masker_db) for each in probes if each.masker_db is not None]
        if masking != self._masking:  # Noise that starts or stops evokes a response of its own.
            self._masking = list(masking)
            self._schedule.wait()
        trains = self._schedule.take(partial(self._turns.next, probes)) + _maskers(probes)
        return Block(BLOCK_SAMPLES, trains, preview=partial(_preview, self.detector))

    def condition(self, probe: Probe) -> Condition:
        return self._turns.condition(probe)

    def glimpse(self, condition: Condition) -> Glimpse:
        tally = self.detector.tallies.get(condition)
        if tally is None or tally.sweeps < 2:
            return glimpse_of(condition, Response.INCONCLUSIVE, 0, None, 0.0)
        noise_nv = 1000 * tally.noise_uv(tally.best_channel)
        return glimpse_of(
            condition, tally.response, tally.sweeps, noise_nv, tally.bets.log_evidence
        )

    def figure(self, condition: Condition) -> Figure | None:
        tally = self.detector.tallies.get(condition)
        return replications(tally) if tally else None

    def feed(self, chunk: Chunk) -> None:
        self.detector.feed(chunk, self._closed)

    def observation(self, probe: Probe) -> Observation:
        tally = self.detector.tallies.get(self._turns.condition(probe))
        if tally is None:
            return Observation()
        if self._seen.get(probe, (None,))[0] != tally.offered:
            unit_uv = None if self.signal.fault else self.detector.group.smallest_response_uv
            self._seen[probe] = tally.offered, _observation(tally, self._most_sweeps, unit_uv)
        seen = self._seen[probe][1]
        if seen.closed or (seen.settled and self._is_aided):
            self._closed.add(tally.condition)
        return seen

    def advice(self, probes: Sequence[Probe]) -> Cause | None:
        if self.signal.fault:
            return Cause.BAD_SIGNAL
        playing = set(map(self._turns.condition, probes))
        tallies = [t for each, t in self.detector.tallies.items() if each in playing]
        offered, accepted = sum(e.offered for e in tallies), sum(e.sweeps for e in tallies)
        return Cause.NOISE if offered >= max(2 * accepted, _FEWEST_FOR_ADVICE) else None


def _search(options: ThresholdOptions, context: Context) -> AudiogramSearch:
    @cache
    def range_db(target: Target) -> tuple[float, float]:
        return playable_db(sound_of(target), target.ear, Scale.HL, context)

    def fits(probes: tuple[Probe, ...]) -> bool:
        """The sounds take turns, but maskers sound together and without a break."""
        maskers = _maskers(probes)
        return all(each.level_db <= range_db(each.target)[1] for each in probes) and (
            not maskers or context.headroom_db(Block(BLOCK_SAMPLES, maskers)) >= _MASKER_MARGIN_DB
        )

    search = AudiogramSearch(
        {each: range_db(each) for each in targets_of(options)},
        replace(aims_of(options, context), in_turns=True),
        {Conduction.AIR: labelling_for(_STIMULUS, Scale.HL, context)},
        fits,
    )
    if options.carry_on:
        search.carry_on_from(context.earlier, PROTOCOL_ID)
    return search


def _aided(
    parameters: ThresholdParameters, options: ThresholdOptions, context: Context
) -> tuple[FixedLevels, list[str]]:
    probes, refused = [], []
    for target in targets_of(options):
        lowest_db, highest_db = playable_db(sound_of(target), target.ear, Scale.SPL, context)
        for level_db in parameters.aided_db_spl:
            if lowest_db <= level_db <= highest_db:
                probes.append(Probe(target, level_db))
            else:
                refused.append(say("caep.sound_at", sound=target.sound_label, level_db=level_db))
    if not probes:
        raise WavefiveError(
            "The loudspeaker cannot reach the aided levels; move it and recalibrate."
        )
    labelling = labelling_for(f"aided {_STIMULUS}", Scale.SPL, context)
    warnings = listed(say("caep.too_loud"), refused)
    return FixedLevels(probes, labelling), warnings


def _maskers(probes: tuple[Probe, ...]) -> tuple[Train, ...]:
    return tuple(train for probe in probes for train in masker_trains(probe, BLOCK_SAMPLES))


def _observation(tally: Tally, most: int, unit_uv: float | None) -> Observation:
    """Without a unit, the signal cannot be trusted to show a response's size."""
    gave_up = tally.sweeps >= most or tally.offered - tally.sweeps >= most
    seen = Observation(tally.response, tally.effort, gave_up, sweeps=tally.sweeps)
    channel = tally.best_channel
    if unit_uv and tally.sweeps and not tally.is_rhythm:
        logs = [tally.bets.log_evidence_of(unit_uv * size, channel) for size in SIZES.tolist()]
        seen = replace(seen, sizes=stored(np.array(logs)))
    if tally.response is not Response.PRESENT:
        return seen
    size_nv, noise_nv = 1000 * tally.bets.size_uv(channel), 1000 * tally.noise_uv(channel)
    return replace(seen, amplitude_nv=size_nv, noise_nv=noise_nv)


def _preview(detector: CaepDetector) -> tuple[Figure, ...]:
    return figures.waveforms(measure_all(detector, with_z=False))


METHOD = Method(ThresholdParameters, ThresholdOptions, needs, plan, analyze)
